"""Finding the transform: whitening, W, the start, the likelihood and its optimizer."""

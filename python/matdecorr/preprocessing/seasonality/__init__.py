"""Finding the periods of a series, and their phases."""

"""What a fit says of itself: its summary and its warnings."""

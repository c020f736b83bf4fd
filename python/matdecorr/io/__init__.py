"""Files: reading series from tables and arrays, and saving and loading models."""

"""Columns of cells, and the spellings of numbers, dates and names."""

"""What a series is to its user: checks of its values, its labels and its calendar."""

"""Find the files, unpack them, and split each into cells."""

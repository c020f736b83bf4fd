"""The law of each forecast error, and the constraints that every forecast keeps."""

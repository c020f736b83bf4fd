"""Steps from a raw series to one that a model can take, each with its inverse."""

"""Turn a source and its `TableSpec` into the array. Nothing here is a guess."""

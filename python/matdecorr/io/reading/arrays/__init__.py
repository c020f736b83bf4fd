"""Read the formats that hold an array already: NumPy, NetCDF and Zarr."""

"""Reading Zarr safely, and the project's own store."""

"""Dask clusters to run on: started from a description and shut down on any exit, or running already."""

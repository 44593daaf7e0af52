"""Dask: the plan, tasks, the matrix on workers, and batches of replicates."""

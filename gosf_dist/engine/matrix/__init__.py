"""The matrix where the tasks run."""

"""The public functions. Each is a signature, a docstring and a recipe."""

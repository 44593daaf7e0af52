"""A matrix with its samples and features, from files or from Python objects."""

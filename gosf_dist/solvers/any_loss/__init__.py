"""The best few features on a family's own loss."""

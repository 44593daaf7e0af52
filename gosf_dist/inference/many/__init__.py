"""The scan of many outcomes."""

"""Sample sheets and feature lists."""

"""What a run needs and what the machines offer, before any value is read."""

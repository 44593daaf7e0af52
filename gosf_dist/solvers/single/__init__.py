"""One feature at a time: its own tail, its missing values and its association with the outcome."""

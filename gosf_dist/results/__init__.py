"""What the public functions return, its archive, and prediction."""

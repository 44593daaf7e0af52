"""Whatever holds a matrix's values, read a rectangle at a time."""

"""The tables, for people and for programs."""

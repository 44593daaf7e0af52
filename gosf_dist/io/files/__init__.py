"""Paths and URLs: opening and replacing files, and what goes wrong with storage."""

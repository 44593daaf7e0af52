"""Bytes to lines, lines to fields, and fields to numbers."""

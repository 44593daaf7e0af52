"""Evidence about single features."""

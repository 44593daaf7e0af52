"""What R saves in .rds and .RData files, read without R."""

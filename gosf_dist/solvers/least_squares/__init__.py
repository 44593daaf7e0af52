"""The best few features for each of many vectors, by least squares: the search behind the null."""

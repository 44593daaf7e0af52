"""Tables of weights: published signatures, PGS Catalog scoring files, and model.tsv."""

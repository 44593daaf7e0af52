"""One reader for each file format. Each gives a `StoredMatrix`: the cells and labels as the file lays them out."""

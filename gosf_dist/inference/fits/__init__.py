"""The penalised path and the refitted models, in the data's own units."""

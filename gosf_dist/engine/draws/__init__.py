"""The null's replicates: batches, their tally and their checkpoint."""

"""The penalised path."""

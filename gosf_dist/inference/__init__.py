"""The methods, the null distribution, the fitted path and cross-validation."""

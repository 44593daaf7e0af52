"""The samples, their outcome and covariates, and the options about them."""

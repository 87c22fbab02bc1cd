"""The uncertainty of a finished fit, conditional on its G, covariance model and covariates."""

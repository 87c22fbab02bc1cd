"""The Gaussian parsimonious covariance models: Sigma_g = lambda_g D_g A_g D_g'."""

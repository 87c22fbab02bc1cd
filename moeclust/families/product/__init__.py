"""Responses of several families, which are independent given the component and the covariates."""

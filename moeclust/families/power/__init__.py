"""Skewed responses: a power transform of each, fitted with the mixture."""

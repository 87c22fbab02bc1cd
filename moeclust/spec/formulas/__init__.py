"""A formula's text becomes a design matrix: translate, parse, evaluate, then code."""

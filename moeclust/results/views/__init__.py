"""The labelled parts of a fit: its parameters, networks and lasso path, and their order."""

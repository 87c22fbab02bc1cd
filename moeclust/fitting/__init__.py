"""A specification becomes problems, starts and fitted cells, on many cores."""

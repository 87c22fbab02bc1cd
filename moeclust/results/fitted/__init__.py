"""A fitted model as arrays, and what is worked out from those."""

"""Counts, yes-no answers and categories. ``family`` has what they share."""

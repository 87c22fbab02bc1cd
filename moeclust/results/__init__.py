"""Labelled, read-only results: their contents, prediction, printing and pickling."""

"""Labelled, read-only results: their contents, prediction, printing and pickling."""

from . import storage  # noqa: F401 - so that no result can exist before pickle knows its format

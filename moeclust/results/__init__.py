"""Labelled, read-only results. ``fit`` and ``comparison`` are the public classes.

Under them, ``fitted`` has the model as arrays and ``views`` its labelled parts. ``new_rows``
applies it to data, ``text`` puts it into words and tables, and ``saving`` into files.
"""

from .saving import pickles  # noqa: F401 - so that no result can exist before pickle knows its format

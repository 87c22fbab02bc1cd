"""Gaussian experts, as in the paper. ``family`` is the place to begin reading."""

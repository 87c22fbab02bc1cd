"""The EM algorithm for one model from one start. ``core`` is the place to begin reading."""

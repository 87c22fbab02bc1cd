"""The options, and one frozen description of the model, over ``data`` and ``formulas``."""

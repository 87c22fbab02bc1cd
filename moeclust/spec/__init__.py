"""Responses, formulas and options become arrays and one frozen description of the model."""

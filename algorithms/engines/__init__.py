"""Engines turn the rows of an SDE's samples into values of f."""

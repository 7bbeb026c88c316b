"""Expansions of formulas that have no index."""

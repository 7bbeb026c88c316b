"""Schemes say how one step of an SDE is taken."""

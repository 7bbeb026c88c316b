"""The problems that the multilevel algorithms take: an SDE, or a level function."""

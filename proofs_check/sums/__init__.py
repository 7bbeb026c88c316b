"""Sums over an index whose bounds depend on ε."""

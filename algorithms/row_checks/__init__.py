"""Exact checks that a variant's rows are uniform and independent."""

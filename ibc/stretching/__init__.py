"""Stretch a short seed into many bits, and run any algorithm on those."""

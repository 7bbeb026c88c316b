"""Exact analysis: the tree of an algorithm's draws, the chain of its states, and their laws."""

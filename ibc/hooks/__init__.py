"""Hooks that pass calls on to a listener: the watch for uncounted randomness, or a profile."""

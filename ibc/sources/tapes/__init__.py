"""Tapes: files of random bits, as people keep them. None has to fit in memory."""

from ibc.sources.tapes.opening import FORMATS, open_tape

__all__ = ["FORMATS", "open_tape"]

"""Charge the bits that a run draws from its source to the user's lines, as `ibc audit` shows."""

import contextlib
import random
import threading
from collections.abc import Iterator
from typing import Any

from ibc.hooks.replacing import Function, Hooks, Row
from ibc.model.algorithm_as_function import SourceHandle
from ibc.model.audit import Meter
from ibc.profiling import numpy_generators, python_generators
from ibc.profiling.seedings import Seeding
from ibc.profiling.tally import Tally
from ibc.sources.bit_source import BitSource
from ibc.sources.drawing_methods import CountedRandom
from ibc.sources.numpy_generator import _Generator
from ibc.uncounted.callers import Callers


class _SourceLines(threading.local):
    """`bits` are those of the call that this thread is in, or None if it is in none."""

    bits: int | None = None

    def __init__(self, source: BitSource, tally: Tally, callers: Callers) -> None:
        self._source, self._tally, self._callers = source, tally, callers
        self._entry = tally.generators("source", None, Seeding(""))

    def call(self, original: Function, /, *arguments: Any, **more: Any) -> Any:
        if self.bits is not None:
            return original(*arguments, **more)
        self.bits = 0
        try:
            return original(*arguments, **more)
        finally:
            bits, self.bits = self.bits, None
            if bits:
                self._tally.add(self._callers.now(3), original.__name__, self._entry, bits)

    def paid(self, original: Function, meter: Meter, bits: int) -> Any:
        found = original(meter, bits)
        if meter._source is self._source and self.bits is not None:
            self.bits += bits
        elif meter._source is self._source:
            self._tally.add(self._callers.now(3), "word", self._entry, bits)
        return found


def _hooks() -> Iterator[Row]:
    methods = [
        *numpy_generators.METHODS,
        *((random.Random, name) for name in python_generators.METHODS),
        *((SourceHandle, name) for name in ("bit", "below", "bernoulli")),
        *((CountedRandom, name) for name in ("random", "getrandbits")),
        (_Generator, "random"),
    ]
    yield from ((owner, name, _SourceLines.call) for owner, name in methods)
    yield from ((Meter, name, _SourceLines.paid) for name in ("word", "skip"))


@contextlib.contextmanager
def counting_lines(source: BitSource) -> Iterator[Tally]:
    """Yield a tally of what the runs in the block draw from the source."""
    tally = Tally()
    listeners: list[_SourceLines | None] = [_SourceLines(source, tally, Callers())]
    try:
        with Hooks(_hooks, lambda: listeners[0]):
            yield tally
    finally:
        listeners[0] = None

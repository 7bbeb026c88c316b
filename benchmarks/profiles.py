"""What a profile costs, watching and feeding: in bulk, for a single call, and on a forest."""

import contextlib
import os
import random
import statistics
import timeit
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.datasets import make_classification
from sklearn.ensemble import RandomForestClassifier

from benchmarks.measuring import print_table, seconds
from ibc import BitSource, profile

_MILLION, _ROUNDS = 10**6, 7
_WAYS: tuple[Callable[[], Any], ...] = (
    contextlib.nullcontext,
    profile,
    lambda: profile(BitSource.from_seed(0)),
)
_NEW, _OLD = np.random.default_rng(0), np.random.RandomState(0)
_X, _Y = make_classification(1000, random_state=0)
_BULK: dict[str, Callable[[], object]] = {
    "`rng.normal`, a million": lambda: _NEW.normal(size=_MILLION),
    "`rng.random`, a million": lambda: _NEW.random(_MILLION),
    "the same in float32": lambda: _NEW.random(_MILLION, np.float32),
    "`rng.integers`, a million": lambda: _NEW.integers(100, size=_MILLION),
    "`RandomState.rand`, a million": lambda: _OLD.rand(_MILLION),
    "`random.shuffle` of 10,000": lambda: random.shuffle(list(range(10_000))),
    "a forest of 100 trees, on 1,000 rows": lambda: RandomForestClassifier().fit(_X, _Y),
}
_SINGLE: dict[str, Callable[[], object]] = {
    "`rng.normal()`": lambda: _NEW.normal(),
    "`np.random.rand()`": lambda: np.random.rand(),  # noqa: NPY002
    "`random.random()`": lambda: random.random(),
    "`random.randrange(10)`": lambda: random.randrange(10),
    "`os.urandom(4)`": lambda: os.urandom(4),
}


def _times(work: Callable[[], object], number: int) -> list[float]:
    """The median time of a call in each of the ways, which take turns."""

    def within(way: Callable[[], Any]) -> float:
        with way():
            return min(timeit.repeat(work, number=number, repeat=3)) / number

    turns = [[*map(within, _WAYS)] for _ in range(_ROUNDS)]
    return [*map(statistics.median, zip(*turns, strict=True))]


def _rows() -> Iterator[list[object]]:
    for name, work in _BULK.items():
        plain, *others = _times(work, 1)
        yield [name, f"{1000 * plain:.3g} ms", *(f"{each / plain:.2g}×" for each in others)]
    for name, work in _SINGLE.items():
        plain, *others = (1e6 * each for each in _times(work, 2000))
        yield [name, f"{plain:.1g} µs", *(f"+{each - plain:.1f} µs" for each in others)]


def _peak(calls: int) -> int:
    with profile(BitSource.from_seed(0)):
        tracemalloc.start()
        for _ in range(calls):
            _NEW.random(100)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peak


def _empty_block() -> None:
    with profile():
        pass


def main() -> None:
    print_table("Profiles", ["", "plain", "watched", "fed"], _rows())
    start = statistics.median(seconds(_empty_block) for _ in range(_ROUNDS))
    print(f"\nAn empty block takes {1000 * start:.0f} ms.")
    print(f"100 times the calls take {_peak(10**5) / _peak(10**3):.2f} times the memory.")

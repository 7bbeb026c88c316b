"""The model: the time of a step at two sizes, of audits in bulk, and of exact answers."""

import functools
import random
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from algorithms import derandomise
from benchmarks.measuring import print_table, seconds, side_by_side
from ibc import Algorithm, BitSource, Oracle, RefinedAlgorithm, analyse, run, subroutine
from tests.ibc.loops import nand

_ORACLE = Oracle(lambda x: x)


def _strict(steps: int) -> Algorithm:
    return Algorithm(lambda b, v: b[-1], lambda b, v: len(b) == steps, lambda b, v: sum(v))


def _refined(steps: int) -> RefinedAlgorithm:
    return RefinedAlgorithm(lambda source, f: sum(f(source.bit()) for _ in range(steps)))


def _run(algorithm: Algorithm | RefinedAlgorithm) -> None:
    run(algorithm, _ORACLE, BitSource.from_seed())


_CASES: dict[str, tuple[Callable[[int], object], tuple[int, int]]] = {
    "refined model, a step": (lambda n: _run(_refined(n)), (10**4, 10**5)),
    "converted to (ψ, τ, φ), a step": (lambda n: _run(_refined(n).to_algorithm(0)), (10**4, 10**5)),
    "(ψ, τ, φ) on tuples, a step": (lambda n: _run(_strict(n)), (10**3, 10**4)),
    "`analyse`, a bit string": (
        lambda n: analyse(_strict(n.bit_length() - 1), _ORACLE),
        (2**12, 2**16),
    ),
    "`derandomise`, a bit string": (
        lambda n: run(derandomise(_strict(n.bit_length() - 1), 16), _ORACLE),
        (2**12, 2**16),
    ),
}


def _rows() -> Iterator[list[object]]:
    for name, (work, sizes) in _CASES.items():
        times = side_by_side({str(n): functools.partial(work, n) for n in sizes}, 3)
        small, large = (times[str(n)] / n * 1e6 for n in sizes)
        yield [
            name,
            f"{sizes[0]:,}",
            f"{small:.1f}",
            f"{sizes[1]:,}",
            f"{large:.1f}",
            f"{large / small:.2f}×",
        ]


def _gambler(source: Any) -> int:
    x = 5000
    while 0 < x <= 10_000:
        source.state(x)
        x += 2 * source.bit() - 1
    return x


def _square(source: Any) -> tuple[int, int]:
    x, y = 1, 2
    while 0 < x <= 100 and 0 < y <= 100:
        source.state((x, y))
        dx, dy = ((0, 1), (1, 0), (0, -1), (-1, 0))[source.word(2)]
        x, y = x + dx, y + dy
    return x, y


def _streak(source: Any) -> None:
    ones = 0
    while ones < 10_000:
        source.state(ones)
        ones = (ones + 1) * source.bit()


def _extractor(source: Any) -> bool:
    while True:
        source.state(None)
        if (first := source.word(2) == 0) != (source.word(2) == 0):
            return bool(first)


def _shuffle(source: Any) -> list[int]:
    cards = list(range(7))
    source.as_random().shuffle(cards)
    return cards


def _lemire(n: int = 1000) -> int:
    while True:
        product = random.getrandbits(32) * n
        if product % 2**32 >= 2**32 % n:
            return product >> 32


@subroutine
def _die(source: Any) -> int:
    while True:
        source.state(None)
        if (face := source.word(3)) < 6:
            return int(face)


def _dice(source: Any) -> int:
    total = 0
    for throw in range(20):
        source.state((throw, total))
        total += _die(source)
    return total


def _unreadable(source: Any) -> object:
    """Within a `try` the program's state is not read, so that its promises have to be tested."""
    try:
        return _NAND(source)
    finally:
        pass


_NAND = nand()
_EXACT: dict[str, Callable[..., object]] = {
    "`int(random() * 1000)`": lambda: int(random.random() * 1000),
    "Lemire's method with its loop, n = 1,000": _lemire,
    "6 items sorted by random keys": lambda: sorted(range(6), key=lambda _: random.random()),
    "the sum of 20 dice that are subroutines": lambda source: sum(_die(source) for _ in range(20)),
    "the same, with a state for each sum": _dice,
    "von Neumann's extractor": _extractor,
    "Fisher–Yates on 7 cards": _shuffle,
    "gambler's ruin, 10,000 states": _gambler,
    "a walk in a square, 10,000 states": _square,
    "10,000 ones in a row": _streak,
    "NAND multiplexing (20, 1), 16,140 states": _NAND,
    "the same, where its state cannot be read": _unreadable,
}

_MILLION = 10**6
_POINTS = np.linspace(0, 1, _MILLION)
# Each job under an audit, and the same job without one.
_BULK: dict[str, tuple[Callable[..., object], Callable[[], object]]] = {
    "bits in one `word`": (lambda s: s.word(_MILLION), lambda: random.getrandbits(_MILLION)),
    "points of a batched `f.many`": (lambda s, f: f.many(_POINTS), lambda: np.sqrt(_POINTS)),
    "doubles of `rng.random`": (
        lambda s: s.as_generator().random(_MILLION),
        lambda: np.random.default_rng(0).random(_MILLION),
    ),
    "normals of `rng.normal`": (
        lambda s: s.as_generator().normal(size=_MILLION),
        lambda: np.random.default_rng(0).normal(size=_MILLION),
    ),
}


def _bulk_rows() -> Iterator[list[object]]:
    oracle = Oracle(np.sqrt, batched=True)
    for name, (audited, plain) in _BULK.items():
        audit = functools.partial(run, audited, oracle, BitSource.from_seed())
        times = side_by_side({"audited": audit, "plain": plain}, 3)
        ratio = times["audited"] / times["plain"]
        yield [name, *(f"{1000 * each:,.1f}" for each in times.values()), f"{ratio:.0f}×"]


def _exact_rows() -> Iterator[list[object]]:
    for name, algorithm in _EXACT.items():
        taken = seconds(lambda algorithm=algorithm: analyse(algorithm).expected_bits.value)
        yield [name, f"{taken:.2g}"]
    taken = seconds(lambda: analyse(_NAND, check_promises=False))
    yield ["the same, with `check_promises=False`", f"{taken:.2g}"]


def main() -> None:
    print_table("The model", ["", "size", "µs each", "size", "µs each", "ratio"], _rows())
    print_table("Audits in bulk", ["a million", "ms", "ms, not audited", "ratio"], _bulk_rows())
    print_table("Exact answers", ["`analyse`", "s"], _exact_rows())

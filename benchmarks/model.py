"""The (ψ, τ, φ) runner, the refined model and the tree walk: time a step, at two sizes."""

import functools
from collections.abc import Callable, Iterator

from algorithms import derandomise
from benchmarks.measuring import print_table, side_by_side
from ibc import Algorithm, BitSource, Oracle, RefinedAlgorithm, analyse, run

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
        lambda n: run(derandomise(_strict(n.bit_length() - 1), 8), _ORACLE),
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


def main() -> None:
    print_table("The model", ["", "size", "µs each", "size", "µs each", "ratio"], _rows())

"""The RMS error of `estimate` over 100 seeds, as a share of the tolerance, for each variant."""

import math
import warnings
from collections.abc import Iterator

from algorithms import VARIANTS, estimate
from benchmarks.measuring import print_table
from ibc import BitSource, IbcWarning
from problems import CATALOGUE, SDEProblem

SEEDS = 100
TOLERANCES = {
    "brownian-max": 0.02,
    "call": 0.08,
    "geometric-asian": 0.08,
    "lookback": 0.4,
    "digital": 0.008,
    "ornstein-uhlenbeck": 0.002,
    "exchange": 0.12,
    "cir": 0.0002,
    "heston": 0.2,
    "exit-time": 0.08,
    "down-and-out": 0.4,
    "weekly-asian": 0.2,
}


_METHODS = {variant: {"variant": variant} for variant in VARIANTS} | {"--fast": {"fast": True}}


def _error(problem: SDEProblem, tolerance: float, method: str) -> float:
    sources = map(BitSource.from_seed, range(SEEDS))
    results = [estimate(problem, tolerance, source=each, **_METHODS[method]) for each in sources]
    if not all(result.converged for result in results):
        return math.nan
    return math.dist([r.estimate for r in results], [problem.exact] * SEEDS) / math.sqrt(SEEDS)


def _rows() -> Iterator[list[object]]:
    for name, entry in CATALOGUE.items():
        if (problem := entry.problem()).exact is not None:
            shares = [_error(problem, TOLERANCES[name], v) / TOLERANCES[name] for v in _METHODS]
            yield [f"`{name}`", f"{TOLERANCES[name]:g}", *(f"{s:.2f}" for s in shares)]


def main() -> None:
    with warnings.catch_warnings(action="ignore", category=IbcWarning):
        headings = ["problem", "T", *(f"`{method}`" for method in _METHODS)]
        print_table("Calibration: RMS error / T", headings, _rows())

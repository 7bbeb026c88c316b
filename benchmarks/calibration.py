"""The RMS error of `estimate` over 100 seeds, as a share of the tolerance, for each variant."""

import math
import time
import warnings
from collections.abc import Iterator

from algorithms import VARIANTS, estimate
from benchmarks.measuring import print_table, verdict
from ibc import BitSource, IbcWarning
from problems import CATALOGUE, SDEProblem
from tests.hard_problems import HARD

SEEDS = 100
HARD_SEEDS = 20
TOLERANCES = {
    "brownian-max": 0.005,
    "call": 0.02,
    "geometric-asian": 0.02,
    "lookback": 0.1,
    "digital": 0.002,
    "ornstein-uhlenbeck": 0.0005,
    "exchange": 0.03,
    "cir": 0.00005,
    "heston": 0.05,
    "exit-time": 0.02,
    "down-and-out": 0.1,
    "weekly-asian": 0.05,
}


def _error(problem: SDEProblem, tolerance: float, variant: str, seeds: int = SEEDS) -> float:
    results = [estimate(problem, tolerance, variant, BitSource.from_seed(s)) for s in range(seeds)]
    if not all(result.converged for result in results):
        return math.nan
    return math.dist([r.estimate for r in results], [problem.exact] * seeds) / math.sqrt(seeds)


def _rows() -> Iterator[list[object]]:
    for name, entry in CATALOGUE.items():
        if (problem := entry.problem()).exact is not None:
            shares = [_error(problem, TOLERANCES[name], v) / TOLERANCES[name] for v in VARIANTS]
            met = all(0.3 <= share <= 1.1 for share in shares)
            yield [
                f"`{name}`",
                f"{TOLERANCES[name]:g}",
                *(f"{s:.2f}" for s in shares),
                verdict(met, "0.3 to 1.1"),
            ]


def _hard_rows() -> Iterator[list[object]]:
    for name, (problem, tolerance) in HARD.items():
        start = time.perf_counter()
        share = _error(problem, tolerance, "bakhvalov", HARD_SEEDS) / tolerance
        seconds = (time.perf_counter() - start) / HARD_SEEDS
        yield [
            name,
            f"{tolerance:g}",
            f"{seconds:.2g}",
            f"{share:.2f}",
            verdict(share <= 1.1, "1.1"),
        ]


def main() -> None:
    with warnings.catch_warnings(action="ignore", category=IbcWarning):
        headings = ["problem", "T", *(f"`{variant}`" for variant in VARIANTS), "target"]
        print_table("Calibration: RMS error / T", headings, _rows())
        print_table("Hard problems", ["problem", "T", "seconds", "RMS / T", "target"], _hard_rows())

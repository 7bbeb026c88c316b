"""How often intervals miss: max(Y, 0) with q = 10, whose mean is known exactly."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy.stats import kurtosis

from algorithms import VARIANTS, Result, Schedule, multilevel, plan, quantised_normal
from benchmarks.measuring import print_table
from ibc import BitSource, IbcWarning
from problems import SDEProblem

RUNS = 40_000
REPLICATES = 9

_PROBLEM = SDEProblem.from_expressions(state="x", x0=0, drift=0, diffusion=1, f="max(final(x), 0)")
# The seed of `nisan` is longer than 1,024 rows, so it is measured on more.
_CASES = [(1024, each) for each in VARIANTS[1:]]
_CASES += [(32_768, each) for each in ("bit", "bakhvalov", "nisan")]


def _rows() -> Iterator[list[str]]:
    true = np.maximum(quantised_normal(np.arange(1024), 10), 0).mean()

    def runs(schedule: Schedule, variant: str, replicates: int) -> list[Result]:
        source, options = BitSource.from_seed(), {"replicates": replicates, "confidence": 0.999}
        return [
            multilevel(_PROBLEM, schedule, variant, source, **options)
            for _ in range(RUNS // replicates)
        ]

    def misses(results: list[Result]) -> str:
        known = [r.interval for r in results if r.interval.low is not None]
        missed = sum(not interval.low <= true <= interval.high for interval in known)
        width = np.median([interval.high - interval.low for interval in known]) / 2
        return f"{missed / len(results):.2%} (±{width:.3f})"

    for samples, variant in _CASES:
        singles = runs(schedule := Schedule([samples], 10), variant, 1)
        yield [
            f"{samples:,}",
            f"`{variant}`",
            str(plan(schedule, variant).ledger.bits),
            f"{kurtosis([r.estimate for r in singles], fisher=False):.1f}",
            f"{np.mean([abs(r.estimate - true) > 3 * r.std_error for r in singles]):.2%}",
            misses(singles),
            misses(runs(schedule, variant, REPLICATES)),
        ]


def main() -> None:
    headings = [
        "N",
        "variant",
        "bits",
        "kurtosis",
        "3σ misses",
        "99.9%, one run",
        f"99.9%, {REPLICATES} replicates",
    ]
    with warnings.catch_warnings(action="ignore", category=IbcWarning):
        print_table("Tails", headings, _rows())

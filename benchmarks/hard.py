"""The error and the time of `estimate` on the problems whose coarse grids mislead."""

import itertools
import math
import time
import warnings
from collections.abc import Iterator

from algorithms import estimate
from benchmarks.measuring import print_table
from ibc import BitSource, IbcWarning
from problems import SDEProblem
from tests.hard_problems import HARD

MOST_SEEDS = 40
SECONDS = 10


def _cells(problem: SDEProblem, tolerance: float, fast: bool) -> list[str]:
    """Take seeds until the time is up. A first, rough run compiles."""
    estimate(problem, 1e9, fast=fast, max_level=1)
    errors, start = list[float](), time.process_time()
    for seed in itertools.count():
        taken = time.process_time() - start
        if seed == MOST_SEEDS or taken > SECONDS:
            break
        found = estimate(problem, tolerance, None, BitSource.from_seed(seed), workers=1, fast=fast)
        errors.append(found.estimate - problem.exact if found.converged else math.nan)
    return [f"{taken / seed:.2g}", f"{math.hypot(*errors) / seed**0.5 / tolerance:.2f} ({seed})"]


def _rows() -> Iterator[list[str]]:
    # Python functions can take minutes a run, so they come last.
    for name, case in sorted(HARD.items(), key=lambda item: item[1][0].formulas is None):
        yield [name, f"{case[1]:g}", *_cells(*case, fast=False), *_cells(*case, fast=True)]


def main() -> None:
    headings = ["problem", "T", "plain, s", "RMS / T (seeds)", "`--fast`, s", "RMS / T (seeds)"]
    with warnings.catch_warnings(action="ignore", category=IbcWarning):
        print_table("Hard problems", headings, _rows())

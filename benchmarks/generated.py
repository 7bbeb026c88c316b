"""`estimate` on some hundreds of generated problems, against simulated or exact values."""

import collections
import itertools
import math
import sys
import warnings
from typing import Any

from algorithms import estimate
from benchmarks.measuring import print_table
from ibc import BitSource, IbcWarning
from problems import SDEProblem
from tests.generated_problems import Generated
from tests.rare_problems import rare_problem
from tests.support import SIGMAS

PROBLEMS = 300
PATHS = 40_000
# The tolerance, as a share of the standard deviation of f.
SHARE = 0.03
MAX_COST = 1e10
METHODS = {"`--fast`": {"fast": True}, "`--scheme milstein`": {"scheme": "milstein"}}


def _with_a_simulation(seed: int) -> tuple[dict[str, Any], float, float, float]:
    drawn = Generated(seed)
    value, error, spread = drawn.simulated(PATHS)
    return drawn.keys, value, max(SHARE * spread, 1e-3), error


def main(seeds: range = range(PROBLEMS)) -> None:
    """A gap is the distance to the value, in units of the tolerance and its error together."""
    gaps = collections.defaultdict(list)
    for seed, is_rare in itertools.product(seeds, (False, True)):
        keys, value, tol, error = (*rare_problem(seed), 0) if is_rare else _with_a_simulation(seed)
        problem = SDEProblem.from_expressions(**keys)
        for method, options in METHODS.items():
            with warnings.catch_warnings(action="ignore", category=IbcWarning):
                source = BitSource.from_seed(seed)
                found = estimate(problem, tol, source=source, max_cost=MAX_COST, **options)
            gap = (found.estimate - value) / math.hypot(tol, error)
            form = "listed" if "bridge" in (found.between_breakpoints or "") else "other"
            form = "rare event" if is_rare else form
            gaps[method, form].append((gap, found.stopped_by))
            if abs(gap) > 3 or found.stopped_by not in (None, "no-spread"):
                print(
                    f"{form} {seed}, {method}: gap {gap:.1f}, {found.stopped_by}", file=sys.stderr
                )

    def cells(runs: list[tuple[float, str | None]]) -> list[object]:
        converged = [abs(gap) for gap, stopped_by in runs if stopped_by is None]
        others = collections.Counter(stopped_by for _, stopped_by in runs if stopped_by)
        rms = math.hypot(*converged) / math.sqrt(len(converged))
        wrong = sum(gap > SIGMAS for gap in converged)
        reasons = ", ".join(f"{count} {reason}" for reason, count in sorted(others.items()))
        return [len(converged), f"{rms:.2f}", f"{max(converged):.1f}", wrong, reasons]

    headings = ["method", "form", "converged", "RMS gap", "largest", "wrong", "not converged"]
    rows = ([*key, *cells(runs)] for key, runs in sorted(gaps.items()))
    print_table("Generated problems", headings, rows)

"""`estimate` on some hundreds of generated problems, against a plain simulation of each."""

import collections
import math
import sys
import warnings

from algorithms import estimate
from benchmarks.measuring import print_table
from ibc import BitSource, IbcWarning
from problems import SDEProblem
from tests.generated_problems import Generated
from tests.support import SIGMAS

PROBLEMS = 300
PATHS = 40_000
# The tolerance, as a share of the standard deviation of f.
SHARE = 0.03
MAX_COST = 1e10
METHODS = {"`--fast`": {"fast": True}, "`--scheme milstein`": {"scheme": "milstein"}}


def main(seeds: range = range(PROBLEMS)) -> None:
    """A gap is the distance to the simulation, in units of the tolerance and its error together."""
    gaps = collections.defaultdict(list)
    for seed in seeds:
        drawn = Generated(seed)
        value, error, spread = drawn.simulated(PATHS)
        problem, tol = SDEProblem.from_expressions(**drawn.keys), max(SHARE * spread, 1e-3)
        for method, options in METHODS.items():
            with warnings.catch_warnings(action="ignore", category=IbcWarning):
                source = BitSource.from_seed(seed)
                found = estimate(problem, tol, source=source, max_cost=MAX_COST, **options)
            gap = (found.estimate - value) / math.hypot(tol, error)
            form = "listed" if "bridge" in (found.between_breakpoints or "") else "other"
            gaps[method, form].append((gap, found.stopped_by))
            if abs(gap) > 3 or found.stopped_by not in (None, "no-spread"):
                print(
                    f"problem {seed}, {method}: gap {gap:.1f}, {found.stopped_by}", file=sys.stderr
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

"""How often the 95% interval of `sobol` misses, for each number of shifts."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy.stats import t

from algorithms import Schedule, multilevel, quantised_normal
from benchmarks.measuring import print_table
from ibc import BitSource, IbcWarning
from problems import SDEProblem, load_problem

SHIFTS = (4, 8, 16, 32)
RUNS = 9_600
Q = 20


def _cases() -> Iterator[tuple[str, SDEProblem, Schedule, float | None]]:
    """Without a true value, the mean of all runs stands for it."""
    normals = quantised_normal(np.arange(2**Q), Q)
    for name, f, values in (
        ("a kink, one step", "max(final(x), 0)", np.maximum(normals, 0)),
        ("a jump, one step", "final(x) > 0.3", normals > 0.3),
    ):
        problem = SDEProblem.from_expressions(state="x", x0=0, drift=0, diffusion=1, f=f)
        yield name, problem, Schedule([256], Q), float(values.mean())
    for name in ("call", "digital", "down-and-out"):
        yield f"`{name}`, five levels", load_problem(name), Schedule([1024] + [256] * 4, Q), None


def _rows() -> Iterator[list[str]]:
    for name, problem, schedule, true in _cases():
        source, options = BitSource.from_seed(), {"brownian": "bridge", "scheme": "milstein"}
        runs = np.array(
            [
                multilevel(problem, schedule, "sobol", source, **options).estimate
                for _ in range(RUNS)
            ]
        )
        errors, cells = runs - (runs.mean() if true is None else true), []
        for shifts in SHIFTS:
            groups = errors.reshape(-1, shifts)
            widths = t.ppf(0.975, shifts - 1) * groups.std(axis=1, ddof=1) / shifts**0.5
            cells.append(f"{np.mean(abs(groups.mean(axis=1)) > widths):.1%}")
        yield [name, *cells]


def main() -> None:
    with warnings.catch_warnings(action="ignore", category=IbcWarning):
        print_table("Misses of a 95% interval", ["f", *(f"{n} shifts" for n in SHIFTS)], _rows())

"""`estimate --fast` against published runs, plain `estimate` and QMCPy, with measured errors."""

import functools
import importlib.util
import math
import statistics
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from algorithms import estimate
from benchmarks import rivals
from benchmarks.calibration import TOLERANCES
from benchmarks.measuring import ASIAN, on_one_core, print_table, race
from ibc import BitSource, IbcWarning
from problems import CATALOGUE, SDEProblem, load_problem

PICTURE = Path(__file__).parent.parent / "docs" / "tolerance.png"
SEEDS = 40
RACE_SEEDS = 20

# The tolerance, and the fine steps of the R package mlmc's example mcqmc06_l.
# Its digital pays 100 where ours pays 1.
_PUBLISHED = {
    "call": (0.005, 1.4e7),
    "asian": (0.005, 4.7e6),
    "lookback": (0.005, 2.2e7),
    "digital": (0.0002, 7.7e5),
    "down-and-out": (0.005, 2.2e7),
}
_ASSETS = [f"S{i}" for i in range(4)]
_BASKET = SDEProblem.from_expressions(
    state=_ASSETS,
    x0=[100] * 4,
    drift=[f"0.05*{name}" for name in _ASSETS],
    diffusion=[
        [f"{0.15 + 0.05 * i:g}*{name}" if i == j else 0 for j in range(4)]
        for i, name in enumerate(_ASSETS)
    ],
    correlation=[[1 if i == j else 0.3 for j in range(4)] for i in range(4)],
    f="exp(-0.05)*max(final(S0 + S1 + S2 + S3)/4 - 100, 0)",
)
_TIGHT_TOLERANCES = {"heston": 0.02, "a basket of four": 0.005, "exit-time": 0.01}

Curve = list[tuple[float, float]]


def _ours(problem: SDEProblem, fast: bool, tolerance: float, seed: int) -> float:
    source = BitSource.from_seed(seed)
    return estimate(problem, tolerance, source=source, workers=1, fast=fast).estimate


def _steps() -> Iterator[list[str]]:
    for name, (tolerance, published) in _PUBLISHED.items():
        problem = load_problem(name)
        runs = [
            estimate(problem, tolerance, source=BitSource.from_seed(seed), fast=True)
            for seed in range(SEEDS)
        ]
        steps = statistics.mean(each.ledger.quantile_calls for each in runs)
        error = math.dist([each.estimate for each in runs], [problem.exact or ASIAN] * SEEDS)
        error /= tolerance * math.sqrt(SEEDS)
        cells = [f"{published:.2g}", f"{steps:.2g}", f"{steps / published:.2g}", f"{error:.2f}"]
        yield [f"`{name}`", f"{tolerance:g}", *cells]


def _times(problem: SDEProblem, tolerance: float, seeds: int) -> list[float]:
    both = {str(fast): functools.partial(_ours, problem, fast, tolerance) for fast in (False, True)}
    return [taken for taken, _ in race(both, 0, seeds).values()]


def _against_plain() -> Iterator[list[str]]:
    """Each problem at its usual tolerance, and at one so loose that the pilot is most of a run."""
    for name in [*CATALOGUE, "a basket of four"]:
        problem = load_problem(name) if name in CATALOGUE else _BASKET
        tolerance = _TIGHT_TOLERANCES.get(name) or TOLERANCES.get(name, 0.08) / 2
        rough, (plain, fast) = _times(problem, 20 * tolerance, 9), _times(problem, tolerance, 5)
        ratios = plain / fast, rough[0] / rough[1]
        yield [
            f"`{name}`" if name in CATALOGUE else name,
            *(f"{each:.2g}" for each in (tolerance, plain, fast)),
            *(f"{each:.1f}×" for each in ratios),
        ]


def _curves() -> dict[str, Curve]:
    """Return each method's RMS errors and median seconds on the Asian call."""
    asian = load_problem("asian")
    methods = {
        "ibc-sim --fast": (
            functools.partial(_ours, asian, True),
            (0.02, 0.005, 0.002, 0.001, 4e-4),
        ),
        "ibc-sim": (functools.partial(_ours, asian, False), (0.05, 0.02, 0.005)),
        "CubQMCNetG, 32 exact steps": (rivals.qmcpy_net, (0.1, 0.025, 0.008, 0.002)),
        "CubMLQMC": (rivals.qmcpy_multilevel_net, (0.02, 0.005, 0.002)),
        "CubMLMC": (rivals.qmcpy_asian, (0.05, 0.02, 0.01)),
    }
    contenders = {
        f"{name}: {tolerance}": functools.partial(method, tolerance)
        for name, (method, tolerances) in methods.items()
        for tolerance in tolerances
    }
    found = race(contenders, ASIAN, RACE_SEEDS)
    return {
        name: [found[f"{name}: {tolerance}"][::-1] for tolerance in tolerances]
        for name, (_, tolerances) in methods.items()
    }


def _time_at(curve: Curve, error: float) -> float:
    """Interpolate on logarithmic scales. Beyond the ends, take the nearest point."""
    return float(np.exp(np.interp(np.log(error), *np.log(sorted(curve)).T)))


def _against_qmcpy(curves: dict[str, Curve]) -> Iterator[list[str]]:
    own, *_ = curves.values()
    for name, curve in list(curves.items())[1:]:
        for error, taken in curve:
            ours = _time_at(own, error)
            yield [name, f"{error:.2g}", f"{taken:.2g}", f"{ours:.2g}", f"{taken / ours:.2g}×"]


def _draw(curves: dict[str, Curve]) -> None:
    axes = Figure((7, 4.2), dpi=110, layout="constrained").subplots()
    for (name, curve), marker in zip(curves.items(), "osD^v", strict=True):
        is_ours = name.startswith("ibc")
        label = name if is_ours else f"QMCPy {name}"
        axes.loglog(*zip(*curve, strict=True), marker + "-" * (2 - is_ours), label=label)
    axes.set(title="An Asian call, on one core", xlabel="measured RMS error", ylabel="seconds")
    axes.grid(alpha=0.3)
    axes.figure.legend(loc="outside lower center", ncols=3, frameon=False)
    axes.figure.savefig(PICTURE)


def main() -> None:
    with warnings.catch_warnings(action="ignore", category=IbcWarning):
        headings = ["payoff", "T", "published", "ours", "ours / published", "RMS / T"]
        print_table("Fine steps", headings, _steps())
        with on_one_core():
            headings = ["problem", "T", "plain, s", "`--fast`, s", "ratio", "at 20·T"]
            print_table("Against plain `estimate`", headings, _against_plain())
            if importlib.util.find_spec("qmcpy"):
                _draw(curves := _curves())
                headings = ["method", "its RMS error", "its seconds", "`--fast`, s", "ratio"]
                print_table("The Asian call, at equal error", headings, _against_qmcpy(curves))

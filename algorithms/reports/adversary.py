"""A multilevel variant against the adversary: once with its bits fixed, and then on fresh ones."""

import contextlib
import warnings

import attrs

from algorithms.adversary.fooling import FRESH_RUNS, Batched, as_sde, check_size, run_adversary
from algorithms.adversary.result import Fooled
from algorithms.costs.limits import DEFAULT_MAX_COST, check_runnable
from algorithms.costs.planning import plan
from algorithms.costs.shapes import Problem
from algorithms.estimators.fixed import multilevel
from algorithms.levels.schedule import Schedule
from algorithms.noise.variants import DEFAULT_VARIANT, variant_named
from algorithms.running.runner import Progress
from ibc.core.errors import IbcWarning, InputError, NonFiniteError
from ibc.ledger import Ledger
from ibc.showing.progress import reporting
from ibc.sources.bit_source import BitSource, source_or_default


def check_foolable(
    problem: Problem, schedule: Schedule, variant: str, brownian: str | None
) -> None:
    """Refuse a schedule that is past the adversary's limits, without any work."""
    if variant_named(variant).reads_once:
        raise InputError(
            f"{variant} serves only an f that keeps a few numbers, and the adversary's f keeps "
            "whole paths. Choose another variant."
        )
    planned = plan(schedule, variant, problem=as_sde(problem), brownian=brownian)
    ledger = planned.ledger
    check_size(problem, ledger.evaluations, ledger.information_cost, 1 << schedule.finest_level)
    check_runnable(planned, DEFAULT_MAX_COST)


def fool_multilevel(
    problem: Problem,
    schedule: Schedule,
    variant: str = DEFAULT_VARIANT,
    source: BitSource | None = None,
    *,
    brownian: str | None = None,
    replicates: int = FRESH_RUNS,
    reference_level: int | None = None,
    progress: Progress | bool | None = None,
) -> Fooled:
    """Fix the bits of a variant, fool it with an f in Lip₁, and run it on fresh bits beside that.

    Parameters
    ----------
    problem : SDEProblem
    schedule : Schedule
    variant : str, optional
        As for `multilevel`. Of `classical`, the random numbers are fixed.
    source : BitSource, optional
        Seed 0 if left out. The bits that `multilevel` would take from it are fixed. It then gives
        the fresh ones, and 64 that seed the estimate of E f(X).
    brownian : {"steps", "bridge", "graded"}, optional
        As for `multilevel`.
    replicates : int, optional
        Runs on fresh bits.
    reference_level : int, optional
        E f(X) rests on paths of up to 2^level steps, for a level in 7..16. If left out, it is
        L + 2, within 12..16.
    progress : bool or callable, optional
        True shows a bar. A function `progress(done, total)` is told of each run.

    Returns
    -------
    Fooled

    Raises
    ------
    InputError
        If an argument is malformed, or the problem is no SDE.
    LimitError
        Before any work, if the plan has over 100,000/r evaluations, an information cost above
        2·10⁷/max(r, d), or L > 16.
    NonFiniteError
        If a path turns infinite or NaN.

    Examples
    --------
    >>> from problems import load_problem
    >>> problem, schedule = load_problem("brownian-max"), Schedule.from_eps(0.3)
    >>> fooled = fool_multilevel(problem, schedule, reference_level=9)
    >>> fooled.nodes, fooled.value, fooled.random_error < 0.3 < fooled.deterministic_error
    (376, 0.0, True)
    """
    check_foolable(problem, schedule, variant, brownian)
    sde, source = as_sde(problem), source_or_default(source)
    fixed_bits = source.again()

    def run_once(f: Batched, bits: BitSource) -> tuple[float, Ledger]:
        with warnings.catch_warnings():
            # Where f is 0 on every path, there is rightly no spread.
            warnings.filterwarnings("ignore", "no level's samples show any spread", IbcWarning)
            asking = attrs.evolve(sde, functional=f)
            result = multilevel(
                asking, schedule, variant, bits, brownian=brownian, engine="numpy", workers=1
            )
        return result.estimate, result.ledger

    with reporting(progress, "runs") as report:
        fooled = run_adversary(sde, run_once, source, replicates, reference_level, report)
    method = variant if brownian is None else f"{variant} with {brownian}"
    fooled = attrs.evolve(fooled, method=method, eps=schedule.eps)
    with contextlib.suppress(NonFiniteError):  # the problem's own f is only for comparison
        own, _ = run_once(sde.functional, fixed_bits)
        error = None if sde.exact is None else abs(own - sde.exact)
        fooled = attrs.evolve(fooled, own_value=own, own_error=error)
    return fooled

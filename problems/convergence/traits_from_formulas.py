"""Gather the traits of an SDE from all that its formulas show."""

import functools

import attrs
import numpy as np

from ibc.expressions.tree import names_in
from problems.convergence.coarse_grid_risks import (
    is_linear,
    joined,
    level_of_dates,
    risk_of_dates,
    risk_of_jumps,
    risk_of_quick_changes,
)
from problems.convergence.heavy_tails import mean_beyond
from problems.convergence.instants import missed_instant
from problems.convergence.jump_dates import jump_dates_of
from problems.convergence.missed_excursions import excursions_of, level_to_meet, missed_by
from problems.convergence.overshoots import may_overshoot, overshoot_of
from problems.convergence.rare_events import rare_events
from problems.convergence.singular_points import chance_to_cross, margins_to_try
from problems.convergence.small_targets import bias_of_small_targets
from problems.convergence.stop_resolution import stopping_level
from problems.convergence.time_scales import parts_in_time, time_scale_of
from problems.convergence.traits import (
    FIRST_ORDER,
    HALF_ORDER,
    UNKNOWN_ORDER,
    GridRisk,
    Overshoot,
    RareEvent,
    Traits,
)
from problems.convergence.trial_paths import TrialPaths, trial_paths
from problems.convergence.weak_noise import weak_noise_level
from problems.formulas.coefficients import Coefficients
from problems.formulas.form_checks import is_continuous
from problems.formulas.functional import Functional, Stop
from problems.formulas.names import TIME
from problems.formulas.path_readings import Final, Integral
from problems.sde.problem import SDEProblem

# The finest level that trial paths take for weak noise. Beyond it they cost more than a search.
_DEEPEST_TRIAL_LEVEL = 10


@functools.lru_cache(maxsize=8)
def traits_of(problem: SDEProblem, bridged: bool = False, chooses: bool = False) -> Traits:
    """Say what the problem's form shows.

    It is `bridged` if the scheme takes its extremes and its stop from Brownian bridges between
    breakpoints. The scheme `chooses` if a step looks at only the nearest of several barriers.
    """
    stop_level = _stop_level(problem)
    if chooses and problem.formulas:
        # If the drift leads away from several barriers, all crossings fall in the first step.
        stop_level = max(stop_level, level_to_meet(excursions_of(problem.formulas, problem.x0)))

    def early_stop(finest: int) -> GridRisk | None:
        reason = "paths stop within the first steps of a coarse grid"
        return (
            GridRisk(reason=reason, level=stop_level, least=stop_level)
            if finest < stop_level
            else None
        )

    if problem.formulas is None:
        in_python = GridRisk(reason="no formula shows what the Python functions do")
        return Traits(
            order=UNKNOWN_ORDER,
            grid_risk=lambda finest: joined(in_python, early_stop(finest)),
            in_python=True,
            uses_time=problem.uses_time,
            stop_level=stop_level,
        )
    formulas = whole = problem.formulas
    f, uses_time = whole.functional, problem.uses_time
    if bridged:  # only the risks of the problem without its extremes and its stop are left
        readings = (Final(e.expression) if e.combine in ("max", "min") else e for e in f.readings)
        plain = attrs.evolve(f, readings=tuple(readings), stop=None)
        formulas = attrs.evolve(formulas, functional=plain)
        timed = [e.expression for e in f.readings if not isinstance(e, Final)]
        timed += [*formulas.coefficients.entries, *([f.stop] if f.stop else [])]
        timed += [part for part in parts_in_time(f) if not is_continuous(part)]
        uses_time = any(TIME in names_in(part) for part in timed)
    extremes = formulas.functional.reads_extremes

    @functools.cache
    def risk(finest: int) -> GridRisk | None:
        return joined(
            risk_of_jumps(problem, formulas),
            risk_of_dates(formulas, finest),
            risk_of_quick_changes(problem, finest),
            early_stop(finest),
        )

    dates = jump_dates_of(problem.formulas, problem.x0)
    excursions = excursions_of(formulas, problem.x0)

    accrues = f.reads_the_stopping_time or any(isinstance(e, Integral) for e in f.readings)

    def hidden_bias(level: int, spread: float, mean: float, expects_rare: bool) -> float:
        spread = spread or abs(mean)
        of_dates = dates.hidden_bias(level, spread, max(spread, accrues * abs(mean)), expects_rare)
        return max(of_dates, missed_by(excursions, level, spread))

    @functools.cache
    def weak_noise(finest: int, harmless: float) -> GridRisk | None:
        level = weak_noise_level(whole, problem.x0, finest, harmless)
        reason = "the error of a coarse step in the drift outweighs the noise"
        return GridRisk(reason=reason, level=level) if finest < level else None

    def trial(first: int) -> tuple[TrialPaths | None, int]:
        """Return the trial paths, and the level that resolves the dates and quick changes."""
        weak = weak_noise(first + 3, 0.5)
        needed = max(level_of_dates(f), time_scale_of(whole, problem.x0).level)
        finest = max(
            needed + 1, min(weak.level if weak else 0, _DEEPEST_TRIAL_LEVEL), stop_level + 2
        )
        return trial_paths(whole, problem.x0, first, finest, bridged), needed

    @functools.cache
    @np.errstate(all="ignore")
    def events(first: int) -> tuple[RareEvent, ...]:
        paths, needed = trial(first)
        return tuple(rare_events(whole, paths, needed)) if paths else ()

    @functools.cache
    @np.errstate(all="ignore")
    def overshoot(first: int, last: int) -> Overshoot:
        is_needed = may_overshoot(whole) or extremes or margins_to_try(whole)
        if not (paths := is_needed and not _stops_at_the_start(problem) and trial(first)[0]):
            return Overshoot()
        found = overshoot_of(whole, paths, last, bridged) if may_overshoot(whole) else Overshoot()
        bias = bias_of_small_targets(f, whole.random_names, paths, last) if extremes else 0
        chance = chance_to_cross(whole, paths)
        return attrs.evolve(found, of_small_targets=bias, singular_chance=chance)

    return Traits(
        order=HALF_ORDER if extremes else FIRST_ORDER,
        grid_risk=risk,
        deterministic=problem.formulas.is_deterministic or _stops_at_the_start(problem),
        linear=is_linear(formulas),
        jumps=f.may_jump,
        extremes=extremes,
        uses_time=uses_time,
        feels_the_horizon=f.feels_the_horizon,
        hidden_bias=hidden_bias,
        weak_noise=weak_noise,
        mean_beyond=functools.partial(mean_beyond, problem.formulas, problem.x0),
        rare_events=events,
        overshoot=overshoot,
        missed_instant=missed_instant(whole, problem.x0),
        stop_level=stop_level,
    )


def _stops_at_the_start(problem: SDEProblem) -> bool:
    with np.errstate(all="ignore"):
        return bool(problem.stop and problem.stop(np.array([problem.x0]), 0.0)[0] == 1)


def _stop_level(problem: SDEProblem) -> int:
    """The level that resolves the stopping time, if f reads where or when a path stops; or 0."""
    # A user's own drift may only be called where the ledger counts it.
    owners = {getattr(each, "__self__", None) for each in (problem.drift, problem.diffusion)}
    coefficients, f = owners.pop(), problem.functional
    if owners or not isinstance(coefficients, Coefficients) or not isinstance(problem.stop, Stop):
        return 0
    if _stops_at_the_start(problem) or (isinstance(f, Functional) and f.ignores_where_it_stops):
        return 0
    return stopping_level(coefficients, problem.stop.condition, problem.x0, problem.horizon)

"""Read an SDE's formulas for all that coarse grids can miss: jumps, dates and quick changes."""

import functools
import itertools
import math

import attrs
import numpy as np

from ibc.expressions.numeric import evaluate
from ibc.expressions.tree import JUMPS, names_in
from problems.convergence.heavy_tails import mean_beyond
from problems.convergence.jump_dates import switches_of
from problems.convergence.missed_excursions import excursions_of, level_to_meet, missed_by
from problems.convergence.rare_events import rare_events
from problems.convergence.stopping_level import stopping_level
from problems.convergence.time_scales import TRIED_PARTS, pace_of, parts_in_time
from problems.convergence.traits import (
    FIRST_ORDER,
    HALF_ORDER,
    SURELY_FIRST_ORDER,
    UNKNOWN_ORDER,
    Doubt,
    RareEvent,
    Traits,
)
from problems.convergence.trial_paths import trial_paths
from problems.convergence.weak_noise import weak_noise_level
from problems.formulas.coefficients import Coefficients
from problems.formulas.functional import Functional, Stop
from problems.formulas.names import TIME, reading_name, state_name
from problems.formulas.path_readings import At, Final, Integral, Mean
from problems.formulas.properties import (
    KINKS,
    applies,
    has_no_hidden_peak,
    is_affine,
    is_continuous,
    is_zero,
)
from problems.formulas.sde_formulas import Formulas
from problems.sde.problem import SDEProblem

# Dates are resolved by so many steps between the closest two. Closer than this, two are one.
_STEPS_BETWEEN_DATES = 16
_SAME_DATE = 1e-12
_LEVEL_FOR_ANY_DATE = 10
_DEEPEST_NEEDED_LEVEL = 16
# Three deviations of a whole path to each side, in deviations of one step of level 10.
_FINE_STEPS_AROUND = np.arange(-96, 97) / 32


@functools.lru_cache(maxsize=8)
def traits_of(problem: SDEProblem, watched: bool = False, chooses: bool = False) -> Traits:
    """Say what the problem's form shows.

    `watched` paths pass no extreme or stop unseen, unless a step `chooses` one of several barriers.
    """
    stop_level = _stop_level(problem)
    if chooses and problem.formulas:  # a drift away from them leaves all their risk to one step
        stop_level = max(stop_level, level_to_meet(excursions_of(problem.formulas, problem.x0)))

    def early_stop(finest: int) -> Doubt | None:
        reason = "paths stop within the first steps of a coarse grid"
        return (
            Doubt(reason=reason, level=stop_level, least=stop_level)
            if finest < stop_level
            else None
        )

    if problem.formulas is None:
        unseen = Doubt(reason="no formula shows what the Python functions do")
        return Traits(
            order=UNKNOWN_ORDER,
            doubt=lambda finest: _joined(unseen, early_stop(finest)),
            in_python=True,
            uses_time=problem.uses_time,
            stop_level=stop_level,
        )
    formulas, f, uses_time = problem.formulas, problem.formulas.functional, problem.uses_time
    if watched:  # what is left to doubt is what the problem would have without them
        readings = (Final(e.expression) if e.combine in ("max", "min") else e for e in f.readings)
        plain = attrs.evolve(f, readings=tuple(readings), stop=None)
        formulas = attrs.evolve(formulas, functional=plain)
        timed = [e.expression for e in f.readings if not isinstance(e, Final)]
        timed += [*formulas.coefficients.entries, *([f.stop] if f.stop else [])]
        timed += [part for part in parts_in_time(f) if not is_continuous(part)]
        uses_time = any(TIME in names_in(part) for part in timed)
    extremes = formulas.functional.reads_extremes

    @functools.cache
    def doubt(finest: int) -> Doubt | None:
        return _joined(
            _jumps(problem, formulas),
            _dates(formulas, finest),
            _time(problem, finest),
            early_stop(finest),
        )

    switches = switches_of(problem.formulas, problem.x0)
    excursions = excursions_of(formulas, problem.x0)

    accrues = f.reads_the_stopping_time or any(isinstance(e, Integral) for e in f.readings)

    def hidden_bias(level: int, spread: float, mean: float, wary: bool) -> float:
        spread = spread or abs(mean)
        of_dates = switches.misplaced(level, spread, max(spread, accrues * abs(mean)), wary)
        return max(of_dates, missed_by(excursions, level, spread))

    @functools.cache
    def weak_noise(finest: int, harmless: float) -> Doubt | None:
        assert problem.formulas is not None
        level = weak_noise_level(problem.formulas, problem.x0, finest, harmless)
        reason = "a coarse step's drift outweighs the noise"
        return Doubt(reason=reason, level=level) if finest < level else None

    @functools.cache
    def events(first: int) -> tuple[RareEvent, ...]:
        assert problem.formulas is not None
        doubts = _time(problem, first), weak_noise(first + 3, 0.5)
        needed = min(max((each.level for each in doubts if each), default=0), _LEVEL_FOR_ANY_DATE)
        with np.errstate(all="ignore"):
            level = max(needed, stop_level + 2)
            paths = trial_paths(problem.formulas, problem.x0, first, level, watched)
            dates = pace_of(problem.formulas, problem.x0).level * bool(f.stop)
            return tuple(rare_events(f, paths, dates)) if paths else ()

    return Traits(
        order=HALF_ORDER if extremes else FIRST_ORDER,
        doubt=doubt,
        deterministic=problem.formulas.is_deterministic or _stops_at_the_start(problem),
        linear=_is_linear(formulas),
        jumps=f.may_jump,
        extremes=extremes,
        uses_time=uses_time,
        feels_the_horizon=f.feels_the_horizon,
        hidden_bias=hidden_bias,
        weak_noise=weak_noise,
        mean_beyond=functools.partial(mean_beyond, problem.formulas, problem.x0),
        rare_events=events,
        stop_level=stop_level,
    )


def _joined(*found: Doubt | None) -> Doubt | None:
    if not (doubts := [doubt for doubt in found if doubt]):
        return None
    return Doubt(
        reason=", and ".join(doubt.reason for doubt in doubts),
        level=max(doubt.level for doubt in doubts),
        least=max(doubt.least for doubt in doubts),
        order=doubts[0].order,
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


def _is_linear(formulas: Formulas) -> bool:
    states = {state_name(i) for i in range(len(formulas.coefficients.a))}
    return all(is_affine(each, states) for each in formulas.coefficients.entries)


def _is_steep(problem: SDEProblem, formulas: Formulas) -> bool:
    """Say whether the diffusion makes most of its change within one fine step, as a jump does."""
    start, rows = np.array([problem.x0]), formulas.coefficients.b
    states = {state_name(i): x for i, x in enumerate(problem.x0)}
    curved = (each for each in itertools.chain(*rows) if not is_affine(each, states))
    if not (tried := list(itertools.islice(curved, TRIED_PARTS))):
        return False
    with np.errstate(all="ignore"):
        reach = np.linalg.norm(problem.diffusion(start, 0)[0], axis=1) * math.sqrt(problem.horizon)
        for entry in tried:
            for name in sorted(names_in(entry) - {TIME})[:TRIED_PARTS]:
                line = states[name] + reach[int(name[1:])] * _FINE_STEPS_AROUND
                values = evaluate(entry, {**states, TIME: 0.0, name: line})
                values = values[np.isfinite(values)]
                if len(values) > 1 and abs(np.diff(values)).max() > np.ptp(values) / 2:
                    return True
    return False


def _jumps(problem: SDEProblem, formulas: Formulas) -> Doubt | None:
    """A jump in a coefficient, or a jump of f at an integral of a kink, can be a barrier."""
    a, b, f = formulas.coefficients.a, formulas.coefficients.b, formulas.functional
    if f.stops_at_a_state:
        return Doubt(reason="a path can pass its stop between breakpoints", order=HALF_ORDER)
    if applies(JUMPS, itertools.chain(*b)) or _is_steep(problem, formulas):
        return Doubt(reason="the diffusion jumps, or nearly so", order=HALF_ORDER)
    # The mean of a jump has weak order 1, so it matters only where f makes more of it.
    means = [
        reading.expression
        for index, reading in enumerate(f.readings)
        if isinstance(reading, Mean | Integral)
        and not is_affine(f.expression, {reading_name(index)})
    ]
    integrands = means + [each for each, row in zip(a, b, strict=True) if all(map(is_zero, row))]
    outer = [
        f.expression,
        *(each.expression for each in f.readings if not isinstance(each, Mean | Integral)),
    ]
    if applies(JUMPS, outer) and applies((*JUMPS, *KINKS), integrands):
        return Doubt(reason="f may hide a barrier in an integral", order=HALF_ORDER)
    if applies(JUMPS, [*a, *means]):
        order = HALF_ORDER if f.reads_extremes else UNKNOWN_ORDER
        return Doubt(reason="the drift or an integrand jumps", order=order)
    states = {state_name(i) for i in range(len(a))}
    signs = (
        (each.expression, {"max": 1, "min": -1}.get(each.combine or "")) for each in f.readings
    )
    peaks = [(part, sign) for part, sign in signs if sign and not applies(JUMPS, [part])]
    if f.may_jump and not all(has_no_hidden_peak(part, states, sign) for part, sign in peaks):
        return Doubt(reason="a step can pass over a narrow extreme")
    return None


def _dates(formulas: Formulas, finest: int) -> Doubt | None:
    """Between breakpoints a path is joined linearly, and so lacks some of its variance.

    That is harmless once little is lacking, and the last levels have made up for as much again.
    """
    readings = formulas.functional.readings
    dates = np.unique([0, 1, *(each.fraction for each in readings if isinstance(each, At))])
    gaps = np.diff(dates)
    gap = gaps[gaps > _SAME_DATE].min()

    def lacking(level: int) -> float:
        offsets = dates * 2.0**level % 1
        return float((offsets * (1 - offsets)).sum() / 2**level)

    level = math.ceil(math.log2(_STEPS_BETWEEN_DATES / gap))
    recent = range(max(1, finest - 2), finest + 1)
    made_up = max([(lacking(k - 1) - lacking(k)) / 2 ** (finest - k) for k in recent], default=0)
    if lacking(finest) <= max(_SAME_DATE, min(gap / 8, 1.5 * made_up)):
        return None
    if finest >= max(level, _LEVEL_FOR_ANY_DATE):
        return None
    # Once the dates are resolved, what is lacking halves with each level.
    regular = _is_linear(formulas) and not formulas.functional.reads_extremes
    return Doubt(
        reason="f reads dates that lie between breakpoints",
        level=level,
        least=min(level - 3, _DEEPEST_NEEDED_LEVEL),
        order=SURELY_FIRST_ORDER if regular else None,
    )


def _time(problem: SDEProblem, finest: int) -> Doubt | None:
    assert problem.formulas is not None
    pace = pace_of(problem.formulas, problem.x0)
    if finest < pace.level:
        least = min(pace.level - 1, _DEEPEST_NEEDED_LEVEL)
        return Doubt(reason="a part changes within a step", level=pace.level + 3, least=least)
    return Doubt(reason="a state serves as a clock") if pace.has_clock else None

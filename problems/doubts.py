"""Read an SDE's formulas for all that coarse grids can miss: jumps, dates and quick changes."""

import functools
import itertools
import math
from collections.abc import Collection

import attrs
import numpy as np

from ibc.expressions.numeric import evaluate
from ibc.expressions.tree import JUMPS, Expression, Name, Number, names_in
from problems.forms import KINKS, applies, is_affine
from problems.formulas import TIME, Floats, Formulas, is_zero, reading_name, state_name
from problems.readings import At, Final, Integral, Mean
from problems.sde import SDEProblem
from problems.traits import (
    FIRST_ORDER,
    HALF_ORDER,
    SURELY_FIRST_ORDER,
    UNKNOWN_ORDER,
    Doubt,
    Traits,
)

# Dates are resolved by so many steps between the closest two. Closer than this, two are one.
_STEPS_BETWEEN_DATES = 16
_SAME_DATE = 1e-12
_LEVEL_FOR_ANY_DATE = 10
_DEEPEST_NEEDED_LEVEL = 16
# So many coefficients are tried at so many times, to see how quickly they change.
_TRIED_COEFFICIENTS = 32
_TRIED_TIMES = 1 << 15
_TRIED_LEVELS = range(6, 21)
# Three deviations of a whole path to each side, in deviations of one step of level 10.
_FINE_STEPS_AROUND = np.arange(-96, 97) / 32


def traits_of(problem: SDEProblem, watched: bool = False) -> Traits:
    """Say what the problem's form shows. `watched` paths pass no extreme or stop unseen."""
    if problem.formulas is None:
        unseen = Doubt(reason="no formula shows what the Python functions do")
        return Traits(
            order=UNKNOWN_ORDER, doubt=lambda _: unseen, in_python=True, uses_time=problem.uses_time
        )
    formulas, f, uses_time = problem.formulas, problem.formulas.functional, problem.uses_time
    if watched:  # what is left to doubt is what the problem would have without them
        readings = (Final(e.expression) if e.combine in ("max", "min") else e for e in f.readings)
        plain = attrs.evolve(f, readings=tuple(readings), stop=None)
        formulas = attrs.evolve(formulas, functional=plain)
        timed = [e.expression for e in f.readings if not isinstance(e, Final)]
        timed += [*formulas.coefficients.entries, *([f.stop] if f.stop else [])]
        uses_time = any(TIME in names_in(part) for part in timed)
    extremes = formulas.functional.reads_extremes
    return Traits(
        order=HALF_ORDER if extremes else FIRST_ORDER,
        doubt=functools.cache(functools.partial(_doubt, problem, formulas)),
        deterministic=problem.formulas.is_deterministic,
        linear=_is_linear(formulas),
        jumps=f.may_jump,
        extremes=extremes,
        uses_time=uses_time,
        reads_the_stopping_time=f.reads_the_stopping_time,
    )


def _doubt(problem: SDEProblem, formulas: Formulas, finest: int) -> Doubt | None:
    found = (_jumps(problem, formulas), _dates(formulas, finest), _time(problem, formulas, finest))
    if not (doubts := [doubt for doubt in found if doubt]):
        return None
    return Doubt(
        reason=", and ".join(doubt.reason for doubt in doubts),
        level=max(doubt.level for doubt in doubts),
        least=max(doubt.least for doubt in doubts),
        order=doubts[0].order,
    )


def _is_linear(formulas: Formulas) -> bool:
    states = {state_name(i) for i in range(len(formulas.coefficients.a))}
    return all(is_affine(each, states) for each in formulas.coefficients.entries)


def _is_steep(problem: SDEProblem, formulas: Formulas) -> bool:
    """Say whether the diffusion makes most of its change within one fine step, as a jump does."""
    start, rows = np.array([problem.x0]), formulas.coefficients.b
    states = {state_name(i): x for i, x in enumerate(problem.x0)}
    curved = (each for each in itertools.chain(*rows) if not is_affine(each, states))
    if not (tried := list(itertools.islice(curved, _TRIED_COEFFICIENTS))):
        return False
    with np.errstate(all="ignore"):
        reach = np.linalg.norm(problem.diffusion(start, 0)[0], axis=1) * math.sqrt(problem.horizon)
        for entry in tried:
            for name in sorted(names_in(entry) - {TIME})[:_TRIED_COEFFICIENTS]:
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


def _time(problem: SDEProblem, formulas: Formulas, finest: int) -> Doubt | None:
    """Find a coefficient that changes within a step. A state of constant speed is a clock."""
    a, b = formulas.coefficients.a, formulas.coefficients.b
    speeds = {
        state_name(i): float(drift.value)
        for i, drift in enumerate(a)
        if isinstance(drift, Number) and drift.value and all(map(is_zero, b[i]))
    }
    clocks = {TIME, *speeds}
    running = [
        e.expression for e in formulas.functional.readings if e.combine and not isinstance(e, At)
    ]
    parts = dict.fromkeys(itertools.chain(formulas.coefficients.entries, running))
    timed = [part for part in parts if not (isinstance(part, Name) or _is_steady(part, clocks))]

    def values(part: Expression, shares: Floats) -> Floats:
        # Near x0 but not at it, where a factor may vanish.
        state = {state_name(i): 1.1 * x + 0.1 / (i + 1) for i, x in enumerate(problem.x0)}
        times = shares * problem.horizon
        moving = {name: problem.x0[int(name[1:])] + speed * times for name, speed in speeds.items()}
        with np.errstate(all="ignore"):
            found = evaluate(part, {**state, **moving, TIME: times})
        return np.nan_to_num(found, nan=0, posinf=0, neginf=0)  # type: ignore[no-any-return]

    def resolving_level(part: Expression) -> int:
        shares = np.arange(_TRIED_TIMES) * (math.sqrt(5) - 1) / 2 % 1
        true = values(part, shares)
        spread = abs(true - true.mean()).mean() + _SAME_DATE * abs(true).max()
        for level in _TRIED_LEVELS:
            seen = values(part, np.floor(shares * 2**level) / 2**level)
            if abs(true - seen).mean() <= spread / 4:
                break
        return level

    if not timed:
        return None
    level = max(map(resolving_level, timed[:_TRIED_COEFFICIENTS]))
    if finest < level:
        least = 0 if level == _TRIED_LEVELS[0] else min(level - 2, _DEEPEST_NEEDED_LEVEL)
        return Doubt(reason="a coefficient changes quickly in time", level=level + 2, least=least)
    return None if problem.uses_time else Doubt(reason="a state serves as a clock")


def _is_steady(node: Expression, clocks: Collection[str]) -> bool:
    """Whether it changes at most linearly with the clocks."""
    return names_in(node).isdisjoint(clocks) or is_affine(node, clocks)

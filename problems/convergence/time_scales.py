"""How quickly a problem's parts change as time passes, or as a state with little noise drifts."""

import functools
import itertools
import math
from collections.abc import Mapping

import attrs
import numpy as np

from ibc.expressions.numeric import evaluate
from ibc.expressions.tree import Expression, Name, Number, fold, names_in
from problems.convergence.jump_dates import jump_dates_of
from problems.convergence.trial_points import near_the_start
from problems.formulas.form_checks import is_affine, is_zero
from problems.formulas.functional import Functional
from problems.formulas.names import TIME, Floats, state_name
from problems.formulas.path_readings import At
from problems.formulas.sde_formulas import Formulas

# The most parts of a problem that are evaluated, and the number of times at which each is.
TRIED_PARTS = 32
_TRIED_TIMES = 1 << 15
_DEEPEST_LEVEL = 20
# A state is "carried" by its drift if the ratio of its drift to its noise is above this.
_CARRIED = 4
# The number of steps that must lie between two dates at which a condition of f changes.
_STEPS_BETWEEN_SWITCHES = 4
_ROUNDING = 1e-12


@attrs.frozen
class TimeScale:
    """The first `level` whose steps follow every part, and the `fastest` of those parts.

    That is None if the level comes from the dates of f's conditions. `clocks` are the states that
    move at a constant speed without noise, if some part is no linear function of them.
    """

    level: int
    fastest: Expression | None
    clocks: frozenset[str]


def parts_in_time(f: Functional) -> list[Expression]:
    """Return the largest parts of the stop and of f's conditions that depend on the time alone."""

    def within(node: Expression, inside: list[list[Expression]]) -> list[Expression]:
        return [node] if names_in(node) == {TIME} else [*dict.fromkeys(itertools.chain(*inside))]

    found = itertools.chain(*fold(f.path_conditions, within))
    return [*dict.fromkeys(each for each in found if each != Name(TIME))]


def _following_level(part: Expression, at: Mapping[str, float], speeds: Mapping[str, float]) -> int:
    """Return the first level on which a part changes less within a step than over the horizon.

    Each name starts `at` a value, and moves by its entry in `speeds` over the horizon.
    """

    def values(shares: Floats) -> Floats:
        with np.errstate(all="ignore"):
            moving = {name: at[name] + speed * shares for name, speed in speeds.items()}
        with np.errstate(all="ignore"):
            found = evaluate(part, {**at, **moving})
        return np.where(np.isfinite(found), found, 0.0)

    shares = np.arange(_TRIED_TIMES) * (math.sqrt(5) - 1) / 2 % 1
    true = values(shares)
    spread = abs(true - true.mean()).mean() + _ROUNDING * abs(true).max()
    for level in range(_DEEPEST_LEVEL + 1):
        if abs(true - values(np.floor(shares * 2**level) / 2**level)).mean() <= spread / 2:
            break
    return level


@functools.lru_cache(maxsize=8)
def time_scale_of(formulas: Formulas, x0: tuple[float, ...]) -> TimeScale:
    """Follow the time, and each carried state along the straight line of its first drift."""
    coefficients, f, start = formulas.coefficients, formulas.functional, np.array([x0])
    with np.errstate(all="ignore"):
        drifts = coefficients.drift(start, 0)[0] * f.horizon
        noises = np.linalg.norm(coefficients.diffusion(start, 0)[0], axis=1) * math.sqrt(f.horizon)
    carried = np.flatnonzero(abs(drifts) > _CARRIED * noises).tolist()
    speeds = {TIME: f.horizon, **{state_name(i): float(drifts[i]) for i in carried}}
    clocks = {
        state_name(i)
        for i in carried
        if isinstance(coefficients.a[i], Number) and all(map(is_zero, coefficients.b[i]))
    }
    running = (each.expression for each in f.readings if each.combine and not isinstance(each, At))
    parts = dict.fromkeys(
        itertools.chain(coefficients.entries, running, [f.stop] if f.stop else [], parts_in_time(f))
    )

    def bends_with(names: set[str]) -> list[Expression]:
        return [e for e in parts if not (names_in(e).isdisjoint(names) or is_affine(e, names))]

    near = near_the_start(coefficients, x0, f.horizon)
    at = {state_name(i): x if i in carried else near[i] for i, x in enumerate(x0)}
    tried = bends_with({*speeds})[:TRIED_PARTS]
    levels = [_following_level(part, {**at, TIME: 0.0}, speeds) for part in tried]
    gaps = np.diff([0, *jump_dates_of(formulas, x0).conditions, 1])
    levels += [math.ceil(math.log2(_STEPS_BETWEEN_SWITCHES / gap)) for gap in gaps if gap < 1]
    level = max(levels, default=0)
    fastest = next((part for part, own in zip(tried, levels, strict=False) if own == level), None)
    return TimeScale(level, fastest, frozenset(clocks if clocks and bends_with(clocks) else ()))

"""Read an SDE's formulas for all that coarse grids can miss: jumps, dates and quick changes."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from ibc.expressions.numeric import evaluate
from ibc.expressions.tree import JUMPS, Expression, names_in, walk
from problems.convergence.time_scales import TRIED_PARTS, time_scale_of
from problems.convergence.traits import HALF_ORDER, SURELY_FIRST_ORDER, UNKNOWN_ORDER, GridRisk
from problems.formulas.form_checks import KINKS, applies, has_no_hidden_peak, is_affine, is_zero
from problems.formulas.functional import Functional
from problems.formulas.names import TIME, Floats, reading_name, state_name
from problems.formulas.path_readings import At, Integral, Mean
from problems.formulas.sde_formulas import Formulas
from problems.sde.problem import SDEProblem

# The steps that must lie between the closest two dates, and the gap below which two count as one.
_STEPS_BETWEEN_DATES = 16
_SAME_DATE = 1e-12
_LEVEL_FOR_ANY_DATE = 10
_DEEPEST_NEEDED_LEVEL = 16
# Three deviations of a whole path to each side, in deviations of one step of level 10.
_FINE_STEPS_AROUND = np.arange(-96, 97) / 32


def joined(*found: GridRisk | None) -> GridRisk | None:
    """Return one risk with all their reasons and their finest levels, or None if there is none."""
    if not (risks := [risk for risk in found if risk]):
        return None
    return GridRisk(
        reason=", and ".join(risk.reason for risk in risks),
        level=max(risk.level for risk in risks),
        least=max(risk.least for risk in risks),
        order=risks[0].order,
    )


def is_linear(formulas: Formulas) -> bool:
    """Say whether the drift and the diffusion are affine in the states."""
    states = {state_name(i) for i in range(len(formulas.coefficients.a))}
    return all(is_affine(each, states) for each in formulas.coefficients.entries)


def _steep_entry(problem: SDEProblem, formulas: Formulas) -> Expression | None:
    """Return an entry of the diffusion that makes most of its change within one fine step."""
    start, rows = np.array([problem.x0]), formulas.coefficients.b
    states = {state_name(i): x for i, x in enumerate(problem.x0)}
    curved = (each for each in itertools.chain(*rows) if not is_affine(each, states))
    if not (tried := list(itertools.islice(curved, TRIED_PARTS))):
        return None
    with np.errstate(all="ignore"):
        reach = np.linalg.norm(problem.diffusion(start, 0)[0], axis=1) * math.sqrt(problem.horizon)
        for entry in tried:
            for name in sorted(names_in(entry) - {TIME})[:TRIED_PARTS]:
                line = states[name] + reach[int(name[1:])] * _FINE_STEPS_AROUND
                values = evaluate(entry, {**states, TIME: 0.0, name: line})
                values = values[np.isfinite(values)]
                if len(values) > 1 and abs(np.diff(values)).max() > np.ptp(values) / 2:
                    return entry
    return None


def _first_with_a_jump(parts: Iterable[Expression]) -> Expression | None:
    listed = [*dict.fromkeys(parts)]
    # One walk of all parts together visits their shared definitions once.
    return (
        next(each for each in listed if applies(JUMPS, [each])) if applies(JUMPS, listed) else None
    )


def risk_of_jumps(problem: SDEProblem, formulas: Formulas) -> GridRisk | None:
    """A jump in a coefficient, or a jump of f at an integral of a kink, can be a barrier."""
    a, b, f = formulas.coefficients.a, formulas.coefficients.b, formulas.functional
    if f.stops_at_a_state:
        return GridRisk(reason="a path can pass its stop between breakpoints", order=HALF_ORDER)
    if entry := _first_with_a_jump(itertools.chain(*b)) or _steep_entry(problem, formulas):
        return GridRisk(reason=f"{_place_of(problem, entry)} jumps, or nearly so", order=HALF_ORDER)
    # The time average of a jump converges at weak order 1, unless f is no linear function of it.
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
        return GridRisk(
            reason="f has a threshold on an integral of a kink or a jump, which acts as a barrier",
            order=HALF_ORDER,
        )
    if entry := _first_with_a_jump([*a, *means]):
        order = HALF_ORDER if f.reads_extremes else UNKNOWN_ORDER
        return GridRisk(reason=f"{_place_of(problem, entry)} jumps", order=order)
    states = {state_name(i) for i in range(len(a))}
    signs = (
        (each.expression, {"max": 1, "min": -1}.get(each.combine or "")) for each in f.readings
    )
    peaks = [(part, sign) for part, sign in signs if sign and not applies(JUMPS, [part])]
    if f.may_jump and not all(has_no_hidden_peak(part, states, sign) for part, sign in peaks):
        return GridRisk(
            reason="a step can pass over a narrow peak of what pathmax or pathmin reads"
        )
    return None


def _dates_and_least_gap(f: Functional) -> tuple[Floats, float]:
    dates = np.unique([0, 1, *(each.fraction for each in f.readings if isinstance(each, At))])
    gaps = np.diff(dates)
    return dates, float(gaps[gaps > _SAME_DATE].min())


def level_of_dates(f: Functional) -> int:
    """Return the first level with a step no longer than the time between any two dates of f."""
    return math.ceil(-math.log2(_dates_and_least_gap(f)[1]))


def risk_of_dates(formulas: Formulas, finest: int) -> GridRisk | None:
    """A date between breakpoints is read by linear interpolation, which lacks some variance.

    That is no risk if the variance that is lacking is small beside the time between two dates, and
    the last levels have each regained a like amount: their means then show the bias that is left.
    """
    dates, gap = _dates_and_least_gap(formulas.functional)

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
    regular = is_linear(formulas) and not formulas.functional.reads_extremes
    return GridRisk(
        reason="f reads dates that lie between breakpoints",
        level=level,
        least=min(level - 3, _DEEPEST_NEEDED_LEVEL),
        order=SURELY_FIRST_ORDER if regular else None,
    )


def risk_of_quick_changes(problem: SDEProblem, finest: int) -> GridRisk | None:
    """A part that changes within a step, in time or along the drift, may be stepped over."""
    assert problem.formulas is not None
    scale = time_scale_of(problem.formulas, problem.x0)
    if finest < scale.level:
        reason = f"{_place_of(problem, scale.fastest)} changes within a step"
        least = min(scale.level - 1, _DEEPEST_NEEDED_LEVEL)
        return GridRisk(reason=reason, level=scale.level + 3, least=least)
    if scale.clocks:
        clock = _users_name(problem, int(min(scale.clocks)[1:]))
        return GridRisk(
            reason=f"{clock} has no noise and acts as a time, which steps may not resolve"
        )
    return None


def _users_name(problem: SDEProblem, index: int) -> str:
    return problem.definition.state[index] if problem.definition else f"state {index + 1}"


def _place_of(problem: SDEProblem, part: Expression | None) -> str:
    """Say where in the user's problem an expression stands."""
    assert problem.formulas is not None
    coefficients, stop = problem.formulas.coefficients, problem.formulas.functional.stop
    for index, (a, row) in enumerate(zip(coefficients.a, coefficients.b, strict=True)):
        if part == a or part in row:
            return f"the {'drift' if part == a else 'diffusion'} of {_users_name(problem, index)}"
    if part is None:
        return "a condition on the time, in f or in the stop," if stop else "a condition in f"
    return "the stop" if stop and part in walk(stop) else "an expression in f"

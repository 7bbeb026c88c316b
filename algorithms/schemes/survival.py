"""Barriers of which f only needs the chance that one was crossed, as for a knock-out.

That chance is known for a Brownian bridge, so nothing is drawn. f becomes its mean over all that
may happen between breakpoints, and loses its jump. The variances of the levels fall faster for it.
"""

import functools

import attrs

from algorithms.schemes.barriers import barriers_of, gradient_of
from algorithms.schemes.margin_bridge import MarginBridge, slopes_of, with_stages_between
from algorithms.schemes.scheme import Stages, Stepping
from ibc.expressions.algebra import ONE, ZERO, apply, given, minus, plus, times
from ibc.expressions.tree import Call, Expression, Name, Number, names_in, substitute, walk
from problems.formulas.coefficients import Coefficients
from problems.formulas.form_checks import is_condition, is_continuous, states_in
from problems.formulas.functional import Functional
from problems.formulas.names import reading_name, state_name
from problems.formulas.path_readings import Final, Reading, Stopped

# Below this exponent x, 1 − e^x rounds to 1.
_LEAST_EXPONENT = -50


@attrs.frozen
class _Indicator:
    """A `part` of f that is 0 or 1. It equals `value` exactly if `condition` ever holds."""

    part: Expression
    value: Number
    condition: Expression


def _extremes_of(f: Functional) -> dict[str, Reading]:
    return {name: e for name, e in f.by_name.items() if e.is_extreme and states_in(e.expression)}


def _indicator_of(part: Expression, extremes: dict[str, Reading]) -> _Indicator | None:
    """Read a condition on extremes as one that the path meets at some time, or fails to."""
    on_the_path = substitute(part, {name: each.expression for name, each in extremes.items()})

    def is_outward(margin: Expression) -> bool:
        match [*(gradient_of(margin) or {}).items()]:
            case [(name, slope)]:
                return (slope > 0) == (extremes[name].combine == "max")
        return False

    for holds, value in ((True, ONE), (False, ZERO)):
        if (found := barriers_of(part, holds)) and all(is_outward(e.margin) for e in found):
            return _Indicator(part, value, on_the_path if holds else apply("==", on_the_path, 0))
    return None


def _indicators_of(f: Functional) -> list[_Indicator]:
    """Return the indicators through which f reads its stop and extremes; none if it reads more."""
    extremes, indicators = _extremes_of(f), list[_Indicator | None]()
    if f.stop is not None:
        stopped = [name for name, each in f.by_name.items() if isinstance(each, Stopped)]
        indicators.append(
            _Indicator(Name(stopped[0]), ONE, f.stop) if stopped and f.stops_at_a_state else None
        )
    values = {name: each for name, each in extremes.items() if not is_condition(each.expression)}
    for name in sorted(extremes.keys() - values.keys()):
        condition, is_max = extremes[name].expression, extremes[name].combine == "max"
        ever = condition if is_max else apply("==", condition, 0)
        indicators.append(_Indicator(Name(name), ONE if is_max else ZERO, ever))
    for part in dict.fromkeys(walk(f.expression)):
        match part:
            case Call("<" | "<=" | ">" | ">=", (a, b)) if is_continuous(minus(a, b)):
                if not names_in(part) or not names_in(part) <= values.keys():
                    continue
                # For a function of a single extreme, the extreme is sampled instead. Released
                # records were made that way, and must still match.
                is_direct = f.stop or len(extremes) > 1 or Name in (type(a), type(b))
                indicators.append(_indicator_of(part, values) if is_direct else None)
    return [each for each in indicators if each] if all(indicators) else []


def _outcomes(f: Functional, indicators: list[_Indicator]) -> tuple[Expression, Expression] | None:
    """Return f once a barrier is crossed, and f if none is; None if it matters which one was."""
    crossed = {given(f.expression, {each.part: each.value}) for each in indicators}
    others = {each.part: ZERO if each.value == ONE else ONE for each in indicators}
    outcomes = *crossed, given(f.expression, others)
    if len(crossed) != 1 or any(names_in(each) & _extremes_of(f).keys() for each in outcomes):
        return None
    # A stopped path stands still, so f must not read where it stands.
    return None if f.stop and names_in(outcomes[0]) else (outcomes[0], outcomes[1])


def _chance_to_stay_below(a: Name, b: Name, variance: Expression) -> Expression:
    room = times(apply("min", a, 0), apply("min", b, 0))
    exponent = apply("max", apply("/", times(-2, room), variance), _LEAST_EXPONENT)
    return apply("where", variance, minus(1, apply("exp", exponent)), 1)


def with_survival_probability(stepping: Stepping, coefficients: Coefficients) -> Stepping | None:
    """Add a state for the chance that no barrier was crossed, if that is all that f needs."""
    f, indicators = stepping.functional, _indicators_of(stepping.functional)
    if not (indicators and (outcomes := _outcomes(f, indicators))):
        return None
    conditions = (each.condition for each in indicators)
    any_holds = functools.reduce(lambda a, b: apply("where", a, 1, b), conditions)
    if not (barriers := barriers_of(any_holds)):
        return None
    bridge = MarginBridge(0, tuple(barriers), coefficients)
    chance = Name(state_name(len(stepping.x0)))

    def stages(plain: Stages, coarse: bool) -> Stages:
        stays = [bridge.if_any(_chance_to_stay_below(*each), 1) for each in bridge.pieces(coarse)]
        added = {chance.name: times(chance, *stays)}
        return with_stages_between(plain, bridge.stages(coarse), added)

    unseen = times(
        *(apply("!=", each.part, each.value) for each in indicators),
        minus(1, Name(reading_name(len(f.readings)))),
    )
    change = apply("where", unseen, times(unseen, minus(outcomes[0], f.expression)), 0)
    replaced = _extremes_of(f).values()
    others = [e.expression for e in f.readings if not (isinstance(e, Stopped) or e in replaced)]
    smoothed = all(map(is_continuous, (*outcomes, *others))) and all(
        each.window == ONE and set(slopes_of(each.margin, coefficients)) != {ZERO}
        for each in barriers
    )
    margins, readings = tuple(each.margin for each in barriers), (*f.readings, Final(chance))
    weighted = attrs.evolve(f, expression=plus(f.expression, change), readings=readings)
    return stepping.extended([1.0], stages, functional=weighted, margins=margins, smoothed=smoothed)

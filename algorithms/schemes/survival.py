"""A barrier whose crossing f only needs the chance of, as for a knock-out.

That chance is known for a Brownian bridge, so nothing is drawn. f becomes its mean over all that
may happen between breakpoints, and loses its jump. The variances of the levels fall faster for it.
"""

import math

import attrs

from algorithms.schemes.scheme import Stages, Stepping
from algorithms.schemes.watches import (
    Watch,
    given,
    is_continuous,
    margin_of,
    watched,
    with_stages_between,
)
from ibc.expressions.algebra import ONE, ZERO, apply, minus, plus, times
from ibc.expressions.numeric import evaluate
from ibc.expressions.tree import Call, Expression, Name, Number, names_in, walk
from problems.forms import has_no_hidden_peak
from problems.formulas import Coefficients, Functional, reading_name, state_name
from problems.readings import Final, Stopped

# 1 − e^x is 1 from here down.
_LEAST_EXPONENT = -50


@attrs.frozen
class _Barrier:
    """It is crossed where `margin` turns positive. Then the part `flag` of f has this `value`."""

    margin: Expression
    flag: Expression
    value: Number


def _barrier_of(f: Functional) -> _Barrier | None:
    """Return f's barrier, if it has no other stop or extreme, and reads only if it was crossed."""
    names = {Name(reading_name(index)): each for index, each in enumerate(f.readings)}
    extremes = [name for name, each in names.items() if each.combine in ("max", "min")]
    if f.stop is not None:
        flags = [name for name, each in names.items() if isinstance(each, Stopped)]
        if extremes or not (flags and f.stops_at_a_state and (margin := margin_of(f.stop))):
            return None
        # A stopped path stands still, so f must not read where it stands.
        is_rebate = not names_in(given(f.expression, {flags[0]: ONE}))
        return _Barrier(margin, flags[0], ONE) if is_rebate else None
    if len(extremes) != 1 or not (found := watched(names[extremes[0]])):
        return None
    (name,), (inner, is_sign), is_max = extremes, found, names[extremes[0]].combine == "max"
    if is_sign:
        return _Barrier(inner, name, ONE if is_max else ZERO)
    users = {n for n in walk(f.expression) if isinstance(n, Call) and name in n.arguments}
    match [*users]:
        case [Call("<" | "<=" | ">" | ">=", (a, b)) as flag] if not names_in(
            bound := b if a == name else a
        ):
            holds = evaluate(flag, {name.name: math.inf if is_max else -math.inf})
            margin = minus(inner, bound) if is_max else plus(inner, bound)
            return _Barrier(margin, flag, ONE if holds else ZERO)
    return None


def _chance_to_stay_below(a: Name, b: Name, variance: Expression) -> Expression:
    room = times(apply("min", a, 0), apply("min", b, 0))
    exponent = apply("max", apply("/", times(-2, room), variance), _LEAST_EXPONENT)
    return apply("where", variance, minus(1, apply("exp", exponent)), 1)


def weighing_survival(stepping: Stepping, coefficients: Coefficients) -> Stepping | None:
    """Add a state for the chance that the barrier was not crossed, if that is all that f needs."""
    f, r = stepping.functional, len(stepping.x0)
    if (barrier := _barrier_of(f)) is None:
        return None
    watch, chance = Watch(0, barrier.margin), Name(state_name(r))

    def stages(plain: Stages, coarse: bool) -> Stages:
        stays = times(chance, *(_chance_to_stay_below(*each) for each in watch.bridges(coarse)))
        return with_stages_between(plain, watch.stages(coefficients, coarse), {chance.name: stays})

    crossed = given(f.expression, {barrier.flag: barrier.value})
    unseen = times(
        apply("!=", barrier.flag, barrier.value), minus(1, Name(reading_name(len(f.readings))))
    )
    change = apply("where", unseen, times(unseen, minus(crossed, f.expression)), 0)
    sure = has_no_hidden_peak(barrier.margin, {state_name(i) for i in range(r)})
    parts = [crossed, given(f.expression, {barrier.flag: ZERO if barrier.value == ONE else ONE})]
    parts += [e.expression for e in f.readings if not isinstance(e, Stopped) and not watched(e)]
    has_noise = any(slope != ZERO for slope in watch.slopes(coefficients))
    return attrs.evolve(
        stepping,
        x0=(*stepping.x0, 1.0),
        fine=stages(stepping.fine, False),
        coarse=stages(stepping.coarse, True),
        functional=attrs.evolve(
            f, expression=plus(f.expression, change), readings=(*f.readings, Final(chance))
        ),
        looks_between=True,
        sees_all_extremes=sure,
        lost_its_jump=sure and has_noise and all(map(is_continuous, parts)),
    )

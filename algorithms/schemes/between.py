"""Extremes and stops between breakpoints, sampled from the Brownian bridge.

One uniform number gives a bridge's maximum. That becomes one more state, which f then reads. A
coarse step uses the numbers of the two fine steps on its halves.
"""

import functools

import attrs
import numpy as np

from algorithms.schemes.scheme import Rarely, Stages, Stepping, log_uniform
from algorithms.schemes.watches import (
    Watch,
    after_the_step,
    margin_of,
    watched,
    with_stages_between,
)
from ibc.expressions.algebra import apply, minus, plus, square, times
from ibc.expressions.numeric import evaluate
from ibc.expressions.tree import Expression, Name
from problems.forms import has_no_hidden_peak, is_affine
from problems.formulas import TIME, Coefficients, reading_name, state_name

MAX_WATCHED = 16

# A stopped state is put this many deviations of a step beyond the boundary, so that it meets it.
_BEYOND = 1e-7


def _top(watch: Watch, in_halves: bool) -> dict[str, Expression]:
    tops = []
    for half, (a, b, variance) in enumerate(watch.bridges(in_halves)):
        spread = times(-2, variance, log_uniform(watch.index, half))
        tops.append(times(0.5, plus(a, b, apply("sqrt", plus(square(minus(b, a)), spread)))))
    return {watch.name("top").name: apply("max", *tops) if in_halves else tops[0]}


def _landing(watch: Watch, stop: Expression, coefficients: Coefficients) -> Stages:
    """End the step of a path that stops on the boundary, to which the noise has taken it.

    Its overshoot would cost half an order, and a path that came back would not meet `stop`.
    """
    r, hit, lands = len(coefficients.a), Name("hit"), Name("lands")
    slopes = [after_the_step(slope) for slope in watch.slopes(coefficients)]
    crossed = apply("where", after_the_step(stop), 1, apply(">", watch.name("top"), 0))
    # The state after the last says whether the path has stopped already.
    flags = {hit.name: crossed}, {lands.name: apply(">", hit, Name(state_name(r)))}
    size = plus(*map(square, slopes))
    directions = {
        f"along{i}": apply(
            "/",
            plus(*(times(after_the_step(b), s) for b, s in zip(row, slopes, strict=True))),
            size,
        )
        for i, row in enumerate(coefficients.b)
    }

    def pushed(by: Expression) -> Rarely:
        def one(i: int) -> Expression:
            move, new = times(by, Name(f"along{i}")), Name(f"new{i}")
            # What is not finite, as at a root of zero, is no direction to go in.
            return apply("where", times(lands, apply("is finite", move)), plus(new, move), new)

        return Rarely(lands.name, {f"new{i}": one(i) for i in range(r)})

    beyond = times(_BEYOND, apply("sqrt", watch.name("variance")))
    # A curved boundary can leave the first push short, and twice what is missing makes up for it.
    missing = times(-2, apply("min", after_the_step(watch.expression), 0))
    pushes = pushed(minus(beyond, watch.name("end"))), pushed(missing)
    return *flags, Rarely(lands.name, directions), *pushes


def watching_between_breakpoints(stepping: Stepping, coefficients: Coefficients) -> Stepping:
    """Add a state and a uniform number for the stop, and for each extreme that f reads."""
    f, r = stepping.functional, len(stepping.x0)
    at_start = {TIME: 0.0, **{state_name(i): x for i, x in enumerate(stepping.x0)}}
    watches, x0, kept = list[Watch](), list(stepping.x0), dict[str, Expression]()

    def add_state(start: Expression, value: Expression) -> Name:
        with np.errstate(all="ignore"):
            x0.append(float(evaluate(start, at_start)))
        kept[state_name(len(x0) - 1)] = value
        return Name(state_name(len(x0) - 1))

    stop, landing = f.stop, Stages()
    if f.stop is not None and f.stops_at_a_state and (margin := margin_of(f.stop)):
        watches.append(Watch(0, margin))
        stop, landing = add_state(f.stop, Name("hit")), _landing(watches[0], f.stop, coefficients)
    readings, read = list(f.readings), set[str]()
    for index, reading in enumerate(f.readings):
        if (found := watched(reading)) and len(watches) < MAX_WATCHED:
            watches.append(watch := Watch(len(watches), found[0]))
            top = watch.name("top") if reading.combine == "max" else minus(0, watch.name("top"))
            if found[1]:
                between = apply(">" if reading.combine == "max" else ">=", top, 0)
                top = apply(str(reading.combine), after_the_step(reading.expression), between)
            readings[index] = attrs.evolve(reading, expression=add_state(reading.expression, top))
            read.add(reading_name(index))
    if not watches:
        return stepping
    # Midpoints would tie the watches to each other, as the level below does not. That is harmless
    # only if f adds them up. Otherwise the first alone is coupled by its midpoint.
    separate = f.stop is None and is_affine(f.expression, read)

    def stages(plain: Stages, coarse: bool) -> Stages:
        halved = {w: coarse and (separate or not w.index) for w in watches}
        own = [(*w.stages(coefficients, halves), _top(w, halves)) for w, halves in halved.items()]
        merged = [functools.reduce(dict.__or__, each) for each in zip(*own, strict=True)]
        return with_stages_between(plain, (*merged, *landing), kept)

    # Weak order 1 is sure for one watch, or a sum of them, that no step can pass over unseen.
    extremes = sum(each.combine in ("max", "min") for each in f.readings)
    everything = len(watches) == extremes + f.stops_at_a_state
    states = {state_name(i) for i in range(r)}
    sure = (separate or len(watches) == 1) and all(
        has_no_hidden_peak(w.expression, states) for w in watches
    )
    return attrs.evolve(
        stepping,
        x0=tuple(x0),
        fine=stages(stepping.fine, False),
        coarse=stages(stepping.coarse, True),
        functional=attrs.evolve(f, readings=tuple(readings), stop=stop),
        uniforms=len(watches),
        looks_between=True,
        sees_all_extremes=sure and everything,
    )

"""Extremes and stops between breakpoints, sampled from the Brownian bridge.

One uniform number gives a bridge's maximum. That becomes one more state, which f then reads. A
coarse step uses the numbers of the two fine steps on its halves.

Each maximum is sampled apart from the others. So there may be several only if f adds them up, or
if they are the two ends of one line, which no fine step reaches together.
"""

from collections.abc import Sequence

import attrs

from algorithms.schemes.barriers import MAX_BARRIERS, Barrier, barriers_of, line_of
from algorithms.schemes.coordinates import coordinate_of
from algorithms.schemes.margin_bridge import MarginBridge, after_the_step, with_stages_between
from algorithms.schemes.scheme import GuardedStage, Stages, Stepping, log_uniform
from ibc.expressions.algebra import ZERO, apply, constant_of, minus, plus, square, times
from ibc.expressions.tree import Expression, Name, substitute
from problems.formulas.coefficients import Coefficients
from problems.formulas.form_checks import is_affine, is_condition, states_in
from problems.formulas.names import TIME, reading_name, state_name

# How far beyond the boundary a stopped state is put, in standard deviations of a step, so that the
# stop's condition holds there despite rounding.
_BEYOND = 1e-7


def _maximum(bridge: MarginBridge, in_halves: bool) -> dict[str, Expression]:
    maxima = []
    for half, (a, b, variance) in enumerate(bridge.pieces(in_halves)):
        spread = times(-2, variance, log_uniform(bridge.index, half))
        maxima.append(times(0.5, plus(a, b, apply("sqrt", plus(square(minus(b, a)), spread)))))
    return {bridge.name("maximum").name: apply("max", *maxima) if in_halves else maxima[0]}


def _crossed(bridge: MarginBridge) -> Expression:
    return bridge.if_any(apply(">", bridge.name("maximum"), 0), 0)


def _landing(bridge: MarginBridge, has_stopped: Name) -> Stages:
    """End the step of a path that stops on the boundary, to which the noise has taken it.

    Its overshoot would cost half an order, and a path that came back would not meet `stop`. A path
    that is beyond the barrier when its window opens, and stays there, is left where it is.
    """
    lands, slopes, rows = Name("lands"), bridge.slopes(at_the_end=True), bridge.coefficients.b
    was_inside = apply("<=", apply("min", bridge.name("start"), bridge.name("end")), 0)
    flag = apply("where", apply(">", _crossed(bridge), has_stopped), was_inside, 0)
    size = plus(*map(square, slopes))
    # The noise that raises the margin by 1 moves state i by along{i}.
    covariances = (plus(*map(times, map(after_the_step, row), slopes)) for row in rows)
    directions = {f"along{i}": apply("/", each, size) for i, each in enumerate(covariances)}

    def pushed(by: Expression) -> GuardedStage:
        def one(i: int) -> Expression:
            move, new = times(by, Name(f"along{i}")), Name(f"new{i}")
            # The direction may not be finite, as for a root at zero. The state then stays.
            return apply("where", times(lands, apply("is finite", move)), plus(new, move), new)

        return GuardedStage(lands.name, {f"new{i}": one(i) for i in range(len(rows))})

    beyond = times(_BEYOND, apply("sqrt", bridge.name("variance")))
    # On a curved boundary the first push may fall short, so a second adds twice the shortfall.
    missing = times(-2, apply("min", bridge.margin(at_the_end=True), 0))
    pushes = pushed(minus(beyond, bridge.name("end"))), pushed(missing)
    return {lands.name: flag}, GuardedStage(lands.name, directions), *pushes


def _are_two_ends_of_a_line(bridges: Sequence[MarginBridge]) -> bool:
    match [line_of(each.margin) for bridge in bridges for each in bridge.barriers]:
        case [(line, rate), (other_line, other_rate)]:
            return line == other_line and rate * other_rate < 0
    return False


def with_sampled_extremes(stepping: Stepping, coefficients: Coefficients) -> Stepping:
    """Add a state and a uniform number for the stop, and for each extreme that f reads.

    If one of them is not of a listed form, none is sampled, and the stepping says why.
    """
    f, starts = stepping.functional, list[float]()
    bridges, added = list[MarginBridge](), dict[str, Expression]()

    def add_bridge(barriers: Sequence[Barrier]) -> MarginBridge:
        bridges.append(MarginBridge(len(bridges), tuple(barriers), coefficients))
        return bridges[-1]

    def add_state(start: Expression, value: Expression) -> Name:
        at_start = {state_name(i): plus(x) for i, x in enumerate(stepping.x0)} | {TIME: ZERO}
        name = state_name(len(stepping.x0) + len(starts))
        starts.append(constant_of(substitute(start, at_start)))
        added[name] = value
        return Name(name)

    def grid_only(reason: str) -> Stepping:
        return attrs.evolve(stepping, why_grid_only=reason)

    stop, landing = f.stop, Stages()
    if f.stop is not None and f.stops_at_a_state:
        if not (barriers := barriers_of(f.stop)):
            return grid_only("the stop is not a barrier, or an `or` of barriers, of a listed form")
        has_stopped = add_state(ZERO, _crossed(add_bridge(barriers)))
        stop, landing = apply("where", has_stopped, 1, f.stop), _landing(bridges[0], has_stopped)
    readings, read = list(f.readings), set[str]()
    for index, reading in enumerate(f.readings):
        sign, inner = {"max": 1, "min": -1}.get(reading.combine or ""), reading.expression
        if not (sign and states_in(inner)):
            continue
        if is_condition(inner) and (barriers := barriers_of(inner, holds=sign > 0)):
            crossed = add_state(ZERO, _crossed(add_bridge(barriers)))
            inner = apply("where", crossed, int(sign > 0), inner)
        elif found := coordinate_of(inner, sign):
            rises = sign == found.sign
            margin = found.inner if rises else minus(0, found.inner)
            maximum = add_bridge([Barrier(margin)]).name("maximum")
            inner = found.around(add_state(found.inner, maximum if rises else minus(0, maximum)))
        else:
            return grid_only(f"f reads a path{reading.combine} that is not of a listed form")
        readings[index] = attrs.evolve(reading, expression=inner)
        read.add(reading_name(index))
    if not bridges:
        return stepping
    if len(bridges) > MAX_BARRIERS:
        return grid_only(f"f reads more than {MAX_BARRIERS} extremes")
    added_up = not f.stops_at_a_state and is_affine(f.expression, read)
    if bridges[1:] and not (added_up or _are_two_ends_of_a_line(bridges)):
        joined = "an extreme of a stopped path" if f.stops_at_a_state else "several extremes"
        return grid_only(f"f reads {joined}, and their joint law within a step is not known")

    def stages(plain: Stages, coarse: bool) -> Stages:
        # Midpoints make the maxima depend on each other, which they do not on the level below. The
        # sum then telescopes only if f adds them up. Otherwise only the first bridge is halved.
        own = Stages()
        for bridge in bridges:
            in_halves = coarse and (added_up or not bridge.index)
            own += (*bridge.stages(in_halves), _maximum(bridge, in_halves))
        return with_stages_between(plain, (*own, *landing), added)

    return stepping.extended(
        starts,
        stages,
        functional=attrs.evolve(f, readings=tuple(readings), stop=stop),
        uniforms=len(bridges),
        margins=tuple(each.margin for bridge in bridges for each in bridge.barriers),
    )

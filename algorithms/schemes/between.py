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
from algorithms.schemes.scheme import GuardedStage, Stages, Stepping, log_uniform
from algorithms.schemes.watches import Watch, after_the_step, with_stages_between
from ibc.expressions.algebra import ZERO, apply, constant_of, minus, plus, square, times
from ibc.expressions.tree import Expression, Name, substitute
from problems.formulas.coefficients import Coefficients
from problems.formulas.names import TIME, reading_name, state_name
from problems.formulas.properties import is_affine, is_condition, states_in

# A stopped state is put this many deviations of a step beyond the boundary, so that it meets it.
_BEYOND = 1e-7


def _top(watch: Watch, in_halves: bool) -> dict[str, Expression]:
    tops = []
    for half, (a, b, variance) in enumerate(watch.bridges(in_halves)):
        spread = times(-2, variance, log_uniform(watch.index, half))
        tops.append(times(0.5, plus(a, b, apply("sqrt", plus(square(minus(b, a)), spread)))))
    return {watch.name("top").name: apply("max", *tops) if in_halves else tops[0]}


def _crossed(watch: Watch) -> Expression:
    return watch.if_any(apply(">", watch.name("top"), 0), 0)


def _landing(watch: Watch, has_stopped: Name) -> Stages:
    """End the step of a path that stops on the boundary, to which the noise has taken it.

    Its overshoot would cost half an order, and a path that came back would not meet `stop`. A path
    that is beyond the barrier when its window opens, and stays there, is left where it is.
    """
    lands, slopes, rows = Name("lands"), watch.slopes(at_the_end=True), watch.coefficients.b
    was_inside = apply("<=", apply("min", watch.name("start"), watch.name("end")), 0)
    flag = apply("where", apply(">", _crossed(watch), has_stopped), was_inside, 0)
    size = plus(*map(square, slopes))
    directions = {
        f"along{i}": apply(
            "/",
            plus(*(times(after_the_step(b), s) for b, s in zip(row, slopes, strict=True))),
            size,
        )
        for i, row in enumerate(rows)
    }

    def pushed(by: Expression) -> GuardedStage:
        def one(i: int) -> Expression:
            move, new = times(by, Name(f"along{i}")), Name(f"new{i}")
            # What is not finite, as at a root of zero, is no direction to go in.
            return apply("where", times(lands, apply("is finite", move)), plus(new, move), new)

        return GuardedStage(lands.name, {f"new{i}": one(i) for i in range(len(rows))})

    beyond = times(_BEYOND, apply("sqrt", watch.name("variance")))
    # A curved boundary can leave the first push short, and twice what is missing makes up for it.
    missing = times(-2, apply("min", watch.margin(at_the_end=True), 0))
    pushes = pushed(minus(beyond, watch.name("end"))), pushed(missing)
    return {lands.name: flag}, GuardedStage(lands.name, directions), *pushes


def _are_two_ends_of_a_line(watches: Sequence[Watch]) -> bool:
    match [line_of(each.margin) for watch in watches for each in watch.barriers]:
        case [(line, rate), (other_line, other_rate)]:
            return line == other_line and rate * other_rate < 0
    return False


def watching_between_breakpoints(stepping: Stepping, coefficients: Coefficients) -> Stepping:
    """Add a state and a uniform number for the stop, and for each extreme that f reads.

    If one of them is not of a listed form, none is watched, and the stepping says why.
    """
    f, x0 = stepping.functional, list(stepping.x0)
    watches, kept = list[Watch](), dict[str, Expression]()

    def watch_of(barriers: Sequence[Barrier]) -> Watch:
        watches.append(Watch(len(watches), tuple(barriers), coefficients))
        return watches[-1]

    def add_state(start: Expression, value: Expression) -> Name:
        at_start = {state_name(i): plus(x) for i, x in enumerate(stepping.x0)} | {TIME: ZERO}
        x0.append(constant_of(substitute(start, at_start)))
        kept[state_name(len(x0) - 1)] = value
        return Name(state_name(len(x0) - 1))

    def unwatched(reason: str) -> Stepping:
        return attrs.evolve(stepping, why_unwatched=reason)

    stop, landing = f.stop, Stages()
    if f.stop is not None and f.stops_at_a_state:
        if not (barriers := barriers_of(f.stop)):
            return unwatched("the stop is not a barrier, or an `or` of barriers, of a listed form")
        has_stopped = add_state(ZERO, _crossed(watch_of(barriers)))
        stop, landing = apply("where", has_stopped, 1, f.stop), _landing(watches[0], has_stopped)
    readings, read = list(f.readings), set[str]()
    for index, reading in enumerate(f.readings):
        sign, inner = {"max": 1, "min": -1}.get(reading.combine or ""), reading.expression
        if not (sign and states_in(inner)):
            continue
        if is_condition(inner) and (barriers := barriers_of(inner, holds=sign > 0)):
            crossed = add_state(ZERO, _crossed(watch_of(barriers)))
            inner = apply("where", crossed, int(sign > 0), inner)
        elif found := coordinate_of(inner, sign):
            rises = sign == found.sign
            top = watch_of([Barrier(found.inner if rises else minus(0, found.inner))]).name("top")
            inner = found.around(add_state(found.inner, top if rises else minus(0, top)))
        else:
            return unwatched(f"f reads a path{reading.combine} that is not of a listed form")
        readings[index] = attrs.evolve(reading, expression=inner)
        read.add(reading_name(index))
    if not watches:
        return stepping
    if len(watches) > MAX_BARRIERS:
        return unwatched(f"f reads more than {MAX_BARRIERS} extremes")
    added_up = not f.stops_at_a_state and is_affine(f.expression, read)
    if watches[1:] and not (added_up or _are_two_ends_of_a_line(watches)):
        joined = "an extreme of a stopped path" if f.stops_at_a_state else "several extremes"
        return unwatched(f"f reads {joined}, and their joint law within a step is not known")

    def stages(plain: Stages, coarse: bool) -> Stages:
        # Midpoints would tie the watches to each other, as the level below does not. That is
        # harmless only if f adds them up. Otherwise the first alone is coupled by its midpoint.
        halved = [(watch, coarse and (added_up or not watch.index)) for watch in watches]
        own = [s for watch, halves in halved for s in (*watch.stages(halves), _top(watch, halves))]
        return with_stages_between(plain, (*own, *landing), kept)

    return attrs.evolve(
        stepping,
        x0=tuple(x0),
        fine=stages(stepping.fine, False),
        coarse=stages(stepping.coarse, True),
        functional=attrs.evolve(f, readings=tuple(readings), stop=stop),
        uniforms=len(watches),
        looks_between=True,
        margins=tuple(each.margin for watch in watches for each in watch.barriers),
    )

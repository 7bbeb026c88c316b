"""Extremes and stops between breakpoints, sampled from the Brownian bridge.

Within a step, a watched expression e moves as a Brownian bridge with the variance that e has at the
start, so one uniform number gives its maximum. That becomes one more state, which f then reads.

A coarse step puts the bridge's midpoint where the two fine increments say, and uses their two
numbers on its halves. Given the step's own increment, this has the law of one number on the whole
step. So the sum telescopes, and the coarse maximum stays near the fine one.
"""

import functools
from collections.abc import Collection

import attrs
import numpy as np

from algorithms.schemes.scheme import STEP, Rarely, Stages, Stepping, imbalance, log_uniform
from ibc.expressions.algebra import ONE, ZERO, apply, derivative, minus, plus, square, times
from ibc.expressions.numeric import evaluate
from ibc.expressions.tree import JUMPS, Call, Expression, Name, names_in, substitute, walk
from problems.forms import has_no_hidden_peak, is_affine
from problems.formulas import TIME, Coefficients, reading_name, state_name
from problems.readings import Reading

MAX_WATCHED = 16

# A stopped state is put this many deviations of a step beyond the boundary, so that it meets it.
_BEYOND = 1e-7


def margin_of(condition: Expression) -> Expression | None:
    """Return a continuous expression that is positive where the condition holds, if one shows."""
    match condition:
        case Call("!=" | ">", (inner, zero)) if zero == ZERO and not _is_continuous(inner):
            return margin_of(inner)
        case Call(">" | ">=", (a, b)) | Call("<" | "<=", (b, a)):
            return minus(a, b) if _is_continuous(a) and _is_continuous(b) else None
        case Call("==", (inner, zero)) if zero == ZERO:
            margin = margin_of(inner)
            return None if margin is None else minus(0, margin)
        case Call("where", (a, one, b)) if one == ONE:
            return _joined("max", (a, b))
        case Call("where", (a, b, zero)) if zero == ZERO:
            return _joined("min", (a, b))
        case Call("+" | "*" as operator, parts):
            return _joined("max" if operator == "+" else "min", parts)
    return None


def _joined(extreme: str, conditions: Collection[Expression]) -> Expression | None:
    margins = [margin for each in conditions if (margin := margin_of(each))]
    return apply(extreme, *margins) if len(margins) == len(conditions) else None


def _is_continuous(node: Expression) -> bool:
    return not any(isinstance(each, Call) and each.function in JUMPS for each in walk(node))


@attrs.frozen
class _Watch:
    """The maximum of `expression` over each step. `index` counts the watches from 0."""

    index: int
    expression: Expression

    def name(self, what: str) -> Name:
        return Name(f"{what}{self.index}")

    def slopes(self, coefficients: Coefficients) -> list[Expression]:
        """How the expression moves with each Brownian motion."""
        used = [int(name[1:]) for name in sorted(names_in(self.expression) - {TIME})]
        gradient = {i: derivative(self.expression, state_name(i)) for i in used}
        columns = range(len(coefficients.b[0]))
        return [
            plus(*(times(g, coefficients.b[i][j]) for i, g in gradient.items())) for j in columns
        ]

    def stages(self, coefficients: Coefficients, in_halves: bool) -> Stages:
        slopes, start, end = self.slopes(coefficients), self.name("start"), self.name("end")
        variance, middle = self.name("variance"), self.name("middle")
        shift = plus(*(times(slope, imbalance(j)) for j, slope in enumerate(slopes)))
        known = {
            start.name: self.expression,
            end.name: _after_the_step(self.expression),
            variance.name: times(plus(*map(square, slopes)), STEP),
        }

        def top(a: Expression, b: Expression, share: float, half: int) -> Expression:
            spread = times(-2 * share, variance, log_uniform(self.index, half))
            return times(0.5, plus(a, b, apply("sqrt", plus(square(minus(b, a)), spread))))

        if not in_halves:
            return known, {}, {self.name("top").name: top(start, end, 1, 0)}
        both = apply("max", top(start, middle, 0.5, 0), top(middle, end, 0.5, 1))
        return (
            known,
            {middle.name: times(0.5, plus(start, end, shift))},
            {self.name("top").name: both},
        )


def _after_the_step(node: Expression) -> Expression:
    """The expression at the end of the step, where state i has the name new{i}."""
    later: dict[str, Expression] = {name: Name(f"new{name[1:]}") for name in names_in(node)}
    return substitute(node, later | {TIME: plus(Name(TIME), STEP)})


def _landing(watch: _Watch, stop: Expression, coefficients: Coefficients) -> Stages:
    """End the step of a path that stops on the boundary, to which the noise has taken it.

    Its overshoot would cost half an order, and a path that came back would not meet `stop`.
    """
    r, hit, lands = len(coefficients.a), Name("hit"), Name("lands")
    slopes = [_after_the_step(slope) for slope in watch.slopes(coefficients)]
    crossed = apply("where", _after_the_step(stop), 1, apply(">", watch.name("top"), 0))
    # The state after the last says whether the path has stopped already.
    flags = {hit.name: crossed}, {lands.name: apply(">", hit, Name(state_name(r)))}
    size = plus(*map(square, slopes))
    directions = {
        f"along{i}": apply(
            "/",
            plus(*(times(_after_the_step(b), s) for b, s in zip(row, slopes, strict=True))),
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
    missing = times(-2, apply("min", _after_the_step(watch.expression), 0))
    pushes = pushed(minus(beyond, watch.name("end"))), pushed(missing)
    return *flags, Rarely(lands.name, directions), *pushes


def _watched(reading: Reading) -> tuple[Expression, bool] | None:
    """Return what to maximise for a reading, and whether the reading is of its sign alone."""
    if reading.combine not in ("max", "min") or not names_in(reading.expression) - {TIME}:
        return None
    inner: Expression | None = reading.expression
    if is_sign := not _is_continuous(reading.expression):
        # A sum of conditions holds where one does, but has more values than 0 and 1.
        counts = any(
            isinstance(each, Call) and each.function == "+" and not _is_continuous(each)
            for each in walk(reading.expression)
        )
        inner = None if counts else margin_of(reading.expression)
    if inner is None:
        return None
    return inner if reading.combine == "max" else minus(0, inner), is_sign


def watching_between_breakpoints(stepping: Stepping, coefficients: Coefficients) -> Stepping:
    """Add a state and a uniform number for the stop, and for each extreme that f reads."""
    f, r = stepping.functional, len(stepping.x0)
    at_start = {TIME: 0.0, **{state_name(i): x for i, x in enumerate(stepping.x0)}}
    watches, x0, kept = list[_Watch](), list(stepping.x0), dict[str, Expression]()

    def add_state(start: Expression, value: Expression) -> Name:
        with np.errstate(all="ignore"):
            x0.append(float(evaluate(start, at_start)))
        kept[state_name(len(x0) - 1)] = value
        return Name(state_name(len(x0) - 1))

    stop, landing = f.stop, Stages()
    if f.stop is not None and f.stops_at_a_state and (margin := margin_of(f.stop)):
        watches.append(_Watch(0, margin))
        stop, landing = add_state(f.stop, Name("hit")), _landing(watches[0], f.stop, coefficients)
    readings, read = list(f.readings), set[str]()
    for index, reading in enumerate(f.readings):
        if (found := _watched(reading)) and len(watches) < MAX_WATCHED:
            watches.append(watch := _Watch(len(watches), found[0]))
            top = watch.name("top") if reading.combine == "max" else minus(0, watch.name("top"))
            if found[1]:
                between = apply(">" if reading.combine == "max" else ">=", top, 0)
                top = apply(str(reading.combine), _after_the_step(reading.expression), between)
            readings[index] = attrs.evolve(reading, expression=add_state(reading.expression, top))
            read.add(reading_name(index))
    if not watches:
        return stepping
    # Midpoints would tie the watches to each other, as the level below does not. That is harmless
    # only if f adds them up. Otherwise the first alone is coupled by its midpoint.
    separate = f.stop is None and is_affine(f.expression, read)

    def stages(plain: Stages, coarse: bool) -> Stages:
        new = {f"new{name[1:]}": value for name, value in plain[-1].items()}
        own = [w.stages(coefficients, coarse and (separate or not w.index)) for w in watches]
        merged = [functools.reduce(dict.__or__, each) for each in zip(*own, strict=True)]
        last = {state_name(i): Name(f"new{i}") for i in range(r)} | kept
        return (*plain[:-1], new, *filter(None, merged), *landing, last)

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
        sees_all_extremes=sure and everything,
    )

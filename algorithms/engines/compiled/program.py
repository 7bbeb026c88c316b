"""A problem as the stepper sees it: lists of assignments to named vectors, apart from its numbers.

Only the `Program` is compiled. The numbers are read from an array when it runs, so new parameter
values need no new compilation, and no text of the user's becomes code.
"""

import math
from fractions import Fraction

import attrs
import numpy as np

from algorithms.engines.compiled.bytecode import Assignments, Bytecode, assemble
from algorithms.schemes.scheme import Stages, Stepping, guard_of
from ibc.expressions.numeric import is_unrolled
from ibc.expressions.tree import (
    Call,
    Expression,
    Name,
    Number,
    call,
    fold,
    numbered,
    substitute,
    walk,
    with_arguments,
)
from problems.formulas.functional import Functional
from problems.formulas.names import TIME, Floats, reading_name, state_name
from problems.formulas.path_readings import (
    AFTER,
    BEFORE,
    RUNNING,
    WEIGHT,
    At,
    Integral,
    PathMax,
    PathMin,
)

# LLVM's time grows faster than the code. Assignments of more nodes than this become bytecode.
MAX_INLINE_NODES = 2000
# The share of that limit for code that runs only at a path's end or at its dates.
_SHARE_FOR_ONCE = 0.1

# NANS gathers v − v for values v that must be finite: 0 for those that are, and NaN for any other.
NANS, RESULT, PATH, CURSOR, VALUE = "nans", "result", "path", "cursor", "value"
# The time of a path that can stop.
_CLOCK = Name("clock")
# These readings gain nothing once a path has stopped. A subclass, with its own term, may.
_DONE_AT_THE_STOP = (Integral, PathMax, PathMin)

Code = Assignments | Bytecode


@attrs.frozen(kw_only=True)
class Program:
    """The assignments of a step, of the readings and of f, and where their data lie.

    `variables` name the vectors of a path's state in order. The first `carried` of them keep their
    values from step to step. From `first_date` on, the state has a vector for each date.

    The array of numbers holds the horizon, the starts of the carried variables, and the constants
    c0, c1, …. At `date_table` follow the dates in order of time, each as its share of the horizon
    and the index of its variable in `dated`. Each stage of a step comes with its guard, or None.
    """

    variables: tuple[str, ...]
    carried: int
    noises: int
    uniforms: int
    fine: tuple[tuple[str | None, Code], ...]
    coarse: tuple[tuple[str | None, Code], ...]
    observe: Code
    dated: Code
    date_term: Expression | None
    finish: Code
    reads_after_stop: bool
    first_date: int
    date_table: int
    state_size: int

    @property
    def fingerprint(self) -> str:
        """A text that differs between programs. Their `repr` would write shared parts out."""

        def described(value: object) -> object:
            if isinstance(value, Call):
                return [(getattr(e, "function", e), used) for e, used in numbered([value])[0]]
            return [*map(described, value)] if isinstance(value, tuple) else value

        return repr(described(attrs.astuple(self, recurse=False)))


def _zero_if_finite(value: Expression) -> Expression:
    return call("+", value, call("neg", value))


def _assignments(
    functional: Functional, states: int, dates: list[int]
) -> list[dict[str, Expression]]:
    """Return the assignments that observe, read for a date, and finish."""
    readings = functional.readings
    observe, checks = dict[str, Expression](), list[Expression]()
    read = {reading_name(index): Name(f"date{place}") for place, index in enumerate(dates)}
    finals: dict[str, Expression] = {}
    for index, reading in enumerate(readings):
        name, term = reading_name(index), reading.term(reading.expression)
        if reading.combine is None:
            finals[name] = term
        elif reading.combine != "+":
            observe[name] = call(f"{reading.combine} of numbers", term, Name(name))
            # An extreme can lose a NaN. A state that is not finite stays so, and needs no check.
            checks += [] if isinstance(term, Name) else [_zero_if_finite(term)]
        elif name not in read:
            observe[name] = call("+", Name(name), term)
    f = substitute(functional.expression, finals | read)
    must_be_finite = [*map(Name, observe), *finals.values(), f]
    finish: dict[str, Expression] = {
        RESULT: call("+", f, Name(NANS), *map(_zero_if_finite, must_be_finite)),
        PATH: call("+", *(_zero_if_finite(Name(state_name(i))) for i in range(states))),
    }
    if checks:
        observe[NANS] = call("+", Name(NANS), *checks)
    dated = dict.fromkeys(readings[index].expression for index in dates)
    parts = [observe, {f"dated{k}": each for k, each in enumerate(dated)}, finish]
    return parts if (stop := functional.stop) is None else _stopping(stop, *parts)


def _stopping(stop: Expression, *parts: dict[str, Expression]) -> list[dict[str, Expression]]:
    """Make the time stand still from the first breakpoint where `stop` holds."""

    def given(part: dict[str, Expression], **names: Expression) -> dict[str, Expression]:
        return {name: substitute(expression, names) for name, expression in part.items()}

    observe, dated, finish = parts
    now, zero = call("where", RUNNING, Name(TIME), _CLOCK), Number(Fraction(0))
    still = call("where", RUNNING, call("==", stop, zero), zero)
    spans = {BEFORE.name: call("*", BEFORE, RUNNING), AFTER.name: call("*", AFTER, still)}
    finish = finish | {PATH: call("+", finish[PATH], _zero_if_finite(RUNNING))}
    return [
        given(observe, **spans, **{TIME: now}) | {_CLOCK.name: now, RUNNING.name: still},
        given(dated, **{TIME: _CLOCK}),
        given(finish, **{TIME: _CLOCK}),
    ]


def _hoisted(stage: dict[str, Expression], names: dict[float, Name]) -> Assignments:
    """Replace each number by the name that it has, or gets, in `names`."""

    def named(node: Expression) -> Expression:
        if not isinstance(node, Number):
            return node
        value = float(node.value)
        return names.get(value) or names.setdefault(value, Name(f"c{len(names)}"))

    def visit(node: Expression, arguments: list[Expression]) -> Expression:
        match node:
            case Call("^", (_, Number(value) as power)) if is_unrolled(value):
                return Call("^", (named(arguments[0]), power))
        return with_arguments(node, map(named, arguments))

    return tuple(zip(stage, map(named, fold(stage.values(), visit)), strict=True))


def _is_small(assignments: Assignments, share: float) -> bool:
    nodes = walk(*(expression for _, expression in assignments))
    return not any(count > share * MAX_INLINE_NODES for count, _ in enumerate(nodes))


def _standing_still(stages: Stages) -> Stages:
    *earlier, last = stages
    return *earlier, {name: call("where", RUNNING, new, Name(name)) for name, new in last.items()}


def split(stepping: Stepping, noises: int) -> tuple[Program, Floats]:
    """Separate a problem's program from its numbers."""
    functional, readings = stepping.functional, stepping.functional.readings
    at = {index: each for index, each in enumerate(readings) if isinstance(each, At)}
    dates = sorted(at, key=lambda index: at[index].fraction)
    observe, dated, finish = _assignments(functional, len(stepping.x0), dates)
    starts = {state_name(i): x for i, x in enumerate(stepping.x0)} | {NANS: 0.0}
    starts |= {n: r.start for i, r in enumerate(readings) if (n := reading_name(i)) in observe}
    moves = [stages for stages, _ in stepping.distinct_steps]
    if functional.stop is not None:
        starts |= {_CLOCK.name: 0.0, RUNNING.name: 1.0}
        moves = [*map(_standing_still, moves)]
    named = (name for stages in moves for stage in stages for name in stage)
    inputs = (*stepping.inputs(noises, coarse=True), WEIGHT.name, BEFORE.name, AFTER.name)
    variables = tuple(dict.fromkeys([*starts, CURSOR, *inputs, *named, RESULT, PATH, *dated]))

    constants: dict[float, Name] = {1.0: Name("c0")}

    groups = [
        [_hoisted(stage, constants) for stage in stages]
        for stages in ((dated,), (finish,), (observe,), *moves)
    ]
    read = dict.fromkeys(at[index].expression for index in dates)
    sources = dict(zip(read, range(len(variables) - len(dated), len(variables)), strict=True))
    table = [(at[index].fraction, sources[at[index].expression]) for index in dates]
    numbers = [functional.horizon, *starts.values(), *constants]
    arrays = [np.array(numbers), np.array([*table, (math.inf, 0)]).ravel()]
    homes = [*variables, *(f"date{place}" for place in range(len(dates)))]
    places = {name.name: 1 + len(starts) + k for k, name in enumerate(constants.values())}
    sizes = [len(homes)]

    def assembled(assignments: Assignments) -> Code:
        code, words, size = assemble(assignments, homes, places, sum(map(len, arrays)))
        arrays.append(words)
        sizes.append(size)
        return code

    def coded(group: list[Assignments], share: float = 1) -> list[Code]:
        return [*group] if _is_small(sum(group, ()), share) else [*map(assembled, group)]

    (dated_code,), (finish_code,) = (coded(group, _SHARE_FOR_ONCE) for group in groups[:2])
    (observe_code,), *step_codes = map(coded, groups[2:])
    steps = [
        tuple(zip(map(guard_of, stages), codes, strict=True))
        for stages, codes in zip(moves, step_codes, strict=True)
    ]

    program = Program(
        variables=variables,
        carried=len(starts),
        noises=noises,
        uniforms=stepping.uniforms,
        dated=dated_code,
        finish=finish_code,
        observe=observe_code,
        fine=steps[0],
        coarse=steps[-1],
        date_term=at[dates[0]].term(Name(VALUE)) if dates else None,
        reads_after_stop=any(e.combine and type(e) not in _DONE_AT_THE_STOP for e in readings),
        first_date=len(variables),
        date_table=len(numbers),
        state_size=max(sizes),
    )
    return program, np.concatenate(arrays)

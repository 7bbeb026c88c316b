"""The part of the compiled engine that depends on the problem: Euler steps on LANES paths at once.

The stepper is emitted from the problem's expression trees, so no text of the user's becomes code.
Its numbers are read from an array when it runs, so new parameter values need no new compilation.
It keeps no path: only the state, and one running value for each reading of the path.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from algorithms.engines.compiled.cache import compile_cached
from algorithms.engines.compiled.functions import extreme, operations
from algorithms.engines.compiled.lanes import (
    DOUBLE,
    DOUBLES,
    INTEGER,
    Lanes,
    vector_at,
)
from ibc.expressions.numeric import evaluate, is_unrolled
from ibc.expressions.tree import Call, Expression, Name, Number
from problems.formulas import TIME, Floats, Formulas, reading_name, state_name

_FLOATS = types.CPointer(types.float64)
# (increments, constants, state, out, begin, steps, total, span) → the steps that were taken.
# It takes steps begin..begin+steps of `total`, each on the sum of `span` (1 or 2) increments. It
# starts the paths if begin is 0. If it ends them it writes f to `out`: inf for a path that is not
# finite, and NaN for a value that is not.
SIGNATURE = types.int64(*[_FLOATS] * 4, *[types.int64] * 4)


@attrs.frozen
class Program:
    """A problem's shape. Its constants are the horizon, x0, the readings' times, and c0, c1, ….

    None stands for a coefficient that is zero.
    """

    drift: tuple[Expression | None, ...]
    diffusion: tuple[tuple[Expression | None, ...], ...]
    readings: tuple[tuple[str, Expression], ...]
    f: Expression
    constants: int

    @property
    def state_size(self) -> int:
        """The vectors kept between calls: the state, the readings, and one that gathers NaNs."""
        return len(self.drift) + len(self.readings) + 1


def split(formulas: Formulas, x0: Sequence[float]) -> tuple[Program, Floats]:
    """Separate a problem's shape from its numbers."""
    names: dict[Number, Name] = {}

    def hoist(node: Expression) -> Expression:
        match node:
            case Number():
                return names.setdefault(node, Name(f"c{len(names)}"))
            case Call("^", (base, Number(power) as exponent)) if is_unrolled(power):
                return Call("^", (hoist(base), exponent))
            case Call(function, arguments):
                return Call(function, tuple(map(hoist, arguments)))
        return node

    def entries(row: Sequence[Expression]) -> tuple[Expression | None, ...]:
        return tuple(None if isinstance(e, Number) and e.value == 0 else hoist(e) for e in row)

    functional = formulas.functional
    program = Program(
        entries(formulas.coefficients.a),
        tuple(map(entries, formulas.coefficients.b)),
        tuple((reading.kind, hoist(reading.expression)) for reading in functional.readings),
        hoist(functional.expression),
        len(names),
    )
    times = [reading.fraction for reading in functional.readings]
    return program, np.array([functional.horizon, *x0, *times, *(float(n.value) for n in names)])


class _Emitter:
    """Emits the body of the stepper."""

    def __init__(self, program: Program, builder: Any, arguments: Sequence[Any]) -> None:
        self.program, self.builder = program, builder
        self.increments, constants, self.state, self.out = arguments[:4]
        self.begin, self.steps, self.total, self.span = arguments[4:]
        r, readings = len(program.drift), len(program.readings)
        horizon, *numbers = (
            builder.load(builder.gep(constants, [INTEGER(index)]))
            for index in range(1 + r + readings + program.constants)
        )
        self.x0, self.times = numbers[:r], numbers[r : r + readings]
        self.constants = {f"c{i}": self.lanes(c) for i, c in enumerate(numbers[r + readings :])}
        self.real_total = builder.sitofp(self.total, DOUBLE)
        self.h = builder.fdiv(horizon, self.real_total)
        self.share = builder.fdiv(DOUBLE(1), self.real_total)
        self.slots = [cgutils.alloca_once(builder, DOUBLES) for _ in range(program.state_size)]
        self.x, self.running, self.nans = self.slots[:r], self.slots[r:-1], self.slots[-1]
        self.operations = operations(builder)

    def lanes(self, value: Any) -> Lanes:
        return Lanes(self.builder, value)

    def load(self, pointer: Any) -> Lanes:
        return Lanes.load(self.builder, pointer)

    def names_at(self, point: Any) -> dict[str, Lanes]:
        time = self.builder.fmul(self.builder.sitofp(point, DOUBLE), self.h)
        state = {state_name(i): self.load(slot) for i, slot in enumerate(self.x)}
        return {**self.constants, **state, TIME: self.lanes(time)}

    def value(self, expression: Expression, names: dict[str, Lanes]) -> Lanes:
        result: Lanes = evaluate(expression, names, self.operations)
        return result

    def emit(self) -> Any:
        builder = self.builder
        with builder.if_else(builder.icmp_signed("==", self.begin, INTEGER(0))) as (start, resume):
            with start:
                self.start()
            with resume:
                for index, slot in enumerate(self.slots):
                    self.load(vector_at(builder, self.state, index)).store(slot)
        taken = cgutils.alloca_once_value(builder, INTEGER(0))
        with cgutils.for_range(builder, self.steps) as loop:
            self.step(loop.index)
            builder.store(builder.add(builder.load(taken), INTEGER(1)), taken)
        reached = builder.add(self.begin, self.steps)
        with builder.if_else(builder.icmp_signed("==", reached, self.total)) as (finish, pause):
            with finish:
                self.finish()
            with pause:
                for index, slot in enumerate(self.slots):
                    self.load(slot).store(vector_at(builder, self.state, index))
        return builder.load(taken)

    def start(self) -> None:
        neutral = {"pathmax": -math.inf, "pathmin": math.inf}
        running = [neutral.get(kind, 0.0) for kind, _ in self.program.readings]
        for slot, value in zip(self.slots, [*self.x0, *running, 0.0], strict=True):
            self.lanes(value).store(slot)
        self.observe(INTEGER(0))

    def step(self, index: Any) -> None:
        builder, d = self.builder, len(self.program.diffusion[0])
        first = builder.mul(builder.mul(index, self.span), INTEGER(d))
        is_coarse = builder.icmp_signed("==", self.span, INTEGER(2))
        slots = [cgutils.alloca_once(builder, DOUBLES) for _ in range(d)]

        def increment(offset: int) -> Lanes:
            return self.load(
                vector_at(builder, self.increments, builder.add(first, INTEGER(offset)))
            )

        for j, slot in enumerate(slots):
            increment(j).store(slot)
        with builder.if_then(is_coarse):
            for j, slot in enumerate(slots):
                (self.load(slot) + increment(d + j)).store(slot)
        point = builder.add(self.begin, index)
        names, factors = self.names_at(point), [self.lanes(self.h), *map(self.load, slots)]
        for i, (a, b) in enumerate(zip(self.program.drift, self.program.diffusion, strict=True)):
            moved = names[state_name(i)]
            for coefficient, factor in zip((a, *b), factors, strict=True):
                if coefficient is not None:
                    moved += self.value(coefficient, names) * factor
            moved.store(self.x[i])
        self.observe(builder.add(point, INTEGER(1)))

    def observe(self, point: Any) -> None:
        """Bring the readings up to date with breakpoint number `point`."""
        builder, names = self.builder, self.names_at(point)
        readings = zip(self.program.readings, self.running, self.times, strict=True)
        for (kind, expression), slot, time in readings:
            if kind in ("pathmax", "pathmin"):
                value = self.value(expression, names)
                extreme(">" if kind == "pathmax" else "<", value, self.load(slot)).store(slot)
                if not isinstance(expression, Name):  # a state that is not finite stays so
                    (self.load(self.nans) + (value - value)).store(self.nans)
            elif kind == "mean":
                inner = builder.and_(point, builder.sub(self.total, INTEGER(1)))
                is_end = builder.icmp_signed("==", inner, INTEGER(0))
                weight = builder.select(is_end, builder.fmul(self.share, DOUBLE(0.5)), self.share)
                (self.load(slot) + self.value(expression, names) * self.lanes(weight)).store(slot)
            elif kind == "at":
                ahead = builder.fsub(
                    builder.sitofp(point, DOUBLE), builder.fmul(self.real_total, time)
                )
                distance = builder.call(
                    builder.module.declare_intrinsic("llvm.fabs", [DOUBLE]), [ahead]
                )
                with builder.if_then(builder.fcmp_ordered("<", distance, DOUBLE(1)), likely=False):
                    nearness = self.lanes(builder.fsub(DOUBLE(1), distance))
                    (self.load(slot) + self.value(expression, names) * nearness).store(slot)

    def finish(self) -> None:
        names = self.names_at(self.total)
        readings = [
            self.value(expression, names) if kind == "final" else self.load(slot)
            for (kind, expression), slot in zip(self.program.readings, self.running, strict=True)
        ]
        f = self.value(self.program.f, names | {reading_name(i): y for i, y in enumerate(readings)})
        # v − v is 0 for a finite v, and NaN for any other.
        f = sum((v - v for v in (*readings, f)), f + self.load(self.nans))
        path = sum((x - x for x in map(self.load, self.x)), self.lanes(0.0))
        f.unless(path.either_nan(path), math.inf).store(vector_at(self.builder, self.out, 0))


def _body(*arguments: Any) -> int:
    """Stands for the emitted code. `stepper_for` puts that in its place."""
    raise NotImplementedError


def _stepper(a: Any, b: Any, c: Any, d: Any, e: int, f: int, g: int, h: int) -> int:
    return _body(a, b, c, d, e, f, g, h)


@functools.cache
def stepper_for(program: Program) -> Any:
    """Compile the stepper, or load it. It stays loaded, so its address stays good."""

    def typer(context: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any, h: Any) -> Any:
        return SIGNATURE, lambda _, builder, __, values: _Emitter(program, builder, values).emit()

    replaced = {"_body": intrinsic(typer)}
    return compile_cached(_stepper, SIGNATURE, repr(program), replaced, as_c_function=True)

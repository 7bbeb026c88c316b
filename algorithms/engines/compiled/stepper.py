"""The part of the compiled engine that depends on the problem: steps on LANES paths at once.

It is emitted from a `Program`, and knows no scheme and no reading. It keeps no path: only the
state, one running value for each reading, and one value for each date.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from algorithms.engines.compiled.bytecode import Bytecode, emit_loop
from algorithms.engines.compiled.cache import compile_cached
from algorithms.engines.compiled.functions import operations
from algorithms.engines.compiled.lanes import DOUBLE, DOUBLES, INTEGER, LANES, Lanes, vector_at
from algorithms.engines.compiled.program import CURSOR, NANS, PATH, RESULT, VALUE, Code, Program
from algorithms.schemes.scheme import STEP, imbalance, increment, log_uniform
from ibc.expressions.numeric import Plan, evaluate
from ibc.expressions.tree import names_in
from problems.formulas.names import TIME
from problems.formulas.path_readings import AFTER, AHEAD, BEFORE, RUNNING, WEIGHT

_FLOATS = types.CPointer(types.float64)
# (increments, uniforms, numbers, state, out, begin, steps, total, kind) → the steps charged
# and, from bit 32 on, a bit for each lane that has not stopped.
# It takes steps begin..begin+steps of `total`. It starts the paths if begin is 0. If it ends them
# it writes f to `out`: inf for a path that is not finite, and NaN for a value that is not.
SIGNATURE = types.int64(*[_FLOATS] * 5, *[types.int64] * 4)
# The kinds of path. A coarse step takes two fine increments, and an antithetic path swaps those.
FINE, COARSE, ANTITHETIC = range(3)


class _Emitter:
    """Emits the body of the stepper.

    Each variable has a home in the state. If the step is compiled, the variables live in `local`
    between the start of a call and its end, and so in registers.
    """

    def __init__(self, program: Program, builder: Any, arguments: Sequence[Any]) -> None:
        self.program, self.builder, self.operations = program, builder, operations(builder)
        self.increments, self.uniforms, self.numbers, self.state, self.out = arguments[:5]
        self.begin, self.steps, self.total, self.kind = arguments[5:]
        self.real_total = builder.sitofp(self.total, DOUBLE)
        self.h = builder.fdiv(self.number(0), self.real_total)
        self.share = builder.fdiv(DOUBLE(1), self.real_total)
        self.homes = {name: index for index, name in enumerate(program.variables)}
        hot = (*(code for _, code in program.fine + program.coarse), program.observe)
        in_memory = any(isinstance(code, Bytecode) for code in hot)
        names = () if in_memory else program.variables[: self.homes[PATH] + 1]
        self.local = {name: cgutils.alloca_once(builder, DOUBLES) for name in names}
        # A store to the state might change a number, for all LLVM knows, so they are read once.
        used = {n for code in hot if isinstance(code, tuple) for _, e in code for n in names_in(e)}
        self.constants = {name: self.constant(name) for name in sorted(used - set(self.homes))}
        self.cursor = cgutils.alloca_once_value(builder, INTEGER(0))

    def number(self, index: Any) -> Any:
        index = INTEGER(index) if isinstance(index, int) else index
        return self.builder.load(self.builder.gep(self.numbers, [index]))

    def constant(self, name: str) -> Lanes:
        return Lanes(self.builder, self.number(1 + self.program.carried + int(name[1:])))

    def home(self, name: str) -> Any:
        index = self.homes.get(name)
        if index is None:
            index = self.program.first_date + int(name.removeprefix("date"))
        return vector_at(self.builder, self.state, index)

    def __getitem__(self, name: str) -> Lanes:
        if name in self.homes or name.startswith("date"):
            return Lanes.load(self.builder, self.local.get(name) or self.home(name))
        return self.constants.get(name) or self.constant(name)

    def __setitem__(self, name: str, value: Any) -> None:
        lanes = value if isinstance(value, Lanes) else Lanes(self.builder, value)
        lanes.store(self.local.get(name) or self.home(name))

    def save(self, names: Sequence[str]) -> None:
        for name in filter(self.local.__contains__, names):
            self[name].store(self.home(name))

    def restore(self, names: Sequence[str]) -> None:
        for name in filter(self.local.__contains__, names):
            self[name] = Lanes.load(self.builder, self.home(name))

    def run(self, code: Code) -> None:
        if isinstance(code, Bytecode):
            self.save(self.program.variables)
            emit_loop(self.builder, code, self.numbers, self.state)
            self.restore(code.writes)
            return
        names: Any = self
        values = Plan(each for _, each in code)(names, self.operations)
        for (name, _), value in zip(code, values, strict=True):
            self[name] = value

    def emit(self) -> Any:
        builder, carried = self.builder, self.program.variables[: self.program.carried]
        stored_cursor = builder.bitcast(self.home(CURSOR), INTEGER.as_pointer())
        self[STEP.name] = self.h
        with builder.if_else(builder.icmp_signed("==", self.begin, INTEGER(0))) as (start, resume):
            with start:
                self.start(carried)
            with resume:
                self.restore(carried)
                builder.store(builder.load(stored_cursor), self.cursor)
        taken = cgutils.alloca_once_value(builder, INTEGER(0))
        moving = builder.icmp_signed("!=", self.running(), INTEGER(0))
        is_coarse = builder.icmp_signed("==", self.kind, INTEGER(COARSE))
        with builder.if_else(moving) as (move, stand):
            with move, builder.if_else(is_coarse) as branches:
                for branch, coarse in zip(branches, (True, False), strict=True):
                    with branch, cgutils.for_range(builder, self.steps) as loop:
                        self.step(loop.index, coarse)
                        builder.store(builder.add(builder.load(taken), INTEGER(1)), taken)
            with stand:
                self.stand()
                builder.store(self.steps, taken)
        reached = builder.add(self.begin, self.steps)
        with builder.if_else(builder.icmp_signed("==", reached, self.total)) as (finish, pause):
            with finish:
                self.move_to(self.total)
                self.run(self.program.finish)
                lost = self[PATH].either_nan(self[PATH])
                self[RESULT].unless(lost, math.inf).store(vector_at(builder, self.out, 0))
            with pause:
                self.save(carried)
                builder.store(builder.load(self.cursor), stored_cursor)
        return builder.or_(builder.load(taken), builder.shl(self.running(), INTEGER(32)))

    def running(self) -> Any:
        if RUNNING.name not in self.homes:
            return INTEGER(2**LANES - 1)
        stopped = self.builder.bitcast(self[RUNNING.name].compare("==", 0), ir.IntType(LANES))
        return self.builder.zext(self.builder.not_(stopped), INTEGER)

    def stand(self) -> None:
        """Let the time of these steps pass for paths that have all stopped."""
        if RUNNING.name in self.homes and self.program.reads_after_stop:
            first = self.builder.add(self.begin, INTEGER(1))
            with cgutils.for_range(self.builder, self.steps) as loop:
                self.observe(self.builder.add(first, loop.index))

    def start(self, carried: Sequence[str]) -> None:
        builder = self.builder
        for index, name in enumerate(carried if self.local else (), 1):
            self[name] = self.number(index)
        with cgutils.for_range(builder, INTEGER(0 if self.local else len(carried))) as loop:
            value = Lanes(builder, self.number(builder.add(loop.index, INTEGER(1))))
            value.store(vector_at(builder, self.state, loop.index))
        self.observe(INTEGER(0))

    def move_to(self, point: Any) -> None:
        self[TIME] = self.builder.fmul(self.builder.sitofp(point, DOUBLE), self.h)

    def step(self, index: Any, coarse: bool) -> None:
        builder, program = self.builder, self.program
        swap = builder.zext(builder.icmp_signed("==", self.kind, INTEGER(ANTITHETIC)), INTEGER)
        first = builder.shl(index, INTEGER(1)) if coarse else builder.xor(index, swap)

        def given(array: Any, each: int, offset: int) -> Lanes:
            place = builder.add(builder.mul(first, INTEGER(each)), INTEGER(offset))
            return Lanes.load(builder, vector_at(builder, array, place))

        d, w = program.noises, program.uniforms
        for j in range(d):
            one = given(self.increments, d, j)
            self[increment(j).name] = one + given(self.increments, d, d + j) if coarse else one
            if coarse and imbalance(j).name in self.homes:
                self[imbalance(j).name] = one - given(self.increments, d, d + j)
        for k in range(w * (1 + coarse)):
            self[log_uniform(k % w, k // w).name] = given(self.uniforms, w, k)
        point = builder.add(self.begin, index)
        self.move_to(point)
        for when, code in program.coarse if coarse else program.fine:
            if when is None:
                self.run(code)
                continue
            lanes = builder.bitcast(self[when].compare("==", 1), ir.IntType(LANES))
            with builder.if_then(
                builder.icmp_signed("!=", lanes, ir.IntType(LANES)(0)), likely=False
            ):
                self.run(code)
        self.observe(builder.add(point, INTEGER(1)))

    def observe(self, point: Any) -> None:
        """Bring the readings up to date with breakpoint number `point`."""
        builder = self.builder
        self.move_to(point)
        inner = builder.and_(point, builder.sub(self.total, INTEGER(1)))
        is_end = builder.icmp_signed("==", inner, INTEGER(0))
        half = builder.fmul(self.share, DOUBLE(0.5))
        self[WEIGHT.name] = builder.select(is_end, half, self.share)
        for span, end in ((BEFORE, INTEGER(0)), (AFTER, self.total)):
            missing = builder.icmp_signed("==", point, end)
            self[span.name] = builder.select(missing, DOUBLE(0), builder.fmul(self.h, DOUBLE(0.5)))
        self.run(self.program.observe)
        if self.program.date_term is not None:
            self.observe_dates(builder.sitofp(point, DOUBLE))

    def observe_dates(self, point: Any) -> None:
        """Update the dates within a step of the breakpoint. `cursor` is the first not passed."""
        builder, program = self.builder, self.program
        assert program.date_term is not None

        def entry(date: Any, column: int) -> Any:
            row = builder.mul(date, INTEGER(2))
            return self.number(builder.add(row, INTEGER(program.date_table + column)))

        def ahead_of(date: Any) -> Any:
            return builder.fsub(point, builder.fmul(self.real_total, entry(date, 0)))

        def is_near(date: Any) -> Any:
            return builder.fcmp_ordered(">", ahead_of(date), DOUBLE(-1))

        with builder.if_then(is_near(first := builder.load(self.cursor)), likely=False):
            self.run(program.dated)
            before, loop = builder.block, builder.append_basic_block()
            builder.branch(loop)
            builder.position_at_end(loop)
            date = builder.phi(INTEGER)
            ahead, following = ahead_of(date), builder.add(date, INTEGER(1))
            source = vector_at(builder, self.state, builder.fptosi(entry(date, 1), INTEGER))
            names = {VALUE: Lanes.load(builder, source), AHEAD.name: Lanes(builder, ahead)}
            slot = vector_at(builder, self.state, builder.add(date, INTEGER(program.first_date)))
            fresh = builder.fcmp_ordered("<=", ahead, DOUBLE(0))
            total = Lanes.load(builder, slot).unless(fresh, 0.0)
            total += evaluate(program.date_term, names, self.operations)
            total.store(slot)
            self[NANS] += total - total
            passed = builder.fcmp_ordered(">=", ahead, DOUBLE(0))
            builder.store(builder.select(passed, following, builder.load(self.cursor)), self.cursor)
            date.add_incoming(first, before)
            date.add_incoming(following, builder.block)
            builder.cbranch(is_near(following), loop, after := builder.append_basic_block())
            builder.position_at_end(after)


def _body(*arguments: Any) -> int:
    """Stands for the emitted code. `stepper_for` puts that in its place."""
    raise NotImplementedError


def _stepper(a: Any, b: Any, c: Any, d: Any, e: Any, f: int, g: int, h: int, i: int) -> int:
    return _body(a, b, c, d, e, f, g, h, i)


@functools.cache
def stepper_for(program: Program) -> Any:
    """Compile the stepper, or load it. It stays loaded, so its address stays good."""

    def typer(
        context: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any, h: Any, i: Any
    ) -> Any:
        return SIGNATURE, lambda _, builder, __, values: _Emitter(program, builder, values).emit()

    replaced = {"_body": intrinsic(typer)}
    return compile_cached(_stepper, SIGNATURE, program.fingerprint, replaced, as_c_function=True)

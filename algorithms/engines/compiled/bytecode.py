"""Assignments that are too long to compile, as instructions for one small loop over vectors.

The loop does the same operations in the same order as compiled code would, so it gives the same
digits. An instruction is a row of 32-bit integers: the operation, its target and its operands.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from algorithms.engines.compiled.functions import operations
from algorithms.engines.compiled.lanes import INTEGER, Lanes, vector_at
from ibc.expressions.numeric import Plan
from ibc.expressions.tree import Expression
from problems.formulas.names import Floats

# All right-hand sides are evaluated before any name is assigned.
Assignments = tuple[tuple[str, Expression], ...]

_COPY, _CONSTANT = "copy", "constant"
_FIELD, _FIELDS = ir.IntType(32), 6


@attrs.frozen(kw_only=True)
class Bytecode:
    """`length` instructions from number `start` on, which use these (operation, arity)."""

    start: int
    length: int
    operations: tuple[tuple[str, int], ...]
    writes: tuple[str, ...]


class _Recorder(dict[str, Any]):
    """Serves `evaluate` as its names and as its operations. A value is an index into `steps`."""

    def __init__(self, homes: Sequence[str], constants: Mapping[str, int]) -> None:
        self.steps: list[tuple[str, tuple[int, ...]]] = [("", ())] * len(homes)
        self._constants, self._known = constants, dict[tuple[str, tuple[int, ...]], int]()
        super().__init__({name: index for index, name in enumerate(homes)})
        self["number"] = lambda value: self["c0"]  # c0 is 1, for the 1/x of a negative power

    def __missing__(self, name: str) -> Any:
        if name in self._constants:  # loaded at each use, so it takes no lasting vector
            self.steps.append((_CONSTANT, (self._constants[name],)))
            return len(self.steps) - 1
        return self.setdefault(name, functools.partial(self.record, name))

    def record(self, operation: str, *operands: int) -> int:
        index = self._known.setdefault((operation, operands), len(self.steps))
        if index == len(self.steps):
            self.steps.append((operation, operands))
        return index


def assemble(
    assignments: Assignments, homes: Sequence[str], constants: Mapping[str, int], start: int
) -> tuple[Bytecode, Floats, int]:
    """Return the bytecode, its instructions as floats, and how many vectors of state it uses.

    `homes` names the state's first vectors, and `constants` gives places among the numbers.
    """
    recorder = _Recorder(homes, constants)
    values = Plan(each for _, each in assignments)(recorder, recorder)
    results = [recorder.record(_COPY, each) for each in values]
    steps, vector = recorder.steps, list(range(len(homes)))
    last_use = {v: i for i, (name, used) in enumerate(steps) if name != _CONSTANT for v in used}
    last_use |= dict.fromkeys([*results, *range(len(homes))], len(steps))
    free, size, codes, rows = list[int](), len(homes), {(_COPY, 1): 0}, []
    for index in range(len(homes), len(steps)):
        name, operands = steps[index]
        if name != _CONSTANT:
            free += {vector[v] for v in operands if last_use[v] == index}
            operands = tuple(vector[v] for v in operands)
        vector.append(free.pop() if free else size)
        size = max(size, vector[-1] + 1)
        code = codes.setdefault((name, len(operands)), len(codes))
        rows.append((code, vector[-1], *operands, 0, 0, 0)[:_FIELDS])
    targets = tuple(name for name, _ in assignments)
    rows += [
        (0, recorder[name], vector[v], 0, 0, 0) for name, v in zip(targets, results, strict=True)
    ]
    bytecode = Bytecode(start=start, length=len(rows), operations=tuple(codes), writes=targets)
    return bytecode, np.array(rows, np.int32).ravel().view(np.float64), size


def emit_loop(builder: Any, code: Bytecode, numbers: Any, state: Any) -> None:
    """Emit the loop that runs the instructions on the vectors of `state`."""
    fields = builder.bitcast(builder.gep(numbers, [INTEGER(code.start)]), _FIELD.as_pointer())
    table = operations(builder)
    with cgutils.for_range(builder, INTEGER(code.length)) as loop:
        row = builder.gep(fields, [builder.mul(loop.index, INTEGER(_FIELDS))])
        operation, target, *operands = (
            builder.zext(builder.load(builder.gep(row, [INTEGER(k)])), INTEGER)
            for k in range(_FIELDS)
        )
        done = builder.append_basic_block()
        switch = builder.switch(operation, done)
        for number, (name, arity) in enumerate(code.operations):
            switch.add_case(INTEGER(number), case := builder.append_basic_block())
            builder.position_at_end(case)
            if name == _CONSTANT:
                value = Lanes(builder, builder.load(builder.gep(numbers, operands[:1])))
            else:
                given = [
                    Lanes.load(builder, vector_at(builder, state, k)) for k in operands[:arity]
                ]
                value = given[0] if name == _COPY else table[name](*given)
            value.store(vector_at(builder, state, target))
            builder.branch(done)
        builder.position_at_end(done)

"""Turn a definition's text into numbers and formulas."""

import contextlib
import graphlib
from collections.abc import Iterator, Mapping
from fractions import Fraction

import numpy as np

from ibc.errors import InputError
from ibc.expressions import ExpressionError, read_expression
from ibc.expressions.numeric import fold_constants
from ibc.expressions.tree import Call, Expression, Name, Number, names_in, rewrite, substitute
from problems.conversions import correlate, from_stratonovich
from problems.definition import Definition
from problems.formulas import (
    TIME,
    Coefficients,
    Functional,
    reading_name,
    share_of,
    state_name,
)
from problems.readings import READINGS, At, Reading


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except ExpressionError as error:
        raise ExpressionError(f"{place}: {error}") from None


class Interpreter:
    """Reads one definition. An error names the key and the entry at fault."""

    def __init__(self, definition: Definition) -> None:
        self._definition = definition
        self._known: dict[str, Expression] = {}
        self._numbers: dict[str, float] = {}
        self._constants = _parameter_values(definition.parameters)
        self._meanings: dict[str, Expression] = {
            **self._constants,
            **{name: Name(state_name(i)) for i, name in enumerate(definition.state)},
            TIME: Name(TIME),
        }

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter."""
        return {name: float(number.value) for name, number in self._constants.items()}

    def x0(self) -> tuple[float, ...]:
        """The initial value."""
        entries = enumerate(self._definition.x0, 1)
        return tuple(self._constant(f"x0, entry {i}", text) for i, text in entries)

    def horizon(self) -> float:
        """The final time."""
        return self._constant("horizon", self._definition.horizon)

    def coefficients(self) -> Coefficients:
        """The Itô coefficients, for independent Brownian motions."""
        definition = self._definition
        coefficients = Coefficients(
            self._row("drift", definition.drift),
            tuple(
                self._row(f"diffusion, row {i}", row)
                for i, row in enumerate(definition.diffusion, 1)
            ),
        )
        if definition.correlation is not None:
            matrix = [
                [self._constant(f"correlation, row {i}", text) for text in row]
                for i, row in enumerate(definition.correlation, 1)
            ]
            coefficients = correlate(coefficients, np.array(matrix))
        if definition.calculus == "stratonovich":
            with _at("diffusion"):
                return from_stratonovich(coefficients)
        return coefficients

    def functional(self, text: str) -> Functional:
        """f, with its readings of the path taken out."""
        horizon = self.horizon()
        readings: dict[Reading, Name] = {}

        def take_out(node: Expression) -> Expression:
            if not (isinstance(node, Call) and node.function in READINGS):
                return node
            reading = _reading(node, horizon)
            return readings.setdefault(reading, Name(reading_name(len(readings))))

        with _at("f"):
            expression = rewrite(
                self._read(text, {k: r.arguments for k, r in READINGS.items()}), take_out
            )
            outside = names_in(expression)
            for name in (*self._definition.state, TIME):
                if names_in(self._meanings[name]) & outside:
                    raise ExpressionError(
                        f"{name} changes along the path, so say how to read it: final({name}), "
                        f"at({name}, time), mean({name}), pathmax({name}) or pathmin({name})."
                    )
        return Functional(expression, tuple(readings), horizon)

    def _read(self, text: str, functions: Mapping[str, int] | None = None) -> Expression:
        if functions or text not in self._known:  # a large matrix repeats its entries
            tree = read_expression(text, self._meanings, functions)
            self._known[text] = fold_constants(substitute(tree, self._meanings))
        return self._known.pop(text) if functions else self._known[text]

    def _row(self, key: str, texts: list[str]) -> tuple[Expression, ...]:
        entries = []
        for index, text in enumerate(texts, 1):
            with _at(f"{key}, entry {index}"):
                entries.append(self._read(text))
        return tuple(entries)

    def _constant(self, place: str, text: str) -> float:
        if text not in self._numbers:
            with _at(place):
                tree = read_expression(text, self._constants)
                self._numbers[text] = float(_number(tree, self._constants).value)
        return self._numbers[text]


def _number(tree: Expression, constants: Mapping[str, Number]) -> Number:
    folded = fold_constants(substitute(tree, constants))
    assert isinstance(folded, Number)  # the reader allowed no other names
    return folded


def _parameter_values(texts: Mapping[str, str]) -> dict[str, Number]:
    trees, values = {}, dict[str, Number]()
    for name, text in texts.items():
        with _at(f"the parameter {name}"):
            trees[name] = read_expression(text, texts)
    uses = {name: sorted(names_in(tree)) for name, tree in trees.items()}
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = " → ".join(error.args[1])
        raise InputError(f"parameters define each other ({cycle}). Give one a number.") from None
    for name in order:
        with _at(f"the parameter {name}"):
            values[name] = _number(trees[name], values)
    return values


def _reading(node: Call, horizon: float) -> Reading:
    if any(name.startswith(reading_name(0)[0]) for name in names_in(node)):
        raise ExpressionError(
            f"{node.function}(…) holds another reading of the path, but a path is read in one "
            "pass. Move the inner one out, as in mean(x^2) - mean(x)^2, or give f in Python."
        )
    if node.function != "at":
        return READINGS[node.function](node.arguments[0])
    expression, time = node.arguments
    date = time.value if isinstance(time, Number) else Fraction(-1)
    return At(expression, date, share_of(date, horizon))

"""Read a problem's definition, from a file or from Python, into formulas.

What has one meaning is accepted however it is written. What has two is refused, with the key, the
place and the mend.
"""

import contextlib
import graphlib
import itertools
import math
import numbers
import warnings
from collections.abc import Collection, Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from ibc.errors import IbcWarning, InputError, LimitError, quoted, unknown
from ibc.expressions import ExpressionError, read_expression
from ibc.expressions.numeric import fold_constants
from ibc.expressions.reader import MAX_LENGTH
from ibc.expressions.tokens import plain_name, tokenise
from ibc.expressions.tree import Call, Expression, Name, Number, names_in, rewrite, substitute
from problems.conversions import correlate, from_stratonovich
from problems.formulas import (
    READINGS,
    TIME,
    Coefficients,
    Functional,
    Reading,
    reading_name,
    state_name,
)

MAX_DIMENSION = 200
MAX_PARAMETERS = 10_000

_CALCULI = ("ito", "stratonovich")


@attrs.frozen(kw_only=True)
class Definition:
    """A problem as it was written, with every entry as text. Records store this."""

    parameters: dict[str, str]
    state: list[str]
    x0: list[str]
    drift: list[str]
    diffusion: list[list[str]]
    horizon: str
    correlation: list[list[str]] | None
    calculus: str
    f: str | None


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except ExpressionError as error:
        raise ExpressionError(f"{place}: {error}") from None


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _listed(value: Any) -> list[Any]:
    return list(value) if _is_list(value) else [value]


def _text(place: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            if math.isfinite(value):
                return str(value)
        raise InputError(f"{place} is {quoted(value)}, but must be finite and below 1.8e308.")
    raise InputError(f"{place} must be a number or an expression in quotes, not {quoted(value)}.")


def check_dimension(what: str, size: int) -> None:
    """Refuse a number of states or of Brownian motions outside 1..MAX_DIMENSION."""
    if size < 1:
        raise InputError(f"the problem has no {what}. It needs at least one.")
    if size > MAX_DIMENSION:
        raise LimitError(f"the problem has {size} {what}, past the limit of {MAX_DIMENSION}.")


def _vector(key: str, value: Any, size: int, each: str) -> list[str]:
    entries = _listed(value)
    if len(entries) != size:
        numeric = all(isinstance(entry, int) for entry in entries) and len(entries) > size
        hint = " If a comma is a decimal comma, write a decimal point." if numeric else ""
        raise InputError(
            f"{key} has {len(entries)} entries, but needs {size}: one for each {each}. "
            f"Nothing is broadcast.{hint}"
        )
    return [_text(f"{key}, entry {index},", entry) for index, entry in enumerate(entries, 1)]


def _matrix(key: str, value: Any, height: int, width: int | None, each: str) -> list[list[str]]:
    rows = _listed(value)
    shape = f"a row for each {each} ({height}) and a column for each Brownian motion"
    if not any(map(_is_list, rows)):
        if height > 1:
            raise InputError(
                f"{key} is a flat list, which could be a column or a diagonal. Give it {shape}, "
                'as in [["a"], ["b"]] for one shared noise or [["a", "0"], ["0", "b"]] for two.'
            )
        rows = [rows]
    if len(rows) != height:
        raise InputError(
            f"{key} has the wrong shape: {len(rows)} rows. It needs {shape}; nothing is broadcast."
        )
    width = len(_listed(rows[0])) if width is None else width
    check_dimension("Brownian motions", width)
    return [
        _vector(f"{key}, row {index},", row, width, "Brownian motion")
        for index, row in enumerate(rows, 1)
    ]


def _names(kind: str, given: Collection[Any]) -> list[str]:
    names: dict[str, None] = {}
    for name in given:
        plain = plain_name(name.strip()) if isinstance(name, str) else None
        if plain is None:
            raise InputError(
                f"{quoted(name)} cannot name a {kind}. Use letters, digits and _, and start with "
                "a letter; give each name quotes of its own."
            )
        if plain in names:
            raise InputError(f"the {kind} {plain!r} is named twice. Rename one.")
        names[plain] = None
    return list(names)


def define(
    *,
    state: Any,
    x0: Any,
    drift: Any,
    diffusion: Any,
    f: Any,
    parameters: Mapping[str, Any] | None = None,
    horizon: Any = 1,
    correlation: Any = None,
    calculus: Any = "ito",
) -> Definition:
    """Check names and shapes, and write every entry as text. `f` may be None."""
    check_dimension("states", len(_listed(state)))
    states = _names("state", _listed(state))
    parameters = {} if parameters is None else parameters
    if not isinstance(parameters, Mapping):
        raise InputError(f"parameters must map names to values, not {quoted(parameters)}.")
    if len(parameters) > MAX_PARAMETERS:
        raise LimitError(f"{len(parameters)} parameters are past the limit of {MAX_PARAMETERS}.")
    values = zip(_names("parameter", parameters), parameters.values(), strict=True)
    matrix = _matrix("diffusion", diffusion, len(states), None, "state")
    noises = len(matrix[0])
    if correlation is not None:
        correlation = _matrix("correlation", correlation, noises, noises, "Brownian motion")
    spelling = str(calculus).strip().lower().replace("ô", "o").replace("ō", "o")
    if spelling not in _CALCULI:
        raise InputError(unknown("calculus", calculus, _CALCULI))
    definition = Definition(
        parameters={name: _text(f"the parameter {name}", value) for name, value in values},
        state=states,
        x0=_vector("x0", x0, len(states), "state"),
        drift=_vector("drift", drift, len(states), "state"),
        diffusion=matrix,
        horizon=_text("horizon", horizon),
        correlation=correlation,
        calculus=spelling,
        f=None if f is None else _text("f", f),
    )
    definition = _with_parameters_as_used(definition)
    if shared := sorted(set(states) & set(definition.parameters)):
        raise InputError(f"{shared[0]!r} names both a parameter and a state. Rename one of them.")
    if TIME in (*states, *definition.parameters):
        raise InputError("t is the time, and cannot name a state or a parameter. Rename yours.")
    return definition


def _with_parameters_as_used(definition: Definition) -> Definition:
    """Respell a parameter that nothing uses, if just one unknown name differs only in case."""
    texts = [*definition.parameters.values(), *definition.x0, *definition.drift, definition.horizon]
    for row in (*definition.diffusion, *(definition.correlation or ()), [definition.f or ""]):
        texts += row
    used: set[str] = set()
    for text in texts:
        with contextlib.suppress(ExpressionError):  # reading it will say what is wrong
            pairs = itertools.pairwise(tokenise(text[:MAX_LENGTH]))
            used |= {one.text for one, after in pairs if one.kind == "name" and after.text != "("}
    by_case: dict[str, list[str]] = {}
    for name in [
        *definition.parameters,
        *(used - {*definition.parameters, *definition.state, TIME}),
    ]:
        by_case.setdefault(name.casefold(), []).append(name)
    spelled = {}
    for name, value in definition.parameters.items():
        match by_case[name.casefold()]:
            case [_, other] if name not in used and other not in definition.parameters:
                message = f"the parameter {name} is taken to be the {other} of the expressions."
                warnings.warn(message, IbcWarning, stacklevel=4)
                spelled[other] = value
            case _:
                spelled[name] = value
    return attrs.evolve(definition, parameters=spelled)


def with_settings(definition: Definition, settings: Mapping[str, Any]) -> Definition:
    """Give some parameters other values. Parameters that depend on them follow."""
    parameters = dict(definition.parameters)
    for name, value in zip(_names("parameter", settings), settings.values(), strict=True):
        if name not in parameters:
            raise InputError(f"cannot set an {unknown('parameter', name, parameters)}")
        parameters[name] = _text(f"the parameter {name}", value)
    return attrs.evolve(definition, parameters=parameters)


class Interpreter:
    """Turns a definition's text into numbers and formulas."""

    def __init__(self, definition: Definition) -> None:
        self._definition = definition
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
            reading = _reading(node, horizon, {name.name for name in readings.values()})
            return readings.setdefault(reading, Name(reading_name(len(readings))))

        with _at("f"):
            expression = rewrite(self._read(text, READINGS), take_out)
            outside = names_in(expression)
            for name in (*self._definition.state, TIME):
                if names_in(self._meanings[name]) & outside:
                    raise ExpressionError(
                        f"{name} changes along the path, so say how to read it: final({name}), "
                        f"at({name}, time), mean({name}), pathmax({name}) or pathmin({name})."
                    )
        return Functional(expression, tuple(readings), horizon)

    def _read(self, text: str, functions: Mapping[str, int] | None = None) -> Expression:
        tree = read_expression(text, self._meanings, functions)
        return fold_constants(substitute(tree, self._meanings))

    def _row(self, key: str, texts: list[str]) -> tuple[Expression, ...]:
        entries = []
        for index, text in enumerate(texts, 1):
            with _at(f"{key}, entry {index}"):
                entries.append(self._read(text))
        return tuple(entries)

    def _constant(self, place: str, text: str) -> float:
        with _at(place):
            return float(_number(read_expression(text, self._constants), self._constants).value)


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


def _reading(node: Call, horizon: float, other_readings: set[str]) -> Reading:
    if names_in(node) & other_readings:
        raise ExpressionError(
            f"{node.function}(…) holds another reading of the path, but a path is read in one "
            "pass. Move the inner one out, as in mean(x^2) - mean(x)^2, or give f in Python."
        )
    if node.function != "at":
        return Reading(node.function, node.arguments[0])
    expression, time = node.arguments
    # A time such as 3*0.1 may pass the horizon 0.3 by rounding alone.
    if not isinstance(time, Number) or not 0 <= time.value <= horizon * (1 + 1e-14):
        raise ExpressionError(
            f"the time of at(e, time) must be a constant between 0 and the horizon, {horizon:g}."
        )
    return Reading("at", expression, min(1.0, float(time.value / Fraction(horizon))))

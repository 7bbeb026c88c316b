"""An Itô SDE and a functional as expression trees, and their values on NumPy arrays.

Here parameters are already numbers, and no name is the user's: the state is x0, x1, …, time is t,
and f is an expression in its readings y0, y1, … of the path.
"""

import math
from fractions import Fraction
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ibc.expressions import ExpressionError
from ibc.expressions.numeric import evaluate
from ibc.expressions.tree import JUMPS, Call, Expression, Name, Number, walk

Floats = NDArray[np.float64]

TIME = "t"
# The ways in which f reads a path, each with its number of arguments.
READINGS = {"final": 1, "at": 2, "mean": 1, "pathmax": 1, "pathmin": 1}


def state_name(index: int) -> str:
    """The name of a component of the state."""
    return f"x{index}"


def reading_name(index: int) -> str:
    """The name by which f knows a reading."""
    return f"y{index}"


def share_of(date: Fraction, horizon: float) -> float:
    """Return a date as a share of the horizon."""
    # A time such as 3*0.1 may pass the horizon 0.3 by rounding alone.
    if not 0 <= date <= horizon * (1 + 1e-14):
        raise ExpressionError(
            f"the time of at(e, time) must be a constant between 0 and the horizon, {horizon:g}."
        )
    return min(1.0, float(date / Fraction(horizon)))


def _values(expression: Expression, x: Floats, time: Any) -> Floats:
    """Evaluate at states of shape (..., r), giving shape (...)."""
    names = {state_name(i): x[..., i] for i in range(x.shape[-1])}
    return np.broadcast_to(evaluate(expression, {**names, TIME: time}), x.shape[:-1])


@attrs.frozen
class Coefficients:
    """The drift a, of r entries, and the diffusion b, of r rows and d columns."""

    a: tuple[Expression, ...]
    b: tuple[tuple[Expression, ...], ...]

    @property
    def entries(self) -> tuple[Expression, ...]:
        """Those of a, and then those of b."""
        return (*self.a, *(entry for row in self.b for entry in row))

    def drift(self, x: Floats, time: float) -> Floats:
        """Map states (n, r) to drifts (n, r)."""
        return _entries(self.a, x, time)

    def diffusion(self, x: Floats, time: float) -> Floats:
        """Map states (n, r) to matrices (n, r, d)."""
        return _entries(self.entries[len(self.a) :], x, time).reshape(len(x), len(self.b), -1)


def _entries(expressions: tuple[Expression, ...], x: Floats, time: float) -> Floats:
    names = {TIME: time, **{state_name(i): column for i, column in enumerate(x.T)}}
    out = np.empty((len(x), len(expressions)))
    for index, expression in enumerate(expressions):
        out[:, index] = evaluate(expression, names)
    return out


@attrs.frozen
class Reading:
    """One of READINGS, applied to an expression in the state and the time.

    `date` is the time of an `at`, and `fraction` that time as a share of the horizon.
    """

    kind: str
    expression: Expression
    date: Fraction = Fraction(0)
    fraction: float = 0.0

    def of(self, paths: Floats, horizon: float) -> Floats:
        """Read paths (n, steps + 1, r). A value that is not finite makes the reading NaN."""
        steps = paths.shape[1] - 1
        place = steps * (self.fraction if self.kind == "at" else 1)
        points = np.arange(steps + 1)
        if self.kind in ("at", "final"):
            points = np.arange(math.floor(place), math.ceil(place) + 1)
            paths = paths[:, points]
        values = _values(self.expression, paths, points * (horizon / steps))
        if self.kind in ("pathmax", "pathmin"):
            result = values.max(axis=1) if self.kind == "pathmax" else values.min(axis=1)
        else:
            weights = np.maximum(1 - abs(points - place), 0)
            if self.kind == "mean":
                weights = np.where(points % steps == 0, 0.5, 1.0) / steps
            # A running sum adds in the order of time, as the compiled engine does.
            result = np.cumsum(values * weights, axis=1)[:, -1]
        return np.where(np.isfinite(values).all(axis=1), result, np.nan)


@attrs.frozen
class Functional:
    """f, as an expression in readings of the path."""

    expression: Expression
    readings: tuple[Reading, ...]
    horizon: float

    def until(self, horizon: float) -> "Functional":
        """The same f on paths that end at another time. Dates stay where they are."""
        readings = (attrs.evolve(r, fraction=share_of(r.date, horizon)) for r in self.readings)
        return Functional(self.expression, tuple(readings), horizon)

    @property
    def reads_extremes(self) -> bool:
        """Whether f reads a maximum or a minimum, for which Euler's weak order is only ½."""
        return any(reading.kind in ("pathmax", "pathmin") for reading in self.readings)

    @property
    def may_jump(self) -> bool:
        """Whether f holds a comparison or a rounding."""
        parts = (self.expression, *(reading.expression for reading in self.readings))
        return any(
            isinstance(n, Call) and n.function in JUMPS for part in parts for n in walk(part)
        )

    def __call__(self, paths: Floats) -> Floats:
        """Map paths (n, steps + 1, r) to values (n,)."""
        names = {
            reading_name(index): reading.of(paths, self.horizon)
            for index, reading in enumerate(self.readings)
        }
        return np.broadcast_to(evaluate(self.expression, names), len(paths))


@attrs.frozen
class Formulas:
    """A problem that is expressions throughout, and so can be compiled."""

    coefficients: Coefficients
    functional: Functional

    @property
    def is_deterministic(self) -> bool:
        """Whether the formulas alone show that no noise reaches f."""
        noisy: set[str] = set()
        a, b = self.coefficients.a, self.coefficients.b
        for _ in a:  # noise spreads through the drift, by at least one state a round
            noisy |= {
                state_name(i)
                for i in range(len(a))
                if _depends(a[i], noisy) or not all(map(is_zero, b[i]))
            }
        readings = enumerate(self.functional.readings)
        random = {reading_name(i) for i, reading in readings if _depends(reading.expression, noisy)}
        return not _depends(self.functional.expression, random)


def is_zero(node: Expression) -> bool:
    """Say whether the expression is 0, or a product with a factor that is."""
    if isinstance(node, Call):
        return node.function == "*" and any(map(is_zero, node.arguments))
    return isinstance(node, Number) and node.value == 0


def _depends(node: Expression, names: set[str]) -> bool:
    if isinstance(node, Call):
        return not is_zero(node) and any(_depends(each, names) for each in node.arguments)
    return isinstance(node, Name) and node.name in names

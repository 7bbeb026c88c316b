"""An Itô SDE and a functional as expression trees, and their values on NumPy arrays.

Here parameters are already numbers, and no name is the user's: the state is x0, x1, …, time is t,
and f is an expression in its readings y0, y1, … of the path.
"""

import functools
import math
from fractions import Fraction

import attrs
import numpy as np
from numpy.typing import NDArray

from ibc.expressions import ExpressionError
from ibc.expressions.numeric import NUMPY, evaluate
from ibc.expressions.tree import JUMPS, Call, Expression, Name, Number, walk
from problems.readings import AHEAD, WEIGHT, At, Reading

Floats = NDArray[np.float64]

TIME = "t"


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


@attrs.frozen
class Coefficients:
    """The drift a, of r entries, and the diffusion b, of r rows and d columns."""

    a: tuple[Expression, ...]
    b: tuple[tuple[Expression, ...], ...]

    @functools.cached_property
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


def _read(reading: Reading, paths: Floats, horizon: float) -> Floats:
    """Read paths (n, steps + 1, r). A value that is not finite makes the reading NaN."""
    steps = paths.shape[1] - 1
    place = steps * (reading.fraction if isinstance(reading, At) else 1)
    points = np.arange(steps + 1)
    if isinstance(reading, At) or reading.combine is None:
        points = np.arange(math.floor(place), math.ceil(place) + 1)
        paths = paths[:, points]
    names = {
        TIME: points * (horizon / steps),
        WEIGHT.name: np.where(points % steps == 0, 0.5, 1.0) / steps,
        AHEAD.name: points - place,
        **{state_name(i): paths[..., i] for i in range(paths.shape[-1])},
    }
    terms = np.broadcast_to(evaluate(reading.term(reading.expression), names), paths.shape[:-1])
    if reading.combine in ("max", "min"):
        result = NUMPY[reading.combine].reduce(terms, axis=1)  # type: ignore[attr-defined]
    else:
        # A running sum adds in the order of time, as the compiled engine does.
        result = np.cumsum(terms, axis=1)[:, -1]
    return np.where(np.isfinite(terms).all(axis=1), result, np.nan)


@attrs.frozen
class Functional:
    """f, as an expression in readings of the path."""

    expression: Expression
    readings: tuple[Reading, ...]
    horizon: float

    def until(self, horizon: float) -> "Functional":
        """The same f on paths that end at another time. Dates stay where they are."""
        readings = (
            attrs.evolve(each, fraction=share_of(each.date, horizon))
            if isinstance(each, At)
            else each
            for each in self.readings
        )
        return Functional(self.expression, tuple(readings), horizon)

    @property
    def reads_extremes(self) -> bool:
        """Whether f reads a maximum or a minimum, for which Euler's weak order is only ½."""
        return any(reading.combine in ("max", "min") for reading in self.readings)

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
            reading_name(index): _read(reading, paths, self.horizon)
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
        a, b = self.coefficients.a, self.coefficients.b
        noisy = {state_name(i) for i, row in enumerate(b) if not all(map(is_zero, row))}
        quiet = {state_name(i): drift for i, drift in enumerate(a)}
        # Noise spreads through the drift, by at least one state a round.
        while reached := {n for n in quiet.keys() - noisy if _depends(quiet[n], noisy)}:
            noisy |= reached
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

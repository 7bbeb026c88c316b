"""f and the stop as expressions, and their values on whole paths."""

import functools
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from ibc.expressions import ExpressionError
from ibc.expressions.algebra import ONE, given
from ibc.expressions.numeric import NUMPY, Operations, evaluate
from ibc.expressions.tree import Expression, Name, Number, names_in, substitute
from problems.formulas.form_checks import is_continuous
from problems.formulas.names import TIME, Floats, reading_name, state_name
from problems.formulas.path_readings import (
    AFTER,
    AHEAD,
    BEFORE,
    RUNNING,
    WEIGHT,
    At,
    Final,
    Reading,
    Stopped,
)

# The most values of readings that are held at once.
_READ_AT_ONCE = 1 << 23


def share_of(date: Fraction, horizon: float) -> float:
    """Return a date as a share of the horizon."""
    # A time such as 3*0.1 may pass the horizon 0.3 by rounding alone.
    if not 0 <= (time := float(date)) <= horizon * (1 + 1e-14):
        raise ExpressionError(
            f"the time of at(e, time) must be a constant between 0 and the horizon, {horizon:g}."
            f" One is {time:g}."
        )
    return min(1.0, time / horizon)


@attrs.frozen
class Stop:
    """The condition on which a path ends."""

    condition: Expression

    def __call__(self, x: Floats, time: Any) -> Floats:
        """Map states (..., r) to 1 where it holds, to 0 where it does not, or to NaN."""
        names = {TIME: time, **{state_name(i): x[..., i] for i in range(x.shape[-1])}}
        return np.broadcast_to(NUMPY["!="](evaluate(self.condition, names), 0), x.shape[:-1])


@attrs.frozen
class _Paths:
    """Paths (n, steps + 1, r) that stop after `ends` steps, of shape (n, 1) or ()."""

    values: Floats
    horizon: float
    ends: Any
    operations: Operations

    @property
    def steps(self) -> int:
        return int(self.values.shape[1] - 1)

    def terms(self, reading: Reading, points: Any, places: Any = 0) -> Floats:
        """The reading's terms (n, m) at m breakpoints, for dates `places` steps after the start."""
        steps, ends, h = self.steps, self.ends, self.horizon / self.steps
        makers: dict[str, Callable[[], Any]] = {
            TIME: lambda: np.minimum(points, ends) * h,
            WEIGHT.name: lambda: np.where(points % steps == 0, 0.5, 1.0) / steps,
            AHEAD.name: lambda: points - places,
            BEFORE.name: lambda: (points > 0) * np.clip(ends + 1 - points, 0, 1) * (h / 2),
            AFTER.name: lambda: (points < steps) * np.clip(ends - points, 0, 1) * (h / 2),
            RUNNING.name: lambda: (points < ends) * 1.0,
        }
        term = reading.term(reading.expression)
        which = points if isinstance(reading, At) else slice(points[0], None)
        names = {
            name: makers[name]() if name in makers else self.values[:, which, int(name[1:])]
            for name in names_in(term)
        }
        found = evaluate(term, names, self.operations)
        return np.broadcast_to(found, (len(self.values), len(points)))

    def read(self, readings: Sequence[Reading]) -> Floats:
        """Read one reading, or the dates of one expression. What is not finite becomes NaN."""
        reading, steps = readings[0], self.steps
        if isinstance(reading, At):
            places = steps * np.array([each.fraction for each in readings if isinstance(each, At)])
            low, high = np.floor(places).astype(int), np.ceil(places).astype(int)
            later = np.where(high > low, self.terms(reading, high, places), 0)
            dated = (self.terms(reading, low, places) + later).T
            return np.where(np.isfinite(dated), dated, np.nan)
        terms = self.terms(reading, np.arange(0 if reading.combine else steps, steps + 1))
        if reading.combine in ("max", "min"):
            extreme: Any = NUMPY[reading.combine]
            result = extreme.reduce(terms, axis=1, initial=reading.start)
        else:
            if reading.combine and reading.start:
                terms = np.insert(terms, 0, reading.start, axis=1)
            # A running sum adds in the order of time, as the compiled engine does.
            result = np.cumsum(terms, axis=1)[:, -1]
        return np.where(np.isfinite(terms).all(axis=1), result, np.nan)[None]


@attrs.frozen
class Functional:
    """f, as an expression in readings of the path."""

    expression: Expression
    readings: tuple[Reading, ...]
    horizon: float
    stop: Expression | None = None

    def until(self, horizon: float) -> "Functional":
        """The same f on paths that end at another time. Dates stay where they are."""
        readings = (
            attrs.evolve(each, fraction=share_of(each.date, horizon))
            if isinstance(each, At)
            else each
            for each in self.readings
        )
        return attrs.evolve(self, readings=tuple(readings), horizon=horizon)

    @functools.cached_property
    def by_name(self) -> dict[str, Reading]:
        """The readings, under the names that `expression` has for them."""
        return {reading_name(index): each for index, each in enumerate(self.readings)}

    @property
    def _finals(self) -> dict[str, Expression]:
        return {name: e.expression for name, e in self.by_name.items() if isinstance(e, Final)}

    @property
    def parts(self) -> list[Expression]:
        """The expression, those that the readings read, and the stop."""
        read = dict.fromkeys(each.expression for each in self.readings)
        return [self.expression, *read, *([self.stop] if self.stop else [])]

    def with_parts(self, changed: Callable[[Expression], Expression]) -> "Functional":
        """The same f, with a function applied to each of its `parts`."""
        new = {part: changed(part) for part in self.parts}
        readings = tuple(attrs.evolve(e, expression=new[e.expression]) for e in self.readings)
        return Functional(
            new[self.expression], readings, self.horizon, self.stop and new[self.stop]
        )

    @property
    def reads_extremes(self) -> bool:
        """Whether f reads an extreme or a stopped path, for which Euler's weak order is only ½."""
        return self.stops_at_a_state or any(each.is_extreme for each in self.readings)

    @property
    def stops_at_a_state(self) -> bool:
        """Whether there is a stop that depends on more than the time."""
        return self.stop is not None and bool(names_in(self.stop) - {TIME})

    @property
    def reads_the_stopping_time(self) -> bool:
        """Whether there is a stop, and f reads final(t)."""
        return self.stop is not None and any(TIME in names_in(e) for e in self._finals.values())

    @property
    def feels_the_horizon(self) -> bool:
        """Whether f depends on the horizon through final(t), on a path that never stops."""

        def if_it_ends_at(time: float) -> Expression:
            known: dict[Expression, Number] = {}
            for name, each in self.by_name.items():
                if isinstance(each, Stopped) or each == Final(Name(TIME)):
                    value = 0 if isinstance(each, Stopped) else time
                    known[Name(name)] = Number(Fraction(value))
            return given(self.expression, known)

        if not self.reads_the_stopping_time:
            return False
        is_wrapped = any(TIME in names_in(e) and e != Name(TIME) for e in self._finals.values())
        ends = {if_it_ends_at(self.horizon * factor) for factor in (1, 1e6)}
        return is_wrapped or len(ends) > 1

    @property
    def ignores_where_it_stops(self) -> bool:
        """Whether f has one value for all paths that stop, as a knock-out has."""
        flags = (name for name, each in self.by_name.items() if isinstance(each, Stopped))
        return not names_in(given(self.expression, {Name(name): ONE for name in flags}))

    @property
    def path_conditions(self) -> list[Expression]:
        """The parts that may test the path: extremes, the stop, and what is read up to it."""
        parts = [each.expression for each in self.readings if each.is_extreme]
        if self.stop is None:
            return parts
        running = (e.expression for e in self.readings if e.combine and not isinstance(e, At))
        return [*parts, self.stop, *running, substitute(self.expression, self._finals)]

    @property
    def may_jump(self) -> bool:
        """Whether f holds a comparison or a rounding, or reads a stopped path."""
        parts = (self.expression, *{reading.expression for reading in self.readings})
        return self.stops_at_a_state or not all(map(is_continuous, parts))

    def __call__(self, paths: Floats) -> Floats:
        """Map paths (n, steps + 1, r) to values (n,)."""
        size = max(1, _READ_AT_ONCE // max(1, len(self.readings)))
        if len(paths) > size:
            return np.concatenate([self(paths[k : k + size]) for k in range(0, len(paths), size)])
        return np.broadcast_to(evaluate(self.expression, self.read(paths)), len(paths))

    def read(self, paths: Floats) -> dict[str, Floats]:
        """Map paths (n, steps + 1, r) to the values (n,) of each reading, by its name."""
        points = np.arange(paths.shape[1])
        ends: Any = len(points)
        if self.stop is not None:
            holds = Stop(self.stop)(paths, points * (self.horizon / points[-1]))
            ends = np.where(holds.any(axis=1), (holds != 0).argmax(axis=1), ends)[:, None]
            paths = np.take_along_axis(paths, np.minimum(points, ends)[..., None], 1)
        return self.read_stopped(paths, ends)

    def read_stopped(
        self, paths: Floats, ends: Any, operations: Operations = NUMPY
    ) -> dict[str, Floats]:
        """Read paths that stand still after `ends` steps, which need not be whole numbers."""
        stopped, names = _Paths(paths, self.horizon, ends, operations), dict[str, Floats]()
        for group in self._groups:
            names |= zip(group, stopped.read([*group.values()]), strict=True)
        return names

    @functools.cached_property
    def _groups(self) -> list[dict[str, Reading]]:
        """The readings by name. Those that differ only in their date are read together."""
        groups: dict[Any, dict[str, Reading]] = {}
        for name, each in self.by_name.items():
            groups.setdefault(each.expression if isinstance(each, At) else name, {})[name] = each
        return [*groups.values()]

"""Turn a definition's text into numbers and formulas."""

import contextlib
import functools
import graphlib
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from fractions import Fraction

import numpy as np

from ibc.core.errors import IbcWarning, InputError, LimitError
from ibc.expressions import ExpressionError, read_expression
from ibc.expressions.resolving import Resolver
from ibc.expressions.tree import JUMPS, Call, Expression, Name, Number, names_in, walk
from problems.formulas.coefficients import Coefficients
from problems.formulas.form_checks import applies
from problems.formulas.functional import Functional, share_of
from problems.formulas.names import TIME, reading_name, state_name
from problems.formulas.path_readings import READINGS, At, Reading, Stopped, checked_reading
from problems.parsing import syntax_hints
from problems.parsing.ito_form import correlate, from_stratonovich
from problems.parsing.written_problem import Definition


@contextlib.contextmanager
def _at(place: str, hint: Callable[[], str | None] = lambda: None) -> Iterator[None]:
    """Put the place before an error. A syntax hint, if any, replaces the reader's words."""
    try:
        yield
    except ExpressionError as error:
        raise ExpressionError(f"{place}: {hint() or error}") from None
    except LimitError as error:
        raise LimitError(f"{place}: {error}") from None


class Interpreter:
    """Reads one definition. An error names the key and the entry at fault."""

    def __init__(self, definition: Definition) -> None:
        self._definition, self._resolve = definition, Resolver()
        self._varying = {name: Name(state_name(i)) for i, name in enumerate(definition.state)}
        self._varying[TIME] = Name(TIME)
        self._readings = {name: reading.arguments for name, reading in READINGS.items()}
        self._names = {*definition.parameters, *definition.definitions, *self._varying}
        for name, meaning in self._varying.items():
            self._resolve.let(name, meaning)
        # A large matrix repeats its entries.
        self._known: dict[str, Expression] = {}
        self._named = self._read_named({**definition.parameters, **definition.definitions})

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter."""
        return {name: self._constant("", name) for name in self._definition.parameters}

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

    def stop(self) -> Expression | None:
        """The condition on which a path ends, if there is one."""
        if (text := self._definition.stop) is None:
            return None
        condition = self._of_the_state("stop", text)
        if _exact_values(condition):
            raise ExpressionError(
                "stop: a path steps over an exact value, and over an exact date. Write >= or <= "
                "for ==, if it is a barrier or a deadline. For a barrier on dates, use no stop, "
                "and read them in f: minof(at(x, i/12), i, 1, 12) > 0."
            )
        if not (isinstance(condition, Number) or _is_condition(condition)):
            raise ExpressionError(f'stop must be a condition, as in "{text.strip()[:40]} >= 1".')
        return condition

    def functional(self, text: str) -> Functional:
        """f, with its readings of the path taken out."""
        horizon, stop = self.horizon(), self.stop()
        readings: dict[Reading, Name] = {}

        @functools.cache
        def take_out(node: Expression) -> Expression:
            if isinstance(node, Name):
                name = next(name for name, meaning in self._varying.items() if meaning == node)
                raise ExpressionError(
                    f"{name} changes along the path, so say how to read it: final({name}), "
                    f"at({name}, time), mean({name}), pathmax({name}) or pathmin({name})."
                )
            if not isinstance(node, Call):
                return node
            if node.function not in READINGS:
                return Call(node.function, tuple(map(take_out, node.arguments)))
            return readings.setdefault(_reading(node, horizon), Name(reading_name(len(readings))))

        tree = self._read("f", text, in_f=True)
        with _at("f"):
            expression = take_out(self._resolve(tree))
            for running in {e.expression for e in readings if e.combine and not isinstance(e, At)}:
                _warn_of_exact_dates("f", running)
            if stop is None and any(isinstance(each, Stopped) for each in readings):
                raise ExpressionError('stopped() needs a line stop = "condition" under [sde].')
        return Functional(expression, tuple(readings), horizon, stop)

    def _read(self, place: str, text: str, in_f: bool = False) -> Expression:
        def hint() -> str | None:
            start = syntax_hints.of_a_start(text) if place.startswith("x0") else None
            return start or syntax_hints.of_an_expression(
                text, self._definition.state, self._names, in_f
            )

        with _at(place, hint):
            return read_expression(text, self._names, self._readings)

    def _of_the_state(self, place: str, text: str) -> Expression:
        if (known := self._known.get(text)) is None:
            tree = self._read(place, text)
            with _at(place):
                known = self._known[text] = self._resolve(tree)
                if "(" in text or self._definition.definitions:
                    _check_has_no_reading(known)
                if place != "stop" and ("==" in text or self._definition.definitions):
                    _warn_of_exact_dates(place, known)
        return known

    def _row(self, key: str, texts: list[str]) -> tuple[Expression, ...]:
        entries = enumerate(texts, 1)
        return tuple(self._of_the_state(f"{key}, entry {index}", text) for index, text in entries)

    def _constant(self, place: str, text: str) -> float:
        if not isinstance(value := self._of_the_state(place, text), Number):
            name = next(
                n for n, meaning in self._varying.items() if meaning.name in names_in(value)
            )
            raise ExpressionError(
                f"{place}: it must be a constant, so here there is an unknown name {name!r}, which "
                "changes along the path."
            )
        return float(value.value)

    def _read_named(self, texts: Mapping[str, str]) -> dict[str, Expression]:
        """Resolve the parameters and the definitions, each after those that it uses."""
        parameters = self._definition.parameters
        places = {n: f"the {'parameter' if n in parameters else 'definition'} {n}" for n in texts}
        trees = {n: self._read(places[n], text, n not in parameters) for n, text in texts.items()}
        named = {}
        for name in _in_order({n: names_in(tree) for n, tree in trees.items()}, parameters):
            with _at(places[name]):
                named[name] = self._resolve(trees[name])
                if name in parameters and not isinstance(named[name], Number):
                    raise ExpressionError(
                        "a parameter is a constant, and this one changes along the path. Move it "
                        "to [definitions] (definitions in Python)."
                    )
            self._resolve.let(name, named[name])
        return named


def _in_order(uses: Mapping[str, set[str]], parameters: Collection[str]) -> list[str]:
    try:
        sorter = graphlib.TopologicalSorter({k: sorted(v & uses.keys()) for k, v in uses.items()})
        return list(sorter.static_order())
    except graphlib.CycleError as error:
        names = error.args[1][::-1]
        kind = "parameters" if all(name in parameters for name in names) else "definitions"
        raise InputError(
            f"{kind} define each other ({' → '.join(names)}). Write one without the others."
        ) from None


def _is_condition(node: Expression) -> bool:
    return any(isinstance(each, Call) and each.function[0] in "<>=!" for each in walk(node))


def _exact_values(node: Expression) -> list[Call]:
    """Find the tests for equality of something that moves without jumps, or round and round."""
    steps = set(JUMPS) - {"mod"}
    return [
        each
        for each in walk(node)
        if isinstance(each, Call)
        and each.function == "=="
        and not applies(steps, each.arguments, ())
    ]


def _warn_of_exact_dates(place: str, node: Expression) -> None:
    """t == 0 guards a division. Any other date is met only if a breakpoint falls on it."""
    start = Call("==", (Name(TIME), Number(Fraction(0))))
    if any(names_in(each) == {TIME} and each != start for each in _exact_values(node)):
        warnings.warn(
            f"{place} tests the time with ==, which holds only where a breakpoint falls exactly on "
            "that date, so the result may be far off. Read a date with at(e, time) instead.",
            IbcWarning,
            stacklevel=2,
        )


def _check_has_no_reading(node: Expression) -> None:
    for each in walk(node):
        if isinstance(each, Call) and each.function in READINGS:
            raise ExpressionError(
                f"unknown function {each.function!r} here: only f reads the path. An integral of "
                "the past can be a state, with the integrand as its drift. Anything else, such as "
                "a running maximum, needs f in Python."
            )


@functools.lru_cache(maxsize=64)
def _holds_a_reading(node: Expression) -> bool:
    return any(isinstance(each, Call) and each.function in READINGS for each in walk(node))


def _reading(node: Call, horizon: float) -> Reading:
    if any(isinstance(each, Call) and _holds_a_reading(each) for each in node.arguments):
        raise ExpressionError(
            f"{node.function}(…) holds another reading of the path, but a path is read in one "
            "pass. Move the inner one out, as in mean(x^2) - mean(x)^2, or give f in Python."
        )
    for place, argument in enumerate(node.arguments[1:], 2):
        if not isinstance(argument, Number):
            raise ExpressionError(
                f"argument {place} of {node.function}(…) must be a constant, and this one changes "
                "along the path. Only the first argument may do that."
            )
    match node:
        case Call("at", (expression, Number(date))):
            return At(expression, date, share_of(date, horizon))
    return checked_reading(node.function, node.arguments)

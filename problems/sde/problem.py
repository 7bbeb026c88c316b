"""The quadrature problem S(f) = E f(X), for dX = a(X, t) dt + b(X, t) dW on [0, horizon]."""

import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from ibc.core.errors import InputError, quoted, whole_number
from ibc.expressions.tree import names_in
from ibc.showing.pages import Page, Shown
from problems.formulas.functional import Functional, Stop
from problems.formulas.names import TIME, Floats
from problems.formulas.sde_formulas import Formulas
from problems.parsing.text_to_formulas import Interpreter
from problems.parsing.written_problem import Definition, check_dimension, define
from problems.sde.problem_summary import caption_of
from problems.sde.python_functions import wrap

_FUNCTIONS = {"drift", "diffusion", "functional", "stop"}
_PARTS = ("x0", "noises", "horizon", *_FUNCTIONS, "exact")


def _finite(name: str, value: Any) -> float:
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return float(value)
    raise InputError(f"{name} must be a finite number, not {quoted(value)}.")


def _as_horizon(value: Any) -> float:
    if _finite("horizon", value) <= 0:
        raise InputError(f"horizon must be positive, not {quoted(value)}.")
    return float(value)


def _as_start(x0: Any) -> tuple[float, ...]:
    return tuple(_finite("each entry of x0", x) for x in np.atleast_1d(np.array(x0, object)))


def as_exact(value: Any) -> float | None:
    """Check an exact value, which may be unknown."""
    return None if value is None else _finite("the exact value", value)


@attrs.frozen(eq=False, kw_only=True)
class SDEProblem(Shown):
    """An SDE with r states and d Brownian motions, and a functional of its path.

    Make one with `from_expressions`, `from_callables` or `load_problem`. It prints its equations.

    `attrs.evolve` may change any part. The formulas and the definition follow a new `x0` or
    `horizon`, and are given up for a new function. An exact value that came along is given up too.

    Attributes
    ----------
    x0 : tuple of float
        The start.
    noises : int
        d.
    horizon : float
        The final time.
    drift, diffusion : callable
        They map states (n, r) and a time to (n, r), and to (n, r, d).
    functional : callable
        It maps paths (n, steps + 1, r) to (n,).
    stop : callable or None
        It maps states and a time to 0 or 1.
    name : str
        What tables call the problem.
    exact : float or None
        E f(X), where it is known.
    uses_time : bool
        Whether any part reads t.
    definition, formulas : object or None
        The problem as it was written, and as it was read. Python functions have neither.

    Examples
    --------
    >>> from problems import SDEProblem
    >>> print(SDEProblem.from_expressions(state="x", x0=1, drift="-x", diffusion=1, f="final(x)"))
    problem: r = 1, d = 1
      dx = (-x) dt + (1) dW, x(0) = 1
      up to the horizon 1
      f = final(x)
    """

    x0: tuple[float, ...] = attrs.field(converter=_as_start)
    noises: int
    horizon: float = attrs.field(converter=_as_horizon)
    drift: Callable[[Floats, float], Floats] = attrs.field(repr=False)
    diffusion: Callable[[Floats, float], Floats] = attrs.field(repr=False)
    functional: Callable[[Floats], Floats] = attrs.field(repr=False)
    formulas: Formulas | None = attrs.field(default=None, repr=False)
    definition: Definition | None = attrs.field(default=None, repr=False)
    name: str = "problem"
    exact: float | None = attrs.field(default=None, converter=as_exact)
    uses_time: bool = attrs.field(default=False, repr=False)
    stop: Callable[[Floats, float], Floats] | None = attrs.field(default=None, repr=False)
    # The parts as they were when this problem, or the one that it was evolved from, was made.
    _made: dict[str, Any] = attrs.field(factory=dict, repr=False)

    def __attrs_post_init__(self) -> None:
        was, now = self._made, {name: getattr(self, name) for name in _PARTS}
        changed = {name for name in was if was[name] != now[name]}
        for name, value in _following(self, changed).items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "_made", {name: getattr(self, name) for name in _PARTS})

    def _page(self) -> Page:
        sizes = f"r = {len(self.x0)}, d = {self.noises}"
        if self.definition is None:
            sizes += f", from Python functions, up to the horizon {self.horizon:.10g}"
        return caption_of(self).page(sizes)

    @classmethod
    def from_expressions(
        cls,
        *,
        state: Any,
        x0: Any,
        drift: Any,
        diffusion: Any,
        f: str | Callable[[Floats], Any],
        parameters: Mapping[str, Any] | None = None,
        horizon: float | str | None = None,
        correlation: Any = None,
        calculus: str = "ito",
        definitions: Mapping[str, Any] | None = None,
        stop: str | None = None,
        name: str = "problem",
        exact: float | None = None,
    ) -> "SDEProblem":
        """Take the keys of a problem file as arguments. The problem runs on compiled code.

        Parameters
        ----------
        state, x0, drift, diffusion
            The names of the r states, their start, r expressions, and r rows of d expressions.
            With one state and one Brownian motion, each may be a single entry.
        f : str or callable
            An expression in readings of the path, such as `final(x)`. It may instead be a Python
            function of one path (steps + 1, r); then the problem runs on NumPy.
        parameters, definitions : mapping, optional
            Named constants, and named expressions that may use the states and t.
        horizon : float or str, optional
            The final time, 1 if left out.
        correlation : matrix, optional
            That of the Brownian motions.
        calculus : {"ito", "stratonovich"}, optional
        stop : str, optional
            A condition. From the first breakpoint where it holds, the state and t stand still.
        name : str, optional
            What tables call the problem.
        exact : float, optional
            E f(X), where it is known.

        Returns
        -------
        SDEProblem

        Raises
        ------
        InputError
            If an entry is malformed or has the wrong shape. The message says which, and the mend.
        LimitError
            If the problem is too large.

        Examples
        --------
        >>> exit_time = SDEProblem.from_expressions(
        ...     state="x", x0=0, drift=1, diffusion=1, horizon=10, stop="abs(x) >= 1", f="final(t)"
        ... )
        >>> exit_time.noises, exit_time.horizon
        (1, 10.0)
        """
        definition = define(
            state=state,
            x0=x0,
            drift=drift,
            diffusion=diffusion,
            f=None if callable(f) else f,
            parameters=parameters,
            horizon=horizon,
            correlation=correlation,
            calculus=calculus,
            definitions=definitions,
            stop=stop,
        )
        return attrs.evolve(interpret(definition, f), name=name, exact=exact)

    @classmethod
    def from_callables(
        cls,
        *,
        x0: Any,
        drift: Callable[..., Any],
        diffusion: Callable[..., Any],
        f: Callable[[Floats], Any],
        noises: int = 1,
        horizon: float = 1,
        batched: bool = False,
        name: str = "problem",
        exact: float | None = None,
    ) -> "SDEProblem":
        """Take Python functions. The problem runs on NumPy.

        Parameters
        ----------
        x0 : float or sequence of r floats
        drift, diffusion : callable
            For a state (r,) they return (r,) and (r, d). Either may take a time named t, as (x, t)
            or (t, x).
        f : callable
            It returns a number for the breakpoints (steps + 1, r) of a path.
        noises : int, optional
            d, the number of Brownian motions.
        batched : bool, optional
            Whether each argument and each result has a leading axis of rows, which is far faster.
        horizon, name, exact : optional
            As for `from_expressions`.

        Returns
        -------
        SDEProblem

        Raises
        ------
        InputError
            If an argument is malformed; or, in a run, if a function returns the wrong shape.
        LimitError
            If r or d is above 200.

        Examples
        --------
        >>> from algorithms import Schedule, multilevel
        >>> from problems import SDEProblem
        >>> line = SDEProblem.from_callables(
        ...     x0=1, drift=lambda x: [2], diffusion=lambda x: [[0.01]], f=lambda path: path[-1, 0]
        ... )
        >>> round(multilevel(line, Schedule([100, 10], q=8)).estimate, 1)
        3.0
        """
        start = _as_start(x0)
        r, d = len(start), whole_number("noises", noises, 1)
        check_dimension("states", r)
        check_dimension("Brownian motions", d)
        a = wrap("the drift", drift, (r,), batched=batched, timed=True)
        b = wrap("the diffusion", diffusion, (r, d), batched=batched, timed=True)
        return cls(
            x0=start,
            noises=d,
            horizon=horizon,
            drift=a,
            diffusion=b,
            uses_time=bool(a.time or b.time),
            functional=wrap("f", f, (), batched=batched, timed=False),
            name=name,
            exact=exact,
        )


def _following(problem: SDEProblem, changed: set[str]) -> dict[str, Any]:
    """Return the fields that must change with these parts, so that all say the same."""
    fields: dict[str, Any] = {}
    if changed and "exact" not in changed:
        fields["exact"] = None
    if "x0" in changed and "drift" not in changed and len(problem.x0) != len(problem._made["x0"]):
        raise InputError(f"x0 needs {len(problem._made['x0'])} entries, one for each state.")
    if "noises" in changed and "diffusion" not in changed:
        raise InputError("noises is the number of the diffusion's columns. Change that with it.")
    if "stop" in changed and isinstance(problem.functional, Functional):
        raise InputError("f reads the stop, so it cannot be changed alone. Make a new problem.")
    if isinstance(problem.functional, Functional) and problem.functional.horizon != problem.horizon:
        fields["functional"] = problem.functional.until(problem.horizon)
    if changed & _FUNCTIONS:
        return fields | {"formulas": None, "definition": None}
    if problem.formulas is not None and "functional" in fields:
        fields["formulas"] = attrs.evolve(problem.formulas, functional=fields["functional"])
    if problem.definition is not None:
        texts = {"x0": [*map(repr, problem.x0)], "horizon": repr(problem.horizon)}
        fields["definition"] = attrs.evolve(
            problem.definition,
            **{name: texts[name] for name in changed & set(texts)},  # type: ignore[arg-type]
        )
    return fields


def interpret(definition: Definition, f: object = None) -> SDEProblem:
    """Make the problem of a definition. The Python function `f` serves if it has no f itself."""
    interpreter = Interpreter(definition)
    horizon = _as_horizon(interpreter.horizon())
    coefficients = interpreter.coefficients()
    functional = None if definition.f is None else interpreter.functional(definition.f)
    stop = functional.stop if functional else interpreter.stop()
    readings = {reading.expression for reading in functional.readings} if functional else set()
    parts = itertools.chain(coefficients.entries, readings, [stop] if stop else [])
    return SDEProblem(
        uses_time=any(TIME in names_in(part) for part in parts),
        stop=None if stop is None else Stop(stop),
        x0=interpreter.x0(),
        noises=len(coefficients.b[0]),
        horizon=horizon,
        drift=coefficients.drift,
        diffusion=coefficients.diffusion,
        functional=functional or wrap("f", f, (), batched=False, timed=False),
        formulas=Formulas(coefficients, functional) if functional else None,
        definition=definition if functional else None,
    )


def check_problem(problem: object) -> None:
    """Raise unless `problem` is an `SDEProblem`."""
    if not isinstance(problem, SDEProblem):
        raise InputError(
            f"expected an SDEProblem, not {quoted(problem)}. Make one with load_problem, "
            "SDEProblem.from_expressions or SDEProblem.from_callables."
        )

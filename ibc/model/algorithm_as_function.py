"""The refined model (Remark 10): an ordinary function that draws and evaluates when it likes."""

import collections
import contextlib
import inspect
import numbers
import random
import types
from collections.abc import Callable, Collection, Iterable
from typing import Any

import attrs
import numpy as np

from ibc.core.copying_and_hashing import as_array
from ibc.core.errors import IbcError, InputError, is_function, quoted, whole_number
from ibc.ledger import Ledger
from ibc.model.algorithm_as_maps import Algorithm, Context, Draws, Program, algorithm_of
from ibc.model.redirecting import Redirection
from ibc.sources.drawing_methods import Ahead, Analysing, DrawingMethods
from ibc.sources.random_reals import RandomReal
from ibc.uncounted.detector import GOT_THE_SOURCE
from ibc.uncounted.reachable_generators import generators_of, names_in

_NO_POINT: Any = object()
_NO_SOURCES = (numbers.Number, Collection, random.Random, types.ModuleType)
_SOURCES = ("source", "src")
_OF_GENERATORS = ("random", "secrets", "urandom", "default_rng", "Random", "RandomState")


def _not_portable(what: str) -> IbcError:
    """Word the error. It is no `InputError`, since scipy replaces a `ValueError`'s message."""
    return IbcError(
        f"{what} cannot be sent to another process, where its use would not be counted. Run in one "
        "process, as with workers=1."
    )


class SourceHandle(DrawingMethods):
    """The first argument of a refined algorithm: its only randomness."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._failure: BaseException | None = None
        # These save a call at each step. An analysis takes millions of steps.
        self._choose, self.state = context.choose, context.state  # type: ignore[method-assign]

    def bit(self) -> int:
        """Draw one bit."""
        return self._context.bit()

    def word(self, bits: int) -> int:
        """Draw `bits` bits, and return them as an integer, the first the most significant."""
        if type(bits) is not int or bits < 0:
            bits = whole_number("the number of bits", bits, 0)
        return self._context.word(bits)

    def number(self) -> float:
        """Draw a random number, as a float in (0, 1)."""
        return float(self._context.draw("numbers"))

    def real(self) -> RandomReal:
        """Draw a random number, as a real with infinitely many digits."""
        real: RandomReal = self._context.draw("reals")
        return real

    def as_generator(self) -> np.random.Generator:
        generator: np.random.Generator = self._context.numpy(super().as_generator())
        return generator

    def as_random_state(self) -> np.random.RandomState:
        generator: np.random.RandomState = self._context.numpy(super().as_random_state())
        return generator

    def _double(self) -> float:
        return self._context.double()

    def _analysis(self) -> Analysing | None:
        return self._context.analysis()

    def _ahead(self) -> Ahead | None:
        return self._context.ahead()

    def _skip(self, bits: int) -> None:
        self._context.skip(bits)

    def _failed_in_numpy(self, error: BaseException) -> None:
        self._failure = self._failure or error

    def __deepcopy__(self, memo: dict[int, Any]) -> "SourceHandle":
        return self  # a copy would draw bits that the ledger never sees

    def __reduce__(self) -> Any:
        raise _not_portable("the source")


@attrs.frozen
class OracleHandle:
    """The second argument of a refined algorithm: `f(x)` is the value, and is charged c(x)."""

    _context: Context

    def __call__(self, point: Any) -> Any:
        return self._context.evaluate(point)

    def many(self, points: Iterable[Any]) -> Any:
        """Evaluate f at each point, and charge each. In a run, a batched oracle is called once.

        An array of points, along its first axis, gives an array of values, and all else a list.
        """
        if isinstance(points, np.ndarray) and points.ndim:
            return as_array(self._context.evaluate_many(points))
        if not isinstance(points, Iterable) or isinstance(points, np.ndarray):
            raise InputError(f"f.many takes a list or an array of points, not {quoted(points)}.")
        rows = np.asarray(points) if hasattr(points, "__array__") else list(points)
        return list(self._context.evaluate_many(rows))

    def __deepcopy__(self, memo: dict[int, Any]) -> "OracleHandle":
        return self

    def __reduce__(self) -> Any:
        raise _not_portable("f")

    def note(
        self, *, drift_calls: int = 0, diffusion_calls: int = 0, quantile_calls: int = 0
    ) -> None:
        """Enter in the ledger some work that the algorithm has done itself."""
        self._context.note(
            Ledger(
                drift_calls=drift_calls,
                diffusion_calls=diffusion_calls,
                quantile_calls=quantile_calls,
            )
        )


@attrs.frozen(eq=False)
class RefinedAlgorithm:
    """An ordinary function as an algorithm. It serves as a decorator too.

    Parameters
    ----------
    function : callable
        Takes (source) or (source, f), and returns the output. It must be deterministic but for
        `source`, which has the drawing methods of a `BitSource`. `f(x)` evaluates the oracle, and
        `f.many(points)` evaluates it at each point. A function of no arguments has its calls of
        `random`, `secrets` and NumPy's generators served from the source.
    padding : object, optional
        The default point of `to_algorithm`.

    Raises
    ------
    InputError
        If `function` needs more than two arguments.

    Examples
    --------
    >>> from ibc import BitSource, Oracle, RefinedAlgorithm, run
    >>> @RefinedAlgorithm
    ... def one_place(source, f):
    ...     return f(source.below(3))
    >>> run(one_place, Oracle("abc".__getitem__), BitSource.from_bits("10")).value
    'c'
    """

    function: Callable[..., Any] = attrs.field(validator=is_function)
    _padding: Any = attrs.field(default=_NO_POINT, kw_only=True, repr=False)
    _arities: tuple[int, ...] = attrs.field(init=False, repr=False)
    _redirection: Redirection | None = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_arities", arities := _arities(self.function))
        object.__setattr__(self, "_redirection", None if arities[0] else Redirection(self.function))

    def _carry_out(self, context: Context) -> Any:
        source = SourceHandle(context)
        try:
            if self._redirection is not None:
                return self._redirection.call(source)
            if self._arities[-1 if context.has_oracle else 0] == 1:
                return self.function(source)
            return self.function(source, OracleHandle(context))
        except (AttributeError, TypeError) as error:
            if getattr(error, "obj", None) is source:
                error.add_note(
                    "Code for random or NumPy needs source.as_random() or as_generator()."
                )
            if type(source).__name__ in str(error):
                error.add_note("The first argument is the source. To pass none, use lambda: f().")
            raise
        finally:
            # After a failed draw NumPy went on with filler bits, so the run must fail even if the
            # algorithm caught the error.
            if source._failure is not None:
                raise source._failure from None

    def to_algorithm(self, padding: Any = _NO_POINT) -> Algorithm:
        """Return the (ψ, τ, φ) form, in which every step draws one bit and evaluates once.

        A step with nothing to evaluate evaluates f at `padding`, and ignores the value. A bit that
        is not wanted yet waits in a queue, so both forms give the same output on the same bits.

        Parameters
        ----------
        padding : object, optional
            Any point of finite cost. That of the algorithm, if left out.

        Returns
        -------
        Algorithm

        Raises
        ------
        InputError
            If there is no padding point.
        """
        point = self._padding if padding is _NO_POINT else padding
        if point is _NO_POINT:
            raise InputError("to_algorithm needs a padding point: any point of finite cost.")

        def program(context: Context) -> Any:
            steps = _Steps(context, point)
            output = self._carry_out(steps)
            steps.finish()
            return output

        return algorithm_of(program, "bits")


AnyAlgorithm = Algorithm | RefinedAlgorithm | Callable[..., Any]


def _arities(function: Callable[..., Any]) -> tuple[int, ...]:
    """Return the numbers of arguments that a function can take: 0, 1 for (source), 2 with f too."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return (2,)
    if any(p.kind is p.VAR_POSITIONAL for p in signature.parameters.values()):
        return _arities(function.__wrapped__) if hasattr(function, "__wrapped__") else (2,)
    arities = []
    for arity in (0, 1, 2):
        with contextlib.suppress(TypeError):
            signature.bind(*range(arity))
            arities.append(arity)
    if arities[:2] == [0, 1]:
        # The default may show that it is no source, as in roll(sides=6), or else the code may.
        first = next(iter(signature.parameters.values()))
        is_other = isinstance(first.default, _NO_SOURCES) or _draws_by_itself(function)
        arities = arities[1:] if first.name in _SOURCES or not is_other else [0]
    if not arities:
        raise InputError(
            f"an algorithm takes (), (source) or (source, f), but this function takes {signature}. "
            "Give its other arguments defaults, or call it from a function that does."
        )
    return tuple(arities)


def _draws_by_itself(function: Callable[..., Any]) -> bool:
    """Say whether a function names a generator of its own, and none of a source's methods."""
    if (code := getattr(function, "__code__", None)) is None:
        return False
    names = {*names_in(code), *code.co_varnames, *code.co_freevars}
    held = (path.partition(".")[0] for path, _ in generators_of([function]))
    has_its_own = not names.isdisjoint([*_OF_GENERATORS, *held])
    return has_its_own and {*names_in(code)}.isdisjoint(vars(SourceHandle) | vars(DrawingMethods))


def as_algorithm(algorithm: Any) -> Algorithm | RefinedAlgorithm:
    """Return an algorithm as it is, and a plain function as a refined one."""
    if isinstance(algorithm, Algorithm | RefinedAlgorithm):
        return algorithm
    if not callable(algorithm) or inspect.isbuiltin(algorithm) or inspect.isclass(algorithm):
        raise InputError(
            f"expected an algorithm, not {quoted(algorithm)}. Give a function of (), (source) or "
            "(source, f), or an Algorithm(psi, tau, phi)."
        )
    return RefinedAlgorithm(algorithm)


def program_of(algorithm: Any) -> Program:
    """Return the program of any form of algorithm."""
    return as_algorithm(algorithm)._carry_out


def takes_no_source(algorithm: Algorithm | RefinedAlgorithm) -> bool:
    """Say whether an algorithm is a function of no arguments."""
    return isinstance(algorithm, RefinedAlgorithm) and algorithm._redirection is not None


def signs_of_a_misplaced_source(algorithm: Algorithm | RefinedAlgorithm) -> list[str]:
    """Return a sign for a function that may have got the source in an argument that is for none.

    It is worth giving if the function drew nothing, or differed on the same bits.
    """
    algorithm = _innermost(algorithm)
    if not isinstance(algorithm, RefinedAlgorithm) or takes_no_source(algorithm):
        return []
    try:
        (signature := inspect.signature(algorithm.function)).bind()
    except (TypeError, ValueError):
        return []
    names = [name for name in [*signature.parameters][:1] if name not in _SOURCES]
    return [f"the optional argument `{name}` {GOT_THE_SOURCE}" for name in names]


def _innermost(algorithm: Any) -> Any:
    """Return the algorithm that a stretched one runs."""
    while isinstance(algorithm, RefinedAlgorithm) and hasattr(algorithm, "inner"):
        algorithm = algorithm.inner
    return algorithm


def ready(algorithm: Algorithm | RefinedAlgorithm) -> contextlib.AbstractContextManager[Any]:
    """Keep in place, for many runs, what each run would otherwise have to set up."""
    redirection = getattr(_innermost(algorithm), "_redirection", None)
    return contextlib.nullcontext() if redirection is None else redirection.in_place()


def functions_of(algorithm: Any) -> tuple[Callable[..., Any], ...]:
    """Return the user's functions in any form of algorithm."""
    if isinstance(algorithm := _innermost(algorithm), Algorithm):
        return algorithm.psi, algorithm.tau, algorithm.phi
    return (algorithm.function if isinstance(algorithm, RefinedAlgorithm) else algorithm,)


class _Steps(Context):
    """Turns free draws and evaluations into the strict alternation of the (ψ, τ, φ) model."""

    def __init__(self, context: Context, padding: Any) -> None:
        self._context, self._padding = context, padding
        self._queue = collections.deque[int]()
        self._open = False  # the current step has its bit, and not yet its evaluation
        self._started = False

    def _open_step(self) -> None:
        self._queue.append(self._context.draw("bits"))
        self._open = self._started = True

    def draw(self, kind: Draws) -> int:
        if kind != "bits":
            raise InputError("only an algorithm that draws nothing but bits converts to (ψ, τ, φ).")
        if not self._queue:
            if self._open:
                self._pad()
            self._open_step()
        return self._queue.popleft()

    def _close_step(self) -> None:
        if not self._open:
            self._open_step()
        self._open = False

    def evaluate(self, point: Any) -> Any:
        self._close_step()
        return self._context.evaluate(point)

    def _pad(self) -> None:
        self._close_step()
        self._context.pad(self._padding)

    def finish(self) -> None:
        if self._open or not self._started:
            self._pad()

    def price(self, point: Any) -> int | float:
        return self._context.price(point)

    def note(self, work: Ledger) -> None:
        self._context.note(work)

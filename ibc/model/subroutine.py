"""Mark a part of an algorithm, so that an analysis takes each call of it as one exact branch."""

import functools
import types
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec, TypeVar

import attrs

from ibc.core.copying_and_hashing import with_types
from ibc.core.errors import InputError, quoted
from ibc.model.algorithm_as_function import OracleHandle, SourceHandle
from ibc.model.algorithm_as_maps import Context
from ibc.model.redirecting import redirected_source, redirected_to
from ibc.sources.drawing_methods import CountedRandom
from ibc.sources.followed_numpy import FollowedGenerator

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")

# How each kind of handle is made for a context.
_HANDLES: dict[type, Callable[[Context], Any]] = {
    SourceHandle: SourceHandle,
    OracleHandle: OracleHandle,
    CountedRandom: lambda context: SourceHandle(context).as_random(),
    FollowedGenerator: lambda context: SourceHandle(context).as_generator(),
}


@attrs.frozen
class Call:
    """A call of a subroutine. `identity` is the same for two functions that were made alike."""

    function: Callable[..., Any]
    identity: Hashable
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]

    @property
    def name(self) -> str:
        return str(getattr(self.function, "__name__", self.function))

    @property
    def given(self) -> tuple[Any, ...]:
        """All arguments."""
        return *self.arguments, *self.keywords.values()

    def key(self) -> tuple[Any, ...]:
        """Return all that the law of this call may depend on."""
        what = "an argument of a subroutine"
        values = [type(x) if is_handle(x) else with_types(x, what) for x in self.given]
        return self.identity, *self.keywords, *values

    def changed(self, change: Callable[[Any], Any]) -> "Call":
        """Return the call with each argument changed."""
        keywords = {name: change(value) for name, value in self.keywords.items()}
        return Call(self.function, self.identity, tuple(map(change, self.arguments)), keywords)

    def within(self, context: Context) -> Any:
        """Make the call with all its draws and evaluations going to another context."""
        with redirected_to(SourceHandle(context)):
            return self.changed(lambda x: _HANDLES[type(x)](context) if is_handle(x) else x)()

    def __call__(self) -> Any:
        return self.function(*self.arguments, **self.keywords)


def is_handle(value: object) -> bool:
    """Say whether an argument is the source, one of its generators, or f."""
    return type(value) in _HANDLES and _context_of(value) is not None


def _context_of(value: Any) -> Any:
    if type(value) is FollowedGenerator:
        return value._plan.source
    return getattr(value._source if type(value) is CountedRandom else value, "_context", None)


def is_subroutine(function: types.FunctionType) -> bool:
    """Say whether a function is one that `subroutine` has returned."""
    return function.__globals__ is globals() and hasattr(function, "__wrapped__")


def _identity(function: Any) -> Hashable:
    """A function that is defined inside an algorithm is a new object on each run."""
    try:
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        held = with_types([enclosed, function.__defaults__, function.__kwdefaults__], "")
    except (AttributeError, ValueError, RecursionError):
        return object()
    return function.__code__, id(function.__globals__), held


def subroutine(function: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """Promise that a function's law and cost depend on its arguments alone.

    `analyse` then walks it once for each set of arguments, with states of its own, and takes each
    call as one exact branch. It tests the promise. A run just calls the function.

    Parameters
    ----------
    function : callable
        Takes ``(source, *arguments)``, and f among those if it evaluates. `source.as_random()` or
        `as_generator()` may stand for the source, and under a function of no arguments it needs
        none. The other arguments are hashable, lists or arrays, and it changes neither them nor
        anything else outside itself.

    Returns
    -------
    callable

    Raises
    ------
    InputError
        If `function` cannot be called.

    Examples
    --------
    >>> from ibc import analyse, subroutine
    >>> @subroutine
    ... def coin(source, sides):
    ...     return source.below(sides) == 0
    >>> print(analyse(lambda source: coin(source, 3) and coin(source, 5)).probability(True))
    1/15
    """
    if not callable(function):
        raise InputError(f"@subroutine marks a function, not {quoted(function)}.")
    identity = _identity(function)

    @functools.wraps(function)
    def marked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Any:
        for each in (*arguments, *keywords.values(), redirected_source()):
            if is_handle(each):
                return _context_of(each).call(Call(function, identity, arguments, keywords))
        return function(*arguments, **keywords)

    return marked

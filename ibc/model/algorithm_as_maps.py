"""Algorithms as (ψ, τ, φ): Section 5.1 of the paper.

Whatever its form, an algorithm is carried out against a `Context`, which hands it randomness and
values of f. A counting context makes an audit, a replaying one makes the three maps, and a
branching one walks the tree of bit strings.
"""

import abc
import contextvars
from collections.abc import Callable
from typing import Any, Literal, get_args

import attrs

from ibc.core.errors import InputError, is_function, quoted, unknown
from ibc.ledger import Ledger
from ibc.model.oracle import Points, unit_cost
from ibc.sources.drawing_methods import DOUBLE_BITS, Ahead, Analysing
from ibc.sources.exact_choices import Branch

History = tuple[Any, ...]
Map = Callable[[History, History], Any]
Draws = Literal["bits", "numbers", "reals", "nothing"]

# The cost function c of the current run. A derandomised algorithm's maps need it, and cannot take
# it as an argument, since maps take only bits and values.
_running_cost = contextvars.ContextVar[Callable[[Any], int | float]]("cost function")

_DRAWS = get_args(Draws)


class Context(abc.ABC):
    """All that an algorithm can do while it runs. The rest follows from the abstract methods."""

    has_oracle = True

    @abc.abstractmethod
    def draw(self, kind: Draws) -> Any:
        """Return the next bit, random number or random real."""

    @abc.abstractmethod
    def evaluate(self, point: Any) -> Any:
        """Return f(point)."""

    @abc.abstractmethod
    def price(self, point: Any) -> int | float:
        """Return c(point). The cost function is part of the model, and tells nothing of f."""

    @abc.abstractmethod
    def note(self, work: Ledger) -> None:
        """Add calls of the drift, the diffusion and Φ⁻¹ to the ledger, if one is kept."""

    def bit(self) -> int:
        """Return the next bit."""
        bit: int = self.draw("bits")
        return bit

    def word(self, bits: int) -> int:
        """Return the next bits as an integer."""
        return int("".join(["01"[self.bit()] for _ in range(bits)]) or "0", 2)

    def ahead(self) -> Ahead | None:
        """Say where the coming bits are, unless each word must be drawn by itself."""
        return None

    def skip(self, bits: int) -> None:  # noqa: B027 (only a context with `ahead` uses it)
        """Charge bits that were read where `ahead` said."""

    def choose(self, branch: Branch) -> int:
        """Make a random choice."""
        return branch.draw(self.word)

    def state(self, key: Any) -> None:  # noqa: B027 (only an analysis uses it)
        """Take the promise that all that follows depends on `key` alone."""

    def double(self) -> float:
        """Return the next 53 bits as a float of [0, 1)."""
        return self.word(DOUBLE_BITS) / (1 << DOUBLE_BITS)

    def call(self, call: Any) -> Any:
        """Return the output of a call of a subroutine."""
        return call()

    def analysis(self) -> Analysing | None:
        """Return this context if it follows all ways, so that NumPy's C code must not draw."""
        return None

    def numpy(self, generator: Any) -> Any:
        """Return the NumPy generator that the algorithm gets, given one that draws here."""
        return generator

    def evaluate_many(self, points: Points) -> Points:
        """Return f at each point."""
        return [self.evaluate(point) for point in points]

    def pad(self, point: Any) -> None:
        """Evaluate f only because the model's step must, and ignore the value."""
        self.evaluate(point)

    def skip_ahead(self) -> tuple[History, History]:
        """Return the bits and values of whole steps that need not be taken again."""
        return (), ()


Program = Callable[[Context], Any]


class Interruption(BaseException):
    """Stops a program from outside. It is no `Exception`, so users' handlers let it pass."""


def _is_known(_: object, __: object, value: str) -> None:
    if value not in _DRAWS:
        raise InputError(unknown("kind of draw", value, _DRAWS))


@attrs.frozen
class Algorithm:
    """An algorithm of the paper's model: each step draws a bit and evaluates f once.

    Each map takes the tuples (bits, values).

    Parameters
    ----------
    psi : callable
        The point of step n, from n bits and n − 1 values.
    tau : callable
        Whether to stop, from n bits and n values.
    phi : callable
        The output, likewise.
    draws : {"bits", "nothing", "numbers", "reals"}, optional
        With "nothing" the algorithm is deterministic, and its `bits` stay empty. With "numbers"
        each step draws a float instead of a bit, and with "reals" a `RandomReal`.

    Raises
    ------
    InputError
        If a map cannot be called, or `draws` is unknown.

    Examples
    --------
    >>> from ibc import Algorithm, BitSource, Oracle, run
    >>> first_one = Algorithm(
    ...     psi=lambda bits, values: len(bits),
    ...     tau=lambda bits, values: bits[-1] == 1,
    ...     phi=lambda bits, values: values[-1],
    ... )
    >>> run(first_one, Oracle(lambda n: n * n), BitSource.from_bits("001")).value
    9
    """

    psi: Map = attrs.field(validator=is_function)
    tau: Map = attrs.field(validator=is_function)
    phi: Map = attrs.field(validator=is_function)
    draws: Draws = attrs.field(default="bits", kw_only=True, validator=_is_known)

    @classmethod
    def deterministic(
        cls,
        psi: Callable[[History], Any],
        tau: Callable[[History], Any],
        phi: Callable[[History], Any],
    ) -> "Algorithm":
        """Make a deterministic algorithm from maps that take the values alone.

        Parameters
        ----------
        psi, tau, phi : callable
            From the values so far: the next point, whether to stop, and the output.

        Returns
        -------
        Algorithm
        """
        return cls(
            lambda _, values: psi(values),
            lambda _, values: tau(values),
            lambda _, values: phi(values),
            draws="nothing",
        )

    def _carry_out(self, context: Context) -> Any:
        maps = getattr(self.psi, "__self__", None)
        if isinstance(maps, _Maps) and self == maps.algorithm():
            return maps.program(context)  # the same steps, without replaying for each map
        token = _running_cost.set(context.price)
        try:
            return self._take_steps(context)
        finally:
            _running_cost.reset(token)

    def _take_steps(self, context: Context) -> Any:
        bits, values = context.skip_ahead()
        while True:
            if self.draws != "nothing":
                bits += (context.draw(self.draws),)
            values += (context.evaluate(self.psi(bits, values)),)
            stop = self.tau(bits, values)
            if stop not in (0, 1):
                raise InputError(f"tau must return True or False (1 or 0), not {quoted(stop)}.")
            if stop:
                return self.phi(bits, values)


def algorithm_of(
    program: Program, draws: Draws, cost: Callable[[Any], int | float] = unit_cost
) -> Algorithm:
    """Return the maps of a program that takes the model's steps. Outside a run, c is `cost`."""
    return _Maps(program, draws, cost).algorithm()


class _NextStep(Interruption):
    """A replay has used up its history. The argument, if any, is the point that comes next."""


class _Replay(Context):
    def __init__(self, bits: History, values: History, cost: Callable[[Any], int | float]) -> None:
        self._bits, self._values, self._cost = iter(bits), iter(values), cost

    def draw(self, kind: Draws) -> Any:
        for bit in self._bits:
            return bit
        raise _NextStep

    def evaluate(self, point: Any) -> Any:
        for value in self._values:
            return value
        raise _NextStep(point)

    def price(self, point: Any) -> int | float:
        return self._cost(point)

    def note(self, work: Ledger) -> None:
        pass


@attrs.frozen(eq=False)
class _Maps:
    """The three maps of a program. Each runs it again on the history, and so is a pure function."""

    program: Program
    draws: Draws
    cost: Callable[[Any], int | float]

    def algorithm(self) -> Algorithm:
        return Algorithm(self.psi, self.tau, self.phi, draws=self.draws)

    def _replay(self, bits: History, values: History) -> Any:
        try:
            return self.program(_Replay(bits, values, _running_cost.get(self.cost)))
        except _NextStep as step:
            return step

    def psi(self, bits: History, values: History) -> Any:
        outcome = self._replay(bits, values)
        if not (isinstance(outcome, _NextStep) and outcome.args):
            raise InputError("psi has no point here: the algorithm has stopped, or lacks a bit.")
        return outcome.args[0]

    def tau(self, bits: History, values: History) -> bool:
        return not isinstance(self._replay(bits, values), _NextStep)

    def phi(self, bits: History, values: History) -> Any:
        outcome = self._replay(bits, values)
        if isinstance(outcome, _NextStep):
            raise InputError("phi has no output here: the algorithm has not stopped yet.")
        return outcome

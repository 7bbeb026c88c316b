"""The refined model (Remark 10): an ordinary function that draws and evaluates when it likes."""

import collections
from collections.abc import Callable
from typing import Any

import attrs

from ibc.errors import InputError, is_function, whole_number
from ibc.ledger import Ledger
from ibc.model import Algorithm, Context, Draws, History, algorithm_of
from ibc.reals import RandomReal

_NO_POINT: Any = object()


@attrs.frozen
class SourceHandle:
    """The first argument of a refined algorithm: its only randomness."""

    _context: Context

    def bit(self) -> int:
        """Draw one bit."""
        bit: int = self._context.draw("bits")
        return bit

    def word(self, bits: int) -> int:
        """Draw `bits` bits, and return them as an integer, the first the most significant."""
        drawn = ["01"[self.bit()] for _ in range(whole_number("the number of bits", bits, 0))]
        return int("".join(drawn) or "0", 2)

    def number(self) -> float:
        """Draw a random number, as a float in (0, 1)."""
        return float(self._context.draw("numbers"))

    def real(self) -> RandomReal:
        """Draw a random number, as a real with infinitely many digits."""
        real: RandomReal = self._context.draw("reals")
        return real


@attrs.frozen
class OracleHandle:
    """The second argument of a refined algorithm: `oracle(x)` is f(x), and is charged c(x)."""

    _context: Context

    def __call__(self, point: Any) -> Any:
        return self._context.evaluate(point)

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
    """Wraps `function(source, oracle)`, which returns the output. It serves as a decorator too.

    The function must be deterministic but for `source`. `padding` is the default of `to_algorithm`.
    """

    function: Callable[[SourceHandle, OracleHandle], Any] = attrs.field(validator=is_function)
    _padding: Any = attrs.field(default=_NO_POINT, kw_only=True, repr=False)

    def _carry_out(self, context: Context) -> Any:
        return self.function(SourceHandle(context), OracleHandle(context))

    def to_algorithm(self, padding: Any = _NO_POINT) -> Algorithm:
        """Return the (ψ, τ, φ) form, in which every step draws one bit and evaluates once.

        A step with nothing to evaluate evaluates f at `padding`, and ignores the value. A bit that
        is not wanted yet waits in a queue, so both forms give the same output on the same bits.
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

    def skip_ahead(self) -> tuple[History, History]:
        return (), ()

"""Run an algorithm against an oracle and a bit source, and count what it uses."""

import math
from typing import Any

import attrs

from ibc.bits import BitSource, source_or_default
from ibc.errors import IbcError, InputError, quoted, whole_number
from ibc.ledger import Ledger
from ibc.model import Algorithm, Context, Draws, History, program_of
from ibc.oracle import Oracle, check_oracle, snapshot
from ibc.refined import RefinedAlgorithm


class RunStoppedError(IbcError):
    """A run could not go on. `ledger` holds what it had used, without the step that was refused."""

    def __init__(self, reason: str, ledger: Ledger) -> None:
        super().__init__(reason, ledger)
        self.ledger = ledger

    def __str__(self) -> str:
        used = self.ledger
        return (
            f"{self.args[0]} So far the run has used {used.bits} bits and {used.evaluations} "
            f"evaluations, of information cost {used.information_cost}."
        )


class BudgetError(RunStoppedError):
    """The next step would pass the run's budget."""


class InfiniteCostError(RunStoppedError):
    """The algorithm asked for a point at which f may not be evaluated."""

    @classmethod
    def at(cls, point: object, ledger: Ledger) -> "InfiniteCostError":
        """Word the error."""
        reason = f"the point {quoted(point)} has infinite cost. Keep psi to points of finite cost."
        return cls(reason, ledger)


@attrs.frozen
class Draw:
    """In a trace: one bit, random number or random real. `kind` is as in `Algorithm.draws`."""

    kind: Draws
    value: Any


@attrs.frozen
class Evaluation:
    """In a trace: f(point) was `value`, at the cost c(point)."""

    point: Any
    value: Any
    cost: int


@attrs.frozen
class Audit:
    """A run's output, its ledger and, if it was asked for, all that happened, in order."""

    value: Any
    ledger: Ledger
    trace: tuple[Draw | Evaluation, ...] | None = None


class _Meter(Context):
    """The context that counts."""

    def __init__(
        self, oracle: Oracle, source: BitSource | None, budget: float, max_bits: float, trace: bool
    ) -> None:
        self._oracle, self._source, self._budget, self._max_bits = oracle, source, budget, max_bits
        self._bits = self._numbers = self._evaluations = self._cost = 0
        self._noted = Ledger()
        self.trace: list[Draw | Evaluation] | None = [] if trace else None

    @property
    def ledger(self) -> Ledger:
        return self._noted + Ledger(
            bits=self._bits,
            random_numbers=self._numbers,
            evaluations=self._evaluations,
            information_cost=self._cost,
        )

    def draw(self, kind: Draws) -> Any:
        if self._source is None:
            raise InputError(
                f"the algorithm draws {kind}, so it needs a source, such as BitSource.from_seed(0)."
            )
        value: Any
        if kind == "bits":
            if self._bits >= self._max_bits:
                reason = f"another bit would pass max_bits = {self._max_bits}. Raise it to go on."
                raise BudgetError(reason, self.ledger)
            value = self._source.bit()
            self._bits += 1
        else:
            value = self._source.number() if kind == "numbers" else self._source.real()
            self._numbers += 1
        if self.trace is not None:
            self.trace.append(Draw(kind, value))
        return value

    def evaluate(self, point: Any) -> Any:
        cost = self._oracle.price(point)
        if not isinstance(cost, int):
            raise InfiniteCostError.at(point, self.ledger)
        if self._cost + cost > self._budget:
            raise BudgetError(
                f"evaluating at {quoted(point)}, for {cost}, would pass the budget of "
                f"{self._budget}. Raise it, or check that the algorithm stops.",
                self.ledger,
            )
        self._evaluations += 1
        self._cost += cost
        value = self._oracle.function(point)
        if self.trace is not None:
            self.trace.append(Evaluation(snapshot(point), snapshot(value), cost))
        return value

    def price(self, point: Any) -> int | float:
        return self._oracle.price(point)

    def note(self, work: Ledger) -> None:
        self._noted += work

    def skip_ahead(self) -> tuple[History, History]:
        return (), ()


def run(
    algorithm: Algorithm | RefinedAlgorithm,
    oracle: Oracle,
    source: BitSource | None = None,
    *,
    budget: int | None = None,
    max_bits: int | None = None,
    trace: bool = False,
) -> Audit:
    """Run the algorithm once. A deterministic one needs no source.

    `budget` bounds the information cost and `max_bits` the bits; nothing past them is paid for.
    """
    check_oracle(oracle)
    meter = _Meter(
        oracle,
        None if source is None else source_or_default(source),
        math.inf if budget is None else whole_number("the budget", budget, 0),
        math.inf if max_bits is None else whole_number("max_bits", max_bits, 0),
        trace,
    )
    value = program_of(algorithm)(meter)
    return Audit(value, meter.ledger, None if meter.trace is None else tuple(meter.trace))

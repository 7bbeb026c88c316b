"""Run an algorithm against an oracle and a bit source, and count what it uses."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from ibc.core.copying_and_hashing import Raised, answer_from, differ, snapshot
from ibc.core.errors import IbcError, IbcWarning, InputError, quoted, whole_number
from ibc.core.rationals import binary_digits
from ibc.ledger import Ledger, ledger_table
from ibc.model.algorithm_as_function import AnyAlgorithm, functions_of, program_of
from ibc.model.algorithm_as_maps import Context, Draws, Interruption, Program
from ibc.model.oracle import (
    NO_ORACLE,
    Oracle,
    Points,
    oracle_or_none,
    unit_cost,
    value_at,
    values_at,
)
from ibc.showing.output_formatting import as_json, as_text
from ibc.showing.pages import Facts, Page, Shown, summary
from ibc.sources.bit_source import NUMBER_WIDTH, BitSource, source_or_default
from ibc.sources.drawing_methods import Ahead
from ibc.uncounted.detection import detecting, warn_of


class RunStoppedError(IbcError):
    """A run could not go on.

    Attributes
    ----------
    ledger : Ledger
        What the run had used, without the step that was refused.

    Examples
    --------
    >>> from ibc import Oracle, RunStoppedError, run
    >>> try:
    ...     run(lambda source, f: f(1) + f(2) + f(3), Oracle(abs), budget=2)
    ... except RunStoppedError as error:
    ...     print(error.ledger.evaluations)
    2
    """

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
    """The next step would pass the run's `budget` or its `max_bits`.

    Examples
    --------
    >>> from ibc import BitSource, BudgetError, run
    >>> try:
    ...     run(lambda source: source.word(9), source=BitSource.from_seed(0), max_bits=8)
    ... except BudgetError as error:
    ...     print(error.ledger.bits)
    8
    """


class InfiniteCostError(RunStoppedError):
    """The algorithm asked for a point at which f may not be evaluated.

    Examples
    --------
    >>> import math
    >>> from ibc import InfiniteCostError, Oracle, run
    >>> try:
    ...     run(lambda source, f: f(1) + f(-1), Oracle(abs, lambda x: 1 if x > 0 else math.inf))
    ... except InfiniteCostError as error:
    ...     print(error.ledger.evaluations)
    1
    """

    @classmethod
    def at(cls, point: object, ledger: Ledger) -> "InfiniteCostError":
        """Word the error."""
        reason = f"the point {quoted(point)} has infinite cost. Keep psi to points of finite cost."
        return cls(reason, ledger)


@attrs.frozen
class Draw:
    """In a trace: one bit, random number or random real.

    Attributes
    ----------
    kind : {"bits", "numbers", "reals"}
    value : int, float or RandomReal

    Examples
    --------
    >>> from ibc import BitSource, run
    >>> run(lambda source: source.bit(), source=BitSource.from_bits("1"), trace=True).trace
    (Draw(kind='bits', value=1),)
    """

    kind: Draws
    value: Any


@attrs.frozen
class Evaluation:
    """In a trace: one evaluation of f.

    Attributes
    ----------
    point, value : object
        x and f(x). Lists and arrays are copies.
    cost : int
        c(x).

    Examples
    --------
    >>> from ibc import Oracle, run
    >>> run(lambda source, f: f(-2), Oracle(abs), trace=True).trace
    (Evaluation(point=-2, value=2, cost=1),)
    """

    point: Any
    value: Any
    cost: int


NOT_WHOLE = "This ledger is not whole: randomness went round the source."


@attrs.frozen(repr=False)
class Audit(Shown):
    """What `run` returns.

    Attributes
    ----------
    value : object
        The algorithm's output.
    ledger : Ledger
        What it used.
    trace : tuple of Draw and Evaluation, or None
        All that happened, in order, if that was asked for.
    uncounted : tuple of str
        Each sign that was noticed of randomness that went round the source.

    Examples
    --------
    >>> from ibc import BitSource, run
    >>> audit = run(lambda source: source.below(6), source=BitSource.from_bits("101"))
    >>> audit.value, audit.ledger.bits, audit.uncounted
    (5, 3, ())
    """

    value: Any
    ledger: Ledger
    trace: tuple[Draw | Evaluation, ...] | None = None
    uncounted: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that `ibc audit` prints of one run. The trace is left out."""
        value, uncounted = as_json(self.value), list(self.uncounted)
        return {"value": value, "ledger": self.ledger.to_dict(), "uncounted": uncounted}

    def __repr__(self) -> str:
        used, condition = self.ledger, {"whole": False} if self.uncounted else {}
        counts = {"bits": used.bits, "evaluations": used.evaluations, "total": used.total}
        return summary(self, value=quoted(self.value), **counts, **condition)

    def _page(self) -> Page:
        yield from (ledger_table({"counted": self.ledger}), "")
        yield Facts([("value", as_text(self.value))])
        if self.uncounted:
            yield from ("", NOT_WHOLE)


class Meter(Context):
    """The context that counts. If there is a `log`, it gets each question to f with its answer."""

    def __init__(
        self, oracle: Oracle, source: BitSource | None, budget: float, max_bits: float
    ) -> None:
        self._oracle, self._source, self._budget, self._max_bits = oracle, source, budget, max_bits
        self._bits = self._numbers = self._evaluations = self._cost = 0
        self._noted, self._may_be_many = Ledger(), oracle.batched
        self.has_oracle, self.has_ended = oracle is not NO_ORACLE, False
        self.trace: list[Draw | Evaluation] | None = None
        self.log: list[tuple[Any, Any]] | None = None

    @property
    def ledger(self) -> Ledger:
        return self._noted + Ledger(
            bits=self._bits,
            random_numbers=self._numbers,
            evaluations=self._evaluations,
            information_cost=self._cost,
        )

    def _source_of(self, kind: Draws) -> BitSource:
        if self._source is None:
            raise InputError(
                f"the algorithm draws {kind}, so it needs a source, such as BitSource.from_seed(0)."
            )
        if self.has_ended:
            self._warn_of_late_use()
        return self._source

    def _warn_of_late_use(self) -> None:
        self.has_ended = False  # warn only once
        warnings.warn(
            "the source or f is being used after its run has ended, so the run's ledger lacks "
            "that. Finish the work before returning: return a list, not a generator or a map.",
            IbcWarning,
            stacklevel=5,
        )

    def word(self, bits: int) -> int:
        is_usual = self.trace is None and not self.has_ended
        if is_usual and self._source is not None and self._bits + bits <= self._max_bits:
            value = self._source.word(bits)
            self._bits += bits
            return value
        if bits == 0:
            return 0
        allowed = bits if self._bits + bits <= self._max_bits else int(self._max_bits) - self._bits
        value = self._source_of("bits").word(allowed)
        self._bits += allowed
        if self.trace is not None:
            self.trace += [Draw("bits", int(digit)) for digit in binary_digits(value, allowed)]
        if allowed < bits:
            reason = f"another bit would pass max_bits = {self._max_bits}. Raise it to go on."
            raise BudgetError(reason, self.ledger)
        return value

    def bit(self) -> int:
        return self.word(1)

    def ahead(self) -> Ahead | None:
        if self.trace is not None or self.has_ended or self._source is None:
            return None
        return self._source.stream, self._source.position, self._max_bits - self._bits

    def skip(self, bits: int) -> None:
        self._source_of("bits")._skip(bits)
        self._bits += bits

    def draw(self, kind: Draws) -> Any:
        if kind == "bits":
            return self.word(1)
        source = self._source_of(kind)
        value = source.number() if kind == "numbers" else source.real()
        self._numbers += 1
        if self.trace is not None:
            self.trace.append(Draw(kind, value))
        return value

    def _pay(self, evaluations: int, cost: int, asked: Any) -> None:
        if self._cost + cost > self._budget:
            place = quoted(asked) if evaluations == 1 else f"{evaluations} points"
            raise BudgetError(
                f"evaluating at {place}, for {cost}, would pass the budget of {self._budget}. "
                "Raise it, or check that the algorithm stops.",
                self.ledger,
            )
        if self.has_ended:
            self._warn_of_late_use()
        self._evaluations += evaluations
        self._cost += cost

    def _finite_price(self, point: Any) -> int:
        cost = self._oracle.price(point)
        if not isinstance(cost, int):
            raise InfiniteCostError.at(point, self.ledger)
        return cost

    def _ask(self, function: Callable[[Oracle, Any], Any], question: Any) -> Any:
        if self.log is None:
            return function(self._oracle, question)
        asked = snapshot(question)
        try:
            answer = function(self._oracle, question)
        except Exception as error:
            self.log.append((asked, Raised(error)))
            raise
        self.log.append((asked, snapshot(answer)))
        return answer

    def evaluate(self, point: Any) -> Any:
        cost = self._finite_price(point)
        self._pay(1, cost, point)
        is_usual = self.log is None and not self._oracle.batched
        value = self._oracle.function(point) if is_usual else self._ask(value_at, point)
        if self._may_be_many and _looks_like_many(point, value):
            self._may_be_many = False  # warn only once
            warnings.warn(
                f"f got an array of the shape {point.shape}, gave as many values, and was charged "
                "for one point. For many points call f.many(points), and for one f.many([point]).",
                IbcWarning,
                stacklevel=3,
            )
        if self.trace is not None:
            self.trace.append(Evaluation(snapshot(point), snapshot(value), cost))
        return value

    def evaluate_many(self, points: Points) -> Points:
        is_unit = self._oracle.cost is unit_cost
        costs = [1] * len(points) if is_unit else list(map(self._finite_price, points))
        self._pay(len(costs), len(costs) if is_unit else sum(costs), points)
        values: Points = self._ask(values_at, points)
        if self.trace is not None:
            self.trace += map(Evaluation, map(snapshot, points), map(snapshot, values), costs)
        return values

    def price(self, point: Any) -> int | float:
        return self._oracle.price(point)

    def note(self, work: Ledger) -> None:
        self._noted += work


def _looks_like_many(point: Any, value: Any) -> bool:
    are_arrays = isinstance(point, np.ndarray) and isinstance(value, np.ndarray)
    return are_arrays and point.size > 1 and point.shape == value.shape


class _Diverged(Interruption):
    """The second run has asked f something that the first did not."""


class _SecondRun(Meter):
    """Takes f's answers from the log of the first run, so that f is not evaluated again."""

    answers: Iterator[tuple[Any, Any]]

    def _ask(self, function: Callable[[Oracle, Any], Any], question: Any) -> Any:
        for asked, answer in self.answers:
            if differ(asked, question):
                break
            return answer_from(answer)
        raise _Diverged


def _repeat(program: Program, first: Meter, value: Any, source: BitSource | None) -> list[str]:
    """Run again on the same bits, and say how the second run differs."""
    used = first.ledger
    second = _SecondRun(first._oracle, source, used.information_cost, used.bits)
    second.answers, second.log = iter(first.log or ()), []
    with contextlib.suppress(_Diverged, Exception), warnings.catch_warnings(action="ignore"):
        again = program(second)
        if second.ledger == used:
            is_same = not differ(value, again, look_inside=True)
            return [] if is_same else ["a second run on the same bits gave another output"]
    return ["a second run on the same bits took other steps"]


def run(
    algorithm: AnyAlgorithm,
    oracle: Oracle | None = None,
    source: BitSource | None = None,
    *,
    budget: int | None = None,
    max_bits: int | None = None,
    trace: bool = False,
    repeat: bool = False,
) -> Audit:
    """Run an algorithm, and count its bits and its evaluations.

    Parameters
    ----------
    algorithm : Algorithm, RefinedAlgorithm or function
        A function takes (source) or (source, f).
    oracle : Oracle, optional
        f and its cost. An algorithm that evaluates nothing needs none.
    source : BitSource, optional
        A deterministic algorithm needs none. Without an oracle it may be the second argument.
    budget, max_bits : int, optional
        Bounds on the information cost and on the bits. Nothing past them is paid for.
    trace : bool, optional
        Whether to keep every draw and evaluation.
    repeat : bool, optional
        Whether to run the algorithm again, on the same bits and values, to notice other
        randomness. The second run is not charged, and does not call f.

    Returns
    -------
    Audit

    Raises
    ------
    BudgetError, InfiniteCostError, TapeTooShortError
        If the run cannot go on.

    Warns
    -----
    IbcWarning
        If randomness is seen to go round the source.

    Examples
    --------
    >>> from ibc import BitSource, Oracle, run
    >>> def monte_carlo(source, f):
    ...     return f.many(source.as_generator().random(100)).mean()
    >>> audit = run(monte_carlo, Oracle(lambda x: x * x), BitSource.from_seed(0))
    >>> audit.ledger.bits, audit.ledger.evaluations
    (5300, 100)
    """
    if isinstance(oracle, BitSource) and source is None:
        oracle, source = None, oracle
    oracle, program = oracle_or_none(oracle), program_of(algorithm)
    meter = Meter(
        oracle,
        None if source is None else source_or_default(source),
        math.inf if budget is None else whole_number("the budget", budget, 0),
        math.inf if max_bits is None else whole_number("max_bits", max_bits, 0),
    )
    meter.trace, meter.log = [] if trace else None, [] if repeat else None
    start, same_bits = (
        source.position if source else 0,
        source.again() if source and repeat else None,
    )
    with detecting(*functions_of(algorithm), oracle.function, but=source) as signs:
        value = program(meter)
    ledger, meter.has_ended = meter.ledger, True
    if source and source.position != start + ledger.bits + NUMBER_WIDTH * ledger.random_numbers:
        signs.append("the BitSource itself was drawn from, not the algorithm's first argument")
    if repeat:
        kept = value
        with contextlib.suppress(InputError, TypeError):  # it may hold what cannot be copied
            kept = snapshot(value)  # the second run may write to the same array
        signs += _repeat(program, meter, kept, same_bits)
        value = kept if differ(value, kept) else value
    warn_of(signs, "the ledger lacks it")
    return Audit(value, ledger, None if meter.trace is None else tuple(meter.trace), tuple(signs))

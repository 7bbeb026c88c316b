"""Try every run of an algorithm, and keep the best with its bits."""

import contextlib
import functools
import math
from collections.abc import Callable, Generator
from fractions import Fraction
from typing import Any, NamedTuple

import attrs
import numpy as np

from ibc.core.copying_and_hashing import snapshot, with_leaves
from ibc.core.errors import InputError, LimitError, quoted, shortened
from ibc.core.rationals import binary_digits
from ibc.laws.tree_walk import Tree
from ibc.laws.walk_setup import (
    Clock,
    NotDeterministicError,
    Walker,
    WalkSetup,
    checked_limits,
    with_signs,
)
from ibc.model.algorithm_as_function import (
    AnyAlgorithm,
    as_algorithm,
    functions_of,
    ready,
)
from ibc.model.audit import BudgetError, Meter
from ibc.model.oracle import NO_ORACLE, Oracle, oracle_or_none, value_at
from ibc.showing.output_formatting import as_json, as_text
from ibc.showing.pages import Facts, Page, Shown, summary
from ibc.showing.progress import Progress, reporting
from ibc.showing.table_cells import count
from ibc.sources.bit_source import BitSource
from ibc.sources.exact_choices import Branch, Forbidden
from ibc.stretching.stretched import Forwarding, Stretched
from ibc.uncounted.detection import detecting, warn_of

_SHOWN_BITS = 200


class Run(NamedTuple):
    """One way through an algorithm.

    Of the bit strings that take it, `bits` is a shortest. `mean_bits` adds up what its draws take
    on average, which is more where a draw may be rejected.
    """

    bits: str
    mean_bits: Fraction | int
    probability: Fraction
    output: Any


class _Spelling(Forwarding):
    """Takes each choice as one branch of a walk, and writes down bits that make that choice."""

    def __init__(self, walker: Walker) -> None:
        super().__init__(walker)
        self._most = walker.setup.max_runs
        self.bits, self.weight, self.total = "", 1, 1
        self.mean_bits: Fraction | int = 0

    def word(self, bits: int) -> int:
        if bits >= self._most.bit_length():
            self.outer.choose(Forbidden(1, 1, "max_runs"))
        value = self.outer.word(bits)
        self.bits, self.total = self.bits + binary_digits(value, bits), self.total << bits
        self.mean_bits += bits
        return value

    def choose(self, branch: Branch) -> int:
        answer = self.outer.choose(branch)
        self.bits += branch.bits_for(answer)
        self.mean_bits += branch.expected_bits
        self.weight, self.total = self.weight * branch.weight(answer), self.total * branch.total
        return answer


def all_runs(
    algorithm: AnyAlgorithm, oracle: Oracle, clock: Clock, limits: dict[str, Any]
) -> Generator[Run, None, None]:
    """Yield every run, or raise `LimitError` as soon as it is clear that there are too many."""
    checked = as_algorithm(algorithm)

    def program(walker: Any) -> Run:
        output = checked._carry_out(spelling := _Spelling(walker))
        probability = Fraction(spelling.weight, spelling.total)
        return Run(spelling.bits, spelling.mean_bits, probability, output)

    setup = WalkSetup(
        program=program,
        evaluate=functools.partial(value_at, oracle),
        price=oracle.price,
        has_oracle=oracle is not NO_ORACLE,
        outcome=lambda found: found,
        recheck=False,
        clock=clock,
        **checked_limits(limits),
    )
    if isinstance(checked, Stretched) and (
        (seed := checked.generator.seed_bits) >= setup.max_runs.bit_length()
    ):
        raise LimitError(
            f"the seed has {count(seed)} bits, so there are more runs than max_runs = "
            f"{count(setup.max_runs)} (--max-runs). Raise that, or take a shorter seed."
        )
    tree = Tree(setup)
    with ready(checked), clock.interrupting_late_runs():
        for leaf in tree.leaves():
            if leaf.cut_by:
                break
            yield leaf.output
    if limit := min(tree.cut_by, default=""):
        stretching = ", or stretch a short seed, with stretch(algorithm, KWise(2, n)) or --stretch"
        raise LimitError(
            f"not every run can be tried within {limit} (--{limit.replace('_', '-')}). Raise that"
            f"{stretching * (limit != 'max_evaluations' and not isinstance(checked, Stretched))}."
        )


def order_of(one: Any, other: Any) -> int:
    """Return the sign of the difference of two keys.

    Sequences and arrays go entry by entry. After the first, entries that have no order make a tie.
    """
    one, other = (x.tolist() if isinstance(x, np.ndarray) else x for x in (one, other))
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        for index, pair in enumerate(zip(one, other, strict=False)):
            try:
                if sign := order_of(*pair):
                    return sign
            except InputError:
                if index == 0:
                    raise
                return 0
        return order_of(len(one), len(other))
    with contextlib.suppress(TypeError, ValueError):
        if one > other or one < other or one == other:
            return bool(one > other) - bool(one < other)
    raise InputError(
        f"neither of {quoted(one)} and {quoted(other)} is the larger, so there is no best run. "
        "Give a key that returns a number, and never NaN."
    )


@attrs.frozen(repr=False)
class BestRun(Shown):
    """The run with the largest key, as `best_run` returns it.

    Attributes
    ----------
    value : object
        Its output.
    bits : tuple of int
        `run` gives that output on `BitSource.from_bits(bits)`. Of a stretched algorithm they are
        the seed.
    runs : int
        The number of runs that were tried.

    Examples
    --------
    >>> from ibc import best_run
    >>> print(best_run(lambda source: source.below(6)))
    value       5
    bits        101
    runs tried  6
    """

    value: Any
    bits: tuple[int, ...]
    runs: int

    def to_dict(self) -> dict[str, Any]:
        """Return JSON, with the bits as text."""
        bits = "".join(map(str, self.bits))
        return {"value": as_json(self.value), "bits": bits, "runs": self.runs}

    def __repr__(self) -> str:
        return summary(self, value=quoted(self.value), bits=len(self.bits), runs=self.runs)

    def _page(self) -> Page:
        bits = shortened(self.to_dict()["bits"], _SHOWN_BITS) or "none"
        rows = [("value", as_text(self.value)), ("bits", bits), ("runs tried", count(self.runs))]
        return [Facts(rows)]


class Best:
    """Keeps the best of the runs that it is shown. Of equals, the first in the order of bits."""

    def __init__(self) -> None:
        self.runs, self._bits = 0, ""
        self.key: Any = None
        self._first: tuple[str, Any] = "", None

    def show(self, bits: str, key: Any) -> None:
        """Take note of a run."""
        sign = order_of(key, self.key if self.runs else key)
        if not self.runs or sign > 0 or (sign == 0 and bits < self._bits):
            self._bits, self.key = bits, snapshot(key)
        self._first = self._first if self.runs else (self._bits, self.key)
        self.runs += 1

    def replayed(
        self, algorithm: AnyAlgorithm, oracle: Oracle, key: Callable[[Any], Any]
    ) -> BestRun:
        """Run the first and the best again. The first shows if runs keep a best score so far."""
        checked = as_algorithm(algorithm)

        def output_on(bits: list[int]) -> Any:
            meter = Meter(oracle, BitSource.from_bits(bits), math.inf, len(bits))
            try:
                return checked._carry_out(meter)
            except BudgetError:
                raise NotDeterministicError.on(bits, "took different steps") from None

        for text, expected in self._first, (self._bits, self.key):
            if order_of(key(output_on(bits := [*map(int, text)])), expected):
                error = NotDeterministicError.on(bits, "gave outputs with different keys")
                raise with_signs(error, checked)
        # A key may use up or change an output, and a later run may write to its lists and arrays.
        return BestRun(with_leaves(output_on(bits), lambda leaf: leaf), tuple(bits), self.runs)


def best_run(
    algorithm: AnyAlgorithm,
    oracle: Oracle | None = None,
    key: Callable[[Any], Any] | None = None,
    *,
    time_limit: float | None = None,
    progress: Progress | bool | None = None,
    **limits: int,
) -> BestRun:
    """Try an algorithm on all bit strings, and return the run whose output has the largest key.

    That key is at least the mean key, so this turns a bound on a mean into an output that meets it.

    Parameters
    ----------
    algorithm : Algorithm, RefinedAlgorithm or function
        As a rule, one from `stretch`.
    oracle : Oracle, optional
    key : callable, optional
        Takes an output. If left out, outputs are compared as they are, so (size, cut) will do.
    time_limit, progress : optional
        As for `analyse`.
    **limits
        `max_bits`, `max_evaluations` and `max_runs`, as for `analyse`.

    Returns
    -------
    BestRun
        Of runs with equal keys, the one whose bits come first in alphabetical order.

    Raises
    ------
    LimitError
        If not every run could be tried.
    InputError
        If two keys have no order, as NaN and sets have not.

    Examples
    --------
    >>> from ibc import KWise, best_run, stretch
    >>> def cut_of_a_ring(source):
    ...     side = [source.bit() for _ in range(1000)]
    ...     return sum(side[i - 1] != side[i] for i in range(1000))
    >>> best_run(stretch(cut_of_a_ring, KWise(2, 1000)))
    <BestRun: value=1000, bits=10, runs=1024>
    """
    oracle, checked, best = oracle_or_none(oracle), as_algorithm(algorithm), Best()
    if key is not None and not callable(key):
        raise InputError(f"key must be a function of an output, not {quoted(key)}.")
    key_of = key or (lambda output: output)
    with (
        reporting(progress, "runs") as report,
        detecting(*functions_of(checked), oracle.function) as signs,
    ):
        with contextlib.closing(
            all_runs(checked, oracle, Clock(time_limit, report), limits)
        ) as runs:
            for each in runs:
                best.show(each.bits, key_of(each.output))
        found = best.replayed(checked, oracle, key_of)
    warn_of(signs, "a better run may have been missed")
    return found

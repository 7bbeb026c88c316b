"""The exact law of an algorithm's output, its expected cost and its error, from its tree of bits.

Probabilities are rational, and a float is taken as the rational that it is. Where the tree was cut
every answer is a pair of bounds.
"""

import collections
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any

import attrs

from ibc.errors import IbcError, IbcWarning, InputError, quoted, whole_number
from ibc.model import Algorithm, program_of
from ibc.oracle import Oracle, check_oracle
from ibc.rationals import as_fraction, brief
from ibc.refined import RefinedAlgorithm
from ibc.walk import Tree

Number = Fraction | float
Range = tuple[float, float]

_ANY_OUTPUT = (-math.inf, math.inf)


def _brief(number: Number) -> str:
    """Python refuses to print a number of thousands of digits."""
    is_huge = isinstance(number, Fraction) and max(map(abs, number.as_integer_ratio())) > 10**99
    return f"about {_decimal(number, ROUND_FLOOR, 12):g}" if is_huge else repr(number)


@attrs.frozen
class Bounds:
    """A quantity that lies between `low` and `high`."""

    low: Number = attrs.field(repr=_brief)
    high: Number = attrs.field(repr=_brief)

    @property
    def value(self) -> Number:
        """The quantity itself. It is an error to ask where only bounds are known."""
        if self.low != self.high:
            raise IbcError(
                f"only bounds are known, {self}, since part of the tree is unexplored. Use .low "
                "and .high, or raise the limits of the analysis."
            )
        return self.low

    def __str__(self) -> str:
        if self.low == self.high:
            return str(self.low)
        low, high = _decimal(self.low, ROUND_FLOOR, 12), _decimal(self.high, ROUND_CEILING, 12)
        return f"between {low:g} and {high:g}".replace("Infinity", "inf")

    def root(self) -> "Bounds":
        """The square root in floats: rounded once if the bounds are equal, and else outwards."""
        context = Context(prec=40, Emax=MAX_EMAX, Emin=MIN_EMIN)
        low, high = (
            float(context.sqrt(_decimal(x, ROUND_FLOOR, 40))) for x in (self.low, self.high)
        )
        if self.low == self.high and (0 < low < math.inf or self.low == 0):
            return Bounds(low, high)
        return Bounds(math.nextafter(low, 0), math.nextafter(high, math.inf))


def _decimal(number: Number, rounding: str, digits: int) -> Decimal:
    if isinstance(number, float) and math.isinf(number):
        return Decimal(number)
    context = Context(prec=digits, rounding=rounding, Emax=MAX_EMAX, Emin=MIN_EMIN)
    return context.divide(*number.as_integer_ratio())


@attrs.frozen(kw_only=True)
class Analysis:
    """What an algorithm does on one f.

    `law` maps each output to its probability, over the paths that were followed to their end.
    `unexplored` is the probability of all others, and 0 if the law is complete. The cost is the
    information cost. `outputs=(low, high)` is the caller's promise about every output, which
    makes the bounds finite where the tree was cut.
    """

    law: Mapping[Fraction, Fraction] = attrs.field(repr=False)
    unexplored: Fraction
    expected_cost: Bounds
    expected_evaluations: Bounds
    expected_bits: Bounds

    def mean(self, outputs: Range = _ANY_OUTPUT) -> Bounds:
        """E Ŝ."""
        return self._expectation(lambda output: output, *self._range(outputs))

    def central_moment(self, order: int = 2) -> Bounds:
        """E(Ŝ − E Ŝ)^order. Where the tree was cut, no more is known than its sign."""
        order = whole_number("the order", order, 1)
        if self.unexplored:
            return Bounds(-math.inf if order % 2 else Fraction(0), math.inf)
        mean = self.mean().value
        return self._expectation(lambda output: (output - mean) ** order, 0, 0)

    def squared_error(self, solution: Any, outputs: Range = _ANY_OUTPUT) -> Bounds:
        """E|S(f) − Ŝ|², for the solution S(f)."""
        true = as_fraction("the solution", solution)
        low, high = self._range(outputs)
        nearest, farthest = max(low - true, true - high, 0), max(true - low, high - true)
        return self._expectation(lambda output: (output - true) ** 2, nearest**2, farthest**2)

    def error(self, solution: Any, outputs: Range = _ANY_OUTPUT) -> Bounds:
        """e(A, f), the root of `squared_error`, in floats."""
        return self.squared_error(solution, outputs).root()

    def _range(self, outputs: Range) -> tuple[Number, Number]:
        if not (isinstance(outputs, tuple | list) and len(outputs) == 2):
            raise InputError(f"outputs must be a pair (low, high), not {quoted(outputs)}.")
        low, high = (x if x in _ANY_OUTPUT else as_fraction("a bound", x) for x in outputs)
        if low > high or not all(low <= output <= high for output in self.law):
            raise InputError(f"the outputs do not all lie in {outputs}. Widen that range.")
        return low, high

    def _expectation(self, of: Callable[[Fraction], Number], least: Number, most: Number) -> Bounds:
        known = sum((p * of(output) for output, p in self.law.items()), Fraction(0))
        if not self.unexplored:
            return Bounds(known, known)
        return Bounds(
            *(x if abs(x) == math.inf else known + self.unexplored * x for x in (least, most))
        )


def analyse(
    algorithm: Algorithm | RefinedAlgorithm,
    oracle: Oracle,
    *,
    max_bits: int = 64,
    max_evaluations: int = 10_000,
    max_runs: int = 2**17,
) -> Analysis:
    """Walk the tree of bit strings of a deterministic or random-bit algorithm, likeliest first.

    A path is cut at `max_bits` bits or `max_evaluations` evaluations, and the walk ends after
    `max_runs` paths. Each path is run twice, and any difference raises `NotDeterministicError`.
    A tree that was cut draws a warning, since its `law` is not whole.
    """
    analysis = _analyse(algorithm, oracle, max_bits, max_evaluations, max_runs)
    if analysis.unexplored:
        message = (
            f"the tree was cut, so the law is not whole: paths of probability "
            f"{brief(analysis.unexplored)} are missing from it."
            if analysis.law
            else "no path stopped within the limits."
        )
        message += " Raise max_bits, max_evaluations or max_runs."
        warnings.warn(message, IbcWarning, stacklevel=2)
    return analysis


def _analyse(
    algorithm: Algorithm | RefinedAlgorithm,
    oracle: Oracle,
    max_bits: int = 64,
    max_evaluations: int = 10_000,
    max_runs: int = 2**17,
) -> Analysis:
    check_oracle(oracle)
    tree = Tree(
        program=program_of(algorithm),
        evaluate=oracle.function,
        price=oracle.price,
        max_bits=whole_number("max_bits", max_bits, 0),
        max_evaluations=whole_number("max_evaluations", max_evaluations, 0),
    )
    # Whole numbers add faster than fractions, so each depth has counts of its own.
    outputs = collections.Counter[tuple[Fraction | None, int]]()
    used = collections.Counter[tuple[str, int]]()
    for leaf in tree.likeliest_first(whole_number("max_runs", max_runs, 1)):
        depth = len(leaf.bits)
        outputs[as_fraction("an output", leaf.output) if leaf.stopped else None, depth] += 1
        used["cost", depth] += leaf.cost
        used["evaluations", depth] += leaf.evaluations
        used["bits", depth] += depth
    law, expected = _weighted(outputs), _weighted(used)
    unexplored = law.pop(None, Fraction(0))
    bounds = {key: Bounds(low, math.inf if unexplored else low) for key, low in expected.items()}
    return Analysis(
        law=dict(sorted(law.items())),
        unexplored=unexplored,
        expected_cost=bounds["cost"],
        expected_evaluations=bounds["evaluations"],
        expected_bits=bounds["bits"],
    )


def _weighted(counts: Mapping[tuple[Any, int], int]) -> dict[Any, Fraction]:
    totals: dict[Any, Fraction] = {}
    for (key, depth), count in counts.items():
        totals[key] = totals.get(key, 0) + Fraction(count, 1 << depth)
    return totals


@attrs.frozen
class Instance:
    """A member f of a class, as an oracle, with its solution S(f)."""

    oracle: Oracle
    solution: Any


@attrs.frozen(kw_only=True)
class WorstCase:
    """The suprema over a class. `hardest` has the largest error that the walk could show."""

    squared_error: Bounds
    cost: Bounds
    hardest: Instance

    @property
    def error(self) -> Bounds:
        """e(A), in floats."""
        return self.squared_error.root()


def worst_case(
    algorithm: Algorithm | RefinedAlgorithm,
    instances: Iterable[Instance],
    *,
    outputs: Range = _ANY_OUTPUT,
    **limits: int,
) -> WorstCase:
    """Return the worst error and expected cost over a finite class. `limits` go to `analyse`."""
    members = list(instances)
    if not members or not all(isinstance(member, Instance) for member in members):
        raise InputError("a class is one or more of Instance(oracle, solution).")
    errors, costs = [], []
    for member in members:
        analysis = _analyse(algorithm, member.oracle, **limits)
        errors.append(analysis.squared_error(member.solution, outputs))
        costs.append(analysis.expected_cost)
    error, cost = (
        Bounds(max(b.low for b in bs), max(b.high for b in bs)) for bs in (errors, costs)
    )
    hardest = members[[each.low for each in errors].index(error.low)]
    return WorstCase(squared_error=error, cost=cost, hardest=hardest)

"""The derandomisation lemma, and the lower bound of Theorem 12 that follows from it."""

import math
import numbers
import warnings
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from ibc.errors import IbcError, IbcWarning, InputError, quoted
from ibc.model import Algorithm, Context, algorithm_of, program_of
from ibc.oracle import Oracle, unit_cost
from ibc.rationals import as_fraction, brief, is_short_float
from ibc.walk import Tree


class CostBoundError(IbcError):
    """The cost bound given to `derandomise` was false. `kept` is P(cost ≤ 2k), below ½."""

    def __init__(self, kept: Fraction, k: int, cause: str = "") -> None:
        super().__init__(kept, k, cause)
        self.kept = kept

    def __str__(self) -> str:
        kept, k, cause = self.args
        return (
            f"the cost bound was false: a run costs at most {2 * k} with probability "
            f"{brief(kept)}, and an expected cost of at most {k} would make that at least 1/2."
            f"{cause} Give a larger bound."
        )


def _blame_padding(k: int, cost: Fraction, padding: Fraction) -> str:
    """`cost` is a lower bound on the expected cost, and `padding` is a part of it."""
    if not padding:
        return ""
    verdict = "Padding is the cause" if cost - padding <= k else "Padding counts too"
    return (
        f" {verdict}: to_algorithm evaluates f once for every bit, which adds at least "
        f"{brief(padding)} to the expected cost."
    )


def derandomise(
    algorithm: Algorithm, cost_bound: Any, *, cost: Callable[[Any], int | float] = unit_cost
) -> Algorithm:
    """Return the deterministic algorithm with the output E(Ŝ | cost ≤ 2k), k = ⌈cost_bound⌉.

    If `cost_bound` bounds the expected information cost, the error is at most √2 times that of
    `algorithm` (the paper has 2), and the cost at most 2·4^k − 2 (the paper has 2k·4^k), since
    shared prefixes are walked once. No evaluation that would pass 2k on its path is made.

    A run warns of the probability that it drops, and of a bound that it finds to be false. Its
    output is a `Fraction`, or a float, rounded once, if the outputs are floats. Under `run` the
    cost function is the oracle's. `cost` is what psi, tau and phi assume when they are called by
    hand, with no oracle to ask.
    """
    if not isinstance(algorithm, Algorithm) or algorithm.draws not in ("bits", "nothing"):
        raise InputError(
            "only a random-bit Algorithm can be derandomised. Convert a RefinedAlgorithm with "
            "to_algorithm(padding); one that draws random numbers has no deterministic form."
        )
    k = math.ceil(as_fraction("cost_bound", cost_bound))
    if k < 1:
        raise InputError(f"cost_bound must be positive, not {quoted(cost_bound)}.")

    def program(context: Context) -> Fraction | float:
        tree = Tree(
            program=program_of(algorithm),
            evaluate=context.evaluate,
            price=context.price,
            max_bits=2 * k,
            budget=2 * k,
        )
        total = kept = least_cost = padding = Fraction(0)
        has_floats = False
        for leaf in tree.depth_first(context.note):
            probability = leaf.probability
            if leaf.stopped:
                total += probability * as_fraction("an output", leaf.output)
                kept += probability
                has_floats |= is_short_float(leaf.output)
            # A path that was cut would have paid for one more step.
            more = leaf.wanted[1] if leaf.wanted and leaf.wanted[1] < math.inf else not leaf.stopped
            least_cost += probability * int(leaf.cost + more)
            padding += probability * int(min(leaf.padding, leaf.cost + more))
        cause = _blame_padding(k, least_cost, padding)
        if 2 * kept < 1:
            raise CostBoundError(kept, k, cause)
        doubts = []
        if kept < 1:
            doubts.append(
                f"derandomising dropped the runs that cost more than {2 * k}, which have the "
                f"probability {brief(1 - kept)}. The value is the mean of the others."
            )
        if least_cost > k:
            doubts.append(
                f"the cost bound was false: the expected cost is at least {brief(least_cost)}."
                f"{cause} The bound on the error holds, since half of the probability was kept."
            )
        for doubt in doubts:
            warnings.warn(doubt, IbcWarning, stacklevel=2)
        return float(total / kept) if has_floats else total / kept

    return algorithm_of(program, "nothing", Oracle(abs, cost).price)


def lower_bound_constants(log: Callable[[Any], Any] = math.log) -> tuple[Any, Any]:
    """The constants c₁ and c₂ of Theorem 12, in floats or, with sympy's log, exactly."""
    return 1 / (1 + log(4)), 1 + log(2) / (1 + log(4))


def random_bit_lower_bound(deterministic_complexity: float) -> float:
    """Return c₁·ln(comp_det(2ε)) − c₂, a lower bound on the cost of any random-bit algorithm.

    The argument is the least cost of a deterministic algorithm with error 2ε, or a lower bound on
    it. It may be infinite, and then no random-bit algorithm has error ε.
    """
    complexity: Any = deterministic_complexity
    if not (isinstance(deterministic_complexity, numbers.Real) and complexity >= 1):
        raise InputError(f"a complexity is at least 1, not {quoted(deterministic_complexity)}.")
    c1, c2 = lower_bound_constants()
    return float(c1 * math.log(complexity) - c2)

"""The derandomisation lemma, and the lower bound of Theorem 12 that follows from it."""

import math
import numbers
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from ibc.analysis import as_fraction
from ibc.errors import IbcError, InputError, quoted
from ibc.model import Algorithm, Context, algorithm_of, program_of
from ibc.oracle import Oracle, unit_cost
from ibc.walk import Tree


class CostBoundError(IbcError):
    """The cost bound given to `derandomise` was false. `kept` is P(cost ≤ 2k), below ½."""

    def __init__(self, kept: Fraction, k: int) -> None:
        super().__init__(kept, k)
        self.kept = kept

    def __str__(self) -> str:
        kept, k = self.args
        shown = kept if kept.denominator < 10**9 else f"about {float(kept):.6g}"
        return (
            f"the cost bound was false: a run costs at most {2 * k} with probability {shown}, and "
            f"an expected cost of at most {k} would make that at least 1/2. Give a larger bound."
        )


def derandomise(
    algorithm: Algorithm, cost_bound: Any, *, cost: Callable[[Any], int | float] = unit_cost
) -> Algorithm:
    """Return the deterministic algorithm with the output E(Ŝ | cost ≤ 2k), k = ⌈cost_bound⌉.

    If `cost_bound` bounds the expected information cost, the error is at most √2 times that of
    `algorithm` (the paper has 2), and the cost at most 2·4^k − 2 (the paper has 2k·4^k), since
    shared prefixes are walked once. No evaluation that would pass 2k on its path is made.

    The output is a `Fraction` if all outputs are rational, and else a float, rounded once. Under
    `run` the cost function is the oracle's. `cost` is what psi, tau and phi assume when they are
    called by hand, with no oracle to ask.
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
        total, kept, rational = Fraction(0), Fraction(0), True
        for leaf in tree.depth_first(context.note):
            if leaf.stopped:
                total += leaf.probability * as_fraction("an output", leaf.output)
                kept += leaf.probability
                rational &= isinstance(leaf.output, numbers.Rational)
        if 2 * kept < 1:
            raise CostBoundError(kept, k)
        return total / kept if rational else float(total / kept)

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

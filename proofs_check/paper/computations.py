"""The paper's small computations, each as a statement and the facts that prove it."""

from typing import Any

import attrs
import sympy
from sympy import S, exp, log

from algorithms.derandomising.lemma import lower_bound_constants
from proofs_check.formulas import Log
from proofs_check.paper.inequalities import Fact, prove_facts
from proofs_check.questions.answering import DEFAULT_TIME_LIMIT
from proofs_check.questions.findings import Finding
from proofs_check.series.expansion import Note

x, s, delta = sympy.symbols("x s delta", nonnegative=True)
b, c = sympy.symbols("b c", positive=True)
j, k, m, L = sympy.symbols("j k m L", positive=True, integer=True)
level = sympy.Symbol("l", integer=True)


@attrs.frozen
class Computation:
    """A statement, and a chain of identities and inequalities."""

    name: str
    source: str
    statement: tuple[Note, ...]
    facts: tuple[Fact, ...]
    weaker: str | None = None

    def check(self, time_limit: float = DEFAULT_TIME_LIMIT) -> Finding:
        """Prove it. The formulas are small and fixed, so this needs no time limit."""
        return prove_facts(self.statement, self.facts)


def cost_of_all_runs(k: Any) -> Any:
    """The paper's bound on the cost of a derandomised algorithm."""
    return 2 * k * 4**k


def cost_of_the_tree(budget: Any) -> Any:
    """The most that a walk pays, if no path costs more than the budget and prefixes are shared."""
    return 2 ** (budget + 1) - 2


def _appendix() -> Computation:
    def partial(top: Any) -> Any:
        return 2 ** (top + 1) * (L - top + 1) - 2 * (L + 1)

    term, total = 2**level * (L - level), sympy.Sum(2**level * (L - level), (level, 1, L))
    return Computation(
        "identity for the sum of 2^l (L - l)",
        "Appendix B",
        (
            ("Claim: {} = {} ≤ {} for all whole {} ≥ 1.", total, partial(L), 2 ** (L + 1), L),
            ("We show by induction that the first {} terms add up to {}.", k, partial(k)),
        ),
        (
            Fact("For k = 1 both are {}.", partial(1), "=", term.subs(level, 1)),
            Fact(
                "One more term keeps that: {}.",
                partial(k) + term.subs(level, k + 1),
                "=",
                partial(k + 1),
            ),
            Fact("So at k = L, {}.", total, "=", partial(L)),
            Fact("Lastly, {}.", partial(L), "≤", 2 ** (L + 1)),
        ),
    )


def _gronwall() -> Computation:
    def bound(steps: Any) -> Any:
        return delta * ((1 + x) ** steps - 1)

    error = sympy.Symbol("e_k", nonnegative=True)
    return Computation(
        "discrete Gronwall step",
        "Lemma 2",
        (
            (
                "Claim: let {} ≥ 0 and {} = {} > 0. If an error starts at 0, and a step takes {} "
                "to at most {}, then it is at most {} for {} steps.",
                *(delta, x, c / m, error, (1 + x) * error + x * delta, delta * (exp(c) - 1), m),
            ),
            ("We show by induction that {} ≤ {}.", error, bound(k)),
        ),
        (
            Fact("For k = 0 both are {}.", bound(0), "=", S.Zero),
            Fact("A step keeps the order of errors, as {}.", S.Zero, "≤", 1 + x),
            Fact(
                "It carries the bound from k to k + 1: {}.",
                (1 + x) * bound(k) + x * delta,
                "=",
                bound(k + 1),
            ),
            Fact(
                "The bound grows with k, so it is largest at k = m: {}.",
                bound(k),
                "≤",
                bound(k + 1),
            ),
            Fact("Next, {}.", 1 + x, "≤", exp(x)),
            Fact(
                "So the bound at k = m is at most {}.",
                delta * (exp(c / m) ** m - 1),
                "=",
                delta * (exp(c) - 1),
            ),
        ),
    )


def _lemma() -> Computation:
    def leaves(depth: Any, budget: Any) -> Any:
        return budget * 2**depth

    p = S.Half + x
    return Computation(
        "cost of derandomising, 2k 4^k",
        "derandomisation lemma",
        (
            (
                "Claim: let an algorithm cost at most {} on average, with each evaluation costing "
                "at least 1, and let k = ceil(c). Then its mean over the runs that cost at most "
                "2k has at most twice its error, and costs at most {} ≤ {}.",
                *(c, cost_of_all_runs(k), cost_of_all_runs(c + 1)),
            ),
            ("Throughout, {} and {} stand for any numbers that are at least 0.", x, s),
        ),
        (
            Fact(
                "Write k = c + s. By Markov's inequality those runs have a probability of at least "
                "the right side of {}.",
                *(S.Half, "≤", 1 - c / (2 * (c + s))),
            ),
            Fact(
                "Conditioning on an event of probability 1/2 + x multiplies the error by at most "
                "{}.",
                *(1 / p, "≤", S(2)),
            ),
            Fact(
                "Such a run reads at most 2k bits, so sum over the leaves of the tree of depth 2k. "
                "With a budget of b for each path, the paths of a tree of depth j cost at most "
                "b*2^j together. For j = 0 there is one path, which costs at most {}.",
                *(leaves(0, b), "=", b),
            ),
            Fact(
                "One level deeper, each of two branches pays some x on each of its paths, and "
                "leaves them the budget b - x: {}.",
                *(2 * (x * 2**j + leaves(j, b - x)), "=", leaves(j + 1, b)),
            ),
            Fact(
                "So by induction, with j = b = 2k, the cost is at most {}.",
                leaves(2 * k, 2 * k),
                "=",
                cost_of_all_runs(k),
            ),
            Fact(
                "That is attained at unit cost, where each of the 2^l nodes on level l lies on "
                "2^(2k - l) paths: {}.",
                sympy.Sum(2**level * 2 ** (2 * k - level), (level, 1, 2 * k)),
                *("=", cost_of_all_runs(k)),
            ),
            Fact(
                "Lastly k ≤ c + 1, and the bound grows with k: {}.",
                cost_of_all_runs(x),
                "≤",
                cost_of_all_runs(x + s),
            ),
        ),
    )


def _shared_prefixes() -> Computation:
    tree = cost_of_the_tree
    return Computation(
        "cost with shared prefixes, 2 4^k - 2",
        "not in the paper",
        (
            (
                "Claim: if each node of that tree is evaluated once, a budget of {} on each path "
                "costs at most {} in all. For b = 2k that is {} ≤ {}.",
                *(b, tree(b), 2 * 4**k - 2, cost_of_all_runs(k)),
            ),
            ("We use induction on the whole part of b. Here {} and {} are at least 0.", x, s),
        ),
        (
            Fact("A budget s below 1 pays for nothing, and {}.", S.Zero, "≤", tree(s)),
            Fact(
                "With a budget of 1 + x + s, each of two branches pays some 1 + x and leaves s: "
                "{}.",
                *(2 * (1 + x + tree(s)), "≤", tree(1 + x + s)),
            ),
            Fact("So a budget of 2k costs at most {}.", tree(2 * k), "=", 2 * 4**k - 2),
            Fact(
                "That is attained at unit cost, as level l has 2^l nodes: {}.",
                *(sympy.Sum(2**level, (level, 1, 2 * k)), "=", 2 * 4**k - 2),
            ),
            Fact(
                "It is within the paper's bound. For k = 1 + x, {}.",
                2 * 4 ** (1 + x) - 2,
                "≤",
                cost_of_all_runs(1 + x),
            ),
        ),
    )


def _constants() -> Computation:
    c1, c2 = lower_bound_constants(log)
    largest, y = 2 * exp((1 + log(4)) * (x + 1)), sympy.Symbol("y", positive=True)
    return Computation(
        "constants of the lower bound",
        "Theorem 12",
        (
            (
                "Claim: if a random-bit algorithm costs {}, and so a deterministic one with twice "
                "its error costs {} ≤ {}, then {} ≥ {}, with positive constants.",
                *(x, y, cost_of_all_runs(x + 1), x, c1 * log(y) - c2),
            ),
        ),
        (
            Fact("First, {}.", x + 1, "≤", exp(x + 1)),
            Fact("So y is at most {}.", 2 * exp(x + 1) * 4 ** (x + 1), "=", largest),
            Fact(
                "Taking the logarithm, the claimed bound is at most {}.",
                c1 * Log(largest) - c2,
                "=",
                x,
            ),
            Fact("The factor is positive: {}.", S.One / 3, "≤", c1),
            Fact("So is what is subtracted: {}.", S.One, "≤", c2),
        ),
    )


def computations() -> list[Computation]:
    """Return them in the paper's order."""
    return [_appendix(), _gronwall(), _lemma(), _shared_prefixes(), _constants()]

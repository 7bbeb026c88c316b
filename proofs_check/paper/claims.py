"""The paper's asymptotic claims and small computations, and what it assumes besides."""

from typing import Any

import attrs
import sympy
from sympy import Rational, S, exp, log

from algorithms.costs.orders import INFORMATION_COST, RANDOMNESS, TOTAL, Growth
from algorithms.exact.derandomisation import lower_bound_constants
from proofs_check.formulas import Floor, Max, substitute
from proofs_check.paper.costs import LEVEL, SYMBOLIC, D, L, cost, over_levels, samples, size_of
from proofs_check.paper.inequalities import Fact, prove_facts
from proofs_check.questions.calculus import DEFAULT_TIME_LIMIT, order
from proofs_check.series.monomials import EPS
from proofs_check.sums.closed_forms import closed_form
from proofs_check.verdicts import Finding

_LAMBDA = log(1 / EPS)
_C = sympy.Symbol("c", positive=True)
_THEOREMS = {
    "classical": "Theorem 6",
    "bit": "Theorem 7",
    "bakhvalov": "Theorem 8",
    "bakhvalov-log": "Remark 9",
    "toeplitz": "not in the paper",
}

ASSUMPTIONS = (
    ("strong error of the classical Euler scheme", "quoted as well known in Section 3.3"),
    (
        "Remark 1: error and moments of the quantised normal",
        "taken from Giles, Hefter, Mayer and Ritter, on random bit quadrature",
    ),
    (
        "Lemmas 2, 3 and 5: strong error of the random-bit scheme",
        "probabilistic; only the Gronwall step is checked",
    ),
    (
        "Theorems 6 to 8: bias, variance and quantisation bound the error",
        "probabilistic; only the orders of the three bounds are checked",
    ),
    (
        "pairwise independent rows keep the mean and the variance",
        "probabilistic; `ibc independence` decides given cases",
    ),
    (
        "derandomisation: P(cost ≤ 2k) ≥ 1/2, and the error bound",
        "probabilistic: Markov's and Jensen's inequalities",
    ),
    (
        "deterministic algorithms cost at least exp(c/ε²)",
        "taken from Creutzig, Dereich, Müller-Gronbach and Ritter",
    ),
    ("all randomised algorithms cost at least c/ε²", "taken from the same authors"),
)


@attrs.frozen
class OrderClaim:
    """`expression` has exactly the order `claimed` as ε → 0⁺."""

    name: str
    source: str
    expression: Any
    claimed: Any

    def check(self, time_limit: float = DEFAULT_TIME_LIMIT) -> Finding:
        """Prove or refute it."""
        return order(self.expression, EPS, self.claimed, names={"L": L}, time_limit=time_limit)


@attrs.frozen
class Computation:
    """A chain of identities and inequalities."""

    name: str
    source: str
    facts: tuple[Fact, ...]

    def check(self, time_limit: float = DEFAULT_TIME_LIMIT) -> Finding:
        """Prove it. The formulas are small and fixed, so this needs no time limit."""
        return prove_facts(*self.facts)


def _grows(growth: Growth) -> Any:
    return growth.over_eps_squared(_LAMBDA, log) / EPS**2


def _cost_claims() -> list[OrderClaim]:
    roots = over_levels(2**LEVEL * SYMBOLIC.ceil_sqrt(samples()))
    claims = [
        OrderClaim("finest level L", "Section 4.1", L, _LAMBDA),
        OrderClaim("steps of a finest path, 2^L", "Section 4.1", 2**L, _grows(Growth(1))),
        OrderClaim(
            "sum of 2^l N_l", "Theorem 6", over_levels(2**LEVEL * samples()), _grows(Growth(3))
        ),
        OrderClaim("sum of 2^l n_l", "Theorem 8", roots, _grows(Growth("3/2"))),
        OrderClaim(
            "information cost",
            "Theorems 6 to 8",
            cost("bit", "information_cost"),
            _grows(INFORMATION_COST),
        ),
    ]
    for variant, source in _THEOREMS.items():
        drawn = "random_numbers" if variant == "classical" else "bits"
        claims += [
            OrderClaim(f"total cost of {variant}", source, cost(variant), _grows(TOTAL[variant])),
            OrderClaim(
                f"{drawn.replace('_', ' ')} of {variant}",
                source,
                cost(variant, drawn),
                _grows(RANDOMNESS[variant]),
            ),
        ]
    return [
        *claims,
        OrderClaim("bits of one finest path", "Remark 9", size_of(L).row_bits, _grows(Growth(2))),
    ]


def _error_claims() -> list[OrderClaim]:
    variance = over_levels(Max(LEVEL, 1) / (2**LEVEL * samples()))
    # With p = 1/ε bits, these m and q satisfy d·m·q ≤ p.
    q = SYMBOLIC.ceil_log2(1 / EPS)
    m = Floor(1 / (EPS * D * q))
    rate = sympy.sqrt(log(m + 1) / m) + 2 ** (-q / 2) / sympy.sqrt(q)
    return [
        OrderClaim("squared bias 2^-L L", "Theorem 6", L / 2**L, EPS**2),
        OrderClaim("variance", "Theorem 6", variance, EPS**2),
        OrderClaim("quantisation error", "Theorem 7", L * 2 ** (-L / 2) / sympy.sqrt(L), EPS),
        OrderClaim("rate with p = 1/eps bits", "Remark 4", rate, sympy.sqrt(EPS) * _LAMBDA),
    ]


def _lower_bound_claims() -> list[OrderClaim]:
    c1, c2 = lower_bound_constants(log)
    lower = c1 * log(exp(_C / (2 * EPS) ** 2)) - c2
    # Remark 10 pads each bit with at most one evaluation of cost 2. Error ε needs the run for ε/c.
    padded = cost("bakhvalov", "information_cost") + 2 * cost("bakhvalov", "bits")
    upper = substitute(padded, {EPS: EPS / _C})
    return [
        OrderClaim("lower bound from exp(c/eps^2)", "Theorem 15", lower, EPS**-2),
        OrderClaim("upper bound in the same model", "Corollary 16", upper, _grows(Growth(3))),
        OrderClaim("ratio of the two bounds", "Corollary 16", upper / lower, _LAMBDA**3),
    ]


def _computations() -> list[Computation]:
    x, s, delta = sympy.symbols("x s delta", nonnegative=True)
    k, n, m = sympy.symbols("k L m", positive=True, integer=True)

    term = 2**LEVEL * (n - LEVEL)
    partial = closed_form(term, LEVEL, S.One, k)
    appendix = (
        Fact("The partial sums start right", partial.subs(k, 1), "=", term.subs(LEVEL, 1)),
        Fact(
            "They grow by the next term",
            partial.subs(k, k + 1) - partial,
            "=",
            term.subs(LEVEL, k + 1),
        ),
        Fact("So by induction the sum is", partial.subs(k, n), "=", 2 ** (n + 1) - 2 * (n + 1)),
        Fact("And", 2 ** (n + 1) - 2 * (n + 1), "≤", 2 ** (n + 1)),
    )

    def bound(steps: Any) -> Any:
        return delta * ((1 + x) ** steps - 1)

    gronwall = (
        Fact("With x = c/m, this bound starts at the error of step 0", bound(0), "=", S.Zero),
        Fact("The recursion keeps the order of errors", S.Zero, "≤", 1 + x),
        Fact(
            "It carries the bound from step k to the next",
            (1 + x) * bound(k) + x * delta,
            "=",
            bound(k + 1),
        ),
        Fact("The bound grows with k", S.Zero, "≤", bound(k + 1) - bound(k)),
        Fact("Next", 1 + x, "≤", exp(x)),
        Fact(
            "So at k = m it is at most a constant times delta",
            delta * (exp(_C / m) ** m - 1),
            "=",
            delta * (exp(_C) - 1),
        ),
    )

    def papers(z: Any) -> Any:
        return 2 * z * 4**z

    def tree(budget: Any) -> Any:
        return 2 ** (budget + 1) - 2

    lemma = (
        Fact(
            "Each of the bit strings of length 2k costs at most 2k",
            2 * k * 2 ** (2 * k),
            "=",
            papers(k),
        ),
        Fact("That grows with k, which is at most the cost plus 1", S.Zero, "≤", papers(x).diff(x)),
    )
    sharper = (
        Fact("With no budget left, a walk costs nothing", tree(S.Zero), "=", S.Zero),
        Fact(
            "With a budget of 1 + x + s, each of two branches pays 1 + x and leaves s",
            2 * (1 + x + tree(s)),
            "≤",
            tree(1 + x + s),
        ),
        Fact("So by induction a budget of 2k costs at most", tree(2 * k), "=", 2 * 4**k - 2),
        Fact(
            "That is within the paper's bound, for k = 1 + x",
            2 * 4 ** (1 + x) - 2,
            "≤",
            papers(1 + x),
        ),
    )
    c1, c2 = lower_bound_constants(log)
    largest = 2 * exp((1 + log(4)) * (x + 1))
    theorem = (
        Fact("For the cost x", x + 1, "≤", exp(x + 1)),
        Fact("So the lemma's bound is at most", 2 * exp(x + 1) * 4 ** (x + 1), "=", largest),
        Fact(
            "The constants of random_bit_lower_bound undo that",
            c1 * sympy.expand_log(log(largest)) - c2,
            "=",
            x,
        ),
        Fact("And they are positive", Rational(1, 3), "≤", c1),
        Fact("Likewise", S.One, "≤", c2),
    )
    return [
        Computation("identity for the sum of 2^l (L - l)", "Appendix B", appendix),
        Computation("discrete Gronwall step", "Lemma 2", gronwall),
        Computation("cost of derandomising, 2k 4^k", "derandomisation lemma", lemma),
        Computation("cost with shared prefixes, 2 4^k - 2", "not in the paper", sharper),
        Computation("constants of the lower bound", "Theorem 12", theorem),
    ]


def paper_claims() -> list[OrderClaim | Computation]:
    """Return all that `ibc prove` checks. Each has a `name`, a `source` and `check()`."""
    return [*_cost_claims(), *_error_claims(), *_computations(), *_lower_bound_claims()]

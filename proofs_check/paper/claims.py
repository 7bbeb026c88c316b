"""The paper's asymptotic claims, and what it assumes besides."""

from collections.abc import Mapping
from typing import Any

import attrs
import sympy
from sympy import exp, log

from algorithms.costs.orders import (
    GRADED_RANDOMNESS,
    INFORMATION_COST,
    RANDOMNESS,
    TOTAL,
    Growth,
    randomness_of,
)
from algorithms.derandomising.lemma import lower_bound_constants
from proofs_check.formulas import Floor, Max, substitute
from proofs_check.paper.computations import Computation, computations
from proofs_check.paper.costs import LEVEL, SYMBOLIC, D, L, cost, over_levels, samples, size_of
from proofs_check.questions.answering import DEFAULT_TIME_LIMIT
from proofs_check.questions.findings import Finding
from proofs_check.questions.sympy_input import order
from proofs_check.series.monomials import EPS

_LAMBDA = log(1 / EPS)
_C = sympy.Symbol("c", positive=True)
_NAMES = {"L": L, "N_l": samples(), "n_l": SYMBOLIC.ceil_sqrt(samples())}
_OURS = "not in the paper"
_SMALL_EPS = "an order is proved for small enough ε, where the paper has all ε below 1/2"
_THEOREMS = {
    "classical": "Theorem 6",
    "bit": "Theorem 7",
    "bakhvalov": "Theorem 8",
    "bakhvalov-log": "Remark 9",
    "toeplitz": _OURS,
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
        "Markov's and Jensen's inequalities; only their constants are checked",
    ),
    (
        "deterministic algorithms cost at least exp(c/ε²)",
        "taken from Creutzig, Dereich, Müller-Gronbach and Ritter",
    ),
    ("all randomised algorithms cost at least c/ε²", "taken from the same authors"),
)


@attrs.frozen
class OrderClaim:
    """`expression` has exactly the order `claimed` as ε → 0⁺. `names` shorten the steps."""

    name: str
    source: str
    expression: Any
    claimed: Any
    names: Mapping[str, Any] = _NAMES
    limitation: str = _SMALL_EPS

    @property
    def weaker(self) -> str | None:
        """How this falls short of what the paper states."""
        return None if self.source == _OURS else self.limitation

    def check(self, time_limit: float = DEFAULT_TIME_LIMIT) -> Finding:
        """Prove or refute it."""
        return order(self.expression, EPS, self.claimed, names=self.names, time_limit=time_limit)


def _grows(growth: Growth) -> Any:
    return growth.logarithms(_LAMBDA, log) / EPS**growth.power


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
    for variant, brownian in [
        ("sobol", "bridge"),
        ("nisan", "steps"),
        *((name, "graded") for name in GRADED_RANDOMNESS),
    ]:
        bits, growth = cost(variant, "bits", brownian=brownian), randomness_of(variant, brownian)
        assert growth is not None
        names = _NAMES | ({"n": size_of(L).all_bits} if variant == "nisan" else {})
        name = f"bits of {variant}, {brownian}"
        claims.append(OrderClaim(name, _OURS, bits, _grows(growth), names))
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
        OrderClaim(
            "rate with p = 1/eps bits",
            "Remark 4",
            rate,
            sympy.sqrt(EPS) * _LAMBDA,
            {"q": q, "m": m},
            "the rate is proved for one choice of m and q and large enough p, which bounds the "
            "paper's minimum from above only",
        ),
    ]


def _lower_bound_claims() -> list[OrderClaim]:
    c1, c2 = lower_bound_constants(log)
    lower = c1 * log(exp(_C / (2 * EPS) ** 2)) - c2
    # Remark 10 pads each bit with at most one evaluation of cost 2. Error ε needs the run for ε/c.
    padded = cost("bakhvalov", "information_cost") + 2 * cost("bakhvalov", "bits")
    upper = substitute(padded, {EPS: EPS / _C})
    names = {name: substitute(e, {EPS: EPS / _C}) for name, e in _NAMES.items()}
    return [
        OrderClaim("lower bound from exp(c/eps^2)", "Theorem 15", lower, EPS**-2),
        OrderClaim(
            "upper bound in the same model", "Corollary 16", upper, _grows(Growth(3)), names
        ),
        OrderClaim("ratio of the two bounds", "Corollary 16", upper / lower, _LAMBDA**3, names),
    ]


def paper_claims() -> list[OrderClaim | Computation]:
    """Return all that `ibc prove` checks.

    Returns
    -------
    list
        Each claim has a `name`, its `source` in the paper, `weaker`, which says how it falls short
        of the paper or is None, and `check()`, which gives a `Finding`.

    Examples
    --------
    >>> from proofs_check import paper_claims
    >>> claim = paper_claims()[0]
    >>> claim.name, claim.check().verdict, claim.check().order_text
    ('finest level L', 'proved', 'log(1/eps)')
    """
    return [*_cost_claims(), *_error_claims(), *computations(), *_lower_bound_claims()]

from fractions import Fraction

import attrs
import pytest
import sympy

from algorithms import VARIANTS, Schedule, multilevel
from ibc.ledger import COUNTS
from proofs_check import paper_claims
from proofs_check.paper.claims import OrderClaim
from proofs_check.paper.costs import D, L, cost
from proofs_check.paper.inequalities import Fact, prove_facts
from proofs_check.questions.conversion import to_sympy
from proofs_check.series.monomials import EPS
from tests.support import dense

CLAIMS = {claim.name: claim for claim in paper_claims()}
ORDER_CLAIMS = [name for name, claim in CLAIMS.items() if isinstance(claim, OrderClaim)]
LAMBDA = sympy.log(1 / EPS)


@pytest.mark.parametrize("name", CLAIMS)
def test_every_claim_is_proved(name):
    assert CLAIMS[name].check().verdict == "proved"


@pytest.mark.parametrize("name", ORDER_CLAIMS)
def test_a_claim_with_any_one_exponent_changed_is_refuted(name):
    claim = CLAIMS[name]
    for base in (EPS, LAMBDA, sympy.log(LAMBDA)):
        for change in (sympy.Rational(1, 2), sympy.Rational(-1, 100)):
            changed = attrs.evolve(claim, claimed=claim.claimed * base**change)
            assert changed.check().verdict == "refuted"


def exactly(e, eps, d):
    """Write out the sums, and leave sympy only numbers to round."""

    def value(e, known):
        if isinstance(e, sympy.Sum):
            ((j, low, high),) = e.limits
            indices = range(value(low, known), value(high, known) + 1)
            return sum(value(e.function, known | {j: sympy.S(n)}) for n in indices)
        if e in known or not e.args:
            return known.get(e, e)
        return e.func(*(value(argument, known) for argument in e.args))

    start = {EPS: sympy.Rational(eps), D: sympy.S(d)}
    return value(to_sympy(e), start | {to_sympy(L): value(to_sympy(L), start)})


@pytest.mark.parametrize(("eps", "d"), [("1/4", 1), ("1/7", 2), ("3/100", 1)])
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_formulas_that_are_proved_are_the_formulas_that_run(variant, eps, d):
    result = multilevel(dense(1, d), Schedule.from_eps(Fraction(eps)), variant)
    ledger = result.ledger
    for key in COUNTS:
        assert exactly(cost(variant, key), eps, d) == getattr(ledger, key)
    counted = {
        f"total cost of {variant}": ledger.total,
        "information cost": ledger.information_cost,
    }
    counted |= {f"bits of {variant}": ledger.bits} if ledger.bits else {}
    counted |= {
        "finest level L": result.levels[-1].level,
        "sum of 2^l N_l": ledger.quantile_calls // d,
    }
    finest = result.levels[-1]
    counted["steps of a finest path, 2^L"] = finest.ledger.quantile_calls // (d * finest.samples)
    if variant == "classical":
        counted["random numbers of classical"] = ledger.random_numbers
    if variant == "bit":
        counted["bits of one finest path"] = finest.ledger.bits // finest.samples
    if variant == "bakhvalov":
        counted["sum of 2^l n_l"] = ledger.bits // (2 * result.q * d)
    for name, number in counted.items():
        assert exactly(CLAIMS[name].expression, eps, d) == number


x, y = sympy.symbols("x y", nonnegative=True)


@pytest.mark.parametrize(
    ("left", "relation", "right"),
    [
        (sympy.exp(x), "≤", 1 + x + x**2),
        (2 * (1 + x + 2 ** (y + 1) - 2), "≤", 2 ** (2 + x + y) - 3),
        (sympy.S.Zero, "≤", 1 / (1 - x)),
        (sympy.S.Zero, "≤", sympy.Symbol("z", real=True)),
        (2 ** (x + 1) - 2 * x, "=", 2 ** (x + 1) - 2 * (x + 1)),
    ],
)
def test_a_false_fact_is_not_proved(left, relation, right):
    assert prove_facts(Fact("False", left, relation, right)).verdict == "undecided"

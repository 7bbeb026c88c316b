import re
from fractions import Fraction

import attrs
import pytest
import sympy

from algorithms import VARIANTS, Schedule, derandomise, multilevel
from ibc import Algorithm, Oracle, run
from ibc.ledger import COUNTS
from proofs_check import paper_claims
from proofs_check.paper.claims import OrderClaim
from proofs_check.paper.computations import cost_of_all_runs, cost_of_the_tree
from proofs_check.paper.costs import D, L, cost
from proofs_check.paper.inequalities import Fact, prove_facts
from proofs_check.questions.vocabulary import to_sympy
from proofs_check.series.monomials import EPS
from tests.support import dense

CLAIMS = {claim.name: claim for claim in paper_claims()}
ORDER_CLAIMS = [name for name, claim in CLAIMS.items() if isinstance(claim, OrderClaim)]
LAMBDA = sympy.log(1 / EPS)


@pytest.mark.parametrize("name", CLAIMS)
def test_every_claim_is_proved(name):
    finding = CLAIMS[name].check()
    assert finding.verdict == "proved"
    assert finding.steps[0].text.startswith("Claim: ")
    for step in finding.steps:
        assert not re.search(r"(?:^|[ ,:] )(\S+) = \1[.,]|\)/log\(2\)(?!\^)", step.text), step.text
        assert step.latex.isascii()
        assert step.latex.count("$") % 2 == 0


def test_a_bound_that_holds_uniformly_shows_both_ends_of_its_range():
    steps = [step.text for step in CLAIMS["sum of 2^l N_l"].check().steps]
    assert any("at l = 1 and O(1/λ) at l = L" in step for step in steps)


@pytest.mark.parametrize("flag", ["--steps", "--latex"])
def test_the_proofs_end_with_what_is_weaker_and_what_is_assumed(flag, ibc, monkeypatch):
    few = [CLAIMS["finest level L"], CLAIMS["rate with p = 1/eps bits"]]
    monkeypatch.setattr("proofs_check.paper_claims", lambda: few)
    printed = ibc("prove", flag).out
    for words in ("small enough", "one choice of m and q", "assumed, not proved", "Creutzig"):
        assert words in printed


@pytest.mark.filterwarnings("ignore:the cost bound was false")  # every run uses all of 2k
@pytest.mark.parametrize("k", [1, 2, 3])
def test_the_sum_over_the_tree_is_what_derandomise_pays(k):
    longest = Algorithm(
        psi=lambda bits, values: int("1" + "".join(map(str, bits)), 2),
        tau=lambda bits, values: len(bits) == 2 * k,
        phi=lambda bits, values: 0,
    )
    paid = run(derandomise(longest, k), Oracle(abs)).ledger.information_cost
    assert paid == cost_of_the_tree(2 * k) <= cost_of_all_runs(k)


@pytest.mark.parametrize("name", sorted(CLAIMS.keys() - set(ORDER_CLAIMS)))
def test_a_computation_with_any_one_fact_made_false_is_not_proved(name):
    claim = CLAIMS[name]
    for fact in claim.facts:
        false = attrs.evolve(fact, left=fact.right + sympy.Rational(1, 1000))
        shifted = attrs.evolve(fact, right=fact.right - 100)
        for changed in (false, shifted):
            assert attrs.evolve(claim, facts=(changed,)).check().verdict == "undecided"


@pytest.mark.parametrize("name", ORDER_CLAIMS)
def test_a_claim_with_any_one_exponent_changed_is_refuted(name):
    claim = CLAIMS[name]
    for base, change in ((EPS, 1), (LAMBDA, -1), (sympy.log(LAMBDA), 1)):
        changed = attrs.evolve(claim, claimed=claim.claimed * base ** sympy.Rational(change, 100))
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
    assert prove_facts([], [Fact("{}", left, relation, right)]).verdict == "undecided"

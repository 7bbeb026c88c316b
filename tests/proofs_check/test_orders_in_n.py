import math
import warnings

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from ibc import IbcWarning, InputError, LimitError
from proofs_check import order, order_of_text
from proofs_check.failures import Undecided
from proofs_check.formulas import power
from proofs_check.series.expansion import Effort, Expander
from proofs_check.sums import dominance
from proofs_check.sums.rules import expand_sum
from proofs_check.sums.terms import Range
from proofs_check.sums.uniform import Uniform
from tests.proofs_check.high_precision import mp, value

L = {"L": "ceil(log2(1/eps))"}

ORDERS = [
    ("n*log(n) + n", "n * log(n)"),
    ("7^log2(n) + n^2", "n^log2(7)"),
    ("2^n + n^100", "2^n"),
    ("2 + (-1)^n", "1"),
    ("n^(1/n) - 1", "n^-1 * log(n)"),
    ("log(n,3) + lg(n) + log10(n) + e^2", "log(n)"),
    # Factorials and products.
    ("log(n!)", "n * log(n)"),
    ("n!", "n^n * exp(-n) * n^(1/2)"),
    ("binomial(2*n,n)", "4^n * n^(-1/2)"),
    ("binomial(n, floor(n/2))", "2^n * n^(-1/2)"),
    ("binomial(n, 3)", "n^3"),
    ("gamma(n + 1/2)/factorial(n)", "n^(-1/2)"),
    ("gamma(1/n)", "n"),
    ("log(ceil(log2(n))!)", "log(n) * log(log(n))"),
    ("harmonic(n) - log(n)", "1"),
    ("harmonic(n/2) + mod(n, 3)", "log(n)"),
    ("prod(2*k - 1, k, 1, n)", "n^n * 2^n * exp(-n)"),
    ("prod(1 - 1/(2*k), k, 1, n)", "n^(-1/2)"),
    ("prod(1 - k/n, k, 1, sqrt(n))", "1"),
    ("prod(1 - k/n, k, 0, n - 1)", "exp(-n) * n^(1/2)"),
    # Small arguments.
    ("n*sin(1/n)", "1"),
    ("1 - cos(1/n)", "n^-2"),
    ("tan(1/n) - atan(1/n)", "n^-3"),
    ("pi/2 - atan(n)", "n^-1"),
    ("sinh(n) + cosh(1/n)", "exp(n)"),
    # Other summands.
    ("sum(floor(n/k),k,1,n)", "n * log(n)"),
    ("sum(2^(-k^2),k,1,inf)", "1"),
    ("sum(1/k!, k, n, inf)", "n^(-n) * exp(n) * n^(-1/2)"),
    ("sum(2^(-2^k), k, n, inf)", "2^(-2^n)"),
    ("sum(exp(sqrt(k)), k, 1, n)", "exp(sqrt(n)) * n^(1/2)"),
    ("sum(k*binomial(n,k), k, 0, n)", "2^n * n"),
    ("sum(log(n/k), k, 1, n)", "n"),
    ("sum(floor(n/2^k), k, 1, inf)", "n"),
    ("sum(min(1, n/2^k), k, 1, inf)", "log(n)"),
    ("sum(1/(k^2 + n^2), k, 1, inf)", "n^-1"),
    ("sum(exp(-k^2/n), k, 1, n)", "n^(1/2)"),
    ("sum(sin(k/n), k, 1, n)", "n"),
    ("sum((2 + sin(k))/k, k, 1, n)", "log(n)"),
    # Nested sums.
    ("sum(sum(2/(j-i+1),j,i+1,n),i,1,n-1)", "n * log(n)"),
    ("sum(sum(sum(1,k,i,j-1),j,i+1,n),i,1,n-1)", "n^3"),
    ("sum(sum(1/(i + j), j, 1, n), i, 1, n)", "n"),
    ("sum(sum(1, j, 2*i, n), i, 1, n)", "n^2"),
    ("sum(sum(sqrt(i^2 + j^2), j, 1, n), i, 1, n)", "n^3"),
    ("sum(sum(1/(i*j), j, 1, n/i), i, 1, n)", "log(n)^2"),
    ("sum(sum(ceil(2^(-1.5*(i+j))/eps^2)*2^(i+j),i,0,L-j),j,0,L)", "eps^-2"),
    ("sum(sum(ceil(8^-(i+j)/eps^2)*8^(i+j),i,0,L-j),j,0,L)", "eps^-3 * log(1/eps)"),
    # Recurrences.
    ("T(n) = 3*T(ceil(n/2)) + n", "n^log2(3)"),
    ("T(n) = T(n/3) + T(2*n/3) + n", "n * log(n)"),
    ("T(n) = T(n/5) + T(7*n/10 + 6) + Theta(n)", "n"),
    ("T(n) = 2*T(n/2) + n/log(n)", "n * log(log(n))"),
    ("T(n) = 4*T(n/2) + n^2/log(n)^2", "n^2"),
    ("T(n) = T(n/2) + 2^n", "2^n"),
    ("T(n) = T(n/2) + T(n/4) + 1", "n^log2((1 + sqrt(5))/2)"),
    ("T(n) = sqrt(n)*T(sqrt(n)) + n", "n * log(log(n))"),
    ("T(n) = T(n-1) + T(n-2) + 1", "((1 + sqrt(5))/2)^n"),
    ("F(m + 2) = 3*F(m + 1) + 4*F(m) + 4^m", "4^m * m"),
    ("T(n) = T(n - 1) + T(1) + n", "n^2"),
    ("T(n) = n*T(n - 1) + 1", "n^n * exp(-n) * n^(1/2)"),
    ("T(n) = 1 + sum(T(k), k, 0, n - 1)", "2^n"),
]


@pytest.mark.parametrize(("formula", "true"), ORDERS)
def test_orders_are_found_and_written_as_they_would_be_typed(formula, true):
    finding = order_of_text(formula, L)
    assert (finding.verdict, finding.order_text) == ("proved", true), finding.steps[-1].text
    assert finding.steps[0].text.startswith("Statement: ")
    assert all(step.latex.count("$") % 2 == 0 and step.latex.isascii() for step in finding.steps)


@pytest.mark.parametrize(
    ("formula", "leading"),
    [
        ("sum(1/k,k,1,n)", "log(n)"),
        ("sum(1/k^2, k, 1, n)", "pi^2/6"),
        ("sum(1/(k*(k + 1)), k, 1, n)", "1"),
        ("sum(1/(n + k), k, 1, n)", "log(2)"),
        ("sum(2^k/k, k, 1, n)", "2^(n + 1)/n"),
        ("sum(floor(n/k), k, 1, n)", "n*log(n)"),
        ("sum(sum(2/(j-i+1),j,i+1,n),i,1,n-1)", "2*n*log(n)"),
        ("sum(sum(abs(i - j), j, 1, n), i, 1, n)", "n^3/3"),
        ("prod(k, k, 1, n)", "sqrt(2*pi*n)*(n/e)^n"),
        ("prod(4*k^2/(4*k^2 - 1), k, 1, n)", "pi/2"),
        ("prod(1 + 1/k, k, 2, n)", "n/2"),
        ("sum(2^k/k!, k, 1, n)", "e^2 - 1"),
        ("2^n - sum(binomial(n, k), k, 1, n - 2)", "n"),
        ("T(n) = 2*T(n/2) + n", "n*log2(n)"),
        ("T(n) = T(n/3) + T(2*n/3) + n", "n*log(n)/(log(3) - 2/3*log(2))"),
        ("T(n) = T(⌊n/2⌋) + n", "2*n"),
        ("T(n) = T(n - 2) + n", "n^2/4"),
        ("T(n) = n - 1 + 2/n*sum(T(k), k, 0, n - 1)", "2*n*log(n)"),
    ],
)
def test_leading_constants(formula, leading):
    assert order_of_text(formula, claim=f"~{leading}").verdict == "proved"
    assert order_of_text(formula, claim=f"~(1 + 1e-30)*{leading}").verdict == "refuted"


@pytest.mark.parametrize(
    ("factor", "true"),
    [
        ("1", "Theta O Omega ~"),
        ("2", "Theta O Omega"),
        ("log(log(n))", "O o"),
        ("n^-1e-9", "Omega omega"),
    ],
)
def test_each_relation_holds_just_where_it_should(factor, true):
    for relation in ("Theta", "O", "Omega", "o", "omega", "~"):
        verdict = order_of_text("n^2 - n", claim=f"{relation}({factor}*n^2)").verdict
        assert verdict == ("proved" if relation in true.split() else "refuted"), relation


@pytest.mark.parametrize(
    ("formula", "false"),
    [
        ("2^ceil(log2(n))", "~n"),
        ("n*(2 + sin(n))", "~2*n"),
        ("n*(1 + (-1)^n) + 1", "Omega(n)"),
        ("n*(1 + (-1)^n) + 1", "o(n)"),
        ("sum(1/k^2, k, 1, n) - 2", "1"),
        ("sum((k - 3)/2^(k^2), k, 1, inf)", "1"),
        ("sum(1/(k - 40), k, 1, n)", "log(n)"),
        ("sum(sum(1/(j - i), j, i, n), i, 1, n)", "n*log(n)"),
        ("sum(floor(n/k), k, n + 1, 2*n)", "n"),
        ("sum(1/k, k, 1, inf)", "O(n)"),
        ("prod(1 - 1/k, k, 1, n)", "1/n"),
        ("harmonic(1/n) + 1/n^2", "1/n^2"),
        ("tan(n)^2 + 1", "O(1)"),
        # Each of these has a positive solution that the claim misses.
        ("T(n) = 2*T(n/2) - 1", "n"),
        ("T(n) = 2*T(n - 1) - n + 2", "2^n"),
        ("T(n) = 5*T(n - 1) - 6*T(n - 2)", "3^n"),
        ("T(n) = 2*T(n/2) + O(n)", "n*log(n)"),
        ("T(n) <= 2*T(n/2) + n", "Omega(n)"),
        ("T(n) = T(n - 1) + T(1) - T(2)", "O(1)"),
        ("T(n) = T(n/2) + Theta(n) - Theta(n) + 1", "log(n)"),
        ("T(n) = T(n - 1) + Theta(n)/Theta(n)", "~n"),
        ("T(n) = T(n - 1) + sum(Theta(1)*(2*k - n), k, 0, n) + 1", "n"),
        ("T(n) = 4*T(n/2) + n", "~2*n^2"),
        ("T(n) = 2*T(n/2 + n/log(n)) + 1", "n"),
        ("T(n) = T(n - 1) + T(n - 2)", "~((1 + sqrt(5))/2)^n"),
    ],
)
def test_false_claims_are_not_proved(formula, false):
    assert order_of_text(formula, claim=false).verdict != "proved"


def test_true_claims_that_rest_on_whole_numbers_are_not_refuted():
    assert order_of_text("1 + n*(ceil(n*(n + 1)/2) - n*(n + 1)/2)", claim="1").verdict != "refuted"
    assert order_of_text("1 + n*abs(sin(pi*n))", claim="1").verdict != "refuted"


def test_a_toll_that_is_only_bounded_above_gives_an_upper_bound():
    assert order_of_text("T(n) = 2*T(n/2) + O(n)", claim="O(n*log(n))").verdict == "proved"
    assert order_of_text("T(n) <= 2*T(n/2) + n", claim="O(n*log(n))").verdict == "proved"
    assert "O(log(n))" in order_of_text("T(n) = T(n/2) + O(1)").remarks[0]
    assert order_of_text("T(n) = 4*T(n/2) + O(n)").order_text == "n^2"


def test_a_root_with_no_closed_form_is_named_and_enclosed():
    tribonacci = "T(n) = T(n-1) + T(n-2) + T(n-3)"
    assert order_of_text(tribonacci).order_text.startswith("rho^n, where rho ≈ 1.83929 solves")
    claims = ["O(1.839286755215^n)", "O(1.839286755214^n)"]
    assert [order_of_text(tribonacci, claim=c).verdict for c in claims] == ["proved", "refuted"]
    assert "n^p, where p ≈ 0.787885" in order_of_text("T(n) = T(n/2) + T(n/3) + 1").order_text
    cases = order_of_text("T(n) = T(n/2) + T(n/3) + n^p", assume=["p > 0"]).cases
    assert {str(case.order) for case in cases} == {"n**p", "n**p*log(n)", "n**p0"}


def test_names_and_variables():
    assert order_of_text("N^2 + N", var="N").order_text == "N^2"
    assert "h tends to infinity" in order_of_text("h^2 + h", var="h").remarks[0]
    assert order_of_text("h^2 + h", {"h": "eps"}).order_text == "eps"
    assert order_of_text("1/epsilon + 1/ε").order_text == "eps^-1"
    assert order_of_text("a", {"a": "b^2", "b": "n*e", "e": "n"}).order_text == "n^4"
    assert order_of_text("sum(e, e, 1, n)").order_text == "n^2"
    assert order_of_text("sum(1/n, n, 1, 1/eps)").order_text == "log(1/eps)"
    assert order_of_text("n^(1 + epsilon)", assume=["epsilon > 0"]).order_text == "n^(epsilon + 1)"


def test_lambda_is_a_logarithm_unless_it_is_assumed_and_that_is_said(ibc):
    assert "lambda was read as log(1/eps)" in ibc("order", "eps^-lambda").out
    rate = ibc("order", "eps^-lambda", "--assume", "lambda > 0", "--json").json
    assert (rate["order"], rate["remarks"]) == ("eps^(-lambda)", [])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("n/eps", {}, "unknown name 'n'"),
        ("c*n", {}, "--assume 'c > 0'"),
        ("n^lambda", {}, "--assume 'lambda > 0'"),
        ("n^2", {"assume": ["n > 0"]}, "n is the variable"),
        ("a", {"let": {"a": "b", "b": "a + n"}}, "circle"),
        ("n + inf", {}, "upper bound"),
        ("T(2*n) = T(n) + 1", {}, "alone on its left"),
        ("T(n) = T(n - 1), T(0) = 1", {}, "starting values"),
        ("n^2 = O(n^3)", {}, "--claim"),
        ("n log^2 n", {}, "argument in brackets"),
        ("sum(k, k=1..n)", {}, "Write a sum as"),
        ("T(eps) = T(eps - 1) + 1", {}, "whole number"),
        ("n", {"claim": "O(n^2) + O(n)"}, "several claims"),
        ("n!!", {}, "expected an operator"),
        ("(-2)!", {}, "no real number"),
        ("n", {"var": "2"}, "cannot be the variable"),
        ("n", {"assume": ["a"]}, "no relation"),
        ("n", {"assume": ["a*b > 1"]}, "linear"),
        ("n", {"assume": [f"a{k} > 0" for k in range(13)]}, "limit of 12"),
    ],
)
def test_bad_questions_are_refused_with_the_way_out(formula, options, message):
    with pytest.raises((InputError, LimitError), match=message):
        order_of_text(formula, **options)


def test_sympy_has_all_of_it():
    n, k = sympy.symbols("n k", integer=True)
    a, T = sympy.Symbol("a"), sympy.Function("T")
    assert order(sympy.log(sympy.factorial(n)), n).order == n * sympy.log(n)
    assert order(sympy.harmonic(n), n, sympy.log(n), "~").verdict == "proved"
    assert order(sympy.Product(1 + 1 / k, (k, 1, n)), n, n**2, "o").verdict == "proved"
    assert order(sympy.Sum(1 / k**2, (k, n, sympy.oo)), n).order == 1 / n
    assert order(sympy.Eq(T(n), 2 * T(n - 1) + 1), n).order.equals(2**n)
    assert order(1 - sympy.Sum(k, (k, n, 1)), n).verdict == "undecided"
    cases = order(n**a + n, n, assume=[a > 0]).cases
    assert [(case.when, case.order) for case in cases] == [("a >= 1", n**a), ("a < 1", n)]
    with pytest.raises(InputError, match="contradictory"):
        order(n**a, n, assume=[a > 1, a < 0])


@pytest.mark.parametrize("text", ["sum(2^l, l, 0, L)", "2^L", "L^2 + 1"])
def test_a_question_in_which_nothing_grows_is_refused(text):
    for options in ({}, {"claim": "O(1)"}, {"claim": "O(2^L)"}, {"var": "n"}):
        with pytest.raises(InputError, match=r"nothing in this question grows.*--var L"):
            order_of_text(text, assume=["L >= 1"], **options)
    assert order_of_text(text, claim="O(1)", var="L").verdict == "refuted"
    size = sympy.Symbol("L", positive=True)
    with pytest.raises(InputError, match="nothing in this question grows"):
        order(2**size, sympy.Symbol("eps"))


def test_whether_an_endless_sum_converges_is_a_question():
    found = order_of_text("sum(k^-a, k, 1, inf)", assume=["a > 1"])
    assert (found.order_text, "only that the sum converges" in found.remarks[0]) == ("1", True)
    with pytest.raises(InputError, match="nothing in this question grows"):
        order_of_text("sum(k^-a, k, 1, inf)", claim="a^2", assume=["a > 1"])


@pytest.mark.parametrize("n", [sympy.Symbol("n"), sympy.Symbol("x", positive=True)])
def test_a_variable_that_tends_to_zero_under_another_name_is_warned_of(n):
    with pytest.warns(IbcWarning, match="tends to 0.*integer=True"):
        assert "tends to 0" in order(n**2, n, n, "O").remarks[0]
    with warnings.catch_warnings(action="error"):
        for small in sympy.symbols("eps epsilon ε h"):
            assert order(small**2, small, small, "O").verdict == "proved"


@pytest.mark.parametrize(
    "text",
    [
        "T(n) = T(n/2) - n",
        "T(n) <= T(n/2) - n",
        "T(n) = 2*T(n/2) - n",
        "T(n) = T(n/2) - 2^n",
        "T(n) <= T(n - 1) - 1",
        "T(n) = T(n - 2) - 1/n",
        "T(n) = T(sqrt(n)) - 1",
        "T(n) = sum(T(k), k, 0, n - 1)/n - n",
        "T(n) <= -n",
    ],
)
def test_nothing_is_decided_about_a_recurrence_with_no_positive_solution(text):
    for claim in (None, "3^n", "O(3^n)"):
        finding = order_of_text(text, claim=claim)
        assert (finding.verdict, finding.remarks) == ("undecided", ())
        assert "no positive solution" in finding.steps[-1].text


@pytest.mark.parametrize(
    ("toll", "verdict"),
    [("(-1)^n*n", "undecided"), ("mod(n, 2)", "refuted"), ("O(n)", "refuted"), ("-1/n", "refuted")],
)
def test_a_claim_is_refuted_only_if_a_solution_exists(toll, verdict):
    assert order_of_text(f"T(n) = T(n/2) + {toll}", claim="n^2").verdict == verdict


@pytest.mark.parametrize(
    ("text", "said", "unsaid"),
    [
        ("T(n) = T(n/2) + n", "Akra and Bazzi applies", "toll is O"),
        ("T(n) = T(n/2) + 2^n", "outgrows", "Akra"),
        ("T(n) = T(sqrt(n)) + n", "outgrows", "Akra"),
        ("T(n) = T(n/2) + 2^-n", "too fast", "Akra"),
        ("T(n) = T(n/2) + mod(n, 2)", "The toll is O(1)", "has the order"),
        ("sum(log(k), k, 1, n) - n*log(n) + n", "n) = n*log(n) - n + log(n)/2 + O(1)", "O(log"),
        ("sin(1/n) - 1/n + 1/(6*n^3)", "+ 1/(120*n^5) + O(", "O(1/n^5)"),
        ("T(n) = n + 2/n*sum(T(k), k, 0, n - 1)", "(1 + 2/n) times", "O(1/n) + O(1)"),
        ("exp(n*log(n)^2)", "the order is", "so exp"),
        ("n*sum(2^-k, k, 0, inf)", "In closed form", "Hence"),
        ("n*floor(3 + sin(n))", "Z₁, which is at least", "-Z"),
        ("T(n) = 4*T(n/3) + n", "n^(log(4)/log(3))", "log₂"),
    ],
)
def test_the_steps_are_true(text, said, unsaid):
    steps = "\n".join(step.text for step in order_of_text(text).steps)
    assert said in steps
    assert unsaid not in steps


@given(st.integers(2, 30), st.integers(2, 12), st.integers(1, 2))
def test_a_printed_exponent_has_its_value(calls, parts, share):
    finding = order_of_text(f"T(n) = {calls}*T({share}*n/{parts + share}) + 1")
    true = math.log(calls) / math.log((parts + share) / share)
    assert float(mp.log(value(finding.order_text, n=2), 2)) == pytest.approx(true)


@pytest.mark.parametrize(
    ("text", "equivalent"),
    [
        ("sum((3*k + 5)*binomial(n, k), k, 0, n)", "3*n*2^n/2"),
        ("sum(sum(1, j, i + 3, n), i, 1, n) - (n - 2)*(n - 3)/2 + 1", "1"),
        ("n*max(cos(1) - 0.6, 0) + 1", "1"),
        ("n*max(cos(1) - 0.5, 0)", "n*(cos(1) - 0.5)"),
    ],
)
def test_constant_factors_and_split_ends_are_kept(text, equivalent):
    assert order_of_text(text, claim=f"~{equivalent}").verdict == "proved"


def test_a_large_negative_part_outweighs_what_is_added_to_it():
    assert order_of_text("sum(ceil(max(k - n^2, 1)), k, 1, n)").order_text == "n"


def test_what_roundings_add_up_to_may_be_nothing():
    """It is 0 for every even n."""
    assert order_of_text("sum(ceil(n*k/2) - n*k/2, k, 1, n)").verdict == "undecided"


def test_a_polynomial_in_the_constants_is_factored():
    found = order_of_text("n^(a^2 - b^2) + 1", assume=["a > b", "b > 0"])
    assert (found.order_text, found.cases) == ("n^(a^2 - b^2)", ())


def test_the_rules_on_a_range_know_where_it_starts():
    n, k = sympy.Dummy("n", integer=True, positive=True), sympy.Dummy("k", integer=True)
    expander = Expander(expand_sum, Effort(4), n)
    assert Uniform(Range(expander, k, sympy.S(1), n))._lower(power(k + 3, sympy.S.Half)) == 2
    for low, high in ((-n, n), (2 * n, n)):
        with pytest.raises(Undecided, match="positive and non-empty"):
            dominance._order_of_sum(expander, k**2, k, low, high, [], 1)

from fractions import Fraction

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ibc import InputError, read_expression
from ibc.expressions.numeric import evaluate
from proofs_check import order_of_text

GILES = {
    "N": "ceil(2*eps^-2*sqrt(V/C)*S)",
    "S": "sum(sqrt(V*C), l, 0, L)",
    "L": "ceil(log2(1/eps)/alpha)",
    "V": "2^(-beta*l)",
    "C": "2^(gamma*l)",
}
RATES = ["alpha > 0", "beta > 0", "gamma > 0"]


def test_the_complexity_theorem_of_giles_in_one_command(ibc):
    lets = [word for name, text in GILES.items() for word in ("--let", f"{name}={text}")]
    relations = [*RATES, "2*alpha >= min(beta, gamma)"]
    assumed = [word for relation in relations for word in ("--assume", relation)]
    answer = ibc("order", "sum(N*C, l, 0, L)", *lets, *assumed, "--json")
    assert (answer.code, answer.json["order"]) == (0, None)
    assert [(case["when"], case["order"]) for case in answer.json["cases"]] == [
        ("beta > gamma", "eps^-2"),
        ("beta == gamma", "eps^-2 * log(1/eps)^2"),
        ("beta < gamma", "eps^((beta - gamma)/alpha - 2)"),
    ]


def test_without_its_condition_on_alpha_the_ceilings_can_lead():
    cases = order_of_text("sum(N*C, l, 0, L)", GILES, assume=RATES).cases
    assert "eps^(-gamma/alpha)" in [case.order_text for case in cases]
    assert len(cases) == 4


@pytest.mark.parametrize(
    ("formula", "assumed", "cases"),
    [
        ("c*eps^-2", "c > 0", {"": "eps^-2"}),
        ("n^a + n^b", "0 < a <= b", {"": "n^b"}),
        ("n^a + n^b", "a = b", {"": "n^a"}),
        ("(a - 1)*n + 1", "a >= 1", {"a > 1": "n", "a == 1": "1"}),
        ("(a - 1)*n + 1", "a != 1", {"a > 1": "n", "a < 1": None}),
        ("a^n + 2^n", "a > 1", {"a > 2": "a^n", "a <= 2": "2^n"}),
        ("n^a + 7^log2(n)", "a > 0", {"a > log2(7)": "n^a", "a <= log2(7)": "n^log2(7)"}),
        ("log(binomial(n, ceil(p*n)))", "0 < p < 1", {"": "n"}),
        (
            "sum(sum(ceil(n^2*2^(-b*(i + j)))*2^(i + j), i, 0, log2(n) - j), j, 0, log2(n))",
            "b > 0",
            {"b > 1": "n^2", "b == 1": "n^2 * log(n)^2", "b < 1": "n^(3 - b) * log(n)"},
        ),
        ("sum(r^k, k, 0, n)", "r > 0", {"r > 1": "r^n", "r == 1": "n", "r < 1": "1"}),
        (
            "T(n) = a*T(n/b) + n^d",
            "a >= 1, b > 1 and d >= 0",
            {
                "log(a) > d*log(b)": "n^(log(a)/log(b))",
                "log(a) == d*log(b)": "n^d * log(n)",
                "log(a) < d*log(b)": "n^d",
            },
        ),
    ],
)
def test_cases_are_split_where_the_assumptions_leave_them_open(formula, assumed, cases):
    finding = order_of_text(formula, assume=[assumed])
    found = {case.when: case.order_text for case in finding.cases} or {"": finding.order_text}
    assert found == cases
    assert finding.verdict == ("undecided" if None in cases.values() else "proved")


def test_a_claim_is_about_all_constants_that_the_assumptions_allow(ibc):
    assert order_of_text("n^a", claim="O(n)", assume=["a <= 1"]).verdict == "proved"
    assert order_of_text("n^a", claim="o(n)", assume=["a <= 1"]).verdict == "refuted"
    answer = ibc("order", "n^a", "--claim", "O(n)", "--assume", "a > 0")
    assert answer.code == 1
    assert "if a <= 1: proved" in answer.out


def test_a_case_that_may_be_empty_refutes_nothing():
    # a² + b² < 2ab never holds, but no linear argument shows that.
    finding = order_of_text("n^(a*b - a^2 - b^2 - 1)", claim="O(1)", assume=["a > 0, b > 0"])
    assert finding.verdict != "refuted"


@pytest.mark.parametrize(
    "assumed",
    [
        ["a > b", "b >= a"],
        ["a > 0", "b > 0", "min(a, b) <= 0"],
        ["a >= 1", "a <= 1", "a != 1"],
        ["a > log2(4)", "a <= 2"],
        ["abs(a) < 0"],
        ["1 > 2"],
    ],
)
def test_contradictory_assumptions_are_an_error(assumed):
    with pytest.raises(InputError, match="contradictory"):
        order_of_text("n", assume=assumed)


EXPONENTS = st.sampled_from(["a", "b", "1", "(a - b)", "(2*a - 1)", "(-a)", "(1 - a - b)", "(a/2)"])
SHAPES = st.sampled_from(
    [
        "n^{} + n^{}*log(n)",
        "min(n^{}, n^{}) + 1/n",
        "sum(k^{}*log(k)^{}, k, 2, n)",
        "sum(2^({}*k)*k^{}, k, 1, n)",
        "sum(ceil(n*2^({}*k))*2^({}*k), k, 0, log2(n))",
        "log(1 + n^{})*n^{}",
        "T(n) = 2^{}*T(n/2) + n^{}",
    ]
)
VALUES = st.sampled_from([Fraction(k, 2) for k in range(1, 5)])


def holds(when, values):
    def is_true(relation):
        return evaluate(read_expression(relation), {name: float(x) for name, x in values.items()})

    return any(all(map(is_true, alternative.split(" and "))) for alternative in when.split(" or "))


@settings(max_examples=settings().max_examples // 2)
@given(st.builds(str.format, SHAPES, EXPONENTS, EXPONENTS), VALUES, VALUES)
def test_just_one_case_holds_and_it_agrees_with_the_answer_for_numbers(formula, a, b):
    finding = order_of_text(formula, assume=["a > 0", "b > 0"])
    (case,) = [case for case in finding.cases if holds(case.when, {"a": a, "b": b})] or [finding]
    assert finding.cases == () or case is not finding
    assume(case.order_text is not None)
    let = {"a": str(a), "b": str(b)}
    assert order_of_text(formula, let, case.order_text).verdict != "refuted"

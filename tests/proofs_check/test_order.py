import threading

import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ibc import InputError, LimitError
from proofs_check import order, order_of_text
from tests.proofs_check.high_precision import drift, mp

LET = {"L": "ceil(log2(1/eps))"}
GILES = "sum(2^({g}*l)*ceil(2^(-({b}+{g})*l/2)*sum(2^(({g}-{b})*k/2), k, 0, L)/eps^2), l, 0, L)"

ORDERS = [
    # The three regimes of Giles' theorem, and a schedule whose ceilings dominate its cost.
    ("sum(2^l*ceil((L+1)*2^-l/eps^2), l, 0, L)", "λ^2/eps^2"),
    (GILES.format(b=2, g=1), "eps^-2"),
    (GILES.format(b=1, g=1), "λ^2/eps^2"),
    (GILES.format(b=0.5, g=1), "eps^-2.5"),
    (GILES.format(b=4, g=3), "eps^-3"),
    ("sum(2^l*ceil(4^-l/eps), l, 0, 3*L)", "eps^-3"),
    # Sums.
    ("sum(1/l, l, 1, L)", "log(λ)"),
    ("sum(1/l, l, L, 2*L)", "1"),
    ("sum(1/l, l, L, L^2)", "log(λ)"),
    ("sum(1/l, l, 1, 1/eps)", "λ"),
    ("sum(1/l^2, l, 1, L)", "1"),
    ("sum(1/l^2, l, L, 2^L)", "1/λ"),
    ("sum(1/(l*log(l)), l, 2, L)", "log(log(λ))"),
    ("sum(log(l)/l, l, 1, L)", "log(λ)^2"),
    ("sum(log(l), l, 1, L)", "λ*log(λ)"),
    ("sum(sqrt(l), l, 0, L)", "λ^1.5"),
    ("sum(sqrt(l), l, L, L + 1000)", "λ^0.5"),
    ("sum(2^l*(L - l), l, 1, L)", "1/eps"),
    ("sum(2^l*sqrt(L - l), l, 0, L)", "1/eps"),
    ("sum(1/(L - l + 1), l, 0, L)", "log(λ)"),
    ("sum(1/(l*(L - l)), l, 1, L - 1)", "log(λ)/λ"),
    ("sum(2^-abs(l), l, 0, L)", "1"),
    ("sum(2^l - l, l, 0, L)", "1/eps"),
    ("sum((1 + eps)^l, l, 0, L)", "λ"),
    ("sum(eps^l/l, l, 1, L)", "eps"),
    ("sum(min(2^l, 1/eps), l, 0, 2*L)", "λ/eps"),
    ("sum(1/(l^2 + L), l, 1, L)", "λ^-0.5"),
    ("sum(1/ceil(2^-l/eps), l, 0, 2*L)", "λ"),
    ("sum(2^ceil(log2(l/eps)), l, 1, L)", "λ^2/eps"),
    ("sum(2^ceil(l/2), l, 0, L)", "eps^-0.5"),
    ("sum(floor(2^(L - l)), l, 0, L)", "1/eps"),
    ("sum(log(1 + 1/l), l, 1, L)", "log(λ)"),
    ("sum(2^l*(1 + log2(ceil(2^-l/eps))), l, 0, L)", "1/eps"),
    ("sum(max(1, log2(2^-l/eps)), l, 0, L)", "λ^2"),
    ("sum(sum(1/k, k, 1, l), l, 1, L)", "λ*log(λ)"),
    ("sum(sum(2^k, k, 0, l)/l, l, 1, L)", "1/(eps*λ)"),
    ("sum(sum(2^(i + j), j, 0, L - i), i, 0, L)", "λ/eps"),
    ("sum(sum(2^k, k, l, L), l, 0, L)", "λ/eps"),
    ("sum((1 - eps)^k, k, 0, ceil(1/eps^2))", "1/eps"),
    ("sum(2^l*floor(2^-l/eps), l, 0, L)", "λ/eps"),
    ("sum(2^l*log2(ceil(2^-l/eps)), l, 0, L)", "1/eps"),
    ("sum(1/(l^2 - l), l, 2, L)", "1"),
    ("sum(sqrt(4^l - 2^l), l, 1, L)", "1/eps"),
    ("sum((2^l - 2^(l - 1))/l, l, 1, L)", "1/(eps*λ)"),
    ("2^L*(2 + sin(1/eps))", "1/eps"),
    # Constants that sympy alone would get wrong.
    ("eps^(-ceil(exp(10^-120)))", "eps^-2"),
    ("eps^(-ceil(sum(1, l, 1/2, 5/2) + 1/2))", "eps^-3"),
    ("1 + max(log(6) - log(2) - log(3), 0)/eps", "1"),
    ("eps^(-1/(1 + sqrt(2))) - eps^(1 - sqrt(2)) + 1", "1"),
    ("(10^12)^lambda - 10^(12*lambda) + 1", "1"),
    # Where Θ does not pass through: differences, exponents, and logarithms near 1.
    ("2^(L + 1) - 2^L", "1/eps"),
    ("L + 1 - log2(1/eps)", "1"),
    ("sum(2^l, l, 0, L) - 2^(L + 1) + L", "λ"),
    ("sqrt(L + 1) - sqrt(L)", "λ^-0.5"),
    ("log(1 + eps)", "eps"),
    ("log((L + 1)/L)", "1/λ"),
    ("exp(eps) - 1 - eps", "eps^2"),
    ("(1 + eps)^(1/eps^2)", "exp(1/eps)"),
    ("exp(sum(1/sqrt(l), l, 1, L))", "exp(2*sqrt(log2(1/eps)))"),
    ("sum(1/l, l, 1, L) - log(L)", "1"),
    ("4^L", "eps^-2"),
    ("2^sqrt(L)", "2^sqrt(log2(1/eps))"),
    ("2^sum(1, l, 1, L)", "1/eps"),
    ("log(sum(2^l/l, l, 1, L))", "λ"),
    ("log(6/eps) - log(2/eps) - log(3) + eps", "eps"),
    # Roundings of what stays bounded.
    ("ceil(eps)", "1"),
    ("ceil(1 + eps) - 1", "1"),
    ("floor(1 - eps) + eps", "eps"),
    ("max(2^L, 1.5/eps)", "1/eps"),
    ("min(L, 2 + sin(1/eps))", "1"),
]


@pytest.mark.parametrize(("formula", "true"), ORDERS)
def test_orders_are_found_and_their_neighbours_refuted(formula, true):
    finding = order_of_text(formula, LET)
    assert finding.verdict == "proved", finding.steps[-1].text
    assert order_of_text(finding.order_text, claim=true).verdict == "proved"
    larger = f"({true})*log(log(log(λ)))"
    verdicts = [
        order_of_text(formula, LET, claim).verdict
        for claim in (larger, f"O({larger})", f"Ω({larger})")
    ]
    assert verdicts == ["refuted", "proved", "refuted"]


@pytest.mark.parametrize(
    "formula",
    [
        "2^(2^ceil(log2(log2(1/eps))))",
        "L - log2(1/eps)",
        "2^L - 1/eps",
        "log(L/log2(1/eps))",
        "2^(L^2)",
        "L^L",
        "sum((-1)^l, l, 0, L)",
        "sum(1/(l - 5), l, 1, L)",
        "sum(1/l, l, 0, L)",
        "sum(l*log(l), l, 0, L)",
        "sum(1, l, L, 1)",
        "sum(2^(2^l), l, 0, L)",
        "1 + sin(1/eps)",
        "floor(eps)",
        "sum(sum(max(log(k), 1), k, 0, l), l, 1, L)",
        "log(eps)",
        "sqrt(eps - 1)",
        "tan(1/eps)",
        "max(sqrt(-eps), eps)",
    ],
)
def test_what_has_no_order_or_lies_outside_the_rules_is_undecided(formula):
    finding = order_of_text(formula, LET)
    assert (finding.verdict, finding.order) == ("undecided", None)
    assert finding.steps


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ("1/eps", "refuted"),
        ("1/eps^2", "refuted"),
        ("eps^-sqrt(2)", "refuted"),
        ("O(1/eps^2)", "proved"),
        ("Omega(1/eps)", "proved"),
        ("O(1/eps)", "refuted"),
        ("Omega(1/eps^2)", "refuted"),
    ],
)
def test_an_expression_that_swings(claim, verdict):
    assert order_of_text("2^(2^ceil(log2(log2(1/eps))))", claim=claim).verdict == verdict


TINY = "(log(1 + 1e-10) - 1e-11)"  # positive, though sympy finds it negative


@pytest.mark.parametrize(
    ("formula", "true", "false"),
    [
        ("2^n - 6*floor(2^n/6)", "1", "1/eps"),
        ("1 + (ceil(2^n/6) - 2^n/6)/eps", "1/eps", "O(1)"),
        ("1 + sum(ceil(2^l/6) - 2^l/6, l, 1, n)", "1/eps", "O(1)"),
        ("1 + (2^n/6 - sum(1, l, 1, 2^n/6))/eps", "1/eps", "O(1)"),
        ("1 + abs(sin(pi*2^n/6))/eps", "1/eps", "O(1)"),
    ],
)
def test_a_fraction_is_never_taken_for_a_whole_number(formula, true, false):
    let = {"n": "ceil(1/eps)"}
    assert order_of_text(formula, let, true).verdict != "refuted"
    assert order_of_text(formula, let, false).verdict != "proved"


@pytest.mark.parametrize(
    "formula",
    [
        f"max({TINY}/eps, 1)",
        f"1 - min(-{TINY}/eps, 0)",
        f"1 + (abs({TINY}/eps) + {TINY}/eps)",
        f"1 + (sqrt({TINY}^2) + {TINY})/eps",
        f"1 + ceil({TINY})/eps",
        f"sum(max({TINY}, 2^-l), l, 1, 1/eps)",
        "max(exp(2^-80) - 1 - 2^-80 - exp(-200), 0)/eps + 1",
        "max(exp(2^-100) - 1 - 2^-100, 0)/eps + 1",
    ],
)
def test_the_sign_of_a_tiny_constant_is_right(formula):
    assert order_of_text(formula).order_text == "eps^-1"
    assert order_of_text(formula, claim="O(1)").verdict == "refuted"


def test_an_integer_symbol_tends_to_infinity():
    n = sympy.Symbol("n", integer=True)
    assert order(n**2 + n, n).order == n**2
    assert order(n**2 + n, n, n).verdict == "refuted"
    # On the whole numbers this is 1, though on the real ones it is not.
    assert (
        order(1 + n * (sympy.ceiling(n * (n + 1) / 2) - n * (n + 1) / 2), n, 1).verdict != "refuted"
    )


def test_one_order_in_two_forms_is_never_taken_for_two():
    one = "exp(eps^(-1/(1 + log2(3))))/exp(eps^(-log(2)/log(6)))"
    assert order_of_text(one, claim="1").verdict != "refuted"
    assert order_of_text("eps^(-1/(1 + sqrt(2)))", claim="eps^(1 - sqrt(2))").verdict == "proved"


def test_a_difference_that_returns_to_zero_has_only_an_upper_bound():
    verdicts = [order_of_text("L - log2(1/eps)", LET, claim).verdict for claim in ("O(1)", "1")]
    assert verdicts == ["proved", "refuted"]


def test_a_let_may_use_others_and_an_index():
    let = {**LET, "N": "ceil(L/(2^l*eps^2))", "gamma": "3"}
    finding = order_of_text("sum(N*2^l*l^gamma, l, 0, L)", let)
    assert finding.order_text == "eps^-2 * log(1/eps)^5"
    assert any(step.text.startswith("Let L = ") for step in finding.steps)
    assert all(step.latex.count("$") % 2 == 0 and step.latex.isascii() for step in finding.steps)


def test_sympy_expressions_with_the_users_own_symbols():
    h, k = sympy.symbols("h k")
    c = sympy.Symbol("c", positive=True)
    top = sympy.ceiling(sympy.log(c / h, 2))
    finding = order(sympy.Sum(c * 2 ** (1.5 * k) * k, (k, 0, top)), h)
    assert finding.order == h ** sympy.Rational(-3, 2) * sympy.log(1 / h)
    assert order(h**-0.1 * h**-0.2, h, h**-0.3).verdict == "proved"
    assert order(1 + sympy.Float("1e-400") / h, h).order == 1 / h
    assert order(sympy.log(1 + c) / h, h).order == 1 / h
    assert [case.verdict for case in order(h**-c, h, 1 / h, "O").cases] == ["refuted", "proved"]
    with pytest.raises(InputError, match="positive=True"):
        order(k / h, h)
    with pytest.raises(InputError, match="order_of_text"):
        order("1/h", h)


def test_the_time_limit_ends_in_undecided(monkeypatch):
    answered = threading.Event()
    monkeypatch.setattr("proofs_check.questions.judging.expand_sum", lambda *_: answered.wait())
    finding = order_of_text("sum(1/l, l, 1, L)", LET, time_limit=0.05)
    answered.set()
    assert finding.verdict == "undecided"
    assert "time limit" in finding.steps[-1].text


@pytest.mark.parametrize(
    ("formula", "let", "message"),
    [
        ("1/esp", {}, "Did you mean 'eps'"),
        ("N", {"N": "2^l"}, "unknown name 'l'"),
        ("sum(1, 2, 1, 3)", {}, "new name"),
        ("1/eps", {"eps": "2"}, "cannot be defined"),
        ("a^a", {"a": "9^9"}, "limit"),
        ("sum(2^(1e9*l), l, 0, 1/eps)", {}, "limit"),
        ("a19", {"a0": "eps", **{f"a{k + 1}": f"a{k}*(1 + a{k})" for k in range(19)}}, "limit"),
        ("(3/eps)^(10^9)", {}, "limit"),
        ("sum(1, l, 0, 0/0)", {}, "no real number"),
        ("max(log(0), eps)", {}, "no real number"),
    ],
)
def test_bad_formulas_are_refused(formula, let, message):
    with pytest.raises((InputError, LimitError), match=message):
        order_of_text(formula, let)


def grown(leaves, size):
    def extend(inner):
        one = ["ceil({})", "floor({})", "log({})", "log(1 + {})", "sqrt({})", "1/({})", "({})^2"]
        one += ["2^ceil(log2({}))", "({} - 1)"]
        two = ["({} + {})", "({} - {})", "({})*({})", "({})/({})", "max({}, {})", "min({}, {})"]
        return st.builds(str.format, st.sampled_from(one + two), inner, inner)

    return st.recursive(st.sampled_from(leaves), extend, max_leaves=size)


PLAIN = ["L", "1/eps", "2^L", "log2(1/eps)", "log(L)", "1/L", "2", "1/2", "2^(-L/2)", "2^sqrt(L)"]
INDEXED = [
    "l",
    "2^l",
    "2^(-l/2)",
    "(L - l)",
    "2^(L - l)",
    "1/l",
    "L",
    "1/eps",
    "2",
    "2^-l/eps",
    "l^2",
]
RANGES = ["1, L", "0, L", "2, 2*L", "L, 2*L", "1, L - 1", "L/2, L", "sqrt(L), L"]
sums = st.builds("sum({}, l, {})".format, grown(INDEXED, 6), st.sampled_from(RANGES))

# ε = 2^−(these). Over FAR even ln λ changes by a factor of 9, and over NEAR √λ by one of 8.
FAR = [2**8, 2**16, 2**36, 2**72]
NEAR = [2**6, 2**9, 2**12]


def contradicts(formula, claimed, points):
    """A true order settles as ε falls. It may still be settling, but not at the rate of a power."""
    if drift(formula, claimed, points[-2:], LET) <= 1.9:
        return False
    found = drift(formula, claimed, points, LET)
    if found > 1e30:
        # 1 + ε may have lost its ε. An error this gross shows at larger ε, where digits suffice.
        with mp.workprec(3000):
            return drift(formula, claimed, [2**6, 2**7, 2**8], LET) > 1e3
    return found > 6


def test_high_precision_evaluation_catches_wrong_orders():
    assert contradicts("L*log(L)", "log(1/eps)", FAR)
    assert contradicts("sum(sqrt(l), l, 1, L)", "log(1/eps)", NEAR)
    assert contradicts("2^L", "eps^-1.1", FAR)
    assert contradicts("floor(1/L)", "1", FAR)
    assert not contradicts("log(1 + eps)", "eps", FAR)
    assert not contradicts("sum(sqrt(l), l, 1, L)", "log(1/eps)^1.5", NEAR)


def check_against_evaluation(formula, points):
    try:
        finding = order_of_text(formula, LET)
        assume(finding.verdict == "proved")
        assert not contradicts(formula, finding.order_text, points), finding.order_text
    except (InputError, ZeroDivisionError):  # it is not defined, like l/l at l = 0
        assume(False)


@settings(max_examples=3 * settings().max_examples)
@given(grown(PLAIN, 7))
def test_no_proved_order_is_contradicted(formula):
    check_against_evaluation(formula, FAR)


@settings(max_examples=settings().max_examples // 2)
@given(sums)
def test_no_proved_order_of_a_sum_is_contradicted(formula):
    check_against_evaluation(formula, NEAR)

"""Generated questions in n. What is proved must show in numbers of 120 digits."""

import functools
import itertools
import math
import re

import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ibc import InputError
from proofs_check import order_of_text
from proofs_check.constants.coefficients import Bounded
from proofs_check.failures import Undecided
from proofs_check.questions.trees import Builder, Definitions
from proofs_check.questions.vocabulary import FUNCTIONS
from proofs_check.questions.writer import Writer
from proofs_check.series.expansion import Effort, Expander
from proofs_check.sums.rules import expand_sum
from tests.proofs_check.high_precision import mp, spread, value

fewer = settings(max_examples=settings().max_examples // 2)
fewest = settings(max_examples=settings().max_examples // 4)


def choice(*texts):
    return st.sampled_from(texts)


def filled(shapes, *parts):
    return st.builds(str.format, choice(*shapes), *parts)


def grown(leaves, shapes, size):
    return st.recursive(choice(*leaves), lambda part: filled(shapes, part, part), max_leaves=size)


JOINS = ["({} + {})", "({} - {})", "({})*({})", "({})/({})", "max({}, {})", "min({}, {})"]
SMALL = ["1/n", "1/sqrt(n)", "log(n)/n", "1/(n + 1)", "(1 - 1/n)", "(pi/2 - 1/n)"]
functions = filled(
    ["sin({})", "cos({})", "tan({})", "atan({})", "sinh({})", "cosh({})", "gamma({})", "({})"],
    choice(*SMALL),
) | filled(
    [
        "log(({})!)",
        "atan({})",
        "harmonic({})",
        "gamma({0} + 1/2)/({0})!",
        "binomial(2*{0}, {0})/4^{0}",
    ],
    choice("n", "(2*n)", "(n + 3)", "(n^2)"),
)
plain = filled([*JOINS, "({} - 1)", "log({})"], functions, functions)

EXPONENTS = choice("-2", "-1.01", "-1", "-0.99", "-0.5", "0", "0.5", "1")
terms_in_k = filled(
    [
        "k^{}",
        "log(k + 1)^{}/k",
        "sqrt(k)*log(k + 1)^{}",
        "(k + 1)^{} - k^{}",
        "2^k*k^{}",
        "2^-k*(k + 2)^{}",
        "harmonic(k)*k^{}",
        "exp(sqrt(k))*k^{}",
        "sin(1/k)*k^{}",
        "log(1 + k^{})",
        "k!*k^{}",
        "k^{}*(n - k + 1)",
        "log(n/k)*k^{}",
        "(n + k)^{}",
        "log((2*k + 1)/(k + 3))",
    ],
    EXPONENTS,
    EXPONENTS,
)
smooth_sums = filled(["sum({}, k, {})"], terms_in_k, choice("1, n", "3, 2*n", "n, 2*n"))


def expansion(text):
    """Return the terms whose coefficients are known, and the order of the rest, as text."""
    n = sympy.Dummy("n", integer=True, positive=True)
    definitions = Definitions({})
    formula = Builder(definitions, FUNCTIONS).build(definitions.read("it", text), {"n": n})
    series = Expander(expand_sum, Effort(3, ("exact", "terms", "order")), n).series(formula)
    known = next((k for k, (_, c) in enumerate(series.terms) if c.has(Bounded)), 3)
    series = series.shortened(known)
    parts = [
        sum(c * m.formula for m, c in series.terms),
        series.error.formula if series.error else 0,
    ]
    return [Writer(variable=n).formula(part).text.replace("log₂", "log2") for part in parts]


def outgrows(text, terms, rest, points):
    """Whether text − terms grows beside `rest`."""
    exact = [value(text, n=n) for n in points]
    gaps = [abs(x - value(terms, n=n)) for x, n in zip(exact, points, strict=True)]
    if gaps[-1] <= (1 + abs(exact[-1])) * 1e-80:
        return False
    if rest == "0":
        return True
    a, b, c = (gap / value(rest, n=n) for gap, n in zip(gaps, points, strict=True))
    return b > 1.4 * a and c > 1.4 * b and c > max(3 * a, 1)


def check_expansion(text, points):
    try:
        terms, rest = expansion(text)
    except Undecided:
        assume(False)
    assert not outgrows(text, terms, rest, points), (terms, rest)


HUGE, MODERATE = [10**2, 10**5, 10**12], [8, 64, 1024]


def test_a_wrong_term_is_caught():
    assert not outgrows("log(n!)", "n*log(n) - n", "log(n)", HUGE)
    assert outgrows("log(n!)", "n*log(n) - n", "1", HUGE)
    assert not outgrows("sum(1/k, k, 1, n)", "log(n) + EulerGamma", "1/n", MODERATE)
    assert outgrows("sum(1/k, k, 1, n)", "log(n) + EulerGamma + 1/n", "1/n^2", MODERATE)
    assert outgrows("sum(log(k), k, 1, n)", "n*log(n)", "log(n)", MODERATE)


@settings(max_examples=2 * settings().max_examples)
@given(plain)
def test_every_term_of_an_expansion_is_right(text):
    check_expansion(text, HUGE)


@fewest
@given(smooth_sums)
def test_every_term_of_the_expansion_of_a_sum_is_right(text):
    check_expansion(text, MODERATE)


def is_contradicted(values, order, points):
    """A true order settles. It may still be settling, but not as fast as a logarithm grows."""
    ratios = [x / value(order, n=n) for x, n in zip(values, points, strict=True)]
    if spread(ratios) == math.inf:
        return ratios[-1] < 0  # a sum of tiny terms may round to 0
    steps = zip(itertools.pairwise(ratios), itertools.pairwise(points), strict=True)
    powers = [mp.log(b / a) / mp.log(mp.log(n) / mp.log(m)) for (a, b), (m, n) in steps]
    return abs(sum(powers)) > 1.7 and min(map(abs, powers)) > 0.6 and powers[0] * powers[1] > 0


@pytest.mark.parametrize("points", [[6, 18, 64], [32, 256, 2048], [2**40, 2**120, 2**360]])
def test_an_order_that_is_off_by_a_logarithm_or_a_small_power_is_caught(points):
    values = [3 * n + 0.5 for n in map(mp.mpf, points)]
    assert not is_contradicted(values, "n", points)
    for wrong in ("n*log(n)", "n^1.3", "n/log(n)", "sqrt(n)"):
        assert is_contradicted(values, wrong, points)


def check_order(text, points, evaluate=None):
    try:
        finding = order_of_text(text, time_limit=5)
    except InputError:
        assume(False)
    assume(finding.verdict == "proved" and "where" not in finding.order_text)
    values = [evaluate(n) if evaluate else value(text, n=n) for n in points]
    assert not is_contradicted(values, finding.order_text, points), finding.order_text
    for false in ("({})*log(log(n))", "({})*n^-1e-6", "o({})"):
        assert order_of_text(text, claim=false.format(finding.order_text)).verdict == "refuted"


ROUGH = ["k", "n/k", "k/n", "(n - k + 1)", "2^-k", "log(k)", "k^2/n", "2"]
ROUNDED = [*JOINS, "ceil({})", "floor({})", "sqrt({})", "log(1 + {})", "exp(-{})", "abs({} - {})"]
rough_sums = filled(
    ["sum({}, k, {})"], grown(ROUGH, ROUNDED, 3), choice("1, n", "2, n/2", "1, sqrt(n)", "n/2, n")
)
PAIRED = ["i", "j", "(i + j)", "1/j", "1/(j + i)", "abs(i - j)", "2^(j - i)", "ceil(n/(i*j))", "1"]
nested_sums = filled(
    ["sum(sum({}, j, {}), i, 1, n)"],
    grown(PAIRED, ["({} + {})", "({})*({})", "sqrt({})", "max({}, {})", "({} - 1)"], 2),
    choice("1, i", "i, n", "i + 1, n", "1, n - i", "1, n/i", "2*i, n", "1, n"),
)


@fewer
@given(rough_sums)
def test_orders_of_sums_with_roundings_and_cancellation(text):
    check_order(text, [32, 256, 2048])


@fewest
@given(nested_sums)
def test_orders_of_nested_sums(text):
    check_order(text, [6, 18, 64])


def solved(right):
    """The start is small, since a large one would hide a slowly growing toll for long."""

    @functools.cache
    def at(n):
        return mp.mpf(1e-6) if n < 8 else value(right, n=n, T=lambda x: at(int(x)))

    return at


WEIGHTS = choice("1/2", "1", "2", "3", "4")
tolls = filled(["n^{}*log(n)^{}"], choice("0", "0.5", "1", "2"), choice("-2", "-1", "0", "1"))
dividing = filled(
    [
        "{0}*T(n/2) + {2}",
        "{0}*T(ceil(n/4)) + {1}*T(floor(n/2)) + {2}",
        "{0}*T(n/2 + 2) + {2}",
    ],
    *(WEIGHTS, WEIGHTS, tolls),
)
stepping = filled(
    [
        "{0}*T(n - 1) + {1}^n*{2}",
        "{0}*T(n - 1) + {1}*T(n - 2) + 2^n*{2}",
        "{0}*T(n - 3) + {2}",
        "(1 + {0}/n)*T(n - 1) + {2}",
        "n/{0}*T(n - 1) + {2}",
    ],
    *(WEIGHTS, WEIGHTS, tolls),
)


@fewest
@given(dividing)
def test_divide_and_conquer(right):
    at, points = solved(right), [2**40, 2**120, 2**360]
    check_order(f"T(n) = {right}", points, lambda n: [at(2**k) for k in range(n.bit_length())][-1])


@fewest
@given(
    filled(
        ["{}*T(ceil(n/2)) + n^2*log(n)^{}", "T(n/2) + 2*T(n/4) + {}*n*log(n)^{}"],
        WEIGHTS,
        choice(0, 1),
    )
)
def test_leading_constants_of_recurrences(right):
    answer = order_of_text(f"T(n) = {right}")
    at = solved(right)
    ratio = [at(2**k) for k in range(121)][-1] / value(answer.order_text, n=2**120)
    # The step that refutes a wrong constant says how far off it is.
    last = order_of_text(f"T(n) = {right}", claim=f"~1000*{answer.order_text}").steps[-1].text
    limit = re.search(r" is (.*) \+ o\(1\)", last)
    assert 0.9 < ratio / (1000 * value(limit[1].replace("log₂", "log2"))) < 1.1


@fewest
@given(stepping)
def test_linear_recurrences(right):
    at, points = solved(right), [30, 240, 1920]
    check_order(f"T(n) = {right}", points, lambda n: [at(k) for k in range(n + 1)][-1])


@pytest.mark.parametrize(
    ("order", "is_wrong"), [("n*log(n)", False), ("n", True), ("n^1.05", True)]
)
def test_a_wrong_order_of_a_recurrence_is_caught(order, is_wrong):
    at, points = solved("2*T(n/2) + n"), [2**40, 2**120, 2**360]
    values = {2**k: at(2**k) for k in range(361)}
    assert is_contradicted([values[n] for n in points], order, points) == is_wrong

import contextlib
import math
import sys
from fractions import Fraction

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ibc import ExpressionError, LimitError, read_expression
from ibc.expressions import read_rational
from ibc.expressions.numeric import evaluate
from ibc.expressions.resolving import fold_constants
from ibc.expressions.tree import Expression

VALUES = {"x": 3.0, "lambda": 2.0, "σ": 0.5, "E": 7.0, "mean": 4.0, "μ": 1.5}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2**-lambda/x", 1 / 12),
        ("12/x/2*5", 10),
        ("1 - x - 1", -3),
        ("(x > 2) + (x <= 2) + (x == 3) + (x != 3)", 2),
        ("1 < x < 2", 0),
        ("max(1, x, 2) - min(x,0)", 3),
        ("ln(exp(E)) * log2(8)", 21),
        ("floor(σ) + ceil(σ) + abs(-mean)", 5),
        ("−σ·x × 2", -3),
        ("x² + 2×10⁻¹ + 1e−1", 9.3),
        ("µ", 1.5),
        ("cos(pi) + cos(π)", -2),
        ("x^0.5 * x^-2 * x^1.5", 1),
        (" + ".join(["x"] * 3000), 9000),
    ],
)
def test_values(text, value):
    assert evaluate(read_expression(text, VALUES), VALUES) == pytest.approx(value)


@pytest.mark.parametrize("text", ["max(x, 0)", "min(0, x)", "x > 0", "x != x", "x^0", "1^x"])
def test_no_operation_hides_a_nan(text):
    assert math.isnan(evaluate(read_expression(text), {"x": math.nan}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"column 2 .* write 2\*x"),
        ("x(1 - x)", r"write x\*\("),
        ("0,5*x", "decimal comma"),
        ("exp(0,5)", "decimal comma"),
        ("max(x - 0,5, 0)", "decimal comma"),
        ("1 000", "two numbers"),
        ("lamda", "Did you mean 'lambda'"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("exp", "is a function"),
        ("max(x)", "2 or more"),
        ("x = 1", "=="),
        ("(x", r"expected '\)'"),
        ("", "expected a number"),
        ("x.real", "no meaning"),
        ("__import__('os')", "no meaning"),
        ("9^9^9^9", "limit"),
        ("9^max(1, floor(9^9))", "limit"),
        ("1e999999999", "limit"),
        ("(" * 500 + "x" + ")" * 500, "limit"),
        ("x" + "/x" * 500, "limit"),
        ("x+" * 20000 + "x", "limit"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_give_the_place_and_the_mend(text, message):
    with pytest.raises(ExpressionError, match=message):
        read_expression(text, VALUES)


@pytest.mark.parametrize(
    ("typed", "value"),
    [("0.1", "1/10"), (0.1, "1/10"), ("1e-6", "1/1000000"), ("1/7", "1/7"), ("2^-4", "1/16")],
)
def test_rationals_are_read_as_typed(typed, value):
    assert read_rational("eps", typed) == Fraction(value)


@pytest.mark.parametrize("typed", ["1/0", "sqrt(2)", "2^0.5", "x", math.nan, None, "1.000001^1e8"])
def test_what_is_no_rational_is_refused(typed):
    with pytest.raises(ValueError, match="eps"):
        read_rational("eps", typed)


def python_too(parts):
    two, three = st.tuples(parts, parts), st.tuples(parts, parts, parts)
    return st.one_of(
        *(two.map(lambda p, w=w: f"({p[0]} {w} {p[1]})") for w in ("+", "*", "<", "!=")),
        *(two.map(lambda p, w=w: f"(({p[0]} {w} not {p[1]}) != 0)") for w in ("and", "or")),
        three.map(lambda p: f"({p[0]} if {p[1]} else {p[2]})"),
        three.map(lambda p: f"(({p[0]} or {p[1]} and not {p[2]} < 1) != 0)"),
    )


@given(st.recursive(st.sampled_from(["0", "1", "x", "-2"]), python_too, max_leaves=8))
def test_conditions_mean_what_they_do_in_python(text):
    assert evaluate(read_expression(text, VALUES), VALUES) == eval(text, dict(VALUES))  # noqa: S307


PIECES = [*"+-*/^(),.<=²⁻ 019xe_", "exp(", "max(", "log(", "floor(", "sqrt(", "1e308", "pi", "'"]
PIECES += [
    " if ",
    " else ",
    " and ",
    " or ",
    "not ",
    "where(",
    "sum(",
    ", i, 1, ",
    "i",
    "np.",
    "mod(",
]
_events = None


def _note_event(event, arguments):
    if _events is not None and event.split(".")[0] in ("exec", "compile", "open", "os", "import"):
        _events.append(event)


sys.addaudithook(_note_event)


@settings(max_examples=600)
@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
@example("exec('1')")
@example("0^-1 + (-8)^(1/3) + log(0) + 0/0")
def test_any_text_gives_an_expression_or_our_error_and_runs_nothing(text):
    global _events
    _events = events = []
    try:
        outcome = read_expression(text)
    except ExpressionError as error:
        outcome = error
    finally:
        _events = None
    assert isinstance(outcome, Expression | ExpressionError)
    with contextlib.suppress(ExpressionError, LimitError):
        assert isinstance(fold_constants(read_expression(text, VALUES)), Expression)
    # The reader compiles regular expressions, which the interpreter does not audit.
    assert events == []


def test_factorials_and_optional_arguments_are_read_only_where_they_are_asked_for():
    added = {"factorial": 1, "log": (1, 2)}
    for short, long in [("-2^n!", "-(2^factorial(n))"), ("n!^2 != 1", "factorial(n)^2 != 1")]:
        assert read_expression(short, functions=added) == read_expression(long, functions=added)
    assert len(read_expression("log(n,3)", functions=added).arguments) == 2
    for text, functions in [("n!", {}), ("log(n, 3)", {}), ("n!!", added), ("log(n, 2, n)", added)]:
        with pytest.raises(ExpressionError):
            read_expression(text, functions=functions)

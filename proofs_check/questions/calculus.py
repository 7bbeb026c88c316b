"""Find the exact order of an expression as ε → 0⁺, and prove or refute a claim about it."""

import math
import numbers
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any

import attrs
import sympy

from ibc.errors import InputError, quoted, unknown
from proofs_check.formulas import Log, substitute
from proofs_check.questions.conversion import from_sympy, to_sympy
from proofs_check.questions.printing import Writer
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Expander, Note
from proofs_check.series.monomials import EPS, LAMBDA, ONE, Monomial, compare
from proofs_check.sums.summation import expand_sum
from proofs_check.verdicts import Finding, NotReal, OutOfTime, Undecided, Verdict, deadline

DEFAULT_TIME_LIMIT = 20.0
RELATIONS = {"Theta": "Θ", "O": "O", "Omega": "Ω"}

# More terms are slower, and are needed only where many cancel.
_WIDTHS = (4, 8)
_PINNED_VALUES = (sympy.Rational(1, 2), sympy.S.Zero)


@attrs.frozen
class Question:
    """An expression in EPS, perhaps a claim about it, and names for some of their parts."""

    expression: Any
    claim: Any = None
    relation: str = "Theta"
    names: Mapping[Any, str] = attrs.field(factory=dict)
    variable: Any = EPS  # or a whole number that tends to infinity


def order(
    expression: Any,
    eps: Any,
    claim: Any = None,
    relation: str = "Theta",
    *,
    names: Mapping[str, Any] | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Finding:
    """Find the order of a positive sympy expression as the symbol `eps` → 0⁺.

    A symbol that is declared an integer tends to infinity instead.
    With a `claim`, decide whether the expression is Θ, O or Ω of it; `relation` is "Theta", "O" or
    "Omega". Any other symbol must be declared positive, and stands for a fixed constant. A sum
    runs over the whole numbers between its bounds. `names` shortens the steps: {"L": formula}.
    After `time_limit` seconds the verdict is "undecided".
    """
    if not isinstance(eps, sympy.Symbol):
        raise InputError(f"eps must be a sympy Symbol, not {quoted(eps)}.")
    variable = sympy.Dummy(eps.name, integer=True, positive=True) if eps.is_integer else EPS
    found = answer(
        lambda: question_of(expression, eps, claim, relation, names or {}, variable), time_limit
    )
    if found.order is None:
        return found
    return attrs.evolve(found, order=found.order.xreplace({variable: eps}))


def question_of(
    expression: Any, eps: Any, claim: Any, relation: str, names: Mapping[str, Any], variable: Any
) -> Question:
    """Check sympy input, and bring it to the form that the rules expect."""
    if relation not in RELATIONS:
        raise InputError(unknown("relation", relation, RELATIONS))

    def plain(e: Any) -> Any:
        return from_sympy(e, {eps: variable})

    def checked(e: Any) -> Any:
        if not isinstance(e, sympy.Expr | numbers.Real):
            raise InputError(
                f"expected a sympy expression, not {quoted(e)}. For text, use order_of_text."
            )
        e = sympy.sympify(e, strict=True)
        for symbol in e.free_symbols - {eps}:
            if not symbol.is_positive or symbol == EPS:
                raise InputError(
                    f"the symbol {symbol} is neither eps nor a sum's index. Substitute its "
                    "formula, or declare it with positive=True if it is a fixed constant."
                )
        return plain(e)

    named = {plain(e): name for name, e in names.items() if isinstance(e, sympy.Expr) and e.args}
    claimed = None if claim is None else checked(claim)
    return Question(checked(expression), claimed, relation, named, variable)


def answer(ask: Callable[[], Question], time_limit: float) -> Finding:
    """Build the question and answer it, within the time limit.

    The work is on a thread of its own, since sympy cannot be interrupted. Past the limit that
    thread is left to end at its next rule.
    """
    if not (isinstance(time_limit, numbers.Real) and 0 < float(time_limit) < math.inf):
        raise InputError(
            f"the time limit must be a positive number of seconds, not {quoted(time_limit)}."
        )
    outcome = Future[Finding]()

    def work() -> None:
        try:
            deadline.set(time.monotonic() + time_limit)
            outcome.set_result(_answer(ask()))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        return outcome.result(min(time_limit, threading.TIMEOUT_MAX))
    except (TimeoutError, OutOfTime):
        reason: tuple[Any, ...] = (f"The time limit of {time_limit:g} s has passed.",)
    except RecursionError:
        reason = ("The expression nests too deeply.",)
    except NotReal as failure:
        raise InputError(
            f"a part of the formula is no real number. {Writer().step(*failure.args).text}"
        ) from None
    except Undecided as failure:
        reason = failure.args
    return Finding(verdict="undecided", steps=(Writer().step(*reason),))


@attrs.frozen
class _Attempt:
    verdict: Verdict
    notes: list[Note]
    order: Monomial | None
    pinnable: list[Any]


def _answer(question: Question) -> Finding:
    for width in _WIDTHS:
        attempt = _attempt(question, Expander(expand_sum, width, question.variable))
        if attempt.verdict == "undecided" and question.claim is not None:
            attempt = _refuted_on_a_sequence(question, attempt, width) or attempt
        if attempt.verdict != "undecided":
            break
    writer = Writer(question.names)
    steps = [
        writer.step(
            "Write {} = {}; all that follows holds for small enough ε.", LAMBDA, Log(1 / EPS)
        )
    ]
    inverse = {} if question.variable == EPS else {EPS: 1 / question.variable}
    steps += [writer.step("Here {} = {}.", *pair) for pair in inverse.items()]
    steps += writer.definitions([question.expression, question.claim])
    steps += [writer.step(*note) for note in attempt.notes]
    steps[1:1] = writer.legend()
    finding = Finding(verdict=attempt.verdict, steps=tuple(dict.fromkeys(steps)))
    if attempt.order is None:
        return finding
    found = substitute(substitute(attempt.order.formula, {LAMBDA: Log(1 / EPS)}), inverse)
    return attrs.evolve(
        finding,
        order=to_sympy(found),
        order_text=Writer().text(found) if inverse else _as_text(attempt.order),
        order_latex=Writer().latex(found),
    )


def _as_text(m: Monomial) -> str:
    """Write an order factor by factor, largest first, as `ibc order` would read it."""
    factors = []
    for growth, c in m.log:
        alone = Monomial.exp([(growth, c)]).formula
        base, exponent = alone.as_base_exp()
        if alone.func is sympy.exp or exponent == 1:
            factors.append(Writer().text(alone, "log(1/eps)"))
        else:
            power = (
                Writer().text(exponent) if exponent.is_Integer else f"({Writer().text(exponent)})"
            )
            factors.append(f"{Writer().text(base, 'log(1/eps)')}^{power}")
    return " * ".join(factors) or "1"


def _attempt(question: Question, expander: Expander) -> _Attempt:
    found = None
    verdict: Verdict = "undecided"
    try:
        f = expander.series(question.expression)
        expander.note("So the expression is {}.", f.shortened(1).formula)
        if f.sign == 1 and f.size is not None and not f.size.swings:
            found = f.size
            expander.note(
                "Its leading coefficient stays between two positive constants, so its order is {}.",
                found.formula,
            )
        if question.claim is not None:
            verdict = _judge(expander, f, question)
        elif found is not None:
            verdict = "proved"
        else:
            raise _no_single_order(f)
    except Undecided as failure:
        expander.note(*failure.args)
    return _Attempt(verdict, expander.notes, found, expander.pinnable)


def _no_single_order(f: Series) -> Undecided:
    if f.size is None or f.sign == -1:
        found = "negative" if f.size else "zero"
        return Undecided(f"In the end it is {found}, and the calculus takes positive expressions.")
    if f.sign is None:
        return Undecided(
            "It is O({}), but its leading terms may cancel, so no lower bound follows.",
            f.size.formula,
        )
    low, high = f.size.extreme(0), f.size.extreme(1)
    if low is None or high is None:
        return Undecided("Its order depends on a bounded unknown in an exponent.")
    return Undecided(
        "Its exponent depends on a rounding: it lies between the orders {} and {}.",
        low.formula,
        high.formula,
    )


def _judge(expander: Expander, f: Series, question: Question) -> Verdict:
    g, symbol = expander.order(question.claim), RELATIONS[question.relation]
    needs_above, needs_below = question.relation != "Omega", question.relation != "O"
    if f.sign == -1:
        raise _no_single_order(f)
    ratio = None if f.size is None else f.size / g
    above = ratio is None or ratio.is_bounded
    below = ratio is not None and f.sign == 1 and (ratio**-1).is_bounded
    if (above or not needs_above) and (below or not needs_below):
        expander.note(
            f"The claim has the order {{}}, so the expression is {symbol} of it.", g.formula
        )
        return "proved"
    try:
        trend = -1 if ratio is None else compare(ratio, ONE)
    except Undecided:
        trend = 0
    if (trend < 0 and needs_below) or (trend > 0 and needs_above and f.sign == 1):
        limit = "infinity" if trend > 0 else "0"
        expander.note(
            f"Its ratio to the claimed {{}} tends to {limit}, so it is not {symbol} of that.",
            g.formula,
        )
        return "refuted"
    if f.size is not None and f.sign == 1 and not f.size.swings:
        raise Undecided("That cannot be compared with the claimed {}.", g.formula)
    raise _no_single_order(f)


def _refuted_on_a_sequence(question: Question, whole: _Attempt, width: int) -> _Attempt | None:
    """A continuous argument that tends to infinity has every fractional part again and again."""
    for rounding in whole.pinnable:
        for theta in _PINNED_VALUES:
            attempt = _attempt(question, Expander(expand_sum, width, EPS, {rounding: theta}))
            if attempt.verdict == "refuted":
                start = (
                    "The argument of {} is continuous and unbounded, so on some sequence ε → 0 the "
                    "rounding moves it by exactly {}. Keep to that sequence.",
                    *(rounding, theta),
                )
                return _Attempt("refuted", [*whole.notes, start, *attempt.notes], whole.order, [])
    return None

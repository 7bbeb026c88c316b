"""Find the order of an expression and judge a claim, for one case of the constants."""

from collections.abc import Iterator
from typing import Any

import attrs
import sympy

from proofs_check.constants.coefficients import Constant, decided_sign, tidy
from proofs_check.failures import NoOrder, Undecided
from proofs_check.formulas import Sum
from proofs_check.questions.findings import Verdict
from proofs_check.questions.question import Question
from proofs_check.recurrences.equations import MAY_HAVE_NO_SOLUTION
from proofs_check.recurrences.rules import Solution
from proofs_check.series.arithmetic import Series
from proofs_check.series.expansion import Effort, Expander, Note
from proofs_check.series.monomials import EPS, ONE, Monomial
from proofs_check.sums.domain import Domain
from proofs_check.sums.rules import expand_sum

RESULT = "So the expression is {}."

_PINNED_VALUES = (sympy.S.Half, sympy.S.Zero)


@attrs.frozen
class Outcome:
    """A verdict, its steps, and the order or an upper `bound`. If final, no retry would help."""

    verdict: Verdict
    notes: list[Note]
    order: Monomial | None = None
    is_final: bool = False
    bound: Monomial | None = None


def decide(question: Question) -> Outcome:
    """Keep more terms until there is a verdict. Raise `CaseSplit` if the constants decide it."""
    outcomes = []
    for effort in _efforts(question):
        expander = Expander(expand_sum, effort, question.variable)
        outcome = _attempt(question, expander)
        order = outcome.order
        if order is not None and (more := expander.terms_to_add(question.expression, order)):
            fuller = attrs.evolve(effort, more_terms=more)
            expander = Expander(expand_sum, fuller, question.variable)
            outcome = _attempt(question, expander)
        if outcome.verdict == "undecided" and question.claim is not None:
            outcome = _refuted_on_a_sequence(question, outcome, expander) or outcome
        if outcome.verdict != "undecided" or outcome.is_final:
            return outcome
        outcomes.append(outcome)
    return next((each for each in reversed(outcomes) if each.order is not None), outcomes[-1])


def _efforts(question: Question) -> Iterator[Effort]:
    """More terms are slower and split into more cases, and are needed only where some cancel."""
    parts = question.formulas
    powers = (power for part in parts for power in part.atoms(sympy.Pow, sympy.exp))
    if any(power.has(Constant) and not power.exp.is_Rational for power in powers):
        yield Effort(1, ("order", "exact", "terms"))
    if any(part.has(Constant) for part in parts) and question.relation == "~":
        yield Effort(2, ("exact", "terms", "order"))
    yield Effort(4)
    if any(part.has(Sum, Solution) for part in parts):
        yield Effort(4, ("exact", "terms", "order"))
    yield Effort(8, ("exact", "terms", "order"))


def _attempt(question: Question, expander: Expander) -> Outcome:
    found = bound = None
    verdict: Verdict = "undecided"
    try:
        if not question.ranges_may_run_backwards:
            with expander.aside():
                for e in question.formulas:
                    _check_ranges(e, Domain(expander))
        f = expander.series(question.expression)
        if f.sign is None and f.size is not None and not f.size.oscillates:
            bound = f.size
        shown = f.shortened(1).formula
        is_said = any(note[-2:] == (question.expression, shown) for note in expander.notes[-1:])
        if shown != question.expression and not is_said:
            expander.note(RESULT, shown)
        if f.sign == 1 and f.size is not None and not f.size.oscillates:
            found = f.size
            expander.note(
                "The leading coefficient stays between two positive constants, so the order is {}.",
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
        is_final = isinstance(failure, NoOrder) and question.claim is None
        return Outcome(verdict, expander.notes, found, is_final, bound)
    return Outcome(verdict, expander.notes, found)


def _check_ranges(e: Any, around: Domain) -> None:
    if isinstance(e, Sum):
        term, j, low, high = e.args
        if not (high is sympy.oo or around.holds(high - low + 1)):
            raise Undecided(
                "The range of {} may run backwards, and sympy counts that as negative.", e
            )
        _check_ranges(term, around.within(j, low, high))
    for argument in e.args[1:] if isinstance(e, Sum) else e.args:
        _check_ranges(argument, around)


def _no_single_order(f: Series) -> Undecided:
    if f.size is None or f.sign == -1:
        found = "negative" if f.size else "zero"
        return NoOrder(f"In the end it is {found}, and the calculus takes positive expressions.")
    if f.sign is None:
        return Undecided("It is O({}), but no lower bound of that order follows.", f.size.formula)
    low, high = f.size.extreme(0), f.size.extreme(1)
    if low is None or high is None:
        return Undecided("Its order depends on a bounded unknown in an exponent.")
    return Undecided(
        "Its exponent need not converge: it lies between the orders {} and {}.",
        low.formula,
        high.formula,
    )


def _judge(expander: Expander, f: Series, question: Question) -> Verdict:
    g, relation = expander.order(question.claim), question.relation
    if f.sign == -1:
        raise _no_single_order(f)
    if relation == "~":
        ratio = f * expander.series(question.claim) ** sympy.S.NegativeOne
    else:
        ratio = f.shortened(1) * f.term(g**-1)
    found = _by_the_limit(ratio) if relation == "~" else _by_the_bounds(ratio, relation)
    if found is None:
        if f.size is not None and f.sign == 1 and not f.size.oscillates:
            raise Undecided(
                "Its ratio to the claim is {}, which decides nothing.", ratio.shortened(1).formula
            )
        raise _no_single_order(f)
    holds, reason, *formulas = found
    if not holds and MAY_HAVE_NO_SOLUTION in expander.notes:
        raise Undecided("The claim is false for any positive solution, but none is known to exist.")
    expander.note(
        f"The ratio to {{}} {reason}, so the claim is {'true' if holds else 'false'}.",
        question.claim if relation == "~" else g.formula,
        *formulas,
    )
    return "proved" if holds else "refuted"


def _by_the_limit(ratio: Series) -> tuple[Any, ...] | None:
    if ratio.tends_to_infinity:
        return False, "tends to infinity"
    limit = ratio.limit
    if limit is None or (gap := decided_sign(tidy(limit - 1))) is None:
        return None
    return (False, "is {} + o(1), which stays away from 1", limit) if gap else (True, "tends to 1")


def _by_the_bounds(ratio: Series, relation: str) -> tuple[Any, ...] | None:
    above = ratio.is_bounded
    below = ratio.sign == 1 and ((ratio.size or ONE) ** -1).is_bounded
    if above and below:
        return relation in ("Theta", "O", "Omega"), "stays between two positive constants"
    if above and relation in ("O", "omega"):
        return relation == "O", "stays bounded"
    if below and relation in ("Omega", "o"):
        return relation == "Omega", "stays above a positive constant"
    if ratio.tends_to_zero:
        return relation in ("O", "o"), "tends to 0"
    if ratio.tends_to_infinity:
        return relation in ("Omega", "omega"), "tends to infinity"
    return None


def _refuted_on_a_sequence(question: Question, whole: Outcome, used: Expander) -> Outcome | None:
    """Look for a counterexample among the ε at which a rounding adds exactly ½ or 0.

    There are arbitrarily small such ε if its argument is continuous and tends to infinity.
    """
    for rounding in used.pinnable:
        for theta in _PINNED_VALUES:
            pinned = _attempt(question, Expander(expand_sum, used.effort, EPS, {rounding: theta}))
            if pinned.verdict == "refuted":
                start = (
                    "The argument of {} is continuous and unbounded, so on some sequence ε → 0 the "
                    "rounding moves it by exactly {}. Keep to that sequence.",
                    *(rounding, theta),
                )
                return Outcome("refuted", [*whole.notes, start, *pinned.notes], whole.order)
    return None

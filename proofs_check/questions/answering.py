"""Answer a question within its time limit, and write the argument up."""

import math
import numbers
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any

import sympy

from ibc.core.errors import InputError, quoted
from proofs_check.constants.regions import in_symbols
from proofs_check.failures import NotReal, OutOfTime, Undecided, deadline
from proofs_check.formulas import Log, substitute
from proofs_check.questions.cases import Part, described, grouped, parts_of
from proofs_check.questions.findings import Case, Finding, Step, Verdict
from proofs_check.questions.judging import RESULT
from proofs_check.questions.question import RELATIONS, Question
from proofs_check.questions.vocabulary import to_sympy
from proofs_check.questions.writer import Writer
from proofs_check.recurrences.rules import Solution
from proofs_check.series.expansion import Note
from proofs_check.series.monomials import EPS, LAMBDA, Monomial

DEFAULT_TIME_LIMIT = 20.0

# A sort key that lists the cases in the order a > 1, a == 1, a < 1.
_GREATER_FIRST = str.maketrans(">=<", "012")
_CONCLUSIONS = {
    "refuted": "So the claim is false for some constants that meet the assumptions.",
    "undecided": "So not all cases are decided, or known to occur.",
}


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
            question = ask()
            outcome.set_result(_finding_of(question, parts_of(question)))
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


def _verdict(parts: Sequence[Part]) -> Verdict:
    """A claim is false if it is so for some values of the constants that are known to exist."""
    verdicts = {part.outcome.verdict for part in parts}
    if len(verdicts) == 1:
        return verdicts.pop()
    false = (part for part in parts if part.outcome.verdict == "refuted")
    return "refuted" if any(part.region.is_inhabited for part in false) else "undecided"


def _finding_of(question: Question, parts: Sequence[Part]) -> Finding:
    names = {e: name for part in parts for e, name in part.names.items()} | dict(question.names)
    taken = [*(constant.name for constant in question.constants), *names.values()]
    writer = Writer(names, question.variable, question.sequence, taken)
    groups, verdict = grouped(parts), _verdict(parts)
    whens = {group[0]: writer.alternatives(described(group, parts)) for group in groups}
    groups.sort(key=lambda group: whens[group[0]].text.translate(_GREATER_FIRST))
    orders = [group[0].outcome.order for group in groups]
    fields = [_order_fields(order, question, writer) for order in orders]
    has_one_order = all(each == fields[0] for each in fields)
    opening = _statement(question, verdict, orders[0] if has_one_order else None, writer)
    argument, cases = [], []
    for number, (group, order) in enumerate(zip(groups, fields, strict=True), 1):
        if len(groups) > 1:
            when = whens[group[0]]
            argument.append(writer.step(f"Case {number}: {{}}.", when))
            plain = when.text.replace("log₂", "log2")
            cases.append(Case(when=plain, verdict=group[0].outcome.verdict, **order))
        for part in sorted(group, key=parts.index):
            if len(group) > 1:
                argument.append(
                    writer.step("Suppose {}.", writer.alternatives(described([part], parts)))
                )
            notes = _without_trivial_steps(part.outcome.notes, question, writer)
            argument += dict.fromkeys(writer.step(*note) for note in notes)
    if len({case.verdict for case in cases}) > 1:
        argument.append(writer.step(_CONCLUSIONS[verdict]))
    bounds = [
        f"An upper bound is proved: O({writer.order(part.outcome.bound).text})."
        for part in parts
        if len(parts) == 1 and part.outcome.bound is not None
    ]
    definitions = writer.definitions(question.names)
    return Finding(
        verdict=verdict,
        steps=(*opening, *definitions, *writer.legend(), *argument),
        cases=tuple(cases),
        remarks=(*question.remarks, *bounds),
        **(fields[0] if has_one_order else {}),
    )


def _without_trivial_steps(notes: list[Note], question: Question, writer: Writer) -> Iterator[Note]:
    """Leave out the steps that equate a formula with itself, or repeat an earlier equation."""
    said = set[tuple[str, ...]]()
    for note in notes:
        if note[0] == RESULT or note[0].endswith("{} = {}."):
            formulas = (question.expression, note[1]) if note[0] == RESULT else note[-2:]
            sides = tuple(writer.formula(each).text for each in formulas)
            if sides[0] == sides[1] or sides in said:
                continue
            said.add(sides)
        yield note


def _order_fields(order: Monomial | None, question: Question, writer: Writer) -> dict[str, Any]:
    if order is None:
        return {}
    inverse = 1 / EPS if question.variable == EPS else question.variable
    formula = substitute(in_symbols(order.formula_in(inverse)), {LAMBDA: Log(1 / EPS)})
    written = writer.order(order)
    return {
        "order": to_sympy(substitute(formula, {**question.originals, **writer.roots})),
        "order_text": written.text,
        "order_latex": written.latex,
    }


def _statement(
    question: Question, verdict: Verdict, order: Monomial | None, writer: Writer
) -> list[Step]:
    e, n = question.expression, question.variable
    if question.claim is not None:
        message, formulas = f"Claim: {{}} {RELATIONS[question.relation]}", [e, question.claim]
    elif verdict == "proved" and order is not None:
        message, formulas = "Statement: {} = Θ({})", [e, writer.order(order, in_a_step=True)]
    else:
        message, formulas = "Question: the order of {}", [e]
    message += " as ε → 0⁺" if n == EPS else " as {} → ∞"
    formulas += [] if n == EPS else [n]
    if isinstance(e, Solution):
        message += f", for every positive {{}} with {{}} {e.relation} {{}} for all large {{}}"
        formulas += [sympy.Symbol(question.sequence), e, e.args[1], n]
    if question.assumptions:
        message += ", for all constants with {}"
        formulas.append(writer.alternatives([question.assumptions]))
    return [writer.step(f"{message}.", *formulas)]

"""Questions as sympy expressions."""

import numbers
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from ibc.core.errors import IbcWarning, InputError, quoted, unknown
from proofs_check.constants.regions import Condition
from proofs_check.questions.answering import DEFAULT_TIME_LIMIT, answer
from proofs_check.questions.assumptions import COMPARISONS
from proofs_check.questions.findings import Finding
from proofs_check.questions.question import ONLY_CONVERGENCE, RELATIONS, Question, only_constants
from proofs_check.questions.vocabulary import from_sympy
from proofs_check.recurrences.rules import solution_of
from proofs_check.series.monomials import EPS

# Names that people give to what tends to 0.
_SMALL = re.compile(r"\\?((var)?eps(ilon)?|[εϵδeh]|delta|tol|d[tx])(_?\d*|_.*)")
_DECLARED = {
    "positive": ">",
    "negative": "<",
    "nonnegative": ">=",
    "nonpositive": "<=",
    "nonzero": "!=",
}


def order(
    expression: Any,
    eps: Any,
    claim: Any = None,
    relation: str = "Theta",
    *,
    assume: Iterable[Any] = (),
    names: Mapping[str, Any] | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Finding:
    """Find the order of a positive sympy expression, or decide a claim about it.

    sympy simplifies an expression as it is built, and can get a rounding, Max or Min wrong there.
    `order_of_text` is safe from that.

    Parameters
    ----------
    expression : sympy expression or sympy.Eq
        A sum runs over the whole numbers between its bounds. One that may run backwards, which
        sympy counts as negative, is left undecided. ``Eq(T(n), …)`` is a recurrence.
    eps : sympy.Symbol
        The variable. It tends to 0⁺, or to infinity if it is declared an integer.
    claim : sympy expression, optional
        A formula to compare with.
    relation : {"Theta", "O", "Omega", "o", "omega", "~"}
        What is claimed.
    assume : iterable of sympy relations
        Linear relations, which may hold `Min`, `Max` and `Abs`. A symbol in one is a fixed
        constant, and so is any symbol that is declared positive.
    names : mapping of str to sympy expression, optional
        Names that shorten the steps, like ``{"L": formula}``.
    time_limit : float
        After this many seconds the verdict is "undecided".

    Returns
    -------
    Finding

    Raises
    ------
    InputError
        If a symbol is not explained, all symbols are constants, a part is no real number, or the
        assumptions are not linear or contradict each other.
    LimitError
        If an exponent or the number of constants is past its limit.

    Warns
    -----
    IbcWarning
        If the variable tends to 0, and has no name such as eps, delta or h.

    Examples
    --------
    >>> import sympy
    >>> from proofs_check import order
    >>> n, k = sympy.symbols("n k", integer=True)
    >>> order(sympy.Sum(1 / k, (k, 1, n)), n, sympy.log(n), "~").verdict
    'proved'
    >>> T = sympy.Function("T")
    >>> order(sympy.Eq(T(n), 2 * T(n / 2) + n), n).order
    n*log(n)
    """
    if not isinstance(eps, sympy.Symbol):
        raise InputError(f"eps must be a sympy Symbol, not {quoted(eps)}.")
    if relation not in RELATIONS:
        raise InputError(unknown("relation", relation, RELATIONS))
    sides = expression.args if isinstance(expression, sympy.Eq) else (expression,)
    given = [_checked(e) for e in (*sides, *([] if claim is None else [claim]))]
    relations = _relations(assume)
    assumed = {symbol for each in relations for symbol in each.free_symbols}
    if eps in assumed:
        raise InputError(
            f"{eps} is the variable, so it cannot be in an assumption. Leave that out."
        )
    others = sorted(assumed.union(*(e.free_symbols for e in given)) - {eps}, key=str)
    for symbol in others:
        if not (symbol.is_positive or symbol in assumed) or symbol == EPS:
            raise InputError(
                f"the symbol {symbol} is neither eps nor a sum's index. Substitute its formula. If "
                "it is a fixed constant, declare it with positive=True or name it in `assume`."
            )
    constants = {s: sympy.Dummy(s.name, real=True, integer=s.is_integer or None) for s in others}
    is_whole = eps.is_integer or len(sides) == 2
    variable = sympy.Dummy(eps.name, integer=True, positive=True) if is_whole else EPS
    symbols = {eps: variable, **constants}
    used = set[Any]().union(*(each.free_symbols for each in given))
    # Whether an infinite sum converges is a question even if nothing grows.
    is_infinite = given[0].has(sympy.oo) and (claim is None or not given[-1].free_symbols)
    if used and eps not in used and not is_infinite:
        way_out = f"Pass the one that grows in the place of {eps}, declared with integer=True."
        raise only_constants(map(str, used), way_out)
    remarks = [ONLY_CONVERGENCE] if used and eps not in used else []
    if any(each.name == eps.name for each in others):
        remarks.append(f"two symbols are named {eps}, and one is a constant. Use one for both.")
        warnings.warn(remarks[-1], IbcWarning, stacklevel=2)
    if not is_whole and eps in used and not _SMALL.fullmatch(eps.name):
        remarks.append(
            f"{eps} tends to 0. For {eps} → ∞, declare it as Symbol({eps.name!r}, integer=True). "
            "If 0 is meant, call it eps."
        )
        warnings.warn(remarks[-1], IbcWarning, stacklevel=2)
    if len(sides) == 2 and not isinstance(sides[0], AppliedUndef):
        raise InputError("an equation must be a recurrence, with T(n) alone on its left.")
    sequence = {sides[0].func: None} if len(sides) == 2 else {}

    def ask() -> Question:
        seen: list[tuple[Any, Any]] = []
        formulas = [from_sympy(e, symbols | sequence, seen) for e in given[: len(sides)]]
        named = {e: name for name, e in (names or {}).items() if isinstance(e, sympy.Expr)}
        stated = [(from_sympy(r.lhs - r.rhs, symbols), COMPARISONS[r.rel_op]) for r in relations]
        return Question(
            expression=solution_of(formulas[0], formulas[1], variable) if sequence else formulas[0],
            claim=None if claim is None else from_sympy(given[-1], symbols),
            relation=relation,
            variable=variable,
            constants=tuple(constants.values()),
            assumptions=(*(c for pair in constants.items() for c in _declared(*pair)), *stated),
            names={formula: named[e] for e, formula in seen if e in named and formula.args},
            sequence=str(next(iter(sequence), "T")),
            remarks=tuple(remarks),
            ranges_may_run_backwards=False,
            originals={ours: theirs for theirs, ours in symbols.items()},
        )

    return answer(ask, time_limit)


def _checked(e: Any) -> Any:
    if not isinstance(e, sympy.Expr | numbers.Real):
        raise InputError(
            f"expected a sympy expression, not {quoted(e)}. For text, use order_of_text."
        )
    return sympy.sympify(e, strict=True)


def _relations(assume: Any) -> list[Any]:
    """sympy makes True or False of a relation that the symbols' declarations decide."""
    relations = []
    for each in (
        assume if isinstance(assume, Iterable) and not isinstance(assume, str) else [assume]
    ):
        if isinstance(each, sympy.And):
            relations += _relations(each.args)
        elif isinstance(each, Relational):
            relations.append(each)
        elif each is sympy.false:
            raise InputError(
                "the assumptions are contradictory: one is false as its symbols are declared."
            )
        elif each is not sympy.true:
            raise InputError(
                f"an assumption must be a sympy relation like a > 0, not {quoted(each)}."
            )
    return relations


def _declared(symbol: Any, constant: Any) -> list[Condition]:
    if symbol.is_positive and symbol.is_integer:
        return [(constant - 1, COMPARISONS[">="])]
    held = (sign for fact, sign in _DECLARED.items() if getattr(symbol, f"is_{fact}"))
    return [(constant, COMPARISONS[sign]) for sign in held][:1]

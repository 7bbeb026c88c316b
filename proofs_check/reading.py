"""Formulas as text, for `ibc order`. The text goes through the expression reader, never sympy's."""

import functools
import re
from collections.abc import Mapping
from typing import Any

import sympy

from ibc.errors import InputError, LimitError, quoted, unknown
from ibc.expressions import ExpressionError, read_expression
from ibc.expressions.constants import check_constants
from ibc.expressions.numeric import evaluate
from ibc.expressions.symbolic import SYMPY
from ibc.expressions.tokens import plain_name
from ibc.expressions.tree import Call, Expression, Name, substitute, walk
from proofs_check.calculus import DEFAULT_TIME_LIMIT, Question, answer, check_exponent, question_of
from proofs_check.expansion import Expander
from proofs_check.monomials import EPS, ONE
from proofs_check.sums import expand_sum
from proofs_check.verdicts import Finding, Undecided

MAX_NODES = 20_000

_BUILT_IN = {"ε": "eps", "lambda": "log(1/eps)", "λ": "log(1/eps)"}
_RELATIONS = {"theta": "Theta", "θ": "Theta", "o": "O", "omega": "Omega", "ω": "Omega"}


def order_of_text(
    expression: str,
    let: Mapping[str, str] | None = None,
    claim: str | None = None,
    *,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Finding:
    """Do as `order` for a formula in `eps`, which may use sum(term, index, low, high).

    Each entry of `let` names a formula, and may use earlier ones and an index. `claim` is an order
    such as "log(1/eps)/eps^2", alone or within Theta(…), O(…) or Omega(…).
    """
    meanings = {name: read_expression(text) for name, text in _BUILT_IN.items()}
    own: list[str] = []
    for typed, text in (let or {}).items():
        name = plain_name(typed)
        if name is None or name in ("eps", "ε", *own):
            raise InputError(
                f"{quoted(typed)} cannot be defined: choose a new name of letters and digits."
            )
        meanings[name] = _read(f"the formula for {name}", text, meanings)
        own.append(name)
    relation = "Theta"
    wrapped = re.fullmatch(r"\s*(Theta|theta|Θ|O|Omega|Ω)\s*(\(.*\))\s*", claim or "", re.DOTALL)
    if wrapped:
        relation, claim = _RELATIONS[wrapped[1].lower()], wrapped[2]
    trees = [_read("the expression", expression, meanings)]
    trees += [] if claim is None else [_read("the claim", claim, meanings)]
    for tree in trees:
        for name in sorted(_free_names(tree) - {"eps"}):
            raise InputError(
                f"{unknown('name', name, ['eps', *meanings])} Define it with --let before it is "
                "used, or make it the index of a sum."
            )

    def ask() -> Question:
        formula, claimed = [*map(_to_sympy, trees), None][:2]
        named = {
            name: _to_sympy(meanings[name])
            for name in own
            if _free_names(meanings[name]) <= {"eps"}
        }
        return question_of(formula, EPS, claimed, relation, named)

    return answer(ask, time_limit)


def _read(place: str, text: str, meanings: Mapping[str, Expression]) -> Expression:
    try:
        tree = read_expression(text, functions={"sum": 4})
        for node in walk(tree):
            if isinstance(node, Call) and node.function == "sum":
                index = node.arguments[1]
                if not isinstance(index, Name) or index.name in ("eps", *meanings):
                    raise ExpressionError(
                        "the second argument of sum(term, index, low, high) must be a new name."
                    )
        tree = substitute(tree, meanings)
        if any(count >= MAX_NODES for count, _ in enumerate(walk(tree))):
            raise LimitError(
                f"{place}, written out, is past the limit of {MAX_NODES} parts. Shorten it."
            )
        check_constants(tree, text)
    except ExpressionError as error:
        raise ExpressionError(f"{place}: {error}") from None
    except RecursionError:
        raise LimitError(f"{place}, written out, nests too deeply. Flatten it.") from None
    return tree


def _free_names(node: Expression) -> set[str]:
    if not isinstance(node, Call):
        return {node.name} if isinstance(node, Name) else set()
    parts = [_free_names(argument) for argument in node.arguments]
    if node.function == "sum":
        parts = [parts[0] - parts[1], *parts[2:]]
    return set().union(*parts)


def _to_sympy(tree: Expression) -> Any:
    names = {node.name for node in walk(tree) if isinstance(node, Name)}
    symbols = {name: sympy.Symbol(name, integer=True) for name in names} | {"eps": EPS}
    operations: dict[str, Any] = {
        **SYMPY,
        **{name: functools.partial(_rounded, SYMPY[name]) for name in ("ceil", "floor")},
        **{name: functools.partial(_compared, SYMPY[name]) for name in ("max", "min", "abs")},
        "^": _power,
        "sum": _sum,
    }
    try:
        return evaluate(tree, symbols, operations)
    except InputError:
        raise
    except (TypeError, ValueError) as error:  # sympy refuses to compare what is not real
        raise InputError(
            f"a part of the formula is no real number ({error}). Look for 1/0 or log(-1)."
        ) from None


def _constant(e: Any) -> Any:
    """Work out a constant by our own rules. sympy would round and compare it in 100 digits."""
    series = Expander(expand_sum, width=4).series(e)
    if series.error is not None or series.coefficient(ONE).free_symbols:
        raise Undecided("The constant {} cannot be worked out exactly.", e)
    return series.coefficient(ONE)


def _rounded(rounding: Any, e: Any) -> Any:
    constant, rest = (
        e.as_independent(*e.free_symbols, as_Add=True) if e.free_symbols else (e, sympy.S.Zero)
    )
    if constant.is_Rational or not rest.is_integer:
        return rounding(e)
    return rest + _constant(rounding(constant, evaluate=False))


def _compared(function: Any, *arguments: Any) -> Any:
    if any(each.free_symbols for each in arguments):
        return function(*(each if each.free_symbols else _constant(each) for each in arguments))
    return _constant(function(*arguments, evaluate=False))


def _power(base: Any, exponent: Any) -> Any:
    check_exponent(exponent)
    return base**exponent


def _sum(term: Any, index: Any, low: Any, high: Any) -> Any:
    if any(bound.has(sympy.nan, sympy.zoo) for bound in (low, high)):
        raise InputError("a bound of a sum is no real number. Look for 1/0 or log(0).")
    total = sympy.Sum(term, (index, _rounded(sympy.ceiling, low), _rounded(sympy.floor, high)))
    return total if total.free_symbols else _constant(total)

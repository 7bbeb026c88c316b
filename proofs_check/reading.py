"""Formulas as text, for `ibc order`. The text goes through the expression reader, never sympy's."""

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
from proofs_check.calculus import DEFAULT_TIME_LIMIT, Question, answer, question_of
from proofs_check.monomials import EPS
from proofs_check.verdicts import Finding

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
    try:
        return evaluate(
            tree, symbols, {**SYMPY, "sum": lambda term, *limits: sympy.Sum(term, limits)}
        )
    except (TypeError, ValueError) as error:  # sympy refuses to compare what is not real
        raise InputError(
            f"a part of the formula is no real number ({error}). Look for 1/0 or log(-1)."
        ) from None

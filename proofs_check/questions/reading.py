"""Formulas as text, for `ibc order`. The text goes through the expression reader, never sympy's."""

import re
from collections.abc import Mapping
from typing import Any

import sympy

from ibc.errors import InputError, LimitError, quoted, unknown
from ibc.expressions import ExpressionError, read_expression
from ibc.expressions.constants import check_constants
from ibc.expressions.tokens import plain_name
from ibc.expressions.tree import Call, Expression, Name, Number, substitute, walk
from proofs_check import formulas
from proofs_check.questions.calculus import DEFAULT_TIME_LIMIT, Question, answer
from proofs_check.questions.conversion import WORDS, index_of
from proofs_check.series.monomials import EPS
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
        def build(node: Expression, symbols: Mapping[str, Any]) -> Any:
            if isinstance(node, Number):
                return sympy.Rational(node.value.numerator, node.value.denominator)
            if isinstance(node, Name):
                return symbols[node.name]
            if node.function == "sum":
                j = index_of(min(_free_names(node.arguments[1])), node)
                term = build(node.arguments[0], {**symbols, j.name: j})
                return formulas.total(term, j, *(build(a, symbols) for a in node.arguments[2:]))
            if node.function not in WORDS:
                raise Undecided("The calculus has no rule for {}.", sympy.Symbol(node.function))
            return WORDS[node.function][0](*(build(a, symbols) for a in node.arguments))

        formula, claimed = [*(build(tree, {"eps": EPS}) for tree in trees), None][:2]
        closed = [name for name in own if _free_names(meanings[name]) <= {"eps"}]
        named = {build(meanings[name], {"eps": EPS}): name for name in closed}
        return Question(formula, claimed, relation, {e: n for e, n in named.items() if e.args})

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

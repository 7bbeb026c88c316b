"""Questions as text, for `ibc order`. It goes through our expression reader, never sympy's."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import sympy

from ibc.core.errors import InputError, quoted, unknown
from ibc.expressions.tokens import plain_name
from ibc.expressions.tree import Call, Expression
from proofs_check.formulas import Log
from proofs_check.questions.answering import DEFAULT_TIME_LIMIT, answer
from proofs_check.questions.assumptions import COMPARISONS
from proofs_check.questions.findings import Finding
from proofs_check.questions.question import ONLY_CONVERGENCE, Question, only_constants
from proofs_check.questions.trees import Builder, Definitions, free_names
from proofs_check.questions.vocabulary import FUNCTIONS, Function
from proofs_check.recurrences.equations import OToll, ThetaToll, Value
from proofs_check.recurrences.rules import solution_of
from proofs_check.series.monomials import EPS

_EPSILONS = {"eps", "ε", "epsilon"}
_LAMBDAS = {"lambda", "λ"}
_INFINITIES = {"inf", "oo", "infinity"}
_BUILT_IN = {"e": sympy.E, **dict.fromkeys(_INFINITIES, sympy.oo)}
_TOLLS = {"Theta": Function(ThetaToll.new), "Θ": Function(ThetaToll.new), "O": Function(OToll.new)}
_RELATIONS = {"Theta": "Theta", "theta": "Theta", "Θ": "Theta", "θ": "Theta", "O": "O", "o": "o"}
_RELATIONS |= {"Omega": "Omega", "Ω": "Omega", "omega": "omega", "ω": "omega"}
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")
_BOUNDED = re.compile(r"(\s*(\w+)\s*\([^()]*\)\s*)(<=|≤|>=|≥)")


def order_of_text(
    expression: str,
    let: Mapping[str, str] | None = None,
    claim: str | None = None,
    *,
    var: str | None = None,
    assume: Iterable[str] = (),
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Finding:
    """Find the order of a positive formula, or decide a claim about it, as `ibc order` does.

    Parameters
    ----------
    expression : str
        A formula in ``eps`` → 0⁺, or else in ``n`` → ∞, or a recurrence ``T(n) = …``.
    let : mapping of str to str, optional
        Named formulas. Each may use the others, and the index of a sum that it stands in.
    claim : str, optional
        An order, alone or within Theta(…), O(…), Omega(…), o(…) or omega(…), or after a ~.
    var : str, optional
        The name of the variable that tends to infinity, over the whole numbers.
    assume : iterable of str
        Linear relations like ``"2*a >= min(b, c)"``. A name in one is a fixed constant.
    time_limit : float
        After this many seconds the verdict is "undecided".

    Returns
    -------
    Finding

    Raises
    ------
    InputError
        If a text cannot be read, a name is not explained, all names are constants, a part is no
        real number, or the assumptions are not linear or contradict each other.
    LimitError
        If the formula, an exponent or the number of constants is past its limit.

    Examples
    --------
    >>> from proofs_check import order_of_text
    >>> order_of_text("sum(2^l, l, 0, L)", let={"L": "ceil(log2(1/eps))"}).order_text
    'eps^-1'
    >>> order_of_text("T(n) = 7*T(n/2) + n^2").order_text
    'n^log2(7)'
    >>> order_of_text("n*log(n)", claim="o(n^(1 + a))", assume=["a > 0"]).verdict
    'proved'
    """
    definitions = Definitions.of(let or {})
    bounded = _BOUNDED.match(expression) if isinstance(expression, str) else None
    if bounded and bounded[2] not in FUNCTIONS and bounded[3] in (">=", "≥"):
        raise InputError("a recurrence has = or <=. For a lower bound, ask about the equation.")
    if bounded and bounded[2] not in FUNCTIONS:
        expression = f"{bounded[1]}={expression[bounded.end() :]}"
    sequence, functions, sides = _sides(expression, definitions)
    relation, claim = _claim(claim)
    claims = [] if claim is None else [definitions.read("the claim", claim)]
    relations = [
        each
        for text in ([assume] if isinstance(assume, str) else assume)
        for each in _relations(text, definitions)
    ]
    constants = {name: sympy.Dummy(name, real=True) for name in sorted(_names(relations))}
    used = _names([*sides, *claims])
    if sequence and var is None:
        var = min(_names(sides[:1]), default="n")
    name = _variable(var, used, constants, definitions)
    if name is None and sequence:
        raise InputError("a recurrence is in a whole number that tends to infinity. Call it n.")
    if name is None:
        variable = EPS
        built_in = dict.fromkeys(_EPSILONS, EPS) | dict.fromkeys(_LAMBDAS, Log(1 / EPS))
    else:
        variable = sympy.Dummy(name, integer=True, positive=True)
        built_in = {name: variable}
    symbols = _BUILT_IN | built_in | constants
    for undefined in sorted(used - symbols.keys()):
        known = [name or "eps", *constants, *definitions.meanings]
        raise InputError(
            f"{unknown('name', undefined, known)} Define it with --let, make it a constant with "
            f"--assume '{undefined} > 0', or let it tend to infinity with --var {undefined}."
        )
    fixed = used & constants.keys()
    nothing_grows = fixed and not used & (built_in.keys() - fixed)
    # Whether an infinite sum converges is a question even if nothing grows.
    if nothing_grows and (not used & _INFINITIES or _names(claims) & fixed):
        grows = min(fixed)
        way_out = f"To let {grows} tend to infinity, use --var {grows}, and assume nothing of it."
        if used & _INFINITIES:
            way_out = f"To ask if the sum converges, leave out the claim. {way_out}"
        raise only_constants(fixed, way_out)
    remarks = [
        f"{word} was read as log(1/eps). For a constant, add --assume '{word} > 0'."
        for word in sorted(used & _LAMBDAS - constants.keys())
        if name is None
    ]
    remarks += [ONLY_CONVERGENCE] if nothing_grows else []
    if name not in (None, "n") and not sequence:
        remarks.append(
            f"{name} tends to infinity. For {name} → 0, use --let {name}=eps and no --var."
        )

    def ask() -> Question:
        builder = Builder(definitions, functions)
        formulas = [builder.build(tree, symbols) for tree in sides]
        gaps = [
            [Builder(definitions, FUNCTIONS).build(x, symbols) for x in r.arguments]
            for r in relations
        ]
        return Question(
            expression=solution_of(formulas[0], formulas[1], variable, not bounded)
            if sequence
            else formulas[0],
            claim=builder.build(claims[0], symbols) if claims else None,
            relation=relation,
            variable=variable,
            constants=tuple(constants.values()),
            assumptions=tuple(
                (left - right, COMPARISONS[r.function])
                for r, (left, right) in zip(relations, gaps, strict=True)
            ),
            names=builder.names,
            sequence=sequence or "T",
            originals={
                symbol: sympy.Symbol(symbol.name)
                for symbol in (*constants.values(), variable)
                if symbol != EPS
            },
            remarks=tuple(remarks),
        )

    return answer(ask, time_limit)


def _names(trees: Iterable[Expression]) -> set[str]:
    return set().union(*map(free_names, trees))


def _sides(
    text: str, definitions: Definitions
) -> tuple[str | None, dict[str, Function], list[Expression]]:
    """Return the name of a recurrence's sequence, the functions allowed, and one or two trees."""
    parts = _EQUALS.split(text) if isinstance(text, str) else [text]
    if len(parts) == 1:
        return None, FUNCTIONS, [definitions.read("the expression", text)]
    if parts[0].count("(") > parts[0].count(")"):
        raise InputError("no argument has a = in it. Write a sum as sum(term, index, low, high).")
    sequence = plain_name(parts[0].partition("(")[0].strip())
    is_taken = sequence in (*FUNCTIONS, *_TOLLS)
    if len(parts) > 2 or "(" not in parts[0] or sequence is None or is_taken:
        raise InputError(
            "a formula with = must be one recurrence, like T(n) = 2*T(n/2) + n. Leave out the "
            "starting values, since any positive ones will do. To state an order, use --claim."
        )
    functions = FUNCTIONS | _TOLLS | {sequence: Function(Value)}
    places = ("the left side", "the right side")
    trees = [definitions.read(*pair, functions) for pair in zip(places, parts, strict=True)]
    return sequence, functions, trees


def _claim(text: Any) -> tuple[str, Any]:
    if isinstance(text, str):
        if equivalent := re.fullmatch(r"\s*[~∼](.*)", text, re.DOTALL):
            return "~", equivalent[1]
        wrapped = re.fullmatch(r"\s*(\w+)\s*(\(.*\))\s*", text, re.DOTALL)
        if wrapped and wrapped[1] in _RELATIONS:
            if set(re.findall(r"(\w+)\s*\(", wrapped[2])) & _RELATIONS.keys():
                raise InputError(
                    f"{quoted(text)} holds several claims. Make it one, like O(n^2 + n)."
                )
            return _RELATIONS[wrapped[1]], wrapped[2]
    return "Theta", text


def _relations(text: Any, definitions: Definitions) -> list[Call]:
    """Read relations that are chained like 0 < a < 1, or joined by commas or "and"."""
    if not isinstance(text, str):
        raise InputError(f"an assumption must be text like 'a > 0', not {quoted(text)}.")
    pieces = [""]
    for piece in re.split(r",|\band\b", _EQUALS.sub("==", text)):
        is_open = pieces[-1].count("(") > pieces[-1].count(")")
        pieces[-1:] = [f"{pieces[-1]},{piece}"] if is_open else [pieces[-1], piece]
    relations = []
    for piece in pieces[1:]:
        tree = definitions.read(f"the assumption {quoted(text)}", piece)
        for link in tree.arguments if isinstance(tree, Call) and tree.function == "*" else [tree]:
            if not (isinstance(link, Call) and link.function in COMPARISONS):
                raise InputError(
                    f"{quoted(piece.strip())} is no relation. Write each assumption in full, like "
                    "'a > 0' or '0 < a < b'."
                )
            relations.append(link)
    return relations


def _variable(
    var: Any, used: set[str], constants: Mapping[str, Any], definitions: Definitions
) -> str | None:
    """Return the name that tends to infinity, or None if the variable is eps."""
    if var is not None:
        name = plain_name(var) if isinstance(var, str) else None
        if name is None or name in definitions.meanings:
            raise InputError(
                f"{quoted(var)} cannot be the variable: choose a name that has no --let."
            )
        candidates = [name]
    else:
        candidates = [*sorted(used & _EPSILONS), *sorted(used & {"n"})]
        candidates += (
            [] if "n" in used - constants.keys() else sorted(used & _LAMBDAS - constants.keys())
        )
    free = [name for name in candidates if name not in constants]
    if candidates and not free:
        raise InputError(
            f"{candidates[0]} is the variable, but a name in an assumption is a fixed constant. "
            "Leave that assumption out, or name the variable with --var."
        )
    is_small = not free or free[0] in _EPSILONS or (var is None and free[0] in _LAMBDAS)
    return None if is_small else free[0]

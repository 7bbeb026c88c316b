"""Read text into an expression tree. The grammar below is the whole allow-list.

choice     := either ("if" either "else" choice)?
either     := both ("or" both)*
both       := negation ("and" negation)*
negation   := "not" negation | comparison
comparison := sum (("<" | "<=" | ">" | ">=" | "==" | "!=") sum)*
sum        := product (("+" | "-") product)*
product    := factor (("*" | "/") factor)*
factor     := ("+" | "-") factor | atom "!"? ("^" factor)?
atom       := number | name | name "(" (choice ("," choice)*)? ")" | "(" choice ")"

The "!" is read only where the caller adds the function `factorial`. A name of the caller's wins
over a built-in one, and over "not". The other words stand where no name could.
"""

import collections
import functools
import re
from collections.abc import Collection, Mapping
from fractions import Fraction

from ibc.core.errors import quoted, unknown
from ibc.expressions.constants import MAX_DIGITS, check_constants
from ibc.expressions.tokens import ExpressionError, Token, error_at, tokenise
from ibc.expressions.tree import (
    COMPARISONS,
    OVER_AN_INDEX,
    UNARY_FUNCTIONS,
    Call,
    Expression,
    Name,
    Number,
    call,
)

MAX_LENGTH = 20_000
MAX_DEPTH = 100

# The number of arguments of a function, or the numbers that it allows; None is two or more.
Arity = int | tuple[int, ...] | None

_FUNCTIONS: dict[str, Arity] = {
    **dict.fromkeys(UNARY_FUNCTIONS, 1),
    **dict.fromkeys(OVER_AN_INDEX, 4),
    **{"max": None, "min": None, "pow": 2, "mod": 2, "where": 3},
}
_ALIASES = {
    "ln": "log",
    "maximum": "max",
    "minimum": "min",
    "arctan": "atan",
    "power": "pow",
    "fabs": "abs",
}
_PI = ("pi", "π")
_ZERO, _ONE = Number(Fraction(0)), Number(Fraction(1))
# Without a power, an exponent or a function, a constant has no more digits than its text.
_CAN_GROW = re.compile(r"[(^]|\*\*|[\d.][eE]|[^\x00-\x7f]")
_DECIMAL_COMMA = (
    "this looks like a decimal comma. Write a decimal point (0.5) and no thousands separator, "
    "and put a space after a comma between arguments."
)
_TOO_DEEP = f"the expression nests deeper than the limit of {MAX_DEPTH}. Flatten it."


def read_expression(
    text: str, names: Collection[str] | None = None, functions: Mapping[str, Arity] | None = None
) -> Expression:
    """Read an expression's text into a tree. Nothing is run.

    Parameters
    ----------
    text : str
    names : collection of str, optional
        The names that may appear. Any may, if this is left out.
    functions : mapping, optional
        Functions besides the built-in ones, each with its number of arguments, or with a tuple of
        the numbers that it allows.

    Returns
    -------
    Expression
        The tree. Equal trees compare equal, however the text was spelt.

    Raises
    ------
    ExpressionError
        If the text is malformed, ambiguous or too large. The message has the place and the mend.

    Examples
    --------
    >>> from ibc import read_expression
    >>> read_expression("x^2 + 1", names=["x"]) == read_expression("x**2+1")
    True
    """
    if not isinstance(text, str):
        raise ExpressionError(f"an expression must be text, not {quoted(text)}.")
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            f"the expression has {len(text)} characters, past the limit of {MAX_LENGTH}. "
            "Shorten it."
        )
    expression = _Reader(text, names, functions or {}).whole()
    if len(text) > MAX_DEPTH and _depth(expression) > MAX_DEPTH:
        raise ExpressionError(_TOO_DEEP)
    if len(text) >= MAX_DIGITS or _CAN_GROW.search(text):
        check_constants(expression, text)
    return expression


def _depth(expression: Expression) -> int:
    depth, layer = 0, [expression]
    while layer:
        depth += 1
        layer = [child for node in layer if isinstance(node, Call) for child in node.arguments]
    return depth


def _chain(operator: str, operands: list[Expression]) -> Expression:
    return operands[0] if len(operands) == 1 else call(operator, *operands)


def _and(a: Expression, b: Expression) -> Expression:
    return call("where", a, call("!=", b, _ZERO), _ZERO)


def _or(a: Expression, b: Expression) -> Expression:
    return call("where", a, _ONE, call("!=", b, _ZERO))


class _Reader:
    def __init__(
        self, text: str, names: Collection[str] | None, functions: Mapping[str, Arity]
    ) -> None:
        self._text = text
        self._names = names
        self._added, self._functions = functions, collections.ChainMap(dict(functions), _FUNCTIONS)
        self._indices: list[str] = []
        self._tokens = list(tokenise(text, factorials="factorial" in functions))
        self._index = 0
        self._nesting = 0

    @property
    def _next(self) -> Token:
        return self._tokens[self._index]

    def _accept(self, *symbols: str) -> Token | None:
        token = self._next
        if token.kind != "symbol" or token.text not in symbols:
            return None
        self._index += 1
        return token

    def _error(self, token: Token, message: str) -> ExpressionError:
        return error_at(self._text, token.start, message)

    def whole(self) -> Expression:
        expression = self._choice()
        if self._next.kind != "end":
            raise self._unexpected("an operator or the end")
        return expression

    def _accept_word(self, word: str) -> bool:
        found = self._next.kind == "name" and self._next.text == word
        self._index += found
        return found

    def _choice(self) -> Expression:
        """Read a chain of conditions. Loops keep Python's stack shallow for deep brackets."""
        branches = []
        while True:
            otherwise = self._either()
            if not self._accept_word("if"):
                break
            branches.append((self._either(), otherwise))
            if not self._accept_word("else"):
                raise self._error(self._next, "expected 'else', as in a if c else b.")
        for condition, then in reversed(branches):
            otherwise = call("where", condition, then, otherwise)
        return otherwise

    def _either(self) -> Expression:
        alternatives: list[list[Expression]] = [[]]
        while True:
            negations = 0
            while not self._is_known("not") and self._accept_word("not"):
                negations += 1
            operand = self._comparison()
            for _ in range(negations):
                operand = call("==", operand, _ZERO)
            alternatives[-1].append(operand)
            if self._accept_word("or"):
                alternatives.append([])
            elif not self._accept_word("and"):
                break
        both = [functools.reduce(_and, each) for each in alternatives]
        return functools.reduce(_or, both)

    def _is_known(self, name: str) -> bool:
        return name in self._indices or name in (self._names or ())

    def _comparison(self) -> Expression:
        left = self._sum()
        links: list[Expression] = []
        while token := self._accept(*COMPARISONS):
            right = self._sum()
            links.append(call(token.text, left, right))
            left = right
        return _chain("*", links) if links else left

    def _sum(self) -> Expression:
        terms = [self._product()]
        while token := self._accept("+", "-"):
            term = self._product()
            terms.append(term if token.text == "+" else call("neg", term))
        return _chain("+", terms)

    def _product(self) -> Expression:
        factors = [self._factor()]
        while token := self._accept("*", "/"):
            if token.text == "*":
                factors.append(self._factor())
            else:
                factors = [call("/", _chain("*", factors), self._factor())]
        return _chain("*", factors)

    def _factor(self) -> Expression:
        self._nesting += 1
        if self._nesting > MAX_DEPTH:
            raise self._error(self._next, _TOO_DEEP)
        if sign := self._accept("+", "-"):
            result = self._factor() if sign.text == "+" else call("neg", self._factor())
        else:
            result = self._atom()
            if self._accept("!"):
                result = call("factorial", result)
            if self._accept("^"):
                result = call("^", result, self._factor())
        self._nesting -= 1
        return result

    def _atom(self) -> Expression:
        token = self._next
        if self._accept("("):
            inner = self._choice()
            self._close()
            return inner
        if token.kind not in ("number", "name"):
            found = "the end" if token.kind == "end" else repr(token.text)
            raise self._error(token, f"expected a number, a name or '(', and found {found}.")
        self._index += 1
        if token.kind == "number":
            return self._number(token)
        return self._call(token) if self._accept("(") else self._name(token)

    def _number(self, token: Token) -> Number:
        digits, _, exponent = token.text.lower().partition("e")
        if len(digits) > MAX_DIGITS or len(exponent) > 8 or abs(int(exponent or 0)) > MAX_DIGITS:
            raise self._error(token, f"the number is past the limit of {MAX_DIGITS} digits.")
        return Number(Fraction(token.text))

    def _name(self, token: Token) -> Expression:
        if self._is_known(token.text) and not token.built_in:
            return Name(token.text)
        if token.text in _PI:
            return call("pi")
        if self._names is None and not token.built_in:
            return Name(token.text)
        if token.text == "e":
            return call("e")
        if _ALIASES.get(token.text, token.text) in self._functions:
            raise self._error(token, f"{token.text} is a function: write {token.text}(…).")
        raise self._error(
            token, unknown("name", token.text, [*(self._names or ()), *self._indices, "pi"])
        )

    def _call(self, token: Token) -> Call:
        function = _ALIASES.get(token.text, token.text)
        if function not in self._functions:
            if token.text in (*(self._names or ()), *_PI):
                raise self._error(
                    token, f"{token.text} is not a function. For a product write {token.text}*(…)."
                )
            raise self._error(token, unknown("function", token.text, self._functions))
        over_an_index = function in OVER_AN_INDEX and function not in self._added
        self._indices += [self._index_ahead(token)] if over_an_index else []
        empty = self._functions[function] == 0 and self._next.text == ")"
        arguments, commas = [] if empty else [self._choice()], []
        while comma := self._accept(","):
            commas.append(comma)
            if over_an_index and len(commas) == 2:
                self._indices.pop()
            arguments.append(self._choice())
        self._close()
        arity = self._functions[function]
        counts = (arity,) if isinstance(arity, int) else arity
        doubtful = [comma for comma in commas if self._between_digits(comma)]
        spaced = any(self._text[comma.start + 1].isspace() for comma in commas)
        if doubtful and (spaced if counts is None else len(arguments) > max(counts)):
            raise self._error(doubtful[0], _DECIMAL_COMMA)
        if len(arguments) < 2 if counts is None else len(arguments) not in counts:
            allowed = " or ".join(map(str, counts or ()))
            wanted = f"{allowed} argument(s)" if counts else "2 or more arguments"
            raise self._error(token, f"{token.text} takes {wanted}, not {len(arguments)}.")
        return call("^" if function == "pow" and "pow" not in self._added else function, *arguments)

    def _index_ahead(self, function: Token) -> str:
        """Find the index, which the term uses before it is named."""
        depth, tokens = 0, self._tokens
        for place in range(self._index, len(tokens) - 2):
            depth += (tokens[place].text == "(") - (tokens[place].text == ")")
            if depth < 0 or (depth == 0 and tokens[place].text == ","):
                index = tokens[place + 1]
                if depth < 0 or index.kind != "name" or tokens[place + 2].text != ",":
                    break
                if self._is_known(index.text):
                    raise self._error(
                        index, f"{index.text} is in use. Give the index another name."
                    )
                return index.text
        usage = f"{function.text}(term, index, low, high), as in {function.text}(i^2, i, 1, 10)"
        raise self._error(function, f"write {usage}.")

    def _close(self) -> None:
        if not self._accept(")"):
            raise self._unexpected("')'")

    def _between_digits(self, comma: Token) -> bool:
        before, after = self._text[: comma.start], self._text[comma.start + 1 :]
        return bool(re.search(r"(?<![\w.])[0-9]+$", before[-40:]) and after[:1].isdigit())

    def _unexpected(self, wanted: str) -> ExpressionError:
        token, previous = self._next, self._tokens[self._index - 1]
        if token.text == "," and self._between_digits(token):
            return self._error(token, _DECIMAL_COMMA)
        if token.kind == previous.kind == "number":
            return self._error(token, "two numbers in a row. Write one, without separators.")
        if token.kind in ("number", "name") or token.text == "(":
            mend = f"{previous.text}*{token.text}"
            return self._error(token, f"an operator is missing. For a product write {mend}.")
        found = "the end" if token.kind == "end" else repr(token.text)
        return self._error(token, f"expected {wanted}, and found {found}.")

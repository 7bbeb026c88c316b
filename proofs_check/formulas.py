"""Formulas as sympy expressions that sympy cannot get wrong.

sympy takes 2ⁿ/6 for a whole number, and signs constants by floating point. So it is given only
sums, products, whole powers, and powers of a base that is positive by its form, which it can
rearrange without knowing a sign. Every other function is `Inert`, and only our rules look inside.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar

import sympy
from sympy import S

from proofs_check.failures import NotReal, Undecided

# The size in bits above which a power of a number is left unevaluated. sympy would compute it.
_MOST_BITS = 20_000

# The signs that a formula may take.
Signs = frozenset[int]
POSITIVE, NOT_NEGATIVE, ANY_SIGN = frozenset({1}), frozenset({0, 1}), frozenset({-1, 0, 1})


class Inert(sympy.Expr):  # type: ignore[misc]
    """A real function that sympy can neither evaluate nor sign."""

    is_commutative = is_real = True
    is_number = False
    word: ClassVar[str]  # its name in text
    latex: ClassVar[str]  # with a {} for each argument
    printed: ClassVar[int | None] = None  # the number of arguments that are printed, if not all

    def __new__(cls, *arguments: Any) -> Any:
        arguments = tuple(map(S, arguments))
        exact = cls.exactly(*arguments)
        return super().__new__(cls, *arguments) if exact is None else exact

    @classmethod
    def exactly(cls, *arguments: Any) -> Any:
        """Return a simpler formula that is equal by exact arithmetic, or None."""
        return None

    def ball(self, ball_of: Callable[[Any], Any]) -> Any:
        """Return an Arb ball around a constant value, from the balls of other constants."""
        raise Undecided("The constant {} is not one that can be enclosed.", self)


class Held(Inert):
    """Its argument, hidden from sympy because it is the base of a power."""

    def ball(self, ball_of: Callable[[Any], Any]) -> Any:
        return ball_of(self.args[0])


class Log(Inert):
    word, latex = "log", r"\ln\left({}\right)"

    @classmethod
    def exactly(cls, *arguments: Any) -> Any:
        (x,) = arguments
        if x.is_Rational and x <= 0:
            raise NotReal("{} has no logarithm.", x)
        return S.Zero if x == 1 else S.One if x is S.Exp1 else None

    def _eval_is_positive(self) -> bool | None:
        return is_plainly_positive(self) or None

    def ball(self, ball_of: Callable[[Any], Any]) -> Any:
        return ball_of(self.args[0]).log()


class Rounding(Inert):
    direction: ClassVar[int]

    @classmethod
    def exactly(cls, *arguments: Any) -> Any:
        (x,) = arguments
        if x.is_Rational:
            return S(-cls.direction * (-cls.direction * x.p // x.q))
        whole = sympy.Add(*filter(is_whole, sympy.Add.make_args(x)))
        return None if whole == 0 else whole + cls(x - whole)


class Ceil(Rounding):
    word, latex, direction = "ceil", r"\left\lceil {} \right\rceil", 1


class Floor(Rounding):
    word, latex, direction = "floor", r"\left\lfloor {} \right\rfloor", -1


class Extreme(Inert):
    direction: ClassVar[int]

    @classmethod
    def exactly(cls, *arguments: Any) -> Any:
        flat = {part for a in arguments for part in (a.args if isinstance(a, cls) else (a,))}
        beaten = sorted((x for x in flat if x.is_Rational), key=lambda x: cls.direction * x)[:-1]
        kept = tuple(sorted(flat - set(beaten), key=sympy.default_sort_key))
        return kept[0] if len(kept) == 1 else None if kept == arguments else cls(*kept)


class Max(Extreme):
    word, latex, direction = "max", r"\max\left({}\right)", 1


class Min(Extreme):
    word, latex, direction = "min", r"\min\left({}\right)", -1


class Abs(Inert):
    word, latex = "abs", r"\left| {} \right|"

    @classmethod
    def exactly(cls, *arguments: Any) -> Any:
        return abs(arguments[0]) if arguments[0].is_Rational else None


class Sum(Inert):
    """Sum(term, index, low, high), with an index of its own. The bounds are whole, or ∞ above."""

    word, latex = "sum", r"\sum_{{{1}={2}}}^{{{3}}} \left({0}\right)"

    @property
    def free_symbols(self) -> set[Any]:
        term, index, low, high = self.args
        return set(term.free_symbols - {index} | low.free_symbols | high.free_symbols)


def total(term: Any, index: Any, low: Any, high: Any) -> Any:
    """The sum over the whole numbers between any two bounds."""
    return Sum(term, index, Ceil(low), high if high is S.Infinity else Floor(high))


class Ordered(Inert):
    """A sum that is only printed, with its terms in the order given."""

    @classmethod
    def exactly(cls, *arguments: Any) -> Any:
        return sympy.Add(*arguments) if len(arguments) < 2 else None


class BigO(Inert):
    """The remainder of a series, which is only printed."""

    word, latex = "O", r"O\left({}\right)"


def log2(x: Any) -> Any:
    """log₂ x."""
    return Log(x) / Log(2)


def unheld(e: Any) -> Any:
    """The argument of a `Held`, and any other formula as it is."""
    return e.args[0] if isinstance(e, Held) else e


def branches(e: Any) -> tuple[Any, Any, Any]:
    """Return (a, b, gap) for an `Extreme` or an `Abs`, which is a where gap ≥ 0 and else b."""
    one, *rest = (e.args[0], -e.args[0]) if isinstance(e, Abs) else e.args
    other = rest[0] if len(rest) == 1 else e.func(*rest)
    return one, other, getattr(e, "direction", 1) * (one - other)


def collect(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    """Collect like terms: add up the coefficients of the pairs (term, coefficient) by term."""
    totals: dict[Any, Any] = {}
    for term, coefficient in pairs:
        totals[term] = totals.get(term, S.Zero) + coefficient
    return totals


def collect_in(e: Any, *variables: Any) -> dict[Any, Any]:
    """Write e as Σ coefficient·term, with coefficients free of these symbols or kinds of atom."""
    parts = (term.as_independent(*variables, as_Add=False) for term in sympy.Add.make_args(e))
    return collect((term, coefficient) for coefficient, term in parts)


def is_whole(e: Any) -> bool:
    """Whether e is a whole number by its form."""
    if e.is_Add or e.is_Mul or isinstance(e, Extreme | Abs):
        return all(map(is_whole, e.args))
    if e.is_Pow:
        natural = is_whole(e.exp) and all(map(is_plainly_positive, sympy.Add.make_args(e.exp)))
        return natural and is_whole(unheld(e.base))
    return bool(e.is_Integer or (e.is_Symbol and e.is_integer) or isinstance(e, Rounding))


def is_plainly_positive(e: Any) -> bool:
    """Whether e is a product of powers of positive atoms."""
    if e.is_Atom:
        return bool(e.is_positive)
    if isinstance(e, Log):
        return bool(e.args[0].is_Rational and e.args[0] > 1)
    if e.is_Mul or e.is_Pow:
        return all(map(is_plainly_positive, e.args if e.is_Mul else [e.base]))
    return e.func is sympy.exp


def power(base: Any, exponent: Any) -> Any:
    """base^exponent. Use it wherever the exponent may be other than a small whole number."""
    base, exponent = S(unheld(base)), S(exponent)
    if base == 0 and exponent.is_Rational and exponent < 0:
        raise NotReal("It divides by 0.")
    if exponent.is_Rational:
        numbers = (factor.as_base_exp()[0] for factor in sympy.Mul.make_args(base))
        bits = sum((x.p * x.q).bit_length() - 1 for x in numbers if x.is_Rational)
        if bits * abs(exponent.p) > _MOST_BITS:
            return Held(base) ** exponent
    if exponent.is_Integer or (base == 0 and exponent.is_Rational):
        return base**exponent
    if not is_plainly_positive(base):
        return Held(base) ** exponent
    if base.is_Mul:
        return sympy.Mul(*(power(factor, exponent) for factor in base.args))
    if base.is_Pow or base.func is sympy.exp:
        inner, first = base.as_base_exp()
        return power(inner, first * exponent)
    return base**exponent


def product(*factors: Any) -> Any:
    """A product in which a factor 0 does not hide another that may be undefined."""
    if 0 in factors and any(factor.has(Log, Held, sympy.Pow) for factor in factors):
        factors = tuple(Held(0) if factor == 0 else factor for factor in factors)
    return sympy.Mul(*factors)


def rebuilt(e: Any, change: Callable[[Any], Any]) -> Any:
    """Apply `change` to each argument of e."""
    arguments = tuple(map(change, e.args))
    if arguments == e.args:
        return e
    return (power if e.is_Pow else product if e.is_Mul else e.func)(*arguments)


def substitute(e: Any, values: Mapping[Any, Any]) -> Any:
    """Replace parts of e. sympy's own ways would take the root of a sum as they rebuild it."""

    @functools.cache
    def change(part: Any) -> Any:
        return S(values[part]) if part in values else rebuilt(part, change)

    return change(e)


def derivative(e: Any, x: Any) -> Any:
    """The derivative of a formula that is smooth in x wherever its bases are positive."""
    if e == x or not e.has(x):
        return S(int(e == x))
    slopes = [derivative(argument, x) for argument in e.args]
    if e.is_Add or isinstance(e, Held):
        return sympy.Add(*slopes)
    if e.is_Mul:
        others = (sympy.Mul(*e.args[:k], *e.args[k + 1 :]) for k in range(len(slopes)))
        return sympy.Add(*(slope * rest for slope, rest in zip(slopes, others, strict=True)))
    if e.is_Pow:
        through_base = e.exp * power(e.base, e.exp - 1) * slopes[0]
        return through_base + (e * Log(e.base) * slopes[1] if e.exp.has(x) else 0)
    if e.func in (sympy.exp, Log):
        return slopes[0] / e.args[0] if e.func is Log else slopes[0] * e
    raise Undecided("{} may not be smooth.", e)


def signs_of_product(factors: Iterable[Signs]) -> Signs:
    """The signs that a product may take."""
    return functools.reduce(lambda a, b: frozenset(s * t for s in a for t in b), factors, POSITIVE)

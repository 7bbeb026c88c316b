"""Bring correlated noise and Stratonovich equations to the Itô form with independent noise."""

import contextlib
import functools
import math
from fractions import Fraction

import numpy as np

from ibc.core.errors import InputError
from ibc.expressions import ExpressionError
from ibc.expressions.algebra import ZERO, derivative, plus, times
from ibc.expressions.resolving import fold_constants
from ibc.expressions.tree import (
    JUMPS,
    Call,
    Expression,
    Name,
    Number,
    call,
    names_in,
    substitute,
    walk,
    written_size,
)
from problems.formulas.coefficients import Coefficients
from problems.formulas.form_checks import states_in
from problems.formulas.names import Floats, state_name

_ROUNDING = 1e-12
# A diffusion that grows more than this when its definitions are written out is not given to sympy.
_MOST_REPEATS = 20


def _sum(terms: list[Expression]) -> Expression:
    if len(terms) < 2:
        return (terms or [ZERO])[0]
    constant = all(isinstance(term, Number) for term in terms)
    return fold_constants(call("+", *terms)) if constant else call("+", *terms)


def correlate(coefficients: Coefficients, correlation: Floats) -> Coefficients:
    """Return b·C, where C is lower triangular and C·Cᵀ is the correlation matrix."""
    factor = _cholesky(correlation)

    numbers = [[Number(Fraction(c)) if c else None for c in line] for line in factor.tolist()]

    def scaled(b: Expression, c: Number) -> Expression:
        if c.value == 1:
            return b
        return fold_constants(call("*", b, c)) if isinstance(b, Number) else call("*", b, c)

    def mixed(row: tuple[Expression, ...]) -> tuple[Expression, ...]:
        present = [(b, line) for b, line in zip(row, numbers, strict=True) if b != ZERO]
        return tuple(
            _sum([scaled(b, c) for b, line in present if (c := line[j]) is not None])
            for j in range(len(row))
        )

    rows = tuple(map(mixed, coefficients.b))
    return Coefficients(coefficients.a, rows)


def _cholesky(matrix: Floats) -> Floats:
    """Factor a correlation matrix. Unlike LAPACK's routine, this allows a singular one (ρ = ±1)."""
    for (i, j), value in np.ndenumerate(matrix):
        place = f"correlation, row {i + 1}, column {j + 1}, is {value:g}"
        if i == j and abs(value - 1) > _ROUNDING:
            raise InputError(f"{place}, but the diagonal must be 1. Put scales in the diffusion.")
        if abs(value) > 1 + _ROUNDING:
            raise InputError(f"{place}, but a correlation lies between -1 and 1.")
        if abs(value - matrix[j, i]) > _ROUNDING:
            raise InputError(f"{place}, but its mirror image is {matrix[j, i]:g}. Make them equal.")
    factor, rest = np.zeros_like(matrix), matrix.copy()
    for j in range(len(matrix)):
        if rest[j, j] > _ROUNDING:
            factor[j:, j] = rest[j:, j] / math.sqrt(rest[j, j])
            rest -= np.outer(factor[:, j], factor[:, j])
    if abs(rest).max() > math.sqrt(_ROUNDING):
        raise InputError(
            "correlation is not positive semidefinite, so no Brownian motions have it: its least "
            f"eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.3g}. Check the entries."
        )
    return factor


def _check_has_no_jump(coefficients: Coefficients) -> None:
    for node in walk(*coefficients.entries[len(coefficients.a) :]):
        if isinstance(node, Call) and node.function in JUMPS and states_in(node):
            raise InputError(
                f"diffusion has a jump in the state ({node.function}), so it has no derivative and "
                "the Stratonovich equation has no Itô form. Smooth it, or give the Itô equation."
            )


def _by_the_chain_rule(coefficients: Coefficients, state: int) -> Expression:
    """Use the derivatives of Milstein's scheme. They take any formula, but cancel nothing."""
    terms = (
        times(coefficients.b[int(name[1:])][j], derivative(entry, name))
        for j, entry in enumerate(coefficients.b[state])
        for name in sorted(states_in(entry))
    )
    return plus(coefficients.a[state], times(0.5, plus(*terms)))


def from_stratonovich(coefficients: Coefficients) -> Coefficients:
    """Return the Itô coefficients: a_i + ½ Σ_j Σ_k b_kj·∂b_ij/∂x_k, with the same b."""
    _check_has_no_jump(coefficients)
    diffusion = coefficients.entries[len(coefficients.a) :]
    is_small = all(written_size(e) <= _MOST_REPEATS * sum(1 for _ in walk(e)) for e in {*diffusion})
    simplified = _simplified_by_sympy(coefficients) if is_small else {}
    states = range(len(coefficients.a))
    drift = (simplified.get(i) or _by_the_chain_rule(coefficients, i) for i in states)
    return Coefficients(tuple(drift), coefficients.b)


def _simplified_by_sympy(coefficients: Coefficients) -> dict[int, Expression]:
    """Return the Itô drift of each state for which sympy finds one that our formulas can say.

    It cancels factors in the correction, so that b = √x gives 1/4 at x = 0 too.
    """
    import sympy

    from ibc.expressions.symbolic import from_sympy, to_sympy

    state = [state_name(i) for i in range(len(coefficients.a))]
    constants: dict[Expression, str] = {}

    def hide_constants(node: Expression) -> Expression:
        """Give sympy a symbol for each part without a state, and so no huge rational to factor."""
        small = isinstance(node, Number) and node.value.denominator <= 4 and abs(node.value) <= 16
        if small:
            return node
        if names_in(node).isdisjoint(state):
            return Name(constants.setdefault(node, f"c{len(constants)}"))
        if not isinstance(node, Call):
            return node
        return Call(node.function, tuple(map(hide_constants, node.arguments)))

    hidden = [[hide_constants(entry) for entry in row] for row in coefficients.b]
    symbols = {name: sympy.Symbol(name, real=True) for name in (*state, *constants.values())}
    b = functools.cache(lambda k, j: to_sympy(hidden[k][j], symbols))
    originals = {name: node for node, name in constants.items()}
    drift, places = {}, {symbols[name]: k for k, name in enumerate(state)}
    for i, a in enumerate(coefficients.a):
        # sympy may refuse a formula, or answer in terms that ours lack, such as a complex argument.
        with contextlib.suppress(ExpressionError, TypeError, ValueError):
            # Joining powers cancels √x against 1/√x, which would be NaN at x = 0.
            terms = [
                sympy.powsimp(b(k, j) * term / 2, combine="exp")
                for j in range(len(hidden[i]))
                for k in sorted(places[each] for each in b(i, j).free_symbols if each in places)
                for term in sympy.Add.make_args(b(i, j).diff(symbols[state[k]]))
            ]
            correction = substitute(from_sympy(sympy.Add(*terms)), originals)
            drift[i] = fold_constants(_sum([a, correction]))
    return drift

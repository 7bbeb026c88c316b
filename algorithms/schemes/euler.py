"""Euler's scheme, X_k = X_{k−1} + h·a + b·V_k: Section 3 of the paper."""

from algorithms.schemes.scheme import STEP, Scheme, Stages, increment
from ibc.expressions.tree import Expression, Name, Number, call
from problems.formulas.coefficients import Coefficients
from problems.formulas.names import state_name


def euler_step(coefficients: Coefficients) -> Stages:
    """Add the terms from left to right, leaving out those whose coefficient is 0."""
    factors = [STEP, *map(increment, range(len(coefficients.b[0])))]

    def moved(index: int, row: tuple[Expression, ...]) -> Expression:
        pairs = zip(row, factors, strict=True)
        terms = [call("*", c, by) for c, by in pairs if not isinstance(c, Number) or c.value]
        return call("+", Name(state_name(index)), *terms)

    rows = zip(coefficients.a, coefficients.b, strict=True)
    return ({state_name(index): moved(index, (a, *b)) for index, (a, b) in enumerate(rows)},)


EULER = Scheme(
    name="euler", step=euler_step, counts=("drift_calls", "diffusion_calls"), strong_order=0.5
)

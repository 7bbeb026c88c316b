"""Choose the rows, the path and the scheme that are likely to take the least time."""

from algorithms.costs.shapes import Problem, checked_problem
from algorithms.noise.sobol import SOBOL
from algorithms.schemes.choice import stepping_of
from algorithms.schemes.euler import EULER
from algorithms.schemes.milstein import MILSTEIN
from algorithms.schemes.smoothed import SMOOTHED, jump_at_the_end
from ibc.expressions.tree import JUMPS
from problems.formulas.form_checks import KINKS, applies, states_in, vanishing_roots
from problems.sde.problem import SDEProblem

# Milstein's step pays up to this number of derivatives for each entry of the diffusion. A total of
# _FEW_DERIVATIVES is always allowed, and one above _MOST_DERIVATIVES never is.
_DERIVATIVES_AN_ENTRY = 3
_FEW_DERIVATIVES = 64
_MOST_DERIVATIVES = 2000


def quickest(
    problem: Problem, variant: str | None, brownian: str | None, scheme: str | None
) -> tuple[str, str | None, str | None, dict[str, str]]:
    """Fill in the choices that are None. Return all three, and the reason for each by its name."""
    pinned = {"variant": variant, "brownian": brownian, "scheme": scheme}
    reasons = {key: "you chose it" for key, value in pinned.items() if value is not None}
    if variant is None:
        variant, reasons["variant"] = SOBOL.name, "quasi-random points converge faster"
    if not isinstance(problem := checked_problem(problem), SDEProblem):
        return variant, brownian, scheme, reasons
    if brownian is None and variant == SOBOL.name:
        reasons["brownian"] = "the best coordinates make the coarsest scales"
    reasons.setdefault("brownian", "a bridge pays only with quasi-random points")
    if scheme is None:
        scheme, reasons["scheme"] = _quickest_scheme(problem, brownian == "graded")
        if scheme == EULER.name and problem.formulas and problem.formulas.functional.reads_extremes:
            reasons["scheme"] += "; so extremes and stops take the plain grid, at weak order 1/2"
    return variant, brownian, scheme, reasons


def _quickest_scheme(problem: SDEProblem, short_words: bool) -> tuple[str, str]:
    """Return the scheme's name, and the reason for it."""
    if problem.formulas is None:
        return EULER.name, "Python callables have no derivatives"
    coefficients, f = problem.formulas.coefficients, problem.formulas.functional
    b = set(coefficients.entries[len(coefficients.a) :])
    if vanishing_roots(b):
        return EULER.name, "the diffusion has a root that may reach zero"
    if applies((*JUMPS, *KINKS), b):
        return EULER.name, "the diffusion has a kink or a jump"
    slopes = sum(len(states_in(entry)) for entry in b)
    if slopes > min(_MOST_DERIVATIVES, max(_FEW_DERIVATIVES, _DERIVATIVES_AN_ENTRY * len(b))):
        return EULER.name, "the diffusion has too many derivatives to pay"
    if f.reads_extremes and short_words:
        return EULER.name, "graded words are too short to sample between breakpoints"
    if f.reads_extremes and stepping_of(problem, MILSTEIN).looks_between:
        return MILSTEIN.name, "it samples extremes and stops between breakpoints"
    if f.reads_extremes:
        return MILSTEIN.name, "the diffusion is smooth; extremes and stops take the plain grid"
    if not short_words and jump_at_the_end(f, coefficients):
        return SMOOTHED.name, "the last step smooths the jump of f"
    if not slopes:
        return EULER.name, "the noise is additive, so Milstein's step would be the same"
    return MILSTEIN.name, "the diffusion is smooth, so variances fall twice as fast"

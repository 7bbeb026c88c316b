"""The schemes by name, and what each makes of a problem."""

import functools

from algorithms.schemes.euler import EULER
from algorithms.schemes.milstein import MILSTEIN
from algorithms.schemes.scheme import Scheme, Stepping
from algorithms.schemes.smoothed import SMOOTHED
from ibc.errors import InputError
from problems.sde import SDEProblem

SCHEMES = {scheme.name: scheme for scheme in (EULER, MILSTEIN, SMOOTHED)}


@functools.lru_cache(maxsize=8)
def stepping_of(problem: SDEProblem, scheme: Scheme) -> Stepping:
    """Apply a scheme to a problem that is expressions throughout."""
    if (formulas := problem.formulas) is None:
        raise InputError(
            f"the scheme {scheme.name} needs formulas to differentiate, and Python callables have "
            "none. Give the problem as expressions, or use the scheme euler."
        )
    return scheme.applied(formulas.coefficients, problem.x0, formulas.functional)

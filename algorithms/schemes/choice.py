"""The schemes by name, and what each makes of a problem."""

import functools

import attrs

from algorithms.schemes.euler import EULER
from algorithms.schemes.milstein import MILSTEIN
from algorithms.schemes.scheme import Scheme, Stepping
from algorithms.schemes.sharing import with_shared_parts_first
from algorithms.schemes.smoothed import SMOOTHED
from ibc.core.errors import InputError
from problems.sde.problem import SDEProblem

SCHEMES = {scheme.name: scheme for scheme in (EULER, MILSTEIN, SMOOTHED)}


@functools.lru_cache(maxsize=8)
def stepping_of(problem: SDEProblem, scheme: Scheme) -> Stepping:
    """Apply a scheme to a problem that is expressions throughout."""
    if (formulas := problem.formulas) is None:
        raise InputError(
            f"the scheme {scheme.name} needs formulas to differentiate, and Python callables have "
            "none. Give the problem as expressions, or use the scheme euler."
        )
    found = scheme.applied(formulas.coefficients, problem.x0, formulas.functional)
    fine = with_shared_parts_first(found.fine)
    coarse = fine if found.coarse is found.fine else with_shared_parts_first(found.coarse)
    return attrs.evolve(found, fine=fine, coarse=coarse)

"""The schemes by name, and what each makes of a problem."""

import functools

import attrs

from algorithms.schemes.euler import EULER
from algorithms.schemes.milstein import MILSTEIN
from algorithms.schemes.scheme import Scheme, Stepping
from algorithms.schemes.sharing import with_shared_parts_first
from algorithms.schemes.smoothed import SMOOTHED
from algorithms.schemes.stage_names import check_form, check_names, with_private_names
from ibc.core.errors import InputError
from problems.sde.problem import SDEProblem

SCHEMES = {scheme.name: scheme for scheme in (EULER, MILSTEIN, SMOOTHED)}


@functools.lru_cache(maxsize=8)
def stepping_of(problem: SDEProblem, scheme: Scheme) -> Stepping:
    """Apply a scheme to a problem that is expressions throughout."""
    if (formulas := problem.formulas) is None:
        raise InputError(
            f"the scheme {scheme.name} needs formulas, and Python callables have none. Give the "
            "problem as expressions, or use the scheme euler."
        )
    stages = scheme.step(formulas.coefficients)
    check_form(scheme.name, stages)
    plain = Stepping(x0=problem.x0, fine=stages, coarse=stages, functional=formulas.functional)
    check_names(scheme.name, plain, problem.noises)
    if (found := scheme.refine(plain, formulas.coefficients)) is not plain:
        check_names(scheme.name, found, problem.noises)
    steps = [with_shared_parts_first(with_private_names(each)) for each, _ in found.distinct_steps]
    return attrs.evolve(found, fine=steps[0], coarse=steps[-1])


def stepping_unless_euler(problem: SDEProblem, scheme: Scheme) -> Stepping | None:
    """Return None for Euler's scheme, which alone needs no formulas and so can run callables."""
    return None if scheme == EULER else stepping_of(problem, scheme)

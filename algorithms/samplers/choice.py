"""Find the level sampler of a problem."""

from typing import Any

from algorithms.costs.shapes import OwnShape, Problem, checked_problem, shape_of
from algorithms.engines.choice import choose_engine
from algorithms.noise.variants import DEFAULT_VARIANT
from algorithms.samplers.own import OwnSampler
from algorithms.samplers.paths import PathSampler
from algorithms.samplers.sampler import LevelSampler
from problems.parsing.written_problem import define
from problems.sde.problem import SDEProblem, interpret


def described_problem(request: dict[str, Any]) -> Problem:
    """Return the problem that a sampler described for a record."""
    return interpret(define(**request["problem"]))


def sampler_for(
    problem: Problem,
    engine: str | None = None,
    variant: str = DEFAULT_VARIANT,
    brownian: str | None = None,
    scheme: str | None = None,
) -> LevelSampler:
    """Return the sampler, or raise if this is no problem or the engine cannot run it."""
    shape = shape_of(checked_problem(problem), variant, brownian, scheme)
    if isinstance(shape, OwnShape):
        choose_engine(engine, compilable=False)
        return OwnSampler(shape)
    assert isinstance(problem, SDEProblem)
    return PathSampler(problem, shape, choose_engine(engine, problem.formulas is not None))

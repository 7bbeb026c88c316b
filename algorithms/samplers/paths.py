"""The level sampler of an SDE."""

import functools
import math
from typing import Any

import attrs

from algorithms.costs.shapes import PathShape
from algorithms.engines.choice import make_engine
from algorithms.engines.engine import Engine, Tick, Values
from algorithms.engines.plain import MAX_FLOATS, NumpyEngine
from algorithms.noise.rows import Block
from algorithms.schemes.choice import stepping_of
from ibc.streams import Stream
from problems.doubts import traits_of
from problems.sde import SDEProblem
from problems.traits import Traits

# The compiled engine counts steps in 64-bit integers.
_FINEST_COMPILED_LEVEL = 62


class PathSampler:
    """Level ℓ takes 2^ℓ steps of a scheme, on one of the two engines."""

    def __init__(self, problem: SDEProblem, shape: PathShape, engine: str) -> None:
        self._problem, self.name, self.shape, self.engine = problem, problem.name, shape, engine
        plain = NumpyEngine(problem, shape)
        self.of_words, self.paths = plain.of_words, plain.paths

    def __reduce__(self) -> tuple[Any, ...]:
        return PathSampler, (self._problem, self.shape, self.engine)

    @functools.cached_property
    def traits(self) -> Traits:
        scheme = self.shape.scheme
        if not scheme.needs_formulas:
            return attrs.evolve(traits_of(self._problem), strong_order=scheme.strong_order)
        stepping = stepping_of(self._problem, scheme)
        traits = traits_of(self._problem, stepping.sees_all_extremes)
        # The antithetic path makes up for the Lévy areas only in part, and not at all at a jump.
        # A chance of survival is steep near the barrier.
        order = 0.75 if stepping.antithetic or stepping.lost_its_jump else math.inf
        jumps = traits.jumps and not stepping.lost_its_jump
        return attrs.evolve(traits, strong_order=min(order, scheme.strong_order), jumps=jumps)

    @functools.cached_property
    def _built(self) -> Engine:
        return make_engine(self._problem, self.shape, self.engine)

    def floats(self, level: int) -> int:
        return max(len(self._problem.x0), self._problem.noises) << level

    def can_run(self, level: int) -> bool:
        if self.engine == "numba":
            return level <= _FINEST_COMPILED_LEVEL
        return self.floats(level) <= MAX_FLOATS

    def prepare(self) -> None:
        self._built  # noqa: B018

    def describe(self) -> dict[str, Any] | None:
        definition = self._problem.definition
        return None if definition is None else definition.to_dict()

    def values(self, stream: Stream, block: Block, tick: Tick) -> Values:
        return self._built.values(stream, block, tick)

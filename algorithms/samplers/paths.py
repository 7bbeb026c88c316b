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
from algorithms.schemes.choice import stepping_unless_euler
from algorithms.schemes.corrected_forms import was_corrected
from algorithms.schemes.scheme import Stepping
from ibc.expressions.tree import JUMPS
from ibc.sources.byte_streams import Stream
from problems.convergence.traits import GridRisk, Traits, WeakOrder
from problems.convergence.traits_from_formulas import traits_of
from problems.formulas.form_checks import KINKS, applies, states_in, vanishing_roots
from problems.formulas.path_readings import Final
from problems.formulas.sde_formulas import Formulas
from problems.sde.problem import SDEProblem

# The compiled engine counts steps in 64-bit integers.
_FINEST_COMPILED_LEVEL = 62


def _is_smooth(formulas: Formulas) -> bool:
    """Say whether a weak order above 1 can hold: smooth coefficients, and f continuous in X(T)."""
    f, entries = formulas.functional, formulas.coefficients.entries
    if f.stop is not None or f.may_jump or any(type(each) is not Final for each in f.readings):
        return False
    return not (applies((*JUMPS, *KINKS), entries, but=()) or vanishing_roots(entries))


def _with_weak_order(traits: Traits, best: float) -> Traits:
    """Put another weak order in the place of order 1, which `traits_of` assumes of a scheme."""

    def changed(order: WeakOrder) -> WeakOrder:
        if order.best < 1:
            return order
        slowest = order.slowest * min(1, best)
        return attrs.evolve(order, best=best, slowest=slowest, assumed=order.assumed * best)

    def grid_risk(finest: int) -> GridRisk | None:
        found = traits.grid_risk(finest)
        return found and attrs.evolve(found, order=found.order and changed(found.order))

    # A reason to distrust coarse grids may lower the order, and never raises it above 1.
    return attrs.evolve(
        traits, order=changed(traits.order), grid_risk=grid_risk if best < 1 else traits.grid_risk
    )


class PathSampler:
    """Level ℓ takes 2^ℓ steps of a scheme, on one of the two engines."""

    def __init__(self, problem: SDEProblem, shape: PathShape, engine: str) -> None:
        self._problem, self.name, self.shape, self.engine = problem, problem.name, shape, engine
        plain = NumpyEngine(problem, shape)
        self.of_words, self.paths = plain.of_words, plain.paths

    def __reduce__(self) -> tuple[Any, ...]:
        return PathSampler, (self._problem, self.shape, self.engine)

    @functools.cached_property
    def _stepping(self) -> Stepping | None:
        return stepping_unless_euler(self._problem, self.shape.scheme)

    @functools.cached_property
    def _has_first_order(self) -> bool:
        """Whether bridges serve all extremes, and their states' noise has no root that can be 0."""
        if not (self._stepping and self._problem.formulas):
            return False
        b, margins = self._problem.formulas.coefficients.b, self._stepping.margins
        bridged = {name for margin in margins for name in states_in(margin)}
        rows = (entry for name in bridged for entry in b[int(name[1:])])
        return bool(margins) and not vanishing_roots(rows) & bridged

    @functools.cached_property
    def traits(self) -> Traits:
        scheme, stepping = self.shape.scheme, self._stepping
        if stepping is None or self._problem.formulas is None:
            return attrs.evolve(traits_of(self._problem), strong_order=scheme.strong_order)
        chooses = len(stepping.margins) > max(1, stepping.uniforms)
        chooses |= applies(KINKS, stepping.margins)
        traits = traits_of(self._problem, self._has_first_order, chooses)
        if scheme.weak_order < 1 or (scheme.weak_order > 1 and _is_smooth(self._problem.formulas)):
            traits = _with_weak_order(traits, scheme.weak_order)
        # The antithetic path makes up for the Lévy areas only in part, and a smoothed jump leaves
        # f steep. Either lowers the strong order, as does an extreme that is read on the grid.
        order = 0.75 if stepping.antithetic or stepping.smoothed else math.inf
        order = 0.5 if stepping.why_grid_only else order
        jumps = traits.jumps and not stepping.smoothed
        return attrs.evolve(
            traits,
            strong_order=min(order, scheme.strong_order),
            jumps=jumps,
            smoothed=stepping.smoothed,
            weighs_crossings=bool(stepping.margins) and not stepping.uniforms,
        )

    @property
    def between_breakpoints(self) -> str | None:
        if not self._stepping or not (self._stepping.margins or self._stepping.why_grid_only):
            return None
        if reason := self._stepping.why_grid_only:
            return f"not looked at, so the plain grid leaves weak order 1/2: {reason}"
        seen = "sampled" if self._stepping.uniforms else "the chance of a crossing is computed"
        root = ", at weak order 1/2 since the noise has a root that may reach zero"
        return f"{seen} from a Brownian bridge{'' if self._has_first_order else root}"

    @property
    def was_corrected(self) -> bool:
        formulas, stepping = self._problem.formulas, self._stepping
        return bool(formulas and stepping and was_corrected(formulas, self.shape.scheme, stepping))

    def on_plain_grid(self) -> "PathSampler | None":
        if not (self._stepping and self._stepping.looks_between):
            return None
        shape = PathShape(self.shape.noises, self.shape.increments)
        return PathSampler(self._problem, shape, self.engine)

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

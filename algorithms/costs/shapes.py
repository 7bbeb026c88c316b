"""The shapes of an SDE's levels, and of a user's own."""

from typing import Any

import attrs

from algorithms.levels.shape import RowFormat
from algorithms.noise.increments import STEPS, Increments
from algorithms.schemes.euler import EULER
from algorithms.schemes.scheme import Scheme
from ibc.errors import InputError, quoted
from problems.levels import LevelProblem
from problems.sde import SDEProblem

Problem = SDEProblem | LevelProblem


@attrs.frozen
class PathShape:
    """Level ℓ has 2^ℓ steps, driven by `noises` Brownian motions."""

    noises: Any
    increments: Increments = STEPS
    scheme: Scheme = EULER

    def row(self, level: int, q: int) -> RowFormat:
        return self.increments.row(level, q, self.noises)

    def words(self, level: Any) -> Any:
        return self.noises * 2**level

    def row_bits(self, level: Any, q: Any) -> Any:
        return self.increments.row_bits(level, q, self.noises)

    def added_bits(self, level: Any, q: Any) -> Any:
        return self.increments.added_bits(level, q, self.noises)

    def counts(self, level: Any, coupled: bool) -> dict[str, Any]:
        paths = [2**level, 2 ** (level - 1)] if coupled else [2**level]
        return {
            "evaluations": len(paths),
            "information_cost": sum(steps + 1 for steps in paths),
            "quantile_calls": self.increments.quantiles(level, self.noises, coupled),
            **dict.fromkeys(self.scheme.counts, sum(paths)),
        }

    def steps(self, level: int) -> int:
        return 1 << level

    def to_dict(self) -> dict[str, Any]:
        chosen = {"brownian": self.increments.name, "scheme": self.scheme.name}
        return {key: name for key, name in chosen.items() if name not in (STEPS.name, EULER.name)}


@attrs.frozen
class OwnShape:
    """The levels of a `LevelProblem`. Above level 0 its function always makes both values."""

    problem: LevelProblem

    def row(self, level: int, q: int) -> RowFormat:
        return RowFormat.even(self.words(level), q)

    def words(self, level: Any) -> Any:
        return self.problem.words_on(level)

    def row_bits(self, level: Any, q: Any) -> Any:
        return q * self.words(level)

    def added_bits(self, level: Any, q: Any) -> Any:
        return q * max(0, self.words(level) - max(map(self.words, range(level))))

    def counts(self, level: Any, coupled: bool) -> dict[str, Any]:
        costs = [self.problem.cost_on(k) for k in (level, level - 1) if k >= 0]
        return {"evaluations": len(costs), "information_cost": sum(costs)}

    def steps(self, level: int) -> int:
        return max(self.problem.words_on(level), self.problem.cost_on(level))

    def to_dict(self) -> dict[str, Any]:
        return {}


def shape_of(problem: Problem) -> PathShape | OwnShape:
    """Return the shape of a problem's levels, or raise if it is no problem."""
    if isinstance(problem, LevelProblem):
        return OwnShape(problem)
    if isinstance(problem, SDEProblem):
        return PathShape(problem.noises)
    raise InputError(
        f"expected an SDEProblem or a LevelProblem, not {quoted(problem)}. Make one with "
        "load_problem, SDEProblem.from_expressions, SDEProblem.from_callables or LevelProblem."
    )

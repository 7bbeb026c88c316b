"""The shapes of an SDE's levels, and of a user's own."""

import itertools
from typing import Any, NoReturn

import attrs

from algorithms.levels.schedule import Schedule
from algorithms.levels.shape import RowFormat, Segment
from algorithms.noise.bridges import BROWNIANS
from algorithms.noise.increments import STEPS, Increments
from algorithms.noise.variant import Variant
from algorithms.noise.variants import choice_named, variant_named
from algorithms.schemes.choice import SCHEMES, stepping_of, stepping_unless_euler
from algorithms.schemes.euler import EULER
from algorithms.schemes.scheme import Scheme
from ibc.core.errors import InputError, quoted
from problems.sde.level_problem import LevelProblem
from problems.sde.problem import SDEProblem

Problem = SDEProblem | LevelProblem

# A level's sums of four powers, the three sums over the levels that make the estimate and its
# interval, and a word that is half read.
_SUMS = 8


def unusual(brownian: str, scheme: str) -> dict[str, Any]:
    """Return those of the two choices that are not the paper's, as JSON."""
    chosen = {"brownian": brownian, "scheme": scheme}
    return {key: name for key, name in chosen.items() if name not in (STEPS.name, EULER.name)}


@attrs.frozen
class PathShape:
    """Level ℓ has 2^ℓ steps, driven by `noises` Brownian motions.

    After the words of its path, a row has `uniforms` more words for each step. `followed` is the
    number of a path's states and readings, where that matters and the problem is known.
    """

    noises: Any
    increments: Increments = STEPS
    scheme: Scheme = EULER
    uniforms: int = 0
    antithetic: bool = False
    followed: int | None = None

    def row(self, level: int, q: int) -> RowFormat:
        words = [
            (each.bits, each.normals * self.noises) for each in self.increments.parts(level, q)
        ]
        words += [(q, self.uniforms << level)] * bool(self.uniforms)
        alike = itertools.groupby(words, lambda pair: pair[0])
        return RowFormat(q, tuple(Segment(sum(n for _, n in g), bits, bits) for bits, g in alike))

    def words(self, level: Any) -> Any:
        return (self.noises + self.uniforms) * 2**level

    def row_bits(self, level: Any, q: Any) -> Any:
        return self.increments.row_bits(level, q, self.noises) + q * self.uniforms * 2**level

    def added_bits(self, level: Any, q: Any) -> Any:
        return self.increments.added_bits(level, q, self.noises) + q * self.uniforms * 2 ** (
            level - 1
        )

    def paths(self, level: Any, coupled: bool) -> list[Any]:
        """The steps of a sample's paths: the fine one, the coarse one, and the antithetic one."""
        return (
            [2**level, 2 ** (level - 1), 2**level][: 2 + self.antithetic] if coupled else [2**level]
        )

    def counts(self, level: Any, coupled: bool) -> dict[str, Any]:
        paths = self.paths(level, coupled)
        return {
            "evaluations": len(paths),
            "information_cost": sum(steps + 1 for steps in paths),
            "quantile_calls": self.increments.quantiles(level, self.noises, coupled),
            **self.scheme.counts_of(sum(paths)),
        }

    def q_for(self, schedule: Schedule) -> int | None:
        return schedule.q if schedule.eps is None else self.increments.q_for_eps or schedule.q

    def longest_word(self, level: int, q: int) -> int:
        return self.increments.longest_word(level, q)

    def steps(self, level: int) -> int:
        return 1 << level

    def numbers_kept(self) -> Any:
        """Each path also keeps whether it has stopped, and a coarse step needs two increments."""
        followed = self.noises + 1 if self.followed is None else self.followed
        return (2 + self.antithetic) * (followed + 1) + 2 * self.noises + _SUMS

    def to_dict(self) -> dict[str, Any]:
        return unusual(self.increments.name, self.scheme.name)


@attrs.frozen
class OwnShape:
    """The levels of a `LevelProblem`. Above level 0 its function always makes both values."""

    problem: LevelProblem

    def row(self, level: int, q: int) -> RowFormat:
        return RowFormat(q, (Segment(self.words(level), q, q),))

    def words(self, level: Any) -> Any:
        return self.problem.words_on(level)

    def row_bits(self, level: Any, q: Any) -> Any:
        return q * self.words(level)

    def added_bits(self, level: Any, q: Any) -> Any:
        return q * max(0, self.words(level) - max(map(self.words, range(level))))

    def counts(self, level: Any, coupled: bool) -> dict[str, Any]:
        costs = [self.problem.cost_on(k) for k in (level, level - 1) if k >= 0]
        return {"evaluations": len(costs), "information_cost": sum(costs)}

    def q_for(self, schedule: Schedule) -> int | None:
        return schedule.q

    def longest_word(self, level: int, q: int) -> int:
        return q

    def steps(self, level: int) -> int:
        return max(self.problem.words_on(level), self.problem.cost_on(level))

    def numbers_kept(self) -> NoReturn:
        raise _keeps_too_much("a LevelProblem's function may keep its whole row")

    def to_dict(self) -> dict[str, Any]:
        return {}


def shape_of(
    problem: Problem | int, variant: str, brownian: str | None = None, scheme: str | None = None
) -> PathShape | OwnShape:
    """Return the shape of a problem's levels. An integer is the number of Brownian motions."""
    rows = variant_named(variant)
    shape = _shape_for(problem, rows, brownian, scheme)
    return _read_once(problem, shape) if rows.reads_once else shape


def _keeps_too_much(reason: str, way_out: str = "Choose another variant") -> InputError:
    return InputError(
        f"nisan needs a run that reads each row once, in order, and keeps few numbers, but "
        f"{reason}. {way_out}."
    )


def _read_once(problem: Problem | int, shape: PathShape | OwnShape) -> PathShape:
    """Count what a path keeps, or raise if that may grow with its length."""
    if isinstance(shape, OwnShape):
        shape.numbers_kept()
    if shape.increments.by_scales:
        reason = f"{shape.increments.name} keeps the coarse scales of a whole path"
        raise _keeps_too_much(reason, "Use --brownian steps")
    if shape.uniforms:
        reason = f"here {shape.scheme.name} reads its uniform numbers from a second part of the row"
        raise _keeps_too_much(reason, "Use --scheme euler")
    if not isinstance(problem, SDEProblem):
        return shape
    if problem.formulas is None:
        way_out = "Give the problem as expressions, or choose another variant"
        raise _keeps_too_much("a Python function may keep a whole path", way_out)
    stepping = stepping_of(problem, shape.scheme)
    return attrs.evolve(shape, followed=len(stepping.x0) + len(stepping.functional.readings))


def _shape_for(
    problem: Problem | int, rows: Variant, brownian: str | None, scheme: str | None
) -> PathShape | OwnShape:
    if isinstance(problem, LevelProblem):
        if brownian or scheme:
            raise InputError("a LevelProblem makes its own paths. Leave out brownian and scheme.")
        return OwnShape(problem)
    if brownian is None:
        brownian = "bridge" if rows.quasi_random else STEPS.name
    increments = choice_named("brownian", brownian, BROWNIANS)
    chosen = choice_named("scheme", EULER.name if scheme is None else scheme, SCHEMES)
    if increments.q_for_eps and not rows.uses_bits:
        raise InputError(f"{rows.name} draws no bits to grade. Use bridge, or another variant.")
    if isinstance(problem, int):
        if chosen != EULER and problem > 1:
            raise InputError(
                f"the counts of {chosen.name} depend on the problem. Give the problem."
            )
        return PathShape(problem, increments, chosen)
    if (stepping := stepping_unless_euler(problem, chosen)) is None:
        return PathShape(problem.noises, increments, chosen)
    if stepping.looks_between and increments.q_for_eps:
        raise InputError(
            f"on this problem {chosen.name} looks between breakpoints, and the last words of "
            f"{brownian} are too short for that. Use bridge, or the scheme euler."
        )
    return PathShape(problem.noises, increments, chosen, stepping.uniforms, stepping.antithetic)


def checked_problem(problem: Any) -> Problem:
    """Return the argument, or raise if it is no problem."""
    if isinstance(problem, Problem):
        return problem
    raise InputError(
        f"expected an SDEProblem or a LevelProblem, not {quoted(problem)}. Make one with "
        "load_problem, SDEProblem.from_expressions, SDEProblem.from_callables or LevelProblem."
    )

"""The Brownian bridge that a barrier's margin follows between two breakpoints.

The bridge has the variance that the margin has at the start of the step. A coarse step takes the
bridge's midpoint from its two fine increments. Given the step's own increment, the two halves have
the law of the whole. So the sum telescopes, and the coarse path stays close to the fine one.

Of several barriers, a step considers only the one that it is likeliest to cross. That errs only
where two of them meet, by an error of higher order than the step. The choice depends on the step's
ends alone, so the sum still telescopes.
"""

import itertools
from collections.abc import Sequence

import attrs

from algorithms.schemes.barriers import TIE, Barrier
from algorithms.schemes.scheme import STEP, Stages, imbalance
from ibc.expressions.algebra import ONE, ZERO, apply, derivative, plus, square, times
from ibc.expressions.tree import Expression, Name, substitute
from problems.formulas.coefficients import Coefficients
from problems.formulas.form_checks import states_in
from problems.formulas.names import TIME, state_name

# The distance to a barrier that does not count in this step.
_FAR = 1e300


def slopes_of(margin: Expression, coefficients: Coefficients) -> list[Expression]:
    """The margin's own diffusion coefficient for each Brownian motion: its gradient times b."""
    used = [int(name[1:]) for name in sorted(states_in(margin))]
    gradient = {i: derivative(margin, state_name(i)) for i in used}
    columns = range(len(coefficients.b[0]))
    return [plus(*(times(g, coefficients.b[i][j]) for i, g in gradient.items())) for j in columns]


def variance_of(slopes: Sequence[Expression]) -> Expression:
    """The variance over a step of an expression with these slopes."""
    return times(plus(*map(square, slopes)), STEP)


def after_the_step(node: Expression) -> Expression:
    """The expression at the end of the step, where state i has the name new{i}."""
    later: dict[str, Expression] = {name: Name(f"new{name[1:]}") for name in states_in(node)}
    return substitute(node, later | {TIME: plus(Name(TIME), STEP)})


@attrs.frozen
class MarginBridge:
    """The margin of the nearest barrier, within a step. `index` numbers the bridges from 0."""

    index: int
    barriers: tuple[Barrier, ...]
    coefficients: Coefficients = attrs.field(eq=False)

    def name(self, what: str) -> Name:
        return Name(f"{what}{self.index}")

    @property
    def chooses(self) -> bool:
        """Whether a step may have several barriers to choose from, or none."""
        return len(self.barriers) > 1 or self.barriers[0].window != ONE

    def if_any(self, value: Expression, otherwise: float) -> Expression:
        """`value` in a step that has chosen a barrier, and `otherwise` in one that has none."""
        if not self.chooses:
            return value
        return apply("where", apply("<", self.name("distance"), _FAR), value, otherwise)

    def _of_the_nearest(self, values: Sequence[Expression]) -> Expression:
        found = values[0]
        for k, value in enumerate(values[1:], 1):
            if value != found:
                found = apply("where", apply("==", self.name("nearest"), k), value, found)
        return found

    def margin(self, at_the_end: bool = False) -> Expression:
        """The margin at the start of the step, or at its end."""
        margins = [each.margin for each in self.barriers]
        return self._of_the_nearest([*map(after_the_step, margins)] if at_the_end else margins)

    def slopes(self, at_the_end: bool = False) -> list[Expression]:
        """The margin's diffusion coefficients, at the start of the step or at its end."""
        rows = (slopes_of(each.margin, self.coefficients) for each in self.barriers)
        return [
            self._of_the_nearest([*map(after_the_step, column)] if at_the_end else column)
            for column in zip(*rows, strict=True)
        ]

    def _choice(self) -> Stages:
        """Name the nearest barrier whose window is open in the middle of the step.

        A bridge crosses with the chance exp(−2·distance), so the distance has no units.
        """
        midway = {TIME: plus(Name(TIME), times(0.5, STEP))}
        least, nearest, own = self.name("distance"), self.name("nearest"), self.name("candidate")
        stages = [{least.name: plus(_FAR), nearest.name: ZERO}]
        for k, each in enumerate(self.barriers):
            room = times(apply("min", each.margin, 0), after_the_step(each.margin))
            variance = variance_of(slopes_of(each.margin, self.coefficients))
            is_nearer = apply("<", plus(own, times(TIE, apply("abs", own))), least)
            # Without noise, or without a value, a margin is left to the breakpoints.
            counts = apply("where", apply("is finite", own), is_nearer, 0)
            if each.window != ONE:
                counts = apply("where", substitute(each.window, midway), counts, 0)
            stages += [
                {own.name: apply("/", room, variance)},
                {
                    least.name: apply("where", counts, own, least),
                    nearest.name: apply("where", counts, k, nearest),
                },
            ]
        return tuple(stages)

    def stages(self, in_halves: bool) -> Stages:
        """Assign the bridge's start, end and variance, and if `in_halves` its midpoint."""
        slopes, start, end = self.slopes(), self.name("start"), self.name("end")
        shift = plus(*(times(slope, imbalance(j)) for j, slope in enumerate(slopes)))
        known = {
            start.name: self.margin(),
            end.name: self.margin(at_the_end=True),
            self.name("variance").name: variance_of(slopes),
        }
        middle = {self.name("middle").name: times(0.5, plus(start, end, shift))}
        return *(self._choice() if self.chooses else ()), known, middle if in_halves else {}

    def pieces(self, in_halves: bool) -> list[tuple[Name, Name, Expression]]:
        """The start, the end and the variance of the whole bridge, or of each of its halves."""
        points = [*map(self.name, ("start", "middle", "end") if in_halves else ("start", "end"))]
        variance = times(0.5 if in_halves else 1, self.name("variance"))
        return [(a, b, variance) for a, b in itertools.pairwise(points)]


def with_stages_between(plain: Stages, between: Stages, added: dict[str, Expression]) -> Stages:
    """Put stages between a step's move and its end. They know state i after the move as new{i}.

    `added` has the values of further states.
    """
    new = {name: f"new{name[1:]}" for name in plain[-1]}
    moved = {new[name]: value for name, value in plain[-1].items()}
    last: dict[str, Expression] = {name: Name(later) for name, later in new.items()}
    return (*plain[:-1], moved, *filter(None, between), last | added)

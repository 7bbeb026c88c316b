"""Integration of Lip₁ functions on [0, 1], where a rule's worst error can be computed exactly."""

import itertools
import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

import attrs

from ibc.core.errors import InputError, quoted, whole_number
from ibc.core.rationals import as_fraction
from ibc.laws.analysis import Instance
from ibc.model.algorithm_as_function import AnyAlgorithm
from ibc.model.algorithm_as_maps import Algorithm
from ibc.model.audit import Evaluation, run
from ibc.model.oracle import Oracle


def unit_interval_cost(point: Any) -> int | float:
    """c = 1 on [0, 1], and ∞ elsewhere."""
    try:
        return 1 if 0 <= point <= 1 else math.inf
    except (TypeError, ValueError):
        raise InputError(f"a point must be a number in [0, 1], not {quoted(point)}.") from None


def _exact(values: Iterable[Any]) -> tuple[Fraction, ...]:
    if not isinstance(values, Iterable):
        raise InputError(f"points and weights are lists, and {quoted(values)} is not one.")
    return tuple(as_fraction("each point and weight", value) for value in values)


@attrs.frozen
class QuadratureRule:
    """The rule f ↦ Σ weights[i]·f(points[i]), for the integral of f over [0, 1].

    Parameters
    ----------
    points, weights : iterable of real numbers
        A float is the rational that it is, so write a third as ``Fraction(1, 3)``.

    Raises
    ------
    InputError
        Unless there are one or more points in [0, 1], and a weight for each.

    Examples
    --------
    >>> from problems import QuadratureRule
    >>> trapezoid = QuadratureRule([0, 0.5, 1], [0.25, 0.5, 0.25])
    >>> print(trapezoid.worst_error, QuadratureRule.midpoint(3).worst_error)
    1/8 1/12
    """

    points: tuple[Fraction, ...] = attrs.field(converter=_exact)
    weights: tuple[Fraction, ...] = attrs.field(converter=_exact)

    def __attrs_post_init__(self) -> None:
        if (
            not 0 < len(self.points) == len(self.weights)
            or not 0 <= min(self.points) <= max(self.points) <= 1
        ):
            raise InputError("a rule needs one or more points in [0, 1], and a weight for each.")

    @classmethod
    def midpoint(cls, n: int) -> "QuadratureRule":
        """The best deterministic rule with n points. Its worst error is 1/(4n).

        Parameters
        ----------
        n : int
            At least 1.

        Returns
        -------
        QuadratureRule
        """
        n = whole_number("n", n, 1)
        return cls([Fraction(2 * i + 1, 2 * n) for i in range(n)], [Fraction(1, n)] * n)

    @classmethod
    def of(cls, algorithm: AnyAlgorithm) -> "QuadratureRule":
        """Read off the rule of a deterministic algorithm that is linear and not adaptive.

        Parameters
        ----------
        algorithm : Algorithm, RefinedAlgorithm or function
            That it is a rule is assumed, and tried only on a few functions.

        Returns
        -------
        QuadratureRule

        Raises
        ------
        InputError
            If it draws anything, or fails those trials.
        """
        if getattr(algorithm, "draws", "nothing") != "nothing":
            raise InputError("only a deterministic algorithm is a rule. Derandomise it first.")
        trace = run(algorithm, Oracle(lambda x: Fraction(0), unit_interval_cost), trace=True).trace
        points = sorted(set(_exact(e.point for e in trace or () if isinstance(e, Evaluation))))
        weights = [run(algorithm, _indicator(point)).value for point in points]
        rule = cls(points, weights)
        for trial in (Oracle(lambda x: Fraction(1)), rule._extremal()):
            linear = sum(
                w * trial.function(x) for x, w in zip(rule.points, rule.weights, strict=True)
            )
            if not math.isclose(run(algorithm, trial).value, linear, abs_tol=1e-12):
                raise InputError("the algorithm is adaptive or not linear, so it is not a rule.")
        return rule

    @property
    def algorithm(self) -> Algorithm:
        """The rule as a deterministic algorithm."""
        return Algorithm.deterministic(
            psi=lambda values: self.points[len(values)],
            tau=lambda values: len(values) == len(self.points),
            phi=lambda values: sum(w * y for w, y in zip(self.weights, values, strict=True)),
        )

    @property
    def worst_error(self) -> Fraction | float:
        """The worst error over Lip₁: the Wasserstein distance ∫|F(t) − t| dt to the uniform law.

        F is the rule's distribution function. Lip₁ holds all constants, so the error is infinite
        unless the weights sum to exactly 1; three floats 1/3 do not.
        """
        if sum(self.weights) != 1:
            return math.inf
        return sum((b - a) * abs(level - (a + b) / 2) for a, b, level in self._pieces())

    @property
    def worst_instance(self) -> Instance:
        """A function in Lip₁ that attains `worst_error`, where that is finite."""
        integral = sum(
            _sign(level - (a + b) / 2) * (b - a) * (1 - (a + b) / 2)
            for a, b, level in self._pieces()
        )
        return Instance(self._extremal(), integral)

    def _pieces(self) -> Iterator[tuple[Fraction, Fraction, Fraction]]:
        """Yield intervals (a, b), with the value of F there, on which F(t) − t keeps its sign."""
        nodes = sorted(zip(self.points, self.weights, strict=True))
        edges = [Fraction(0), *(point for point, _ in nodes), Fraction(1)]
        levels = itertools.accumulate((weight for _, weight in nodes), initial=Fraction(0))
        for (a, b), level in zip(itertools.pairwise(edges), levels, strict=True):
            crossing = min(max(level, a), b)
            yield from ((a, crossing, level), (crossing, b, level))

    def _extremal(self) -> Oracle:
        """The function with f(0) = 0 whose slope is the sign of F(t) − t."""
        slopes = [(a, b, _sign(level - (a + b) / 2)) for a, b, level in self._pieces()]

        def function(point: Any) -> Fraction:
            x = as_fraction("a point", point)
            return sum((s * (min(x, b) - a) for a, b, s in slopes if a < x), Fraction(0))

        return Oracle(function, unit_interval_cost)


def _sign(x: Fraction) -> int:
    return (x > 0) - (x < 0)


def _indicator(point: Fraction) -> Oracle:
    return Oracle(lambda x: Fraction(int(x == point)), unit_interval_cost)

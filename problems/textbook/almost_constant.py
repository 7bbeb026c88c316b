"""The paper's example of integrating a function on [0, 1] that is constant almost everywhere.

One random number solves it with error 0. No deterministic or random-bit algorithm has any bound on
its error, because it reaches only countably many points, and `adversary` shows that.
"""

import functools
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import attrs

from ibc.core.errors import IbcError, quoted, whole_number
from ibc.core.exact_or_bounded import Bounds
from ibc.core.rationals import as_fraction, in_full, rational_or_none
from ibc.laws.analysis import Instance
from ibc.laws.tree_walk import Leaf, Tree
from ibc.laws.walk_setup import WalkSetup
from ibc.model.algorithm_as_function import AnyAlgorithm, program_of
from ibc.model.algorithm_as_maps import Algorithm
from ibc.model.audit import run
from ibc.model.oracle import Oracle
from ibc.showing.output_formatting import as_json, as_text, bounds_as_text
from ibc.showing.pages import Facts, Page, Shown, summary
from ibc.sources.bit_source import BitSource
from ibc.sources.random_reals import RandomReal
from problems.textbook.lipschitz_quadrature import unit_interval_cost

# The depth at which the adversary first cuts the tree, and its growth until some run stops.
_FIRST_DEPTH = 64
_DEEPER = 16

one_random_number = Algorithm(
    psi=lambda reals, values: reals[0],
    tau=lambda reals, values: True,
    phi=lambda reals, values: values[0],
    draws="reals",
)


def _key(point: Any) -> Any:
    """Equal numbers have one key, whatever their types. An irrational stays as it was given."""
    rational = rational_or_none(point)
    return point if rational is None else rational


def _by_key(values: Mapping[Any, Any]) -> dict[Any, Any]:
    return {_key(point): value for point, value in values.items()}


@attrs.frozen(eq=False)
class AlmostConstant:
    """A function that is `constant` but for a null set, and so has that integral.

    Parameters
    ----------
    constant : number
    exceptions : mapping, optional
        Its values at finitely many points.
    at_rationals : number, optional
        Its value at all other rationals, every float among them.

    Examples
    --------
    >>> from ibc import BitSource, run
    >>> from problems import AlmostConstant, one_random_number
    >>> f = AlmostConstant(7, at_rationals=0)
    >>> f(0.5), run(one_random_number, f.instance.oracle, BitSource.from_seed(0)).value
    (0, 7)
    """

    constant: Any = attrs.field(repr=quoted)
    exceptions: Mapping[Any, Any] = attrs.field(factory=dict, converter=_by_key, repr=False)
    at_rationals: Any = attrs.field(default=None, kw_only=True)

    def __call__(self, point: Any) -> Any:
        key = point if isinstance(point, RandomReal) else _key(point)
        is_special = self.at_rationals is not None and isinstance(key, Fraction)
        return self.exceptions.get(key, self.at_rationals if is_special else self.constant)

    @property
    def instance(self) -> Instance:
        """The function as an oracle of cost 1 on [0, 1], with its integral."""
        return Instance(Oracle(self, unit_interval_cost), self.constant)


@attrs.frozen(kw_only=True, repr=False)
class Fooling(Shown):
    """What `adversary` returns: a member of the class, and the algorithm's error on it.

    Attributes
    ----------
    function : AlmostConstant
    squared_error, error : Bounds
        Found by running the algorithm. The runs that were followed alone account for the lower
        bound, and the others can only add to it.
    unexplored : Fraction
        The probability of those others.

    Examples
    --------
    >>> from problems import adversary
    >>> fooling = adversary(lambda source, f: f(0.5), bound=10)
    >>> fooling.function(0.5), fooling.error > 10
    (0, True)
    """

    function: AlmostConstant
    squared_error: Bounds
    unexplored: Fraction

    @property
    def error(self) -> Bounds:
        """e(A, f), in floats."""
        return self.squared_error.root()

    def to_dict(self) -> dict[str, Any]:
        """Return JSON, with fractions as text."""
        return {
            "integral": as_json(self.function.constant),
            "squared_error": self.squared_error.to_dict(),
            "error": self.error.to_dict(),
            "unexplored": in_full(self.unexplored),
        }

    def __repr__(self) -> str:
        integral = quoted(self.function.constant)
        return summary(self, integral=integral, error=bounds_as_text(self.error))

    def _page(self) -> Page:
        rows = [
            ("integral of f", as_text(self.function.constant)),
            ("error on f", bounds_as_text(self.error)),
            ("probability unexplored", as_text(self.unexplored)),
        ]
        return [
            "f is 0 wherever the algorithm was seen to ask, and constant almost everywhere.",
            Facts(rows),
        ]


def adversary(
    algorithm: AnyAlgorithm,
    bound: Any,
    *,
    max_runs: int = 4096,
    max_bits: int = 2**18,
    max_evaluations: int = 10**6,
) -> Fooling:
    """Build a member of the class on which the algorithm's error exceeds `bound`.

    It is 0 at all rationals and wherever else the algorithm asks, on up to `max_runs` paths, and a
    large constant everywhere else. So the algorithm cannot tell it from the zero function. The
    constant makes the paths that were followed suffice, however small their probability.

    Parameters
    ----------
    algorithm : Algorithm, RefinedAlgorithm or function
        It is deterministic or draws bits, and asks f at points of [0, 1].
    bound : real number
    max_runs : int, optional
        The most paths to follow.
    max_bits, max_evaluations : int, optional
        The number of bits after which a path is cut.

    Returns
    -------
    Fooling

    Raises
    ------
    InputError
        If the algorithm draws random numbers, or an output is no number.
    IbcError
        If no run stops within the limits, or the algorithm has other randomness.

    Examples
    --------
    >>> from problems import adversary
    >>> def monte_carlo(source, f):
    ...     return f(source.word(4) / 16)
    >>> adversary(monte_carlo, bound=1000).error > 1000
    True
    """
    limit = max(as_fraction("the bound", bound), Fraction(0))
    points, leaves = _explore(
        algorithm,
        whole_number("max_runs", max_runs, 1),
        whole_number("max_bits", max_bits, 0),
        whole_number("max_evaluations", max_evaluations, 1),
    )
    mass = sum(leaf.probability for leaf in leaves)
    largest = max(abs(leaf.output) for leaf in leaves)
    # Each of those runs is then off by more than (2·bound + 1)/√mass.
    constant = math.ceil(largest) + math.isqrt(math.ceil((2 * limit + 1) ** 2 / mass)) + 1
    function = AlmostConstant(constant, dict.fromkeys(points, 0), at_rationals=0)
    squared = Fraction(0)
    for leaf in leaves:
        audit = run(algorithm, function.instance.oracle, BitSource.from_bits(leaf.answers))
        squared += leaf.probability * (as_fraction("an output", audit.value) - constant) ** 2
    if squared <= limit**2:
        raise IbcError(
            "the algorithm was not fooled when it was run again, so it is not a function of its "
            "bits and values. Look for other randomness, or for state kept between calls."
        )
    error = Bounds(squared, squared if mass == 1 else math.inf)
    return Fooling(function=function, squared_error=error, unexplored=1 - Fraction(mass))


def _explore(
    algorithm: AnyAlgorithm, max_runs: int, max_bits: int, max_evaluations: int
) -> tuple[set[Any], list[Leaf]]:
    """Return the irrationals that are asked of the zero function, and the runs that stop."""
    points: set[Any] = set()

    def zero(point: Any) -> int:
        if not isinstance(point, int | float | Fraction):
            points.add(_key(point))
        return 0

    depth, runs = _FIRST_DEPTH, max_runs
    while True:
        setup = WalkSetup(
            program=program_of(algorithm),
            evaluate=zero,
            price=unit_interval_cost,
            outcome=functools.partial(as_fraction, "an output"),
            bit_by_bit=True,
            max_runs=runs,
            max_bits=min(depth, max_bits),
            max_evaluations=max_evaluations,
        )
        followed = list(Tree(setup).leaves())
        if leaves := [leaf for leaf in followed if not leaf.cut_by]:
            return points, leaves
        if depth >= max_bits or all(leaf.wanted for leaf in followed):
            raise IbcError(
                f"on the zero function no run stopped within {max_bits} bits and {max_evaluations} "
                "evaluations, so the question is undecided. Raise max_bits or max_evaluations, and "
                "check that the algorithm stops."
            )
        depth, runs = depth * _DEEPER, max(1, runs // _DEEPER)

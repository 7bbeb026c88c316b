"""The exact law of an algorithm's output, and its expected cost, from its tree or its chain."""

import functools
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import attrs

from ibc.core.errors import IbcWarning, InputError
from ibc.core.exact_or_bounded import Bounds
from ibc.core.rationals import brief
from ibc.laws.law import ANY_OUTPUT, LawAndCost, Range
from ibc.laws.law_page import law_page
from ibc.laws.walk_setup import (
    DEFAULT_MAX_RUNS,
    SAMPLING,
    Clock,
    NotDeterministicError,
    WalkSetup,
    checked_limits,
    with_signs,
)
from ibc.laws.walks import totals_of
from ibc.model.algorithm_as_function import (
    AnyAlgorithm,
    as_algorithm,
    functions_of,
    program_of,
    ready,
    signs_of_a_misplaced_source,
    takes_no_source,
)
from ibc.model.oracle import NO_ORACLE, Oracle, oracle_or_none, value_at
from ibc.showing.output_formatting import as_json, as_text, bounds_as_text
from ibc.showing.pages import Facts, Page, Shown, summary
from ibc.showing.progress import Progress, part_of, reporting
from ibc.uncounted.callers import Callers
from ibc.uncounted.detection import detecting, warn_of

if TYPE_CHECKING:
    from ibc.showing.figures import Figure

# The number of runs that even a small tree gets, by repeating its paths. Other randomness that
# rarely changes the output would often pass a check of only two runs for each path.
_LEAST_RUNS = 1000
# With more than this unexplored, a sampled law has the narrower bounds.
_USELESS = 0.01


@attrs.frozen(kw_only=True, repr=False)
class Analysis(LawAndCost, Shown):
    """What an algorithm does on one f, as `analyse` returns it. It prints as a table.

    Attributes
    ----------
    law : mapping
        Each output's probability, over the paths that were followed to their end. A real number
        is a `Fraction` here, and a list or an array is a tuple.
    unexplored : Fraction
        The probability of the paths that were cut. `exact` says that it is 0.
    never_stops : Fraction
        The probability of entering states from which no output can be reached.
    expected_bits, expected_evaluations, expected_cost : Bounds
        The cost is the information cost.
    states : int
        The number of keys that `source.state` was given, or that were read off rejection loops.
    subroutines : int
        The number of subroutines that were analysed, once for each set of arguments.
    rests_on_promises : bool
        Whether the answers hold only if the promises of `source.state` and `subroutine` do, since
        those were not tried on all paths.
    promises_checked : bool
        False if their tests were skipped.
    cut_by : tuple of str
        The limits of `analyse` that were reached.
    not_followed : str
        If the walk was cut because wide words could not be followed as ranges, the line and why.
    uncounted : tuple of str
        The signs of randomness that went round the source. If there are any, the answers hold only
        if it has no effect.

    Examples
    --------
    >>> from ibc import analyse
    >>> print(analyse(lambda source: "HT"[source.below(3) // 2]))
    analysis: exact
    <BLANKLINE>
    output  probability   rounded
    ─────────────────────────────
    H               2/3  0.666667
    T               1/3  0.333333
    <BLANKLINE>
    expected bits                   8/3 ≈ 2.66667
    entropy, their lower bound      ≈ 0.918296
    distance to uniform on these 2  1/6 ≈ 0.166667
    likeliest                       H
    least likely                    T
    their ratio                     2
    <BLANKLINE>
    This assumes that the source is the only randomness. Repeated runs showed no other.
    """

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the law."""
        from ibc.laws.law_figure import law_figure

        return law_figure(self)

    def __repr__(self) -> str:
        bits = bounds_as_text(self.expected_bits)
        conditions = {"rests_on_promises": self.rests_on_promises, "uncounted": len(self.uncounted)}
        held = {name: value for name, value in conditions.items() if value}
        held |= (
            {"promises_checked": False} if self.rests_on_promises > self.promises_checked else {}
        )
        return summary(self, exact=self.exact, **held, outputs=len(self.law), expected_bits=bits)

    def _page(self) -> Page:
        return law_page(self)


def _analyse(
    algorithm: AnyAlgorithm,
    oracle: Oracle | None,
    time_limit: float | None = None,
    progress: Progress | None = None,
    least_runs: int = _LEAST_RUNS,
    /,
    **limits: Any,
) -> Analysis:
    oracle, algorithm = oracle_or_none(oracle), as_algorithm(algorithm)
    setup = WalkSetup(
        program=program_of(algorithm),
        callers=Callers.of(functions_of(algorithm)),
        evaluate=functools.partial(value_at, oracle),
        price=oracle.price,
        has_oracle=oracle is not NO_ORACLE,
        least_runs=least_runs,
        clock=Clock(time_limit, progress),
        is_recorded=takes_no_source(algorithm),
        refuses=takes_no_source(algorithm),
        **checked_limits(limits),
    )
    with (
        detecting(*functions_of(algorithm), oracle.function) as signs,
        ready(algorithm),
        setup.clock.interrupting_late_runs(),
    ):
        try:
            totals = totals_of(setup)
        except NotDeterministicError as error:
            raise with_signs(error, algorithm) from None
    if not (totals.bits or totals.evaluations):
        signs += signs_of_a_misplaced_source(algorithm)
    return Analysis.of(totals, signs, setup.check_promises)


def analyse(
    algorithm: AnyAlgorithm,
    oracle: Oracle | None = None,
    *,
    max_bits: int = 64,
    max_evaluations: int = 10_000,
    max_runs: int = DEFAULT_MAX_RUNS,
    max_states: int = 2**14,
    time_limit: float | None = None,
    progress: Progress | bool | None = None,
    check_promises: bool = True,
) -> Analysis:
    """Find the exact law and expected cost of a deterministic or random-bit algorithm.

    It walks the tree of the algorithm's choices, likeliest first. Paths that reach one key of
    `source.state` are merged into a Markov chain, which is solved in rationals. A float or a wide
    word is followed as a range, which is split when the code asks about it.

    Parameters
    ----------
    algorithm : Algorithm, RefinedAlgorithm or function
        A function takes (source) or (source, f). One of no arguments may call `random`, `secrets`
        and NumPy's generators, which then count as ideal.
    oracle : Oracle, optional
        f and its cost. An algorithm that evaluates nothing needs none.
    max_bits, max_evaluations : int, optional
        The number of bits, or of evaluations, since its last state after which a path is cut. An
        exact branch, such as `below(n)`, counts as one bit here, and so does a range.
    max_runs, max_states : int, optional
        The number of paths, or of states, after which the walk ends.
    time_limit : float, optional
        The number of seconds after which the walk ends, with bounds from what it has seen.
    progress : bool or callable, optional
        True shows a bar. A function is called with (done, total) as the walk goes on. Both
        tell how near it is to its limits, so it may end long before they are full.
    check_promises : bool, optional
        False skips the tests of `source.state` and of subroutines. The result says so.

    Returns
    -------
    Analysis

    Raises
    ------
    NotDeterministicError
        If a second run of a path differs, or a promise is found to be false.
    InputError
        If the algorithm draws random numbers, or does to a float what cannot be followed, such as
        `math.log(u)`. `sample_law` then gives a sampled law.
    LimitError
        If a chain was found but not solved within the time limit.

    Warns
    -----
    IbcWarning
        If the walk was cut, if the algorithm may never stop, or if it uses other randomness.

    Examples
    --------
    >>> from ibc import analyse
    >>> two_dice = analyse(lambda source: source.below(6) + source.below(6) + 2)
    >>> print(two_dice.probability(7), two_dice.expected_bits)
    1/6 22/3
    """
    limits = {"max_bits": max_bits, "max_evaluations": max_evaluations}
    limits |= {"max_runs": max_runs, "max_states": max_states, "check_promises": check_promises}
    with reporting(progress, "walking") as report:
        analysis = _analyse(algorithm, oracle, time_limit, report, **limits)
    warn_of(analysis.uncounted, "the law may be wrong")
    for message in _warnings_about(analysis, takes_no_source(as_algorithm(algorithm))):
        warnings.warn(message, IbcWarning, stacklevel=2)
    return analysis


def _warnings_about(analysis: Analysis, lacks_a_source: bool) -> Iterable[str]:
    if analysis.unexplored:
        way_out = f"Raise {' and '.join(analysis.cut_by)}"
        mark = f"{'take a source and ' * lacks_a_source}mark a loop's state with source.state(key)"
        way_out += "." if analysis.states else f", or {mark}."
        if analysis.not_followed:
            way_out += f" Ranges were of no use, since {analysis.not_followed}."
        way_out += f" {SAMPLING}" * (analysis.unexplored > _USELESS)
        yield (
            "the tree was cut, so the law is not whole: paths of probability "
            f"{brief(analysis.unexplored)} are missing from it. {way_out}"
            if analysis.law
            else f"no path stopped within the limits. {way_out}"
        )
    if analysis.never_stops:
        yield f"the algorithm never stops with the probability {brief(analysis.never_stops)}."


@attrs.frozen
class Instance:
    """A member f of a class, with its solution S(f).

    Parameters
    ----------
    oracle : Oracle
    solution : real number

    Examples
    --------
    >>> from ibc import Instance, Oracle
    >>> Instance(Oracle(lambda x: 2 * x), solution=1).solution
    1
    """

    oracle: Oracle
    solution: Any


@attrs.frozen(kw_only=True, repr=False)
class WorstCase(Shown):
    """The suprema over a class, as `worst_case` returns them.

    Attributes
    ----------
    squared_error, error : Bounds
        The largest E|S(f) − Ŝ|², and its root in floats.
    cost : Bounds
        The largest expected information cost.
    hardest : Instance
        The member with the largest error that the walk could show.

    Examples
    --------
    >>> from ibc import Instance, Oracle, worst_case
    >>> worst = worst_case(lambda source, f: f(0), [Instance(Oracle(abs), 3)])
    >>> print(worst.error, worst.cost)
    3.0 1
    """

    squared_error: Bounds
    cost: Bounds
    hardest: Instance

    @property
    def error(self) -> Bounds:
        """e(A), in floats."""
        return self.squared_error.root()

    def to_dict(self) -> dict[str, Any]:
        """Return JSON: the `low` and the `high` of each answer, as text with all digits."""
        answers = {"squared_error": self.squared_error, "error": self.error, "cost": self.cost}
        ends = {name: bounds.to_dict() for name, bounds in answers.items()}
        return {**ends, "hardest_solution": as_json(self.hardest.solution)}

    def __repr__(self) -> str:
        return summary(self, error=bounds_as_text(self.error), cost=bounds_as_text(self.cost))

    def _page(self) -> Page:
        rows = [
            ("worst error", bounds_as_text(self.error)),
            ("its square", bounds_as_text(self.squared_error)),
            ("worst expected cost", bounds_as_text(self.cost)),
            ("solution of the hardest f", as_text(self.hardest.solution)),
        ]
        return [Facts(rows)]


def worst_case(
    algorithm: AnyAlgorithm,
    instances: Iterable[Instance],
    *,
    outputs: Range = ANY_OUTPUT,
    progress: Progress | bool | None = None,
    **limits: Any,
) -> WorstCase:
    """Find the worst error and the worst expected cost over a finite class.

    Parameters
    ----------
    algorithm : Algorithm, RefinedAlgorithm or function
    instances : iterable of Instance
    outputs : (low, high), optional
        Your promise about every output, which makes the bounds finite where a tree is cut.
    progress : bool or callable, optional
        As for `analyse`, over all instances.
    **limits
        Those of `analyse`, for each instance.

    Returns
    -------
    WorstCase

    Raises
    ------
    InputError
        If the class is empty, or an output is no number.

    Examples
    --------
    >>> from ibc import Instance, Oracle, worst_case
    >>> pairs = [(0, 0), (0, 1), (1, 1)]
    >>> means = [Instance(Oracle(pair.__getitem__), sum(pair) / 2) for pair in pairs]
    >>> print(worst_case(lambda source, f: f(source.bit()), means).squared_error)
    1/4
    """
    members = list(instances)
    if not members or not all(isinstance(member, Instance) for member in members):
        raise InputError("a class is one or more of Instance(oracle, solution).")
    time_limit = limits.pop("time_limit", None)
    errors, costs, all_signs = [], [], set[str]()
    with reporting(progress, "walking") as report:
        for index, member in enumerate(members):
            own = part_of(report, index, len(members))
            runs = _LEAST_RUNS // len(members)
            analysis = _analyse(algorithm, member.oracle, time_limit, own, runs, **limits)
            errors.append(analysis.squared_error(member.solution, outputs))
            costs.append(analysis.expected_cost)
            all_signs.update(analysis.uncounted)
    warn_of(sorted(all_signs), "the worst case may be wrong")
    error, cost = (
        Bounds(max(b.low for b in bs), max(b.high for b in bs)) for bs in (errors, costs)
    )
    hardest = members[[each.low for each in errors].index(error.low)]
    return WorstCase(squared_error=error, cost=cost, hardest=hardest)

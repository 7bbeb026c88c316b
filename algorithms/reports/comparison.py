"""Set all variants, and the derandomised algorithm, side by side over a list of schedules."""

import math
import statistics
import time
import warnings
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import attrs

from algorithms.costs.limits import cost_limit
from algorithms.costs.planning import Plan, plan_for
from algorithms.costs.shapes import Problem, checked_problem, shape_of
from algorithms.derandomising.multilevel import can_derandomise, derandomise_multilevel
from algorithms.estimators.fixed import multilevel
from algorithms.levels.schedule import MAX_Q, Schedule
from algorithms.levels.shape import Shape
from algorithms.noise.variants import VARIANTS, variant_named
from algorithms.reports.comparison_rows import DerandomisedCost, VariantCost, cost_table, label_of
from algorithms.running.runner import Progress
from ibc.core.errors import IbcWarning, InputError, whole_number
from ibc.ledger import COUNTS, Ledger, Prices
from ibc.showing.pages import Page, Shown, Title, summary
from ibc.showing.progress import reporting
from ibc.showing.table_cells import number
from ibc.sources.bit_source import BitSource
from problems.sde.problem_summary import Caption, caption_of

if TYPE_CHECKING:
    from ibc.showing.figures import Figure

DEFAULT_REPLICATES = 20
COMPARED_MAX_COST = 1e11


@attrs.frozen(repr=False)
class Comparison(Shown):
    """All algorithms on one schedule: an entry of what `compare` returns.

    Attributes
    ----------
    schedule : Schedule
    variants : tuple
        A row for each variant, with its `label`, the `ledger` and the `priced` total of one run,
        and the measured `seconds` and RMS `error`. These two are None if it was only planned.
    derandomised : object
        The derandomisation `of` the variant with the fewest `bits`: 2^bits runs, each with the
        ledger `each_run`. Its `seconds`, `value` and `error` are None unless it was run.
    prices, replicates
        Those given to `compare`.
    caption : object
        The problem's `name`, the `lines` of its equations and its `exact` value, for tables.

    Examples
    --------
    >>> from problems import load_problem
    >>> (found,) = compare(load_problem("call"), [1e-6])
    >>> found.ran, min(found.variants, key=lambda row: row.priced).label
    (False, 'toeplitz')
    """

    schedule: Schedule
    variants: tuple[VariantCost, ...]
    derandomised: DerandomisedCost
    prices: Prices = attrs.field(factory=Prices, eq=False, kw_only=True)
    replicates: int = attrs.field(default=DEFAULT_REPLICATES, eq=False, kw_only=True)
    caption: Caption = attrs.field(factory=Caption, eq=False, kw_only=True)

    @property
    def ran(self) -> bool:
        """Whether the variants were run, and not only planned."""
        return self.variants[0].seconds is not None

    def to_dict(self) -> dict[str, Any]:
        """Return one entry of the `schedules` that `ibc compare` prints."""
        return {
            "eps": self.schedule.eps and str(self.schedule.eps),
            "L": self.schedule.finest_level,
            "q": self.schedule.q,
            "variants": [each.to_dict() for each in self.variants],
            "derandomised": self.derandomised.to_dict(),
        }

    def plot(self) -> "Figure":
        """Return the figure of `Comparisons.plot`, for this schedule alone."""
        return Comparisons([self]).plot()

    def __repr__(self) -> str:
        schedule = self.schedule
        accuracy = {} if schedule.eps is None else {"eps": number(float(schedule.eps))}
        sizes = {"L": schedule.finest_level, "q": schedule.q, "variants": len(self.variants)}
        return summary(self, **accuracy, **sizes, ran=self.ran)

    def _page(self) -> Page:
        return _page_of([self])


class Comparisons(Shown, list[Comparison]):
    """What `compare` returns: a list of `Comparison`, one for each schedule, that shows itself.

    Examples
    --------
    >>> from problems import load_problem
    >>> found = compare(load_problem("call"), [1e-5, 1e-6])
    >>> found
    <Comparisons: schedules=2, ran=0>
    >>> [each.schedule.finest_level for each in found]
    [39, 46]
    """

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that `ibc compare` prints."""
        if not self:
            return {"schedules": []}
        first = self[0]
        counts = [key for key in COUNTS if key in first.variants[0].ledger.to_dict()]
        return {
            "problem": first.caption.name,
            "exact": first.caption.exact,
            "replicates": first.replicates,
            "error_includes_bias": first.caption.exact is not None,
            "prices": {key: float(getattr(first.prices, key)) for key in counts},
            "schedules": [each.to_dict() for each in self],
        }

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the costs, the times and the errors against ε.

        Raises
        ------
        InputError
            If a schedule was not made from an ε.
        """
        from algorithms.reports.comparison_figure import Point, comparison_figure

        points = [
            Point(float(each.schedule.eps), each.variants, each.derandomised)
            for each in self
            if each.schedule.eps is not None
        ]
        if not points or len(points) < len(self):
            raise InputError(
                "the figure draws costs against eps. Give compare values of eps to plot."
            )
        return comparison_figure(points, self[0].caption, self[0].prices)

    def __repr__(self) -> str:
        return summary(self, schedules=len(self), ran=sum(each.ran for each in self))

    def _page(self) -> Page:
        return _page_of(self)


def _page_of(comparisons: Sequence[Comparison]) -> Page:
    """Show a table for each schedule, and what a reader needs to judge them."""
    if not comparisons:
        yield "no schedules"
        return
    first = comparisons[0]
    subject = f"the cost and time of one run; errors over {first.replicates} runs"
    yield from first.caption.heading(subject)
    for each in comparisons:
        schedule = each.schedule
        accuracy = "" if schedule.eps is None else f"eps = {float(schedule.eps):.6g}, "
        how = "counted" if each.ran else "planned, not run"
        yield Title(f"{accuracy}L = {schedule.finest_level}, q = {schedule.q} ({how})")
        error_heading = "sampling error" if each.caption.exact is None else "RMS error"
        yield from (cost_table(each.variants, each.derandomised, error_heading), "")
    if first.prices.bits != first.prices.random_numbers:
        yield "classical pays the price of random_numbers, and not that of bits."
    if first.schedule.eps and any(row.brownian == "graded" for row in first.variants):
        yield "On the paper's schedule, graded takes q = 2."
    if any(row.variant == "nisan" for row in first.variants):
        yield "nisan has the law of bit, to within 2^-40, and makes its paths only by steps."
    if any(each.ran for each in comparisons):
        yield (
            "On one kind of path, bit, bakhvalov, bakhvalov-log and toeplitz have the same "
            "true error. Few runs understate it for toeplitz, where rare runs carry most of it."
        )


def compare(
    problem: Problem,
    schedules: Iterable[Schedule | str | float | Fraction],
    *,
    prices: Prices | None = None,
    replicates: int = DEFAULT_REPLICATES,
    seed: int = 0,
    max_cost: float = COMPARED_MAX_COST,
    workers: int | None = None,
    progress: Progress | bool | None = None,
    variants: Iterable[str] = VARIANTS,
    brownians: Iterable[str] | None = None,
    scheme: str | None = None,
) -> Comparisons:
    """Set variants, and the derandomisation of the one with the fewest bits, side by side.

    Parameters
    ----------
    problem : SDEProblem or LevelProblem
    schedules : list of Schedule, or of values of ε
    prices : Prices, optional
        For the priced total. Unit prices if left out.
    replicates : int, optional
        The runs over which an error is measured. Times are for one, without compilation.
    seed : int, optional
    max_cost : float, optional
        A schedule is run if no row's replicates together cost more, and is only planned otherwise.
    workers, progress, scheme : optional
        As for `multilevel`.
    variants : list of str, optional
        Those to show: `VARIANTS` if left out. "sobol" and "nisan" must be named.
    brownians : list of str, optional
        The ways to make a path. Each variant has a row for each that it can take. If left out,
        each has one row, with its default.

    Returns
    -------
    Comparisons
        A list with one `Comparison` for each schedule.

    Raises
    ------
    InputError
        If an argument is malformed, or no row draws bits.

    Examples
    --------
    >>> from problems import load_problem
    >>> (found,) = compare(
    ...     load_problem("call"), [1e-6], variants=["toeplitz"], brownians=["steps", "graded"]
    ... )
    >>> [(row.label, f"{row.ledger.bits:.2g}") for row in found.variants]
    [('toeplitz', '6.5e+15'), ('toeplitz, graded', '5.6e+14')]
    """
    shapes = _shapes(checked_problem(problem), variants, brownians, scheme)
    if isinstance(schedules, str) or not isinstance(schedules, Iterable):
        raise InputError("compare takes a list of schedules, or of values of eps.")
    chosen = [each if isinstance(each, Schedule) else Schedule.from_eps(each) for each in schedules]
    if any(each.eps and each.eps < Fraction(1, 10**100) for each in chosen):
        raise InputError("a comparison is made in floats, for eps down to 1e-100. Use a plan.")
    replicates, prices = whole_number("replicates", replicates, 2), prices or Prices()
    limit, source = cost_limit(max_cost), BitSource.from_seed(seed)
    plans = [[plan_for(shape, each, variant) for variant, shape in shapes] for each in chosen]
    runs = [
        all(p.ledger.total * replicates <= limit and (p.longest_word or 0) <= MAX_Q for p in each)
        for each in plans
    ]

    def steps(schedule: Schedule) -> int:
        return replicates * sum(n * shapes[0][1].steps(k) for k, n in enumerate(schedule.samples))

    work = len(shapes) * sum(steps(each) for each, run in zip(chosen, runs, strict=True) if run)
    done = 0

    def report(part: int, total: int) -> None:
        if overall:
            overall(done + part, work)

    def row(planned: Plan, run: bool) -> VariantCost:
        nonlocal done
        ledger, seconds, error = planned.ledger, None, None
        if run:
            options = {"variant": planned.variant, **_choices(planned)}
            with warnings.catch_warnings(action="ignore", category=IbcWarning):
                multilevel(problem, Schedule([4], planned.schedule.q), **options)  # compiles
            options |= {"source": source, "max_cost": limit, "workers": workers, "progress": report}
            start = time.perf_counter()
            result = multilevel(problem, planned.schedule, replicates=replicates, **options)
            seconds = (time.perf_counter() - start) / replicates
            ledger = result.ledger // replicates
            error = _error(result.replicate_estimates, problem.exact)
            done += steps(planned.schedule)
        return VariantCost(
            variant=planned.variant,
            brownian=planned.brownian,
            ledger=ledger,
            priced=ledger.priced(prices),
            seconds=seconds,
            error=error,
        )

    with reporting(progress, "steps") as overall:
        return Comparisons(
            Comparison(
                schedule,
                tuple(row(planned, run) for planned in rows),
                _derandomised(problem, rows, prices, limit),
                prices=prices,
                replicates=replicates,
                caption=caption_of(problem),
            )
            for schedule, rows, run in zip(chosen, plans, runs, strict=True)
        )


def _shapes(
    problem: Problem, variants: Any, brownians: Any, scheme: str | None
) -> list[tuple[str, Shape]]:
    """Return each row's variant and shape."""
    if any(isinstance(names, str) for names in (variants, brownians)):
        raise InputError("variants and brownians are lists of names. Put a single one in a list.")
    named = [variant_named(name) for name in dict.fromkeys(variants)]
    kinds = dict.fromkeys(brownians or [None])
    rows: list[tuple[str, Shape]] = [
        (variant.name, shape_of(problem, variant.name, brownian, scheme))
        for brownian in kinds
        for variant in named
        if variant.uses_bits or brownian != "graded"
        if not (variant.reads_once and "steps" in kinds and brownian != "steps")
    ]
    if not any(variant.uses_bits for variant in named):
        raise InputError("a comparison needs a variant that draws bits. Add one, such as bit.")
    return rows


def _choices(planned: Plan) -> dict[str, Any]:
    """Return the plan's `brownian` and `scheme`. A `LevelProblem` takes neither."""
    return {"brownian": planned.brownian, "scheme": planned.scheme} if planned.noises else {}


def _error(estimates: Sequence[float], exact: float | None) -> float:
    if exact is None:
        return statistics.stdev(estimates)
    return math.dist(estimates, [exact] * len(estimates)) / math.sqrt(len(estimates))


def _derandomised(
    problem: Problem, plans: Sequence[Plan], prices: Prices, limit: int
) -> DerandomisedCost:
    fewest = min((each for each in plans if each.ledger.bits), key=lambda each: each.ledger.bits)
    bits = fewest.ledger.bits
    each = fewest.ledger - Ledger(bits=bits)
    cost = DerandomisedCost(
        of=label_of(fewest.variant, fewest.brownian),
        bits=bits,
        each_run=each,
        each_priced=each.priced(prices),
    )
    if not can_derandomise(fewest.ledger) or each.total << bits > limit:
        return cost
    start, options = time.perf_counter(), _choices(fewest)
    found = derandomise_multilevel(problem, fewest.schedule, fewest.variant, **options)
    return attrs.evolve(
        cost,
        each_run=found.deterministic_ledger // 2**bits,
        seconds=time.perf_counter() - start,
        error=found.deterministic_error,
        value=found.mean,
    )

"""The multilevel convergence report, after Giles' `mlmc_test`, and the effect of q."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from algorithms.costs.limits import DEFAULT_MAX_COST, check_runnable
from algorithms.costs.planning import plan_for
from algorithms.costs.shapes import Problem, unusual
from algorithms.costs.wording import settings_of
from algorithms.engines.engine import ignore
from algorithms.levels.schedule import MAX_Q, Batch, Schedule, batches_of
from algorithms.noise.rows import Block, Rows, read_words
from algorithms.noise.variants import variant_named
from algorithms.reports.diagnosis_rows import LevelDiagnosis, WordDiagnosis, level_table, word_table
from algorithms.running.runner import Progress, Runner
from algorithms.samplers.choice import sampler_for
from algorithms.samplers.sampler import LevelSampler
from algorithms.stats.moments import Tally
from algorithms.stats.rates import Rate, fit_rate, fit_variance_rate
from ibc.core.errors import whole_number
from ibc.showing.pages import Caution, Facts, Page, Shown, Title, summary
from ibc.showing.progress import reporting
from ibc.showing.table_cells import count, number
from ibc.sources.bit_source import BitSource
from ibc.sources.byte_streams import Stream
from problems.formulas.names import Floats
from problems.sde.problem_summary import Caption, caption_of

if TYPE_CHECKING:
    from ibc.showing.figures import Figure

HIGH_KURTOSIS = 100
DEFAULT_PROBES = (2, 4, 6, 8, 10, 12)

# The strong errors use paths up to this level, and at most these numbers of paths and floats.
_STRONG_LEVEL = 6
_STRONG_SAMPLES = 1 << 13
_STRONG_FLOATS = 1 << 21
# The number of finest levels to which the rates are fitted.
_FITTED_LEVELS = 5
# The size, relative to f, below which a mean is taken for rounding error.
_ROUNDING = 1e-12


@attrs.frozen(kw_only=True, repr=False)
class Diagnosis(Shown):
    """How the levels converge, and what q does, as `diagnose` returns it.

    Attributes
    ----------
    levels : tuple
        For each `level`: the `mean`, `mean_error`, `variance`, `kurtosis` and `cost` of a sample,
        the `fine_mean` and `fine_variance` of f itself, and the `consistency`, a gap in the
        telescoping sum that should stay below 1.
    alpha, beta, gamma : object or None
        Fitted rates, each with a `value` and an `error`. The size of the mean goes like 2^(−αℓ),
        the variance like 2^(−βℓ), and the cost like 2^(γℓ). None is unknown.
    words : tuple
        For each probed `q`: the `strong_error_fine` and `strong_error_coarse` of paths against
        those from true normals, the `bias` that q adds, and the `mismatch`, which is the part of
        it from coarse and fine paths that differ in law.
    strong_level : int
        The level of those strong errors.
    variant, q, samples, brownian, scheme
        The settings of the run.
    caption : object
        The problem's `name`, the `lines` of its equations and its `exact` value, for tables.

    Examples
    --------
    >>> from problems import load_problem
    >>> report = diagnose(load_problem("call"), finest_level=3, samples=2000, probes=[2, 8])
    >>> coarse, fine = report.words
    >>> coarse.strong_error_fine > 5 * fine.strong_error_fine
    True
    """

    variant: str
    q: int | None
    samples: int
    levels: tuple[LevelDiagnosis, ...]
    alpha: Rate | None
    beta: Rate | None
    gamma: Rate | None
    strong_level: int
    words: tuple[WordDiagnosis, ...]
    brownian: str = "steps"
    scheme: str = "euler"
    caption: Caption = attrs.field(factory=Caption, eq=False, kw_only=True)

    @property
    def remarks(self) -> list[str]:
        """What a reader should not overlook."""
        said = []
        if bad := [e.level for e in self.levels if (e.consistency or 0) > 1]:
            said.append(
                f"the consistency check fails on levels {bad}. If q is small, coarse and fine "
                "paths differ in law: raise it. A pairwise variant can also fail by chance."
            )
        if bad := [e.level for e in self.levels if (e.kurtosis or 0) > HIGH_KURTOSIS]:
            said.append(
                f"the kurtosis is above {HIGH_KURTOSIS} on levels {bad}: a few rare samples carry "
                "the variance there, so its estimate is poor."
            )
        return said

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that `ibc diagnose` prints."""
        apart = ("brownian", "scheme", "caption")
        usual = attrs.asdict(self, filter=lambda field, _: field.name not in apart)
        return {**usual, **unusual(self.brownian, self.scheme), "remarks": self.remarks}

    def plot(self) -> "Figure":
        """Return a matplotlib figure: four panels on the levels, and two on the effect of q."""
        from algorithms.reports.diagnosis_figure import diagnosis_figure

        return diagnosis_figure(
            self.caption.name, self.levels, self.words, self.alpha, self.beta, self.strong_level
        )

    def __repr__(self) -> str:
        rates = {"alpha": self.alpha, "beta": self.beta, "gamma": self.gamma}
        shown = {name: number(rate.value if rate else None, 3) for name, rate in rates.items()}
        return summary(self, L=self.levels[-1].level, **shown, remarks=len(self.remarks))

    def _page(self) -> Page:
        settings = settings_of(self, self.levels[-1].level)
        yield from self.caption.heading(f"{settings}, {count(self.samples)} samples a level")
        yield level_table(self.levels)
        yield from ("", "The check is the gap in the telescoping sum, which should stay below 1.")
        rates = {
            "alpha (weak order)": self.alpha,
            "beta (variance decay)": self.beta,
            "gamma (cost growth)": self.gamma,
        }
        yield Facts([(name, _rate(rate)) for name, rate in rates.items()], width=22)
        strong = f"strong errors on level {self.strong_level}"
        yield from ("", Title(f"Words of q bits against true normals; {strong}"), "")
        yield word_table(self.words)
        yield from (Caution(f"warning: {remark}") for remark in self.remarks)


def _rate(rate: Rate | None) -> str:
    return "unknown" if rate is None else f"{rate.value:.2f} ± {rate.error:.2f}"


def diagnose(
    problem: Problem,
    *,
    finest_level: int = 8,
    samples: int = 20_000,
    q: int = 16,
    variant: str = "bit",
    probes: Sequence[int] = DEFAULT_PROBES,
    seed: int = 0,
    max_cost: float = DEFAULT_MAX_COST,
    workers: int | None = None,
    progress: Progress | bool | None = None,
    brownian: str | None = None,
    scheme: str | None = None,
) -> Diagnosis:
    """Measure how the levels converge, and how much bias short words add.

    Parameters
    ----------
    problem : SDEProblem or LevelProblem
    finest_level : int, optional
        The levels are 0 up to this.
    samples : int, optional
        On each level.
    q : int, optional
        The bits of a word, for the table by level.
    variant : str, optional
        How rows are made, for that table.
    probes : sequence of int, optional
        The values of q whose effect is measured.
    seed : int, optional
    max_cost, workers, progress, brownian, scheme : optional
        As for `multilevel`.

    Returns
    -------
    Diagnosis

    Raises
    ------
    InputError
        If an argument is malformed.
    CostLimitError
        Before any work, if the plan passes `max_cost`.
    NonFiniteError
        If a path or a value turns infinite or NaN.

    Examples
    --------
    The variance of Euler's corrections halves with each level:

    >>> from problems import load_problem
    >>> report = diagnose(load_problem("call"), finest_level=5, samples=5000, probes=[])
    >>> round(report.beta.value)
    1
    """
    sampler = sampler_for(problem, None, variant, brownian, scheme)
    finest_level = whole_number("the finest level", finest_level, 1, 60)
    schedule = Schedule([whole_number("samples", samples, 2)] * (finest_level + 1), q)
    probes = [whole_number("a probed q", each, 1, MAX_Q) for each in probes]
    shape, chosen, source = sampler.shape, variant_named(variant), BitSource.from_seed(seed)
    check_runnable(plan_for(shape, schedule, variant, 1 + 2 * len(probes)), max_cost)

    batches, classical = batches_of(schedule), variant_named("classical")
    work = chosen.draw(source, batches, q, shape)
    unrounded = classical.draw(source, batches, MAX_Q, shape)
    work += [rows.probed(probe) for probe in probes for rows in unrounded]
    with reporting(progress, "steps") as report:
        tallies = Runner(sampler, source.stream, workers=workers, progress=report).run(work)
    main, *probed = (tallies[i : i + len(batches)] for i in range(0, len(work), len(batches)))

    strong_level = min(finest_level, _STRONG_LEVEL)
    paths = max(1, min(samples, _STRONG_SAMPLES, _STRONG_FLOATS // sampler.floats(strong_level)))
    (strong,) = classical.draw(source, [Batch(strong_level, paths, True)], MAX_Q, shape)
    levels = tuple(_level(level, main) for level in range(len(main)))
    fitted = levels[1:][-_FITTED_LEVELS:]
    scale = abs(levels[-1].fine_mean) + math.sqrt(levels[-1].fine_variance or 0)
    clear = [
        each for each in levels[1:] if abs(each.mean) > 3 * each.mean_error + _ROUNDING * scale
    ]
    growth = fit_rate({e.level: (1 / e.cost, 0) for e in fitted}, floor=1e-9)
    return Diagnosis(
        variant=variant,
        q=q if chosen.uses_bits else None,
        samples=samples,
        levels=levels,
        alpha=fit_rate({e.level: (e.mean, e.mean_error) for e in clear[-_FITTED_LEVELS:]}),
        beta=fit_variance_rate({e.level: main[e.level].samples for e in fitted}, scale),
        gamma=growth,
        strong_level=strong_level,
        caption=caption_of(problem),
        **shape.to_dict(),
        words=tuple(
            map(_word, probes, probed, _strong_errors(sampler, source.stream, strong, probes))
        ),
    )


def _level(level: int, tallies: Sequence[Tally]) -> LevelDiagnosis:
    own, consistency = tallies[level], None
    if level:
        below = tallies[level - 1].fine
        gap = abs(own.samples.mean - own.fine.mean + below.mean)
        rounding = _ROUNDING * abs(own.fine.mean)
        allowed = 3 * (own.samples.error + own.fine.error + below.error) + rounding
        consistency = gap / allowed if allowed else 0.0
    return LevelDiagnosis(
        level=level,
        mean=own.samples.mean,
        mean_error=own.samples.error,
        variance=own.samples.variance,
        kurtosis=own.samples.kurtosis,
        fine_mean=own.fine.mean,
        fine_variance=own.fine.variance,
        cost=own.ledger.total / own.samples.count,
        consistency=consistency,
    )


def _strong_errors(
    sampler: LevelSampler, stream: Stream, rows: Rows, probes: Sequence[int]
) -> list[list[float]]:
    """For each q, the strong errors of the fine and the coarse paths, if there are paths."""
    if not (probes and sampler.traits.has_paths):
        return [[] for _ in probes]
    words = read_words(stream, Block(rows, 0, rows.batch.samples))

    def paths(q: int) -> list[Floats]:
        return sampler.paths(words, q, rows.batch, ignore)[0]

    def distance(one: Floats, other: Floats) -> float:
        with np.errstate(over="ignore"):
            return math.sqrt(((one - other) ** 2).sum(axis=2).max(axis=1).mean())

    classical = paths(MAX_Q)
    return [[*map(distance, classical, paths(q))] for q in probes]


def _word(q: int, tallies: Sequence[Tally], strong: list[float]) -> WordDiagnosis:
    """With true normals the sum telescopes, so any bias beyond the finest path's is mismatch."""
    *lower, top = (each.samples.error for each in tallies)
    bias = math.fsum(each.samples.mean for each in tallies)
    return WordDiagnosis(
        q=q,
        strong_error_fine=strong[0] if strong else None,
        strong_error_coarse=strong[1] if strong else None,
        strong_rate=(2**q * q) ** -0.5,
        bias=bias,
        bias_error=math.hypot(*lower, top),
        mismatch=bias - tallies[-1].fine.mean,
        mismatch_error=math.hypot(*lower, top + tallies[-1].fine.error),
    )

"""The law of an output from runs, with confidence bounds: for code that cannot be followed."""

import collections
import itertools
import math
import numbers
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import attrs

from ibc.core.copying_and_hashing import as_outcome
from ibc.core.errors import InputError, quoted, shortened, whole_number
from ibc.core.rationals import as_fraction
from ibc.laws.law import in_order, labels_of
from ibc.model.algorithm_as_function import (
    AnyAlgorithm,
    as_algorithm,
    functions_of,
    program_of,
    ready,
    signs_of_a_misplaced_source,
)
from ibc.model.audit import Meter
from ibc.model.oracle import Oracle, oracle_or_none
from ibc.showing.output_formatting import is_plain_text
from ibc.showing.pages import Facts, Page, Shown, Table, Title, summary
from ibc.showing.progress import Progress, reporting
from ibc.showing.table_cells import count, number
from ibc.sources.bit_source import BitSource, source_or_default
from ibc.uncounted.detection import detecting, warn_of

MAX_RUNS = 10**7
_ROWS = 40
_LONGEST_LABEL = 60
_QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_RUNS_BETWEEN_REPORTS = 256


@attrs.frozen(kw_only=True, repr=False)
class SampledLaw(Shown):
    """The outputs of independent runs, as `sample_law` returns them. Nothing in it is exact.

    Attributes
    ----------
    counts : mapping
        The number of runs with each output. Outputs are as in an `Analysis`.
    runs : int
    confidence : float
    mean_bits : float
    uncounted : tuple of str
        The signs of randomness that went round the source.

    Examples
    --------
    >>> from ibc import sample_law
    >>> sampled = sample_law(lambda source: source.bit(), runs=1000)
    >>> sum(sampled.counts.values()), sampled.mean_bits, sampled.exact
    (1000, 1.0, False)
    """

    counts: Mapping[Any, int]
    runs: int
    confidence: float
    mean_bits: float
    uncounted: tuple[str, ...] = ()

    @property
    def exact(self) -> bool:
        """False."""
        return False

    def probability(self, output: Any) -> tuple[float, float]:
        """Clopper and Pearson's interval for P(Ŝ = output).

        Parameters
        ----------
        output : object
            The confidence holds for one that was chosen before the runs.

        Returns
        -------
        (float, float)
        """
        return self._interval(self.counts.get(as_outcome(output), 0))

    def at_most(self, limit: Any) -> tuple[float, float]:
        """An interval for P(Ŝ ≤ limit), by the inequality of Dvoretzky, Kiefer and Wolfowitz.

        Parameters
        ----------
        limit : real number
            The confidence holds for all limits at once.

        Returns
        -------
        (float, float)

        Raises
        ------
        InputError
            If an output is no real number.
        """
        if not self._are_numbers():
            raise InputError("at_most needs outputs that are real numbers. Use probability.")
        bound = as_fraction("the limit", limit)
        share = sum(n for output, n in self.counts.items() if output <= bound) / self.runs
        margin = math.sqrt(math.log(2 / (1 - self.confidence)) / (2 * self.runs))
        return max(0.0, share - margin), min(1.0, share + margin)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON of `ibc analyse --sample`."""
        intervals = {n: list(self._interval(n)) for n in set(self.counts.values())}
        labelled = dict(zip(labels_of(self.counts), self.counts.values(), strict=True))
        return {
            "exact": False,
            "sampled": True,
            "runs": self.runs,
            "confidence": self.confidence,
            "counts": labelled,
            "intervals": {label: intervals[n] for label, n in labelled.items()},
            "mean_bits": self.mean_bits,
            "uncounted": list(self.uncounted),
        }

    def _are_numbers(self) -> bool:
        return all(isinstance(output, Fraction | float) for output in self.counts)

    def _interval(self, hits: int) -> tuple[float, float]:
        from scipy.special import betaincinv

        tail, misses = (1 - self.confidence) / 2, self.runs - hits
        low = betaincinv(hits, misses + 1, tail) if hits else 0
        return float(low), float(betaincinv(hits + 1, misses, 1 - tail) if misses else 1)

    def __repr__(self) -> str:
        return summary(self, exact=False, runs=self.runs, outputs=len(self.counts))

    def _page(self) -> Page:
        return sampled_page(self)


def _of_outputs(law: SampledLaw) -> Table:
    shown = dict(collections.Counter(law.counts).most_common(_ROWS))
    rows = []
    for label, (output, hits) in zip(labels_of(law.counts), law.counts.items(), strict=True):
        if output in shown:
            text = shortened(label if is_plain_text(label) else repr(label), _LONGEST_LABEL)
            rows.append([text, count(hits), *(number(x, 4) for x in law._interval(hits))])
    if rest := law.runs - sum(shown.values()):
        rows.append([f"({count(len(law.counts) - len(shown))} more)", count(rest), "", ""])
    return Table(["output", "runs", "probability from", "to"], rows)


def _of_quantiles(law: SampledLaw) -> Table:
    below = list(zip(itertools.accumulate(law.counts.values()), law.counts, strict=True))
    places = (next(x for hits, x in below if hits >= share * law.runs) for share in _QUANTILES)
    limits = dict.fromkeys(f"{float(x):.6g}" for x in places if abs(x) < 1e300)
    rows = [[x, *(number(end, 4) for end in law.at_most(Fraction(x)))] for x in limits]
    return Table(["x", "P(output ≤ x) from", "to"], rows, text_columns=())


def sampled_page(law: SampledLaw, name: str = "law") -> Page:
    """Show each output's interval, or a band for the distribution function if there are many."""
    is_continuous = len(law.counts) > _ROWS and law._are_numbers()
    yield from (Title(f"{name}: sampled from {count(law.runs)} runs, not exact"), "")
    yield from (_of_quantiles(law) if is_continuous else _of_outputs(law), "")
    yield from (Facts([("mean bits", number(law.mean_bits))]), "")
    holds = "All intervals hold together" if is_continuous else "Each interval holds"
    yield f"{holds} with a confidence of {100 * law.confidence:g}%. A smaller bias is not seen."
    if law.uncounted:
        yield f"Randomness went round the source: {'; '.join(law.uncounted)}."


def sample_law(
    algorithm: AnyAlgorithm,
    oracle: Oracle | None = None,
    source: BitSource | None = None,
    *,
    runs: int = 20_000,
    confidence: float = 0.99,
    max_bits: int = 10**7,
    progress: Progress | bool | None = None,
) -> SampledLaw:
    """Estimate the law of an algorithm's output from runs, where `analyse` cannot find it.

    Parameters
    ----------
    algorithm : Algorithm, RefinedAlgorithm or function
        As for `analyse`.
    oracle : Oracle, optional
    source : BitSource, optional
        That of the seed 0, if left out.
    runs : int, optional
        At most 10⁷.
    confidence : float, optional
    max_bits : int, optional
        The most bits of one run.
    progress : bool or callable, optional
        True shows a bar. A function is called with (done, total).

    Returns
    -------
    SampledLaw

    Raises
    ------
    BudgetError
        If a run passes `max_bits`.

    Examples
    --------
    >>> import math, random
    >>> from ibc import sample_law
    >>> low, high = sample_law(lambda: -math.log(1 - random.random()) > 1).probability(True)
    >>> high - low < 0.02
    True
    """
    if isinstance(oracle, BitSource) and source is None:
        oracle, source = None, oracle
    oracle, source, checked = (
        oracle_or_none(oracle),
        source_or_default(source),
        as_algorithm(algorithm),
    )
    runs, max_bits = whole_number("runs", runs, 1, MAX_RUNS), whole_number("max_bits", max_bits, 0)
    given: Any = confidence
    if not (isinstance(confidence, numbers.Real) and 0 < given < 1):
        raise InputError(f"the confidence must lie between 0 and 1, not {quoted(confidence)}.")
    counts, bits, program = collections.Counter[Any](), source.ledger.bits, program_of(checked)
    with (
        reporting(progress, "runs") as report,
        detecting(*functions_of(checked), oracle.function, but=source) as signs,
        ready(checked),
    ):
        for done in range(runs):
            counts[as_outcome(program(Meter(oracle, source, math.inf, max_bits)))] += 1
            if report and not done % _RUNS_BETWEEN_REPORTS:
                report(done, runs)
    if source.ledger.bits == bits:
        signs += signs_of_a_misplaced_source(checked)
    warn_of(signs, "the runs may not be independent")
    return SampledLaw(
        counts={output: counts[output] for output in in_order(counts)},
        runs=runs,
        confidence=float(confidence),
        mean_bits=(source.ledger.bits - bits) / runs,
        uncounted=tuple(signs),
    )

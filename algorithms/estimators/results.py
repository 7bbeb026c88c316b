"""The result of a multilevel run, and its page."""

from typing import Any

import attrs

from algorithms.costs.shapes import unusual
from algorithms.costs.wording import (
    drawn,
    drawn_heading,
    generator_json,
    generator_page,
    settings_of,
)
from algorithms.stats.intervals import Interval
from ibc.ledger import Ledger, ledger_table
from ibc.showing.pages import Facts, Page, Shown, Table, summary
from ibc.showing.table_cells import count, number
from ibc.stretching.generators import Nisan
from problems.sde.problem_summary import Caption

LABEL_WIDTH = len("standard error")
_METHODS = {
    "normal": "normal",
    "replicates": "Student, over the shifts",
    "chebyshev": "Chebyshev",
    "median-of-replicates": "median of replicates",
}


@attrs.frozen(kw_only=True)
class LevelResult:
    """One level of a `Result`, over all replicates.

    Attributes
    ----------
    level, samples : int
    mean : float
        That of f(fine) on the first level, and of f(fine) − f(coarse) above it.
    variance, kurtosis : float or None
        Those of one sample. None is unknown.
    ledger : Ledger

    Examples
    --------
    >>> from problems import load_problem
    >>> first, second = multilevel(load_problem("call"), Schedule([900, 400], q=8)).levels
    >>> second.samples, second.variance < first.variance
    (400, True)
    """

    level: int
    samples: int
    mean: float
    variance: float | None
    kurtosis: float | None
    ledger: Ledger

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object of one entry of `levels`."""
        return {**attrs.asdict(self), "ledger": self.ledger.to_dict()}


@attrs.frozen(kw_only=True, repr=False)
class Result(Shown):
    """An estimate of E f(X), its error bar, and the count of all that went into it.

    Attributes
    ----------
    estimate : float
        The mean of `replicate_estimates`, or their median where the interval's method is
        "median-of-replicates".
    std_error : float or None
        Always that of their mean. None is unknown.
    interval : Interval
    ledger : Ledger
        What was counted.
    levels : tuple of LevelResult
    replicate_estimates : tuple of float
    variant, q, engine, brownian, scheme
        The settings of the run. `q` is None for `classical`.
    between_breakpoints : str or None
        What Milstein's scheme did about f's extremes and its stop, in words.
    generator : Nisan or None
        That of each replicate of `nisan`.
    predicted : tuple of Ledger
        The plan's ledger for each level. It is empty unless the schedule was fixed.
    caption : object
        The problem's `name`, the `lines` of its equations and its `exact` value, for tables.

    Examples
    --------
    >>> from problems import load_problem
    >>> result = multilevel(load_problem("call"), Schedule.from_eps(0.05))
    >>> abs(result.estimate - 10.45) < 1, result.levels[0].ledger == result.predicted[0]
    (True, True)
    """

    estimate: float
    std_error: float | None
    interval: Interval
    ledger: Ledger
    levels: tuple[LevelResult, ...]
    replicate_estimates: tuple[float, ...]
    variant: str
    q: int | None
    engine: str
    brownian: str = "steps"
    scheme: str = "euler"
    between_breakpoints: str | None = None
    generator: Nisan | None = None
    predicted: tuple[Ledger, ...] = attrs.field(default=(), eq=False)
    caption: Caption = attrs.field(factory=Caption, eq=False, kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that the command prints."""
        return {
            "estimate": self.estimate,
            "std_error": self.std_error,
            "interval": self.interval.to_dict(),
            "variant": self.variant,
            "engine": self.engine,
            **unusual(self.brownian, self.scheme),
            **({"between_breakpoints": between} if (between := self.between_breakpoints) else {}),
            **generator_json(self.generator),
            "L": self.levels[-1].level,
            "q": self.q,
            "replicates": len(self.replicate_estimates),
            "replicate_estimates": list(self.replicate_estimates),
            "ledger": self.ledger.to_dict(),
            "levels": [level.to_dict() for level in self.levels],
        }

    def _facts(self) -> dict[str, object]:
        value = {"estimate": number(self.estimate, 8), "std_error": number(self.std_error, 3)}
        return {**value, "bits": self.ledger.bits, "total": self.ledger.total}

    def __repr__(self) -> str:
        return summary(self, **self._facts())

    def _table_of_levels(self) -> Page:
        settings = settings_of(self, self.levels[-1].level, len(self.replicate_estimates))
        yield from self.caption.heading(f"{settings}, on {self.engine}")
        plan = self.predicted
        headings = ["level", "samples", "mean", "variance", drawn_heading(self.q), "counted total"]
        rows = [
            [
                str(level.level),
                count(level.samples),
                number(level.mean, 4),
                number(level.variance, 3),
                count(drawn(level.ledger)),
                count(level.ledger.total),
                *([count(plan[level.level].total)] if plan else []),
            ]
            for level in self.levels
        ]
        yield from (Table(headings + ["predicted total"] * bool(plan), rows), "")
        if self.between_breakpoints:
            yield from (f"between breakpoints: {self.between_breakpoints}", "")

    def _answer(self, takes_replicates: bool = True) -> list[tuple[str, str]]:
        interval = self.interval
        ends = "unknown (too few samples, no spread, or a variance beyond a float)"
        if (
            takes_replicates
            and interval.method == "replicates"
            and not self.replicate_estimates[1:]
        ):
            ends = "unknown (sobol needs --replicates, such as 32)"
        if interval.low is not None:
            ends = f"[{number(interval.low, 8)}, {number(interval.high, 8)}]"
        rows = [
            ("estimate", number(self.estimate, 10)),
            ("standard error", number(self.std_error, 3)),
            (f"{interval.confidence * 100:.10g}% interval", ends),
            ("", f"{_METHODS[interval.method]}; covers sampling error, not bias"),
        ]
        if (exact := self.caption.exact) is not None:
            error = number(self.estimate - exact, 3)
            rows.append(("exact value", f"{number(exact, 10)} (error {error})"))
        return rows

    def _page(self) -> Page:
        yield from self._table_of_levels()
        yield from generator_page(self.generator, len(self.replicate_estimates))
        predicted = {"predicted": sum(self.predicted, Ledger())} if self.predicted else {}
        yield ledger_table({"counted": self.ledger, **predicted})
        yield from ("", Facts(self._answer(), LABEL_WIDTH))

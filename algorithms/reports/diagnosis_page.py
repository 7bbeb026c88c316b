"""The page of a `Diagnosis`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from algorithms.costs.wording import settings_of
from algorithms.stats.rates import Rate
from ibc.showing.cells import count, number
from ibc.showing.pages import Caution, Facts, Page, Table, Title

if TYPE_CHECKING:
    from algorithms.reports.diagnosis import Diagnosis


def _with_error(value: float, error: float) -> str:
    return f"{number(value, 3)} ± {number(error, 2)}"


def _rate(rate: Rate | None) -> str:
    return "unknown" if rate is None else f"{rate.value:.2f} ± {rate.error:.2f}"


def diagnosis_page(report: Diagnosis) -> Page:
    """Show the levels, the fitted rates and the effect of q."""
    settings = settings_of(report, report.levels[-1].level)
    yield from report.caption.heading(f"{settings}, {count(report.samples)} samples a level")
    yield Table(
        ["level", "mean", "variance", "kurtosis", "mean of f", "variance of f", "check", "cost"],
        [
            [
                str(each.level),
                _with_error(each.mean, each.mean_error),
                number(each.variance, 3),
                number(each.kurtosis, 3),
                number(each.fine_mean, 5),
                number(each.fine_variance, 3),
                "" if each.consistency is None else f"{each.consistency:.2f}",
                count(round(each.cost)),
            ]
            for each in report.levels
        ],
    )
    yield from ("", "The check is the gap in the telescoping sum, which should stay below 1.")
    rates = {
        "alpha (weak order)": report.alpha,
        "beta (variance decay)": report.beta,
        "gamma (cost growth)": report.gamma,
    }
    yield Facts([(name, _rate(rate)) for name, rate in rates.items()], width=22)
    strong = f"strong errors on level {report.strong_level}"
    yield from ("", Title(f"Words of q bits against true normals; {strong}"), "")
    yield Table(
        ["q", "strong error, fine", "coarse", "2^(-q/2)/√q", "bias", "of which coarse ≠ fine"],
        [
            [
                str(each.q),
                *(
                    number(x, 3)
                    for x in (each.strong_error_fine, each.strong_error_coarse, each.strong_rate)
                ),
                _with_error(each.bias, each.bias_error),
                _with_error(each.mismatch, each.mismatch_error),
            ]
            for each in report.words
        ],
    )
    yield from (Caution(f"warning: {remark}") for remark in report.remarks)

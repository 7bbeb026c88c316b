"""The rows of a diagnosis, one for each level and one for each probed q, and their tables."""

from collections.abc import Sequence

import attrs

from ibc.showing.pages import Table
from ibc.showing.table_cells import count, number


@attrs.frozen(kw_only=True)
class LevelDiagnosis:
    """One level: the sample f(fine) − f(coarse), and f(fine) alone. `cost` is that of a sample.

    `consistency` is the gap between the sample's mean and the difference of two levels' fine means,
    in units of three standard errors. Above 1, the telescoping sum does not hold.
    """

    level: int
    mean: float
    mean_error: float
    variance: float | None
    kurtosis: float | None
    fine_mean: float
    fine_variance: float | None
    cost: float
    consistency: float | None


@attrs.frozen(kw_only=True)
class WordDiagnosis:
    """The scheme with q bits against the classical one, on the same Brownian paths.

    The strong errors are (E‖X − X^(q)‖²)^½ in the supremum norm, and None without paths.
    `bias` is all that q adds to the mean of the multilevel sum, and `mismatch` the part that comes
    from coarse and fine paths differing in law. Each has its standard error.
    """

    q: int
    strong_error_fine: float | None
    strong_error_coarse: float | None
    strong_rate: float
    bias: float
    bias_error: float
    mismatch: float
    mismatch_error: float


def _with_error(value: float, error: float) -> str:
    return f"{number(value, 3)} ± {number(error, 2)}"


def level_table(levels: Sequence[LevelDiagnosis]) -> Table:
    """Return the table of Giles' `mlmc_test`."""
    return Table(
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
            for each in levels
        ],
    )


def word_table(words: Sequence[WordDiagnosis]) -> Table:
    """Return the table of the effect of q."""
    return Table(
        ["q", "strong error, fine", "coarse", "2^(-q/2)/√q", "bias", "of which coarse ≠ fine"],
        [
            [
                str(each.q),
                number(each.strong_error_fine, 3),
                number(each.strong_error_coarse, 3),
                number(each.strong_rate, 3),
                _with_error(each.bias, each.bias_error),
                _with_error(each.mismatch, each.mismatch_error),
            ]
            for each in words
        ],
    )

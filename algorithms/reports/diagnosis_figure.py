"""The figure of a `Diagnosis`."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from algorithms.reports.diagnosis_rows import LevelDiagnosis, WordDiagnosis
from algorithms.stats.rates import Rate
from ibc.showing.figures import COLOURS, MARKERS, Figure, drawing, scale_logarithmically

_BOTH = (r"$f$(fine)", r"$f$(fine) $-$ $f$(coarse)")


def _draw(axes: Any, x: list[int], values: Iterable[float | None], style: int, label: str) -> None:
    sizes = [math.nan if value is None else abs(value) for value in values]
    axes.plot(x, sizes, color=COLOURS[style], marker=MARKERS[style], label=label)


def _titled(name: str, symbol: str, rate: Rate | None) -> str:
    return name if rate is None else rf"{name}, $\{symbol}$ = {rate.value:.2f}"


def diagnosis_figure(
    name: str,
    levels: Sequence[LevelDiagnosis],
    words: Sequence[WordDiagnosis],
    alpha: Rate | None,
    beta: Rate | None,
    strong_level: int,
) -> Figure:
    """Draw the four panels of a multilevel convergence test, and two on the effect of q."""
    with drawing(f"{name}: multilevel convergence", 2, 3) as (figure, panels):
        variance, mean, strong, kurtosis, check, bias = panels

        every, qs = [each.level for each in levels], [each.q for each in words]
        _draw(variance, every, (e.fine_variance for e in levels), 0, _BOTH[0])
        _draw(variance, every[1:], (e.variance for e in levels[1:]), 1, _BOTH[1])
        variance.set(title=_titled("Variance", "beta", beta), ylabel="variance")
        _draw(mean, every, (e.fine_mean for e in levels), 0, _BOTH[0])
        _draw(mean, every[1:], (e.mean for e in levels[1:]), 1, _BOTH[1])
        errors = [e.mean_error for e in levels[1:]]
        mean.plot(every[1:], errors, ":", color="grey", label="its standard error")
        mean.set(title=_titled("Mean", "alpha", alpha), ylabel="|mean|")
        _draw(kurtosis, every[1:], (e.kurtosis for e in levels[1:]), 1, _BOTH[1])
        kurtosis.set(title="Kurtosis", ylabel="kurtosis", ylim=(0, None))
        _draw(
            check, every[1:], (e.consistency for e in levels[1:]), 2, "gap in the telescoping sum"
        )
        check.axhline(1, color="grey", linestyle=":", label="three standard errors")
        check.set(title="Consistency", ylabel="gap", ylim=(0, 1.35 * check.get_ylim()[1]))

        _draw(strong, qs, (e.strong_error_fine for e in words), 0, "fine path")
        _draw(strong, qs, (e.strong_error_coarse for e in words), 1, "coarse path")
        scale = 1.5 * (words[0].strong_error_fine or 0) / words[0].strong_rate if words else 0
        rate = [scale * e.strong_rate for e in words]
        strong.plot(qs, rate, ":", color="grey", label=r"$\propto 2^{-q/2}q^{-1/2}$")
        strong.set(title=f"Strong error from $q$, level {strong_level}", ylabel="RMS distance")
        _draw(bias, qs, (e.bias for e in words), 0, "all of it")
        _draw(bias, qs, (e.mismatch for e in words), 1, r"from coarse $\neq$ fine in law")
        bias.plot(qs, [e.bias_error for e in words], ":", color="grey", label="standard error")
        bias.set(title="Bias from $q$", ylabel="|bias|")

        for axes in panels:
            axes.set_xlabel("bits of a word, $q$" if axes in (strong, bias) else r"level $\ell$")
            axes.locator_params(axis="x", integer=True)
            if axes not in (strong, bias):
                axes.set_xlim(-0.3, every[-1] + 0.3)
            if not any(y > 0 for y in axes.lines[0].get_ydata()):
                axes.text(0.5, 0.25, "all zero or undefined", ha="center", transform=axes.transAxes)
            axes.legend()
            if axes not in (kurtosis, check):
                scale_logarithmically(axes)
    return figure

"""The figure of `Comparisons`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from algorithms.costs.orders import INFORMATION_COST, Growth, randomness_of, total_of
from algorithms.noise.variants import ALL_VARIANTS
from algorithms.reports.comparison_rows import DerandomisedCost, VariantCost
from ibc.ledger import Prices
from ibc.showing.figures import COLOURS, MARKERS, Figure, LogLocator, drawing, scale_logarithmically
from ibc.sources.bit_source import NUMBER_BITS
from problems.sde.problem_summary import Caption

_ORDER: dict[str, Any] = {"linestyle": ":", "linewidth": 1.1}
_LINE_STYLES: dict[str, dict[str, Any]] = {
    "steps": {},
    "bridge": {"markerfacecolor": "white"},
    "graded": {"markerfacecolor": "white", "linestyle": "--"},
}
_LABEL_GAP = 0.5  # in points
_SCALED = r" $\times\,\varepsilon^2$"


@attrs.frozen
class Point:
    """The rows of a comparison at one accuracy."""

    eps: float
    variants: Sequence[VariantCost]
    derandomised: DerandomisedCost


def _draw_order(
    axes: Any, growth: Growth, eps: list[float], last: float, colour: str, label: bool
) -> None:
    """Draw the theorem's order through the last point. Above ε = 0.3, ln λ is too near 0."""
    if last <= 0 or eps[-1] > 0.3:
        return
    grid = np.geomspace(min(max(eps[0], 2 * eps[-1]), 0.3), eps[-1], 60)
    shape = np.array([growth.logarithms(math.log(1 / x)) * x ** (2 - growth.power) for x in grid])
    axes.plot(grid, shape * last / shape[-1], color=colour, **_ORDER)
    if label:
        text = rf"$\lambda^{{{growth.logs}}}" + r"\ln\lambda" * growth.loglogs + "$"
        text = text if growth.power == 2 else rf"$\varepsilon^{2 - growth.power}$" + text
        _label_line(axes, text, eps[-1], last, colour)


def _label_line(axes: Any, text: str, x: float, y: float, colour: str) -> None:
    axes.annotate(text, (x, y), (6, 0), textcoords="offset points", color=colour, va="center")


def _separate_labels(axes: Any) -> None:
    """Move each label of a line down until it clears the one above. The layout must be final."""
    ceiling, points_per_pixel = math.inf, 72 / axes.figure.dpi
    for label in sorted(axes.texts, key=lambda label: label.xy[1], reverse=True):
        box = label.get_window_extent()
        overlap = max(0, box.y1 - ceiling)
        label.set_y(-overlap * points_per_pixel)
        ceiling = box.y0 - overlap - _LABEL_GAP / points_per_pixel


def _draw_variants(
    axes: Any,
    points: Sequence[Point],
    value: Callable[[VariantCost, float], float | None],
    order: Callable[[str, str], Growth | None] | None = None,
) -> None:
    """Draw a line for each row, with its variant's colour and marker in every panel."""
    eps, labelled = [each.eps for each in points], set()
    for index, row in reversed(list(enumerate(points[0].variants))):
        found = [value(each.variants[index], each.eps) for each in points]
        values = [math.nan if y is None else y for y in found]
        style = [*ALL_VARIANTS].index(row.variant)
        # If there are more variants than colours, the colours repeat with other markers.
        colour = COLOURS[style % len(COLOURS)]
        marker = MARKERS[(style + style // len(COLOURS)) % len(MARKERS)]
        line = {"color": colour, "marker": marker, **_LINE_STYLES[row.brownian]}
        axes.plot(eps, values, label=row.label, **line)
        if order and (growth := order(row.variant, row.brownian)):
            is_new = growth not in labelled and row.variant != "classical"
            _draw_order(axes, growth, eps, values[-1], colour, is_new)
            labelled |= {growth} if is_new else set()


def _scaled_bits(cost: VariantCost, eps: float) -> float:
    return (cost.ledger.bits + NUMBER_BITS * cost.ledger.random_numbers) * eps * eps


def _describe(prices: Prices) -> str:
    usual = attrs.asdict(Prices())
    changed = [
        f"{k.replace('_', ' ')} {float(v):g}"
        for k, v in attrs.asdict(prices).items()
        if v != usual[k]
    ]
    return f"Total at the prices: {', '.join(changed)}" if changed else "Total cost, at unit prices"


def comparison_figure(points: Sequence[Point], problem: Caption, prices: Prices) -> Figure:
    """Draw costs against ε, with the theorems' orders, and the times and errors of the runs."""
    points = sorted(points, key=lambda point: point.eps, reverse=True)
    eps = [point.eps for point in points]
    ran = [point for point in points if point.variants[0].seconds is not None]
    title = f"{problem.name}: what each variant costs"
    with drawing(title, 2, 3 if ran else 2) as (figure, panels):
        bits, total, information, fixed = panels[[0, 1, 3, 4]] if ran else panels
        _draw_variants(bits, points, _scaled_bits, randomness_of)
        floor = bits.plot(eps, [1] * len(eps), color="black", linestyle="-.", linewidth=1)
        _label_line(bits, "floor", eps[-1], 1, "black")
        bits.set(title=f"Random bits (classical: {NUMBER_BITS} a number)", ylabel="bits" + _SCALED)
        # The theorems' orders of the total hold at unit prices only.
        orders = total_of if prices == Prices() else None
        _draw_variants(total, points, lambda c, e: float(c.priced) * e * e, orders)
        total.set(ylabel="total" + _SCALED)
        total.set_title(_describe(prices), wrap=True)

        shared = [c.variants[0].ledger.information_cost * c.eps**2 for c in points]
        information.plot(eps, shared, "k.-")
        _draw_order(information, INFORMATION_COST, eps, shared[-1], "black", label=True)
        information.set(title="Information cost, the same for all", ylabel="cost" + _SCALED)

        exponents = [c.derandomised.log2(c.derandomised.each_run.total) for c in points]
        fixed.plot(eps, exponents, "kx-", label="derandomised")
        _draw_variants(fixed, points, lambda c, e: math.log2(c.ledger.total))
        fixed.set(title="With no bits: a power of two", ylabel=r"$\log_2$ of the total cost")

        if ran:
            _draw_variants(panels[2], ran, lambda c, e: c.seconds)
            panels[2].set(title="Time of a run", ylabel="seconds")
            _draw_errors(panels[5], ran, known=problem.exact is not None)
        for axes in panels:
            axes.set(xscale="log", xlabel=r"accuracy $\varepsilon$")
            drawn = [x for line in axes.lines for x in line.get_xdata()]
            margin = max(1.3, (max(drawn) / min(drawn)) ** 0.05)
            labels = 3 if axes in (bits, total, information) else 1
            axes.set_xlim(max(drawn) * margin, min(drawn) / margin**labels)
            _label_eps(axes)
            if min(drawn) == max(drawn):
                axes.set_xticks(drawn[:1])
            scale_logarithmically(axes)
        label = r"order in theory, $\lambda = \ln(1/\varepsilon)$"
        fixed.plot([], [], color="grey", label=label, **_ORDER)
        handles, names = (each[-2::-1] + each[-1:] for each in fixed.get_legend_handles_labels())
        floor_name = r"floor for general f: $c\,\varepsilon^{-2}$"
        figure.legend([*handles, *floor], [*names, floor_name], loc="outside lower center", ncols=4)
        figure.draw_without_rendering()
        for axes in (bits, total):
            _separate_labels(axes)
    return figure


def _label_eps(axes: Any) -> None:
    """Number the ε axis by powers of ten, or more finely if it spans little more than one."""
    high, low = axes.get_xlim()
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    if high < 30 * low:
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if high > 3 * low else (1, 1.5, 2, 3, 4, 5, 7))
        )
        axes.xaxis.set_major_formatter("{x:g}")


def _draw_errors(axes: Any, ran: Sequence[Point], known: bool) -> None:
    _draw_variants(axes, ran, lambda c, e: c.error)
    eps = np.array([each.eps for each in ran])
    constant = max((cost.error or 0) / each.eps for each in ran for cost in each.variants)
    axes.plot(eps, constant * eps, color="grey", **_ORDER)
    note = "dotted: " r"$\propto\varepsilon$" ". Few runs understate toeplitz's error."
    axes.set_title(f"Measured error\n{note}", fontsize=8.5)
    axes.set(ylabel="RMS error" if known else "sampling error (no bias)")

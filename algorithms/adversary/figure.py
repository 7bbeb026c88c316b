"""The figure of the adversary's results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from algorithms.adversary.fooling import Fooled
    from ibc.showing.figures import Figure


def adversary_figure(results: Sequence[Fooled]) -> Figure:
    """Draw the errors on the adversary's f against the cost, on fixed bits and on fresh ones."""
    from ibc.showing.figures import COLOURS, MARKERS, drawing, scale_logarithmically

    ordered = sorted(results, key=lambda each: each.ledger.information_cost)
    name = ", ".join(filter(None, (ordered[0].caption.name, ordered[0].method)))
    costs = [each.ledger.information_cost for each in ordered]
    with drawing(f"{name}: error on the adversary's f", 1, 1) as (figure, (axes,)):
        figure.set_size_inches(6.4, 4.0)
        for style, label, errors in (
            (1, "fixed bits (deterministic)", [each.deterministic_error for each in ordered]),
            (0, "fresh bits (RMS error)", [each.random_error or 0.0 for each in ordered]),
        )[: 2 if ordered[0].random_values else 1]:
            colour = COLOURS[style]
            axes.plot(costs, errors, color=colour, marker=MARKERS[style], label=label)
            margins = [each.margin for each in ordered]
            axes.errorbar(costs, errors, margins, fmt="none", color=colour, alpha=0.5)
        for each, cost in zip(ordered, costs, strict=True):
            if each.eps is not None:
                axes.annotate(
                    f"ε = {float(each.eps):.3g}",
                    (cost, each.deterministic_error),
                    xytext=(0, 7),
                    textcoords="offset points",
                    ha="center",
                )
        axes.set(xscale="log", xlabel="information cost", ylabel="error, ± that of E f(X)")
        scale_logarithmically(axes)
        axes.margins(0.08, 0.12)
        axes.legend(loc="lower left")
    return figure

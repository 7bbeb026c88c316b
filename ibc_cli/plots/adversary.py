"""The figure of `ibc adversary`."""

from collections.abc import Sequence

from algorithms import Fooled, Schedule
from ibc_cli.plots.saving import COLOURS, MARKERS, figure_saved_to, scale_logarithmically


def plot_adversary(
    path: str, name: str, schedules: Sequence[Schedule], results: Sequence[Fooled]
) -> None:
    """Draw the errors on the adversary's f against the cost, on fixed bits and on fresh ones."""
    pairs = sorted(zip(schedules, results, strict=True), key=lambda p: p[1].ledger.information_cost)
    ordered = [each for _, each in pairs]
    costs = [each.ledger.information_cost for each in ordered]
    with figure_saved_to(path, f"{name}: error on the adversary's f", 1, 1) as (figure, (axes,)):
        figure.set_size_inches(6.4, 4.0)
        for style, label, errors in (
            (1, "fixed bits (deterministic)", [each.deterministic_error for each in ordered]),
            (0, "fresh bits (RMS error)", [each.random_error or 0.0 for each in ordered]),
        ):
            colour = COLOURS[style]
            axes.plot(costs, errors, color=colour, marker=MARKERS[style], label=label)
            margins = [each.margin for each in ordered]
            axes.errorbar(costs, errors, margins, fmt="none", color=colour, alpha=0.5)
        for (schedule, each), cost in zip(pairs, costs, strict=True):
            if schedule.eps is not None:
                axes.annotate(
                    f"ε = {float(schedule.eps):.3g}",
                    (cost, each.deterministic_error),
                    xytext=(0, 7),
                    textcoords="offset points",
                    ha="center",
                )
        axes.set(xscale="log", xlabel="information cost", ylabel="error, ± that of E f(X)")
        scale_logarithmically(axes)
        axes.margins(0.08, 0.12)
        axes.legend(loc="lower left")

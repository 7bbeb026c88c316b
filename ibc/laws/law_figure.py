"""The figure of an `Analysis`."""

from fractions import Fraction
from typing import Any

from ibc.core.errors import shortened
from ibc.laws.law import LawAndCost
from ibc.laws.law_page import legible, verdict_of
from ibc.showing.figures import COLOURS, Figure, MaxNLocator, drawing
from ibc.showing.output_formatting import bounds_as_text, decimal
from ibc.showing.table_cells import count, printable

_BARS = 30
_MARKERS = 120
_LONGEST_LABEL = 24
# Outputs at either end are left out if their probability is below this share of the largest.
_INVISIBLE = Fraction(1, 10**4)


def _draw_numbers(axes: Any, analysis: LawAndCost) -> str:
    law = list(analysis.law.items())
    floor = _INVISIBLE * max(analysis.law.values())
    visible = [index for index, (_, mass) in enumerate(law) if mass >= floor]
    shown = law[visible[0] : visible[-1] + 1]
    outputs, masses = ([float(pair[i]) for pair in shown] for i in (0, 1))
    axes.vlines(outputs, 0, masses, color=COLOURS[0])
    if len(shown) <= _MARKERS:
        axes.plot(outputs, masses, "o", color=COLOURS[0])
    if all(output.denominator == 1 for output, _ in shown):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return (
        f"output ({count(len(law) - len(shown))} rare ones lie outside)"
        if shown != law
        else "output"
    )


def _draw_labels(axes: Any, analysis: LawAndCost) -> str:
    masses, labels = list(analysis.law.values()), legible(analysis)
    if len(masses) > _BARS:
        ranked = sorted(map(float, masses), reverse=True)
        axes.stairs(ranked, fill=True, color=COLOURS[0])
        return f"the {count(len(masses))} outputs, likeliest first"
    names = [printable(shortened(label, _LONGEST_LABEL)) for label in labels]
    axes.bar(range(len(masses)), list(map(float, masses)), 0.6, color=COLOURS[0])
    slant = {"rotation": 45, "ha": "right"} if sum(map(len, names)) > 70 else {}
    axes.set_xticks(range(len(names)), names, parse_math=False, **slant)
    axes.grid(visible=False, axis="x")
    return "output"


def law_figure(analysis: LawAndCost, name: str | None = None) -> Figure:
    """Draw the law of the output: on a line if all outputs are numbers, and else as bars."""
    title = "The law of the output" if name is None else f"{name}: the law of the output"
    with drawing(title, 1, 1) as (figure, (axes,)):
        figure.set_size_inches(7, 4)
        on_a_line = all(isinstance(x, Fraction) and abs(x) < 2**53 for x in analysis.law)
        draw = _draw_numbers if on_a_line and analysis.law else _draw_labels
        axes.set_xlabel(draw(axes, analysis))
        axes.set(
            ylabel="probability" if analysis.exact else "probability, at least", ylim=(0, None)
        )
        notes = [f"expected bits {bounds_as_text(analysis.expected_bits)}"]
        notes.append(f"entropy {bounds_as_text(analysis.entropy())}")
        others = {"unexplored": analysis.unexplored, "never stops": analysis.never_stops}
        notes += [f"{label} {decimal(mass)}" for label, mass in others.items() if mass]
        notes += [verdict_of(analysis)] * bool(analysis.rests_on_promises or analysis.uncounted)
        axes.set_title("; ".join(notes), fontsize=9, wrap=True)
        axes.set_axisbelow(True)
    return figure

"""Draw the README's picture: the bits that each variant draws, and how its saving grows.

Run it as `python scripts/readme_figure.py`. It writes `docs/comparison.png`.
"""

from pathlib import Path

from algorithms import Schedule, multilevel, plan
from ibc.showing.figures import COLOURS, MARKERS, drawing
from problems import load_problem

PICTURE = Path(__file__).parent.parent / "docs" / "comparison.png"
VARIANTS = ("bit", "bakhvalov", "bakhvalov-log", "toeplitz")
RUN_EPS = 0.01
PLANNED_EPS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)


def main(path: Path = PICTURE) -> None:
    """Run each variant once for the left panel, and plan its runs for the right one."""
    call, schedule = load_problem("call"), Schedule.from_eps(RUN_EPS)
    millions = [multilevel(call, schedule, variant).ledger.bits / 1e6 for variant in VARIANTS]
    planned = {
        variant: [plan(Schedule.from_eps(eps), variant).ledger.bits for eps in PLANNED_EPS]
        for variant in VARIANTS
    }
    colours, markers = COLOURS[1:5], MARKERS[1:5]  # as in the figure of `ibc compare`
    with drawing("Random bits to price a call option", 1, 2) as (figure, (drawn, saved)):
        figure.set_size_inches(8.6, 3.4)
        figure.set_layout_engine("constrained", wspace=0.08)
        bars = drawn.barh(VARIANTS, millions, color=colours, height=0.6)
        drawn.bar_label(bars, fmt="{:.0f}", padding=3)
        drawn.set(title=f"One run at the accuracy ε = {RUN_EPS}", xlabel="millions of bits")
        drawn.invert_yaxis()
        drawn.margins(x=0.12)
        drawn.grid(visible=False)

        for variant, colour, marker in zip(VARIANTS, colours, markers, strict=True):
            savings = [a / b for a, b in zip(planned["bit"], planned[variant], strict=True)]
            saved.loglog(PLANNED_EPS, savings, color=colour, marker=marker)
            label, end = f"{variant}: {savings[-1]:.0f}", (PLANNED_EPS[-1], savings[-1])
            saved.annotate(label, end, (7, 0), textcoords="offset points", va="center")
        saved.set(title="The saving grows as ε falls", xlabel="accuracy ε")
        saved.set_ylabel("times fewer bits than the baseline")
        saved.invert_xaxis()
        saved.yaxis.set_major_formatter("{x:g}")
        saved.minorticks_off()
    figure.savefig(path, dpi=150)


if __name__ == "__main__":
    main()

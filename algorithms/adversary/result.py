"""What the adversary finds, with its table and its figure."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import attrs
from numpy.typing import ArrayLike

from algorithms.samplers.reference import CONFIDENCE
from ibc.ledger import Ledger
from ibc.showing.pages import Page, Shown, Table, summary
from ibc.showing.table_cells import count, number
from problems.sde.problem_summary import Caption

if TYPE_CHECKING:
    from ibc.showing.figures import Figure


@attrs.frozen(kw_only=True, repr=False)
class Fooled(Shown):
    """An f in Lip₁ that fools a deterministic algorithm, and the errors on it.

    Attributes
    ----------
    f : callable
        The distance from a path (steps + 1, r) to the nearest node, in the supremum norm.
    nodes, distinct_nodes : int
        The paths that the algorithm asked for, with and without repeats.
    ledger : Ledger
        That of its run on f, with the bits that were fixed.
    value : float
        Its answer in that run, which is also its answer for 0.
    true_value, std_error : float
        An estimate of E f(X), and its standard error.
    discretisation : float
        The part of `true_value` that is extrapolated beyond the level `reference_level`.
    margin : float
        The error bar of `true_value`, which both errors inherit: the half-width of a 95% interval
        for the sampling error, plus all of `discretisation`. It is an estimate, and no bound.
    reference_level : int
    random_values : tuple of float
        The answers for f on fresh bits. There are none if the algorithm draws nothing.
    own_value, own_error : float or None
        From `fool_multilevel`: the answer of the fixed bits for the problem's own functional, if
        it is finite, and its error, if the exact value is known.
    method, eps : str and Fraction, or None
        From `fool_multilevel`: the variant in words, and the accuracy of its schedule.
    caption : object
        The problem's `name`, the `lines` of its equations and its `exact` value, for tables.

    Examples
    --------
    >>> from problems import load_problem
    >>> def one_path(source, f):
    ...     return f([0, 0])
    >>> fooled = fool(one_path, load_problem("brownian-max"), reference_level=8)
    >>> fooled.f([0, -3, 1]), fooled.random_error, fooled.to_dict()["nodes"]
    (3.0, None, 1)
    """

    f: Callable[[ArrayLike], float] = attrs.field(eq=False)
    nodes: int
    distinct_nodes: int
    ledger: Ledger
    value: float
    true_value: float
    std_error: float
    discretisation: float
    margin: float
    reference_level: int
    random_values: tuple[float, ...]
    own_value: float | None = None
    own_error: float | None = None
    method: str | None = attrs.field(default=None, eq=False)
    eps: Fraction | None = attrs.field(default=None, eq=False)
    caption: Caption = attrs.field(factory=Caption, eq=False)

    @property
    def deterministic_error(self) -> float:
        """The distance of `value` from `true_value`."""
        return abs(self.value - self.true_value)

    @property
    def random_error(self) -> float | None:
        """The RMS distance of `random_values` from `true_value`; None if there are none."""
        misses = [value - self.true_value for value in self.random_values]
        return math.hypot(*misses) / math.sqrt(len(misses)) if misses else None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that `ibc adversary` prints for one schedule."""
        return {
            "nodes": self.nodes,
            "distinct_nodes": self.distinct_nodes,
            "ledger": self.ledger.to_dict(),
            "true_value": self.true_value,
            "reference": {
                "margin": self.margin,
                "confidence": CONFIDENCE,
                "std_error": self.std_error,
                "discretisation": self.discretisation,
                "level": self.reference_level,
            },
            "deterministic": {"value": self.value, "error": self.deterministic_error},
            "random": {"error": self.random_error, "values": list(self.random_values)},
            "own_functional": {"value": self.own_value, "error": self.own_error},
        }

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the errors on fixed bits and on fresh ones."""
        return adversary_figure([self])

    def __repr__(self) -> str:
        fixed, fresh = number(self.deterministic_error, 3), number(self.random_error, 2)
        return summary(self, nodes=self.nodes, deterministic_error=fixed, random_error=fresh)

    def _page(self) -> Page:
        return adversary_page([self])


def adversary_page(results: Sequence[Fooled]) -> Page:
    """Show the results of one algorithm on one problem, with a column for each."""
    first = results[0]
    fresh = f" on fixed bits, and {len(first.random_values)} times on fresh ones"
    yield from first.caption.heading(
        (first.method or "your algorithm") + fresh * bool(first.random_values)
    )
    headings = ["", *("" if x.eps is None else f"eps = {float(x.eps):.6g}" for x in results)]
    rows = [
        ["nodes", *(count(each.nodes) for each in results)],
        ["information cost", *(count(each.ledger.information_cost) for each in results)],
        ["E f(X)", *(number(each.true_value, 3) for each in results)],
        ["its error bar, ±", *(number(each.margin, 2) for each in results)],
        ["fixed bits: answer", *(number(each.value) for each in results)],
        ["fixed bits: error", *(number(each.deterministic_error, 3) for each in results)],
        ["fresh bits: RMS error", *(number(each.random_error, 2) for each in results)],
        ["fixed bits, the problem's f: answer", *(number(each.own_value, 4) for each in results)],
        ["fixed bits, the problem's f: error", *(number(each.own_error, 2) for each in results)],
    ]
    yield "The nodes are the paths that the fixed bits ask for. Below, f is the adversary's:"
    yield "the distance to the nearest node, in the supremum norm. It is in Lip_1."
    yield ""
    yield Table(headings, rows if first.method else rows[:-2])
    yield ""
    yield "The error bar is 95% for sampling, plus an estimate of the discretisation of X."
    yield "Both errors on f inherit it. The RMS error also has the scatter of its few runs."


def adversary_figure(results: Sequence[Fooled]) -> "Figure":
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
        axes.set(xscale="log", xlabel="information cost", ylabel="error, ± the error bar of E f(X)")
        scale_logarithmically(axes)
        axes.margins(0.08, 0.12)
        axes.legend(loc="lower left")
    return figure

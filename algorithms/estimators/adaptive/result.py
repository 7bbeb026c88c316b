"""The result of a run to a tolerance, with its error budget and its page."""

import math
from typing import Any

import attrs

from algorithms.estimators.adaptive.cross_check import CrossCheck
from algorithms.estimators.results import LABEL_WIDTH, Result
from ibc.ledger import Ledger, ledger_table
from ibc.showing.pages import Caution, Facts, Page, Table
from ibc.showing.table_cells import number

_WAYS_OUT = {
    "max-level": "--max-level was reached before the Euler bias was seen to be small. Raise it"
    ", or loosen --tol",
    "max-cost": "--max-cost was reached. Raise it, or loosen --tol",
    "max-q": "even words of 52 bits leave too much bias. Use the variant classical, or "
    "loosen --tol",
    "no-spread": "no two samples differ, so nothing bounds the error. A smaller --tol takes more "
    "samples",
    "rare-event": "a rare event may move the answer, and meeting it would pass a limit. The "
    "warning says which",
    "overshoot": "f jumps where paths end, and the grid ends them on the wrong side of that jump. "
    "The warning says what to write",
    "stepped-over": "a condition holds only at single dates or in a tiny set, which the grid "
    "steps over. The warning says what to write",
    "cross-check": "the plain grid contradicts the estimate, so looking between breakpoints may "
    "have failed on this problem. Run it with --scheme euler",
}
BUDGET_PARTS = ("sampling", "euler_bias", "quantisation_bias")


def _if_finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


@attrs.frozen
class BudgetPart:
    """One source of error: its estimate, None if unknown, and the share of the tolerance it has."""

    estimate: float | None = attrs.field(converter=_if_finite)
    allowed: float


@attrs.frozen(kw_only=True, repr=False)
class Estimate(Result):
    """What `estimate` returns: a `Result` with its error budget.

    RMS error² = sampling² + (euler_bias + quantisation_bias)².

    Attributes
    ----------
    tolerance : float
    stopped_by : str or None
        Why the run has not `converged`. It reached a limit ("max-level", "max-cost", "max-q"), no
        two of its samples differ ("no-spread"), it cannot afford to meet a rare event that may
        matter ("rare-event"), f jumps where paths end ("overshoot"), a condition holds only at
        single dates or in a tiny set ("stepped-over"), or the plain grid contradicts it
        ("cross-check").
    sampling, euler_bias, quantisation_bias : object
        Each has its `estimate`, None if unknown, and the part of the tolerance that it is
        `allowed`. The second is the bias from the steps, whatever the scheme.
    weak_order : float or None
        The rate at which that bias was taken to fall.
    pilot : Ledger
        The part of the ledger that went into choosing the first level and q. It is in the levels'
        ledgers too, the first of which also carries the levels that were given up.
    choices : dict
        The reason for each thing that `fast` picked.
    cross_check : object or None
        If the scheme looked between breakpoints: the `low` and `high` ends that Euler's scheme
        gives for E f(X), its finest `level`, and whether it `agrees` with the estimate.

    Examples
    --------
    >>> from problems import load_problem
    >>> result = estimate(load_problem("call"), tol=0.1)
    >>> result.converged, result.sampling.estimate <= result.sampling.allowed
    (True, True)
    """

    tolerance: float
    stopped_by: str | None
    sampling: BudgetPart
    euler_bias: BudgetPart
    quantisation_bias: BudgetPart
    weak_order: float | None
    pilot: Ledger
    choices: dict[str, str] = attrs.field(factory=dict, hash=False)
    cross_check: CrossCheck | None = None

    @property
    def converged(self) -> bool:
        """Whether every part of the budget is estimated to be within its share."""
        return self.stopped_by is None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that `ibc estimate` prints."""
        picked = {"scheme": self.scheme, "brownian": self.brownian, "choices": self.choices}
        return {
            **super().to_dict(),
            "converged": self.converged,
            "stopped_by": self.stopped_by,
            "tol": self.tolerance,
            "budget": {part: attrs.asdict(getattr(self, part)) for part in BUDGET_PARTS},
            "weak_order": self.weak_order,
            "first_level": self.levels[0].level,
            "pilot": self.pilot.to_dict(),
            **(picked if self.choices else {}),
            **({"cross_check": attrs.asdict(self.cross_check)} if self.cross_check else {}),
        }

    def _facts(self) -> dict[str, object]:
        return {**super()._facts(), "converged": self.converged}

    def _table_of_choices(self) -> Table:
        rows = [[key, getattr(self, key), reason] for key, reason in self.choices.items()]
        rows += [["first level", str(self.levels[0].level), "the cheapest, by the run's variances"]]
        rows += [["q", str(self.q), "the least whose bias fits"]] if self.q else []
        return Table(["--fast picked", "", "since"], rows, text_columns=(0, 1, 2))

    def _table_of_errors(self) -> Table:
        order = "" if self.weak_order is None else f" (weak order {self.weak_order:.2g})"
        parts = {
            "sampling": self.sampling,
            f"{self.scheme.partition('-')[0].capitalize()} bias{order}": self.euler_bias,
            "bias from q": self.quantisation_bias,
        }
        rows = [[name, number(p.estimate, 3), number(p.allowed, 3)] for name, p in parts.items()]
        return Table([f"error budget for {self.tolerance:g}", "estimated", "allowed"], rows)

    def _page(self) -> Page:
        yield from self._table_of_levels()
        if self.choices:
            yield from (self._table_of_choices(), "")
        yield ledger_table({"counted": self.ledger, "of which pilot": self.pilot})
        answer = self._answer(takes_replicates=False)
        if check := self.cross_check:
            ends = f"[{number(check.low, 4)}, {number(check.high, 4)}]"
            answer.append(
                ("plain grid", f"{ends}, which {'agrees' if check.agrees else 'disagrees'}")
            )
        answer.append(("converged", "yes" if self.converged else "no"))
        yield from ("", self._table_of_errors(), "", Facts(answer, LABEL_WIDTH))
        if self.stopped_by is not None:
            yield Caution(f"not converged: {_WAYS_OUT[self.stopped_by]}.")

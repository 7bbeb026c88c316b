"""How many samples each level takes, and with how many bits a word."""

from collections.abc import Iterable, Mapping, Set
from fractions import Fraction
from typing import Any

import attrs

from algorithms.levels.arithmetic import EXACT, Arithmetic
from ibc.core.errors import InputError, LimitError, quoted, whole_number
from ibc.expressions import read_rational
from ibc.showing import table_cells
from ibc.showing.output_formatting import decimal
from ibc.showing.pages import Page, Shown, Table, Title
from ibc.sources.bit_source import NUMBER_BITS

MAX_Q = NUMBER_BITS
MAX_LEVELS = 4000
SMALLEST_EPS = Fraction(1, 10**500)


def finest_level(eps: Any, math: Arithmetic = EXACT) -> Any:
    """L(ε) = ⌈log₂ ε⁻² + log₂ log₂ ε⁻²⌉, which is also q(ε)."""
    return math.ceil_log2_and_loglog2(eps**-2)


def sample_count(eps: Any, finest: Any, level: Any, math: Arithmetic = EXACT) -> Any:
    """N_ℓ(ε) = ⌈(L + 1)·2^(−ℓ)·max(ℓ, 1)·ε⁻²⌉."""
    return math.ceil((finest + 1) * math.max(level, 1) * eps**-2 / 2**level)


def _as_samples(samples: Iterable[int]) -> tuple[int, ...]:
    if isinstance(samples, str | Mapping | Set) or not isinstance(samples, Iterable):
        raise InputError(f"samples must list a count for each level, not {quoted(samples)}.")
    counts = tuple(
        whole_number(f"N_{level}, the samples of level {level},", count, 1)
        for level, count in enumerate(samples)
    )
    if not counts:
        raise InputError("a schedule needs at least one level. Give N_0.")
    if len(counts) > MAX_LEVELS:
        raise LimitError(f"{len(counts)} levels are past the limit of {MAX_LEVELS}. Take fewer.")
    return counts


def _samples_in_short(samples: tuple[int, ...]) -> str:
    text = repr(samples)
    return text if len(text) <= 140 else f"({quoted(samples[0])}, …, {quoted(samples[-1])})"


@attrs.frozen
class Schedule(Shown):
    """How many samples each level takes, and with how many bits a word.

    Parameters
    ----------
    samples : iterable of int
        N_0, …, N_L, each at least 1. Level ℓ has 2^ℓ steps.
    q : int, optional
        The bits of a word, in 1..52. `classical` needs none.
    eps : Fraction, optional
        The accuracy that `from_eps` notes. For a tiny one q is above 52, and then the schedule can
        be planned, but not run.

    Raises
    ------
    InputError
        If a count or q is out of range.
    LimitError
        Past 4,000 levels.

    Examples
    --------
    >>> Schedule([1000, 100, 10], q=8).finest_level
    2
    """

    samples: tuple[int, ...] = attrs.field(converter=_as_samples, repr=_samples_in_short)
    q: int | None = None
    eps: Fraction | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.q is not None:
            most = MAX_Q if self.eps is None else None
            object.__setattr__(self, "q", whole_number("q, the bits of a word,", self.q, 1, most))

    @classmethod
    def from_eps(cls, eps: str | float | Fraction) -> "Schedule":
        """The paper's L(ε), N_ℓ(ε) and q = L, exactly.

        Parameters
        ----------
        eps : float, str or Fraction
            Strictly between 0 and ½. A float means its shortest decimal.

        Returns
        -------
        Schedule

        Raises
        ------
        InputError
            If it is out of that range.
        LimitError
            If it is below 1e-500.

        Examples
        --------
        >>> Schedule.from_eps(0.25).samples
        (112, 56, 56, 42, 28, 18, 11)
        """
        exact = read_rational("eps", eps)
        if not 0 < exact < Fraction(1, 2):
            raise InputError(
                f"eps must lie strictly between 0 and 1/2, where the paper defines its schedule, "
                f"and {quoted(eps)} does not. Try 0.01."
            )
        if exact < SMALLEST_EPS:
            raise LimitError("eps is below the limit of 1e-500. Choose a larger one.")
        finest = finest_level(exact)
        samples = [sample_count(exact, finest, level) for level in range(finest + 1)]
        return cls(samples, finest, eps=exact)

    @property
    def finest_level(self) -> int:
        """L."""
        return len(self.samples) - 1

    def to_dict(self) -> dict[str, Any]:
        """Return JSON, with the keys that a plan has for it."""
        eps = None if self.eps is None else str(self.eps)
        return {"eps": eps, "L": self.finest_level, "q": self.q, "samples": list(self.samples)}

    def _page(self) -> Page:
        accuracy = "" if self.eps is None else f"eps = {decimal(self.eps)}, "
        words = "" if self.q is None else f", q = {self.q}"
        rows = [[str(level), table_cells.count(n)] for level, n in enumerate(self.samples)]
        title = Title(f"schedule: {accuracy}L = {self.finest_level}{words}")
        return [title, "", Table(["level", "samples"], rows)]


@attrs.frozen
class Batch:
    """Some samples of one level. A coupled sample is f(fine) − f(coarse), any other f(fine)."""

    level: int
    samples: int
    coupled: bool


def batches_of(schedule: Schedule) -> list[Batch]:
    """Return the schedule's levels, of which all but the first are coupled."""
    return [Batch(level, count, level > 0) for level, count in enumerate(schedule.samples)]

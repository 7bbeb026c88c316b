"""Centred moments that merge, and the tally of a stretch of samples."""

import math
import operator
from typing import Any

import attrs
import numpy as np

from algorithms.stats.tails import TAIL_SIZE, largest_deviations
from ibc.ledger import Ledger
from problems.formulas.names import Floats

_NOTHING = Ledger()


@attrs.frozen
class Moments:
    """A count, a mean, and the sums of the second to fourth powers of deviations from it.

    Merging rounds, so a result is repeatable only if the order of the merges is fixed.
    """

    count: int = 0
    mean: float = 0.0
    m2: float = 0.0
    m3: float = 0.0
    m4: float = 0.0

    @classmethod
    def of(cls, values: Floats) -> "Moments":
        """Take the moments of some values. Equal values have exactly their value and no spread."""
        with np.errstate(all="ignore"):
            deviations = values - values[0]
            shift = deviations.sum() / len(values)
            deviations -= shift
            squares = deviations * deviations
            m2 = squares.sum()
            m3 = np.multiply(deviations, squares, out=deviations).sum()
            m4 = np.multiply(squares, squares, out=squares).sum()
            return cls(len(values), float(values[0] + shift), float(m2), float(m3), float(m4))

    def __add__(self, other: "Moments") -> "Moments":
        if not (self.count and other.count):
            return self if self.count else other
        n = self.count + other.count
        a, b, gap = self.count / n, other.count / n, other.mean - self.mean
        between = gap * gap * n * a * b
        m3 = between * gap * (a - b) + 3 * gap * (a * other.m2 - b * self.m2)
        m4 = between * gap * gap * (a * a - a * b + b * b)
        m4 += 6 * gap * gap * (a * a * other.m2 + b * b * self.m2)
        m4 += 4 * gap * (a * other.m3 - b * self.m3)
        return Moments(
            n,
            self.mean + gap * b,
            self.m2 + other.m2 + between,
            self.m3 + other.m3 + m3,
            self.m4 + other.m4 + m4,
        )

    @property
    def variance(self) -> float | None:
        """The sample variance, unbiased under pairwise independence; None if it cannot be had."""
        return self.m2 / (self.count - 1) if self.count > 1 and math.isfinite(self.m2) else None

    @property
    def error(self) -> float:
        """The standard error of the mean; infinite if it is unknown."""
        return math.inf if self.variance is None else math.sqrt(self.variance / self.count)

    @property
    def variance_error(self) -> float:
        """The standard error of the sample variance, as a share of it; infinite if unknown."""
        return math.sqrt(max(self.kurtosis - 1, 2) / self.count) if self.kurtosis else math.inf

    @property
    def large_deviation(self) -> float:
        """The size of the deviations that carry the variance: for a rare event, its jump."""
        return math.sqrt(self.m4 / self.m2) if self.kurtosis else 0.0

    @property
    def kurtosis(self) -> float | None:
        """The sample kurtosis, 3 for a normal law; None if there is no spread."""
        if not (self.m2 > 0 and 0 < self.m4 < math.inf):
            return None
        return self.count * (self.m4 / self.m2) / self.m2


@attrs.frozen
class Tally:
    """What is kept of some samples: their moments, those of f on the fine paths, and the ledger."""

    samples: Moments = Moments()
    fine: Moments = Moments()
    ledger: Ledger = _NOTHING
    # The number of fine paths that had a stop and never met it.
    unstopped: int = 0
    # For rows under several shifts, the sums under each.
    sample_sums: tuple[float, ...] = ()
    fine_sums: tuple[float, ...] = ()
    # `estimate` also keeps the largest deviations of f, and whether a path was not finite.
    tail: tuple[float, ...] = attrs.field(default=(), kw_only=True)
    lost_a_path: bool = attrs.field(default=False, kw_only=True)

    @classmethod
    def of(cls, values: Floats, ledger: Ledger, unstopped: int = 0, shifts: int = 0) -> "Tally":
        """Tally what an engine returned: f on the fine paths, and perhaps on the coarse ones."""
        with np.errstate(all="ignore"):
            both = [values[0] - values[1], values[0]] if len(values) > 1 else [values[0]]
            moments = [*map(Moments.of, both)]
            sums = [tuple(each.reshape(-1, shifts).sum(axis=0).tolist()) for each in both if shifts]
        return cls(moments[0], moments[-1], ledger, unstopped, *sums[:1], *sums[-1:])

    def with_outliers(self, values: Floats) -> "Tally":
        """Add the largest deviations of the tallied values, or note a path that is not finite."""
        if self.is_finite:
            return attrs.evolve(self, tail=largest_deviations(values[0]))
        return attrs.evolve(self, lost_a_path=bool(np.isinf(values).any()))

    def __add__(self, other: "Tally") -> "Tally":
        if not self.fine.count and self.ledger is _NOTHING:
            return other

        def added(one: tuple[float, ...], two: tuple[float, ...]) -> tuple[float, ...]:
            return tuple(map(operator.add, one, two)) if one and two else one or two

        return Tally(
            self.samples + other.samples,
            self.fine + other.fine,
            self.ledger + other.ledger,
            self.unstopped + other.unstopped,
            added(self.sample_sums, other.sample_sums),
            added(self.fine_sums, other.fine_sums),
            tail=tuple(sorted(self.tail + other.tail)[-TAIL_SIZE:]),
            lost_a_path=self.lost_a_path or other.lost_a_path,
        )

    def uncoupled(self) -> "Tally":
        """The tally of f on the fine paths alone."""
        return attrs.evolve(self, samples=self.fine, sample_sums=self.fine_sums)

    @property
    def means_by_shift(self) -> list[float]:
        """The mean of the samples under each shift."""
        return [each * len(self.sample_sums) / self.samples.count for each in self.sample_sums]

    @property
    def is_finite(self) -> bool:
        """Whether the means and the spreads are finite numbers."""
        return math.isfinite(self.samples.mean + self.samples.m2 + self.fine.m2)

    def to_dict(self) -> dict[str, Any]:
        """Return JSON that `from_dict` reads back to the last bit."""
        moments = {"samples": self.samples, "fine": self.fine}
        written = {
            key: [each.count, *(value.hex() for value in attrs.astuple(each)[1:])]
            for key, each in moments.items()
        }
        more: dict[str, Any] = {"unstopped": self.unstopped} if self.unstopped else {}
        if self.sample_sums:
            more["sums"] = [[*map(float.hex, each)] for each in (self.sample_sums, self.fine_sums)]
        if self.tail:
            more["tail"] = self.tail
        if self.lost_a_path:
            more["lost_a_path"] = True
        return {**written, "ledger": self.ledger.to_dict(), **more}

    @classmethod
    def from_dict(cls, written: dict[str, Any]) -> "Tally":
        """Read what `to_dict` wrote."""
        samples, fine = (
            Moments(count, *map(float.fromhex, sums))
            for count, *sums in (written["samples"], written["fine"])
        )
        sums = (tuple(map(float.fromhex, each)) for each in written.get("sums", ()))
        ledger = Ledger.from_dict(written["ledger"])
        tail, lost = tuple(written.get("tail", ())), "lost_a_path" in written
        unstopped = written.get("unstopped", 0)
        return cls(samples, fine, ledger, unstopped, *sums, tail=tail, lost_a_path=lost)

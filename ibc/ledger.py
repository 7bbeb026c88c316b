"""Exact counts of what a run used, and the prices that are applied to them afterwards."""

import numbers
import operator
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import attrs

from ibc.core.errors import InputError, quoted, whole_number
from ibc.showing.pages import Page, Shown, Table


def _as_count(value: Any) -> int:
    if type(value) is int and value >= 0:
        return value
    return whole_number("a count in a ledger", value, 0)


def _as_price(value: Any) -> Fraction:
    price: Any = value
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 <= price <= 10**50:
        return Fraction(str(value))
    raise InputError(f"a price must be a number between 0 and 1e50, not {quoted(value)}.")


@attrs.frozen(kw_only=True)
class Prices:
    """What one unit of each count costs. The defaults give the ledger's `total`.

    An evaluation is paid for through its information cost, so its own price starts at 0.
    A float means its shortest decimal.

    Parameters
    ----------
    bits, random_numbers, information_cost : number, optional
        The price of each, 1 if left out.
    drift_calls, diffusion_calls, quantile_calls, derivative_calls : number, optional
        Likewise.
    evaluations : number, optional
        0 if left out.

    Raises
    ------
    InputError
        If a price is no number between 0 and 1e50.

    Examples
    --------
    >>> from ibc import Ledger, Prices
    >>> print(Ledger(bits=3, information_cost=5).priced(Prices(bits=100)))
    305
    """

    bits: Fraction = attrs.field(default=Fraction(1), converter=_as_price)
    random_numbers: Fraction = attrs.field(default=Fraction(1), converter=_as_price)
    evaluations: Fraction = attrs.field(default=Fraction(0), converter=_as_price)
    information_cost: Fraction = attrs.field(default=Fraction(1), converter=_as_price)
    drift_calls: Fraction = attrs.field(default=Fraction(1), converter=_as_price)
    diffusion_calls: Fraction = attrs.field(default=Fraction(1), converter=_as_price)
    quantile_calls: Fraction = attrs.field(default=Fraction(1), converter=_as_price)
    derivative_calls: Fraction = attrs.field(default=Fraction(1), converter=_as_price, repr=False)


@attrs.frozen(kw_only=True, repr=False)
class Ledger(Shown):
    """Counts as Python integers, which never wrap. Ledgers add, and multiply by a whole number.

    Arithmetic is not counted.

    Parameters
    ----------
    bits, random_numbers : int, optional
        What was drawn. Each count is 0 if left out.
    evaluations, information_cost : int, optional
        The calls of f, and the sum of their costs.
    drift_calls, diffusion_calls, quantile_calls, derivative_calls : int, optional
        The calls of an SDE's drift and diffusion, of Φ⁻¹, and of the diffusion's derivatives.

    Raises
    ------
    InputError
        If a count is negative or not whole.

    Examples
    --------
    >>> from ibc import Ledger
    >>> used = Ledger(bits=3, evaluations=1, information_cost=5) * 2 + Ledger(bits=1)
    >>> used.bits, used.total
    (7, 17)
    """

    bits: int = attrs.field(default=0, converter=_as_count)
    random_numbers: int = attrs.field(default=0, converter=_as_count)
    evaluations: int = attrs.field(default=0, converter=_as_count)
    information_cost: int = attrs.field(default=0, converter=_as_count)
    drift_calls: int = attrs.field(default=0, converter=_as_count)
    diffusion_calls: int = attrs.field(default=0, converter=_as_count)
    quantile_calls: int = attrs.field(default=0, converter=_as_count)
    derivative_calls: int = attrs.field(default=0, converter=_as_count)

    def __repr__(self) -> str:
        return f"Ledger({', '.join(f'{key}={getattr(self, key)}' for key in self._shown())})"

    def _page(self) -> Page:
        return [ledger_table({"count": self})]

    def _shown(self) -> list[str]:
        return [key for key in COUNTS if key not in OPTIONAL or getattr(self, key)]

    @property
    def total(self) -> int:
        """Every count but `evaluations`, at unit prices."""
        return int(sum(_charged(self)))

    def priced(self, prices: Prices) -> Fraction:
        """Return the exact cost at the given prices.

        Parameters
        ----------
        prices : Prices

        Returns
        -------
        Fraction
        """
        return sum((getattr(self, key) * getattr(prices, key) for key in COUNTS), Fraction(0))

    def __add__(self, other: "Ledger") -> "Ledger":
        # Runs add ledgers all the time, and a sum of counts needs no checking.
        total = object.__new__(Ledger)
        for key, count in zip(
            COUNTS, map(operator.add, _counts(self), _counts(other)), strict=True
        ):
            object.__setattr__(total, key, count)
        return total

    def __sub__(self, other: "Ledger") -> "Ledger":
        return Ledger(**{key: getattr(self, key) - getattr(other, key) for key in COUNTS})

    def __mul__(self, times: int) -> "Ledger":
        return Ledger(**{key: getattr(self, key) * times for key in COUNTS})

    def __floordiv__(self, parts: int) -> "Ledger":
        return Ledger(**{key: getattr(self, key) // parts for key in COUNTS})

    def to_dict(self) -> dict[str, int]:
        """Return the counts and `total`, under the keys of the JSON output."""
        return {key: getattr(self, key) for key in (*self._shown(), "total")}

    @classmethod
    def from_dict(cls, counts: Mapping[str, int]) -> "Ledger":
        """Read what `to_dict` wrote, in this release or in one that had fewer counts.

        Parameters
        ----------
        counts : mapping
            Keys that name no count are ignored.

        Returns
        -------
        Ledger
        """
        return cls(**{key: counts[key] for key in COUNTS if key in counts})


def ledger_table(ledgers: Mapping[str, Ledger]) -> Table:
    """Set ledgers side by side, each under its heading, to the last digit."""
    columns = [ledger.to_dict() for ledger in ledgers.values()]
    keys = max(columns, key=len)
    rows = [[key.replace("_", " "), *(f"{c.get(key, 0):,}" for c in columns)] for key in keys]
    return Table(["ledger", *ledgers], rows[:-1], footer=rows[-1])


COUNTS = tuple(field.name for field in attrs.fields(Ledger))
# The counts that are shown only if they are not 0.
OPTIONAL = ("derivative_calls",)
CHARGED = tuple(key for key in COUNTS if key != "evaluations")
_counts, _charged = operator.attrgetter(*COUNTS), operator.attrgetter(*CHARGED)

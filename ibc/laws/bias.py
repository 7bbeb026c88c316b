"""How a law departs from the uniform one: where, by how much, and what it leaves out."""

import itertools
import math
from collections.abc import Collection, Hashable, Mapping
from fractions import Fraction
from typing import Any

import attrs

from ibc.core.errors import shortened
from ibc.core.exact_or_bounded import Bounds
from ibc.showing.output_formatting import bounds_as_text, decimal, label_of, short_fraction
from ibc.showing.pages import Facts, Page, Shown, summary
from ibc.showing.table_cells import count

# Gaps are sought among at most this number of integers or permutations.
_MOST_CANDIDATES = 1 << 18
_LISTED = 6
_LONGEST_LABEL = 30


@attrs.frozen(kw_only=True, repr=False)
class Bias(Shown):
    """A law beside the uniform one, as `Analysis.bias` returns it.

    Attributes
    ----------
    distance : Bounds
        The total variation distance to the uniform law on `among` outputs.
    among : int
    likeliest, least_likely : object
        Of the outputs that were seen. Of several that are as likely, the first.
    ratio : Bounds
        The largest probability of an output over the smallest.
    never : tuple
        Outputs that can never come. It is empty if the analysis was cut.
    unwanted : tuple
        Outputs that came, and are not among those that were named.

    Examples
    --------
    >>> from ibc import analyse
    >>> print(analyse(lambda source: source.word(4) % 6 + 1).bias(range(1, 8)))
    distance to uniform on these 7  5/28 ≈ 0.178571
    likeliest                       1
    least likely                    5
    their ratio                     3/2 ≈ 1.5
    can never come                  7
    """

    distance: Bounds
    among: int
    likeliest: Any
    least_likely: Any
    ratio: Bounds
    never: tuple[Any, ...]
    unwanted: tuple[Any, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return JSON: outputs as their labels, and the `low` and the `high` of each number."""
        return {
            "distance": self.distance.to_dict(),
            "among": self.among,
            "likeliest": label_of(self.likeliest),
            "least_likely": label_of(self.least_likely),
            "ratio": self.ratio.to_dict(),
            "never": [*map(label_of, self.never)],
            "unwanted": [*map(label_of, self.unwanted)],
        }

    def __repr__(self) -> str:
        distance, ratio = bounds_as_text(self.distance), _ratio(self.ratio)
        return summary(self, distance=distance, ratio=ratio, never=len(self.never))

    def _page(self) -> Page:
        return [Facts(rows_of(self))]


def rows_of(bias: Bias) -> list[tuple[str, str]]:
    """Return the lines that say what the bias is."""
    rows = [(f"distance to uniform on these {count(bias.among)}", bounds_as_text(bias.distance))]
    if bias.ratio.low > 1:
        rows += [("likeliest", _short(bias.likeliest)), ("least likely", _short(bias.least_likely))]
        rows += [("their ratio", _ratio(bias.ratio))]
    for label, outputs in ("can never come", bias.never), ("should never come", bias.unwanted):
        more = f" and {count(len(outputs) - _LISTED)} more" * (len(outputs) > _LISTED)
        rows += [(label, ", ".join(map(_short, outputs[:_LISTED])) + more)] * bool(outputs)
    return rows


def _short(output: Hashable) -> str:
    text = label_of(output)
    return shortened(text if text.isprintable() and text.strip() else repr(text), _LONGEST_LABEL)


def _ratio(ratio: Bounds) -> str:
    if ratio.low == ratio.high and 0 < (excess := Fraction(ratio.low) - 1) < Fraction(1, 1000):
        return f"{short_fraction(excess + 1)} ≈ 1 + {decimal(excess)}".lstrip()
    return bounds_as_text(ratio)


def bias_of(
    law: Mapping[Any, Fraction],
    unexplored: Fraction,
    wanted: Collection[Any] | None,
    distance: Bounds,
) -> Bias:
    """Describe a law that is not empty, beside the `wanted` outputs or those that it suggests."""
    likeliest, least_likely = max(law, key=law.__getitem__), min(law, key=law.__getitem__)
    most, least = law[likeliest], law[least_likely]
    candidates = () if unexplored else _suggested(law) if wanted is None else wanted
    return Bias(
        distance=distance,
        among=len(law if wanted is None else wanted),
        likeliest=likeliest,
        least_likely=least_likely,
        ratio=Bounds(
            max(Fraction(1), most / (least + unexplored)), math.inf if unexplored else most / least
        ),
        unwanted=() if wanted is None else tuple(each for each in law if each not in wanted),
        never=tuple(each for each in candidates if each not in law),
    )


def _suggested(law: Mapping[Any, Fraction]) -> Collection[Any]:
    """Return the integers between the outputs, or all orders of their items, if that fits them."""
    if all(isinstance(x, Fraction) and x.denominator == 1 for x in law):
        low, high = int(min(law)), int(max(law))
        return range(low, high + 1) if high - low < min(_MOST_CANDIDATES, 2 * len(law)) else ()
    first = next(iter(law))
    if type(first) not in (tuple, str) or len(law) < 2 or len(items := set(first)) < len(first):
        return ()
    are_orders = all(
        type(x) is type(first) and len(x) == len(items) == len(items & set(x)) for x in law
    )
    if not are_orders or math.factorial(len(items)) > _MOST_CANDIDATES:
        return ()
    return [*map("".join if type(first) is str else tuple, itertools.permutations(first))]

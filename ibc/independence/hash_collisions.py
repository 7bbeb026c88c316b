"""The worst collision probability of a hash family, by counting all its seeds."""

from collections.abc import Hashable
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from ibc.core.errors import InputError, LimitError, approximately
from ibc.independence.constructions import MAX_CELLS, Construction, Members
from ibc.showing.output_formatting import fraction_and_decimal
from ibc.showing.pages import Facts, Page, Shown

# The limit on seeds × pairs of members.
MAX_COMPARISONS = 1 << 35


@attrs.frozen(kw_only=True)
class Collision(Shown):
    """The two members that are likeliest to be equal, as `worst_collision` returns them.

    Attributes
    ----------
    members : (int, int)
        Their places in the family. Of several such pairs it is the first.
    probability : Fraction

    Examples
    --------
    >>> from ibc import Construction, worst_collision
    >>> worst_collision(Construction(lambda b: [b[0], b[1], b[0] & b[1]], bits=2))
    Collision(members=(0, 2), probability=Fraction(3, 4))
    """

    members: tuple[int, int]
    probability: Fraction

    def to_dict(self) -> dict[str, Any]:
        """Return JSON, with the probability as a fraction in text."""
        return {"members": list(self.members), "probability": str(self.probability)}

    def _page(self) -> Page:
        members, chance = " and ".join(map(str, self.members)), self.probability
        rows = [("likeliest collision", members), ("probability", fraction_and_decimal(chance))]
        return [Facts(rows)]


def worst_collision(construction: Construction) -> Collision:
    """Find the largest probability that two members are equal, which a universal family bounds.

    Parameters
    ----------
    construction : Construction
        Its members are the hashes of the keys.

    Returns
    -------
    Collision

    Raises
    ------
    InputError
        If there are fewer than two members.
    LimitError
        Past 2²⁴ seeds, 2²⁸ seeds × members, or 2³⁵ seeds × pairs.

    Examples
    --------
    Multiply-shift, from 6 bits to 3, promises at most 2/2³.

    >>> from ibc import Construction, worst_collision
    >>> multiply_shift = Construction(
    ...     lambda a: [a[0] * x % 64 >> 3 for x in range(64)], seeds=[range(1, 64, 2)]
    ... )
    >>> worst_collision(multiply_shift)
    Collision(members=(1, 5), probability=Fraction(1, 4))
    """
    family = Members(construction)
    seeds, members = family.seeds, family.members
    if members < 2:
        raise InputError(f"a collision takes two members, and the construction has {members}.")
    if seeds * members > MAX_CELLS or seeds * members * (members - 1) // 2 > MAX_COMPARISONS:
        raise LimitError(
            f"the pairs of {members} members, each on {approximately(seeds)} seeds, are past the "
            "limits of 2^28 cells and 2^35 comparisons. Take fewer keys, or a smaller case."
        )
    codes, meanings = family.tabulate()
    shared: dict[Hashable, int] = {}
    renamings = [[shared.setdefault(value, len(shared)) for value in each] for each in meanings]
    table = np.empty((members, seeds), np.min_scalar_type(len(shared)))
    for member, renaming in enumerate(renamings):
        table[member] = np.array(renaming)[codes[member]]
    most, pair = -1, (0, 1)
    for first in range(members - 1):
        counts = np.bitwise_count(np.packbits(table[first + 1 :] == table[first], axis=1)).sum(1)
        if int(counts.max()) > most:
            most, pair = int(counts.max()), (first, first + 1 + int(counts.argmax()))
    return Collision(members=pair, probability=Fraction(most, seeds))

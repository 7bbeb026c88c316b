"""Walk an algorithm's tree of bit strings, without recursion, evaluating each node once.

A run follows one path to its end. Each bit that it met leaves the other branch to be taken later,
by running again on the same prefix with the values already known.
"""

import heapq
import itertools
import math
import numbers
import random
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from ibc.audit import InfiniteCostError
from ibc.errors import IbcError, InputError, quoted
from ibc.ledger import Ledger
from ibc.model import Context, Draws, History, Interruption, Program
from ibc.oracle import snapshot

# The second run of so many paths starts from the root, which gives the first steps more tries.
_FULL_REPLAYS = 64
# A walk ends early if so many paths in a row, from the first, were all cut.
_HOPELESS_RUNS = 1024


class NotDeterministicError(IbcError):
    """The algorithm, or the oracle, behaved differently on the same bits."""

    @classmethod
    def on(cls, bits: list[int], what: str) -> "NotDeterministicError":
        """Word the error."""
        return cls(
            f"on the same bits, {quoted(''.join(map(str, bits)))}, the algorithm {what}. It and f "
            "must be deterministic but for the bits: look for other randomness, or for state kept "
            "between calls."
        )


@attrs.frozen
class Leaf:
    """The end of a path. `stopped` is False where the tree was cut, and then there is no output.

    `wanted` is the point and the cost of the evaluation at which it was cut, if there is one.
    `padding` is the part of `cost`, and of that evaluation, that was paid for padding.
    """

    bits: tuple[int, ...]
    evaluations: int
    cost: int
    stopped: bool
    output: Any = None
    wanted: tuple[Any, int | float] | None = None
    padding: int | float = 0

    @property
    def probability(self) -> Fraction:
        """That of the bits."""
        return Fraction(1, 1 << len(self.bits))


@attrs.frozen(kw_only=True)
class Tree:
    """A program's tree for one f. It is cut before any step that would pass one of the limits."""

    program: Program
    evaluate: Callable[[Any], Any]
    price: Callable[[Any], int | float]
    max_bits: float = math.inf
    max_evaluations: float = math.inf
    budget: float = math.inf

    def depth_first(self, note: Callable[[Ledger], None]) -> Iterator[Leaf]:
        """Yield every leaf, in the order of the bit strings. `note` hears of each run's work."""
        path = _Path(self, lambda: 0, note)
        while True:
            yield path.follow()
            fork = next((j for j in reversed(range(len(path.bits))) if not path.bits[j]), None)
            if fork is None:
                return
            path = path.branch(fork)

    def likeliest_first(self, max_runs: int) -> Iterator[Leaf]:
        """Yield leaves that cover all bit strings. After `max_runs` paths the rest is cut.

        Each path is run twice, to notice an algorithm that is not a function of its bits. A new
        path goes on in a fixed, irregular way, since all zeros is where loops tend not to end.
        """
        coin, order = random.Random(0), itertools.count()
        waiting: list[tuple[int, int, _Path]] = []
        path = _Path(self, lambda: coin.getrandbits(1), lambda work: None)
        hopeless = True
        for runs in itertools.count(1):
            again = path.restarted(skipping=runs > _FULL_REPLAYS)
            leaf = path.follow()
            again.repeat(path)
            _check_same(leaf, again.follow(), path.bits)
            if leaf.wanted and leaf.wanted[1] == math.inf:
                used = Ledger(
                    bits=len(leaf.bits), evaluations=leaf.evaluations, information_cost=leaf.cost
                )
                raise InfiniteCostError.at(leaf.wanted[0], used)
            yield leaf
            if path.given < len(path.bits):
                heapq.heappush(waiting, (path.given, next(order), path))
            hopeless &= not leaf.stopped
            if not waiting or runs >= (min(max_runs, _HOPELESS_RUNS) if hopeless else max_runs):
                break
            fork, _, parent = heapq.heappop(waiting)
            if fork + 1 < len(parent.bits):
                heapq.heappush(waiting, (fork + 1, next(order), parent))
            path = parent.branch(fork)
        for first, _, parent in waiting:
            for fork in range(first, len(parent.bits)):
                seen = parent.marks[fork]
                bits = (*parent.bits[:fork], 1 - parent.bits[fork])
                yield Leaf(bits, seen, parent.spent[seen], stopped=False)


def _differ(one: Any, other: Any) -> bool:
    """Say whether two points or outputs surely differ. Objects with no equality never do."""
    if isinstance(one, np.ndarray):
        return one.dtype.kind in "biuf" and not np.array_equal(one, other, equal_nan=True)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) != len(other) or any(map(_differ, one, other))
    return isinstance(one, numbers.Number | str | bytes) and bool(one != other and one == one)


def _check_same(one: Leaf, other: Leaf, bits: list[int]) -> None:
    if attrs.astuple(one, recurse=False)[:4] != attrs.astuple(other, recurse=False)[:4]:
        raise NotDeterministicError.on(bits, "took different steps")
    if _differ(one.output, other.output):
        answers = f"{quoted(one.output)} and then {quoted(other.output)}"
        raise NotDeterministicError.on(bits, f"answered {answers}")


class _Cut(Interruption):
    """A limit was reached. The arguments, if any, are the point and the cost that were refused."""


class _Path(Context):
    """The context that replays a known prefix and then extends it.

    `marks[j]` is the number of values known when bit j was drawn, and `spent[i]` is the cost of
    the first i values. The first `given` bits are the prefix.
    """

    def __init__(
        self, tree: Tree, choose: Callable[[], int], note: Callable[[Ledger], None]
    ) -> None:
        self._tree, self._choose, self._note = tree, choose, note
        self._max_bits = tree.max_bits
        self.bits: list[int] = []
        self.marks: list[int] = []
        self.values: list[Any] = []
        self.spent = [0]
        self.points: list[Any] = []
        self.given = self._drawn = self._seen = 0
        self._skipping = True
        self._padding: int | float = 0
        self._cut: _Cut | None = None

    def _prefix(self, length: int) -> "_Path":
        path, seen = (
            _Path(self._tree, self._choose, self._note),
            self.marks[length - 1] if length else 0,
        )
        path.bits, path.marks, path.given = self.bits[:length], self.marks[:length], length
        path.points = self.points[:seen]
        path.values, path.spent = self.values[:seen], self.spent[: seen + 1]
        return path

    def branch(self, fork: int) -> "_Path":
        """The path that leaves this one at bit number `fork`."""
        path = self._prefix(fork + 1)
        path.bits[fork] ^= 1
        return path

    def restarted(self, skipping: bool) -> "_Path":
        """The same path, not yet followed. Unless `skipping`, it takes even known steps again."""
        path = self._prefix(self.given)
        path._skipping = skipping
        return path

    def repeat(self, other: "_Path") -> None:
        """Go on with the bits that `other` took, and no further."""
        self._choose, self._max_bits = iter(other.bits[self.given :]).__next__, len(other.bits)

    def follow(self) -> Leaf:
        output = None
        try:
            output = self._tree.program(self)
        except (_Cut, Exception):
            if self._cut is None:
                raise
        if self._drawn < self.given:
            raise self._diverged()
        # A bare `except` in the algorithm may have swallowed the cut. What came after is void.
        stopped, wanted = self._cut is None, (self._cut.args or None) if self._cut else None
        counts = tuple(self.bits), self._seen, self.spent[-1]
        return Leaf(*counts, stopped, output if stopped else None, wanted, self._padding)

    def _cut_off(self, *wanted: Any) -> _Cut:
        self._cut = self._cut or _Cut(*wanted)
        return self._cut

    def price(self, point: Any) -> int | float:
        return self._tree.price(point)

    def note(self, work: Ledger) -> None:
        self._note(work)

    def pad(self, point: Any) -> None:
        self._padding += self.price(point)
        self.evaluate(point)

    def _diverged(self) -> NotDeterministicError:
        return NotDeterministicError.on(self.bits[: self._drawn], "took different steps")

    def skip_ahead(self) -> tuple[History, History]:
        if not self._skipping:
            return (), ()
        self._drawn, self._seen = max(0, self.given - 1), len(self.values)
        return tuple(self.bits[: self._drawn]), tuple(self.values)

    def draw(self, kind: Draws) -> int:
        if kind != "bits":
            raise InputError(
                f"the algorithm draws random {kind}, so it has no tree of bit strings. Only "
                "deterministic and random-bit algorithms can be walked."
            )
        if self._drawn == len(self.bits):
            if self._drawn >= self._max_bits or self._cut:
                raise self._cut_off()
            self.bits.append(self._choose())
            self.marks.append(self._seen)
        elif self.marks[self._drawn] != self._seen:
            raise self._diverged()
        self._drawn += 1
        return self.bits[self._drawn - 1]

    def evaluate(self, point: Any) -> Any:
        cost, seen, tree = self.price(point), self._seen, self._tree
        if self._drawn < self.given:
            known = (
                seen < self.marks[self._drawn] and self.spent[seen] + cost == self.spent[seen + 1]
            )
            if not known or _differ(point, self.points[seen]):
                raise self._diverged()
        elif (
            self._cut
            or cost == math.inf
            or seen >= tree.max_evaluations
            or self.spent[-1] + cost > tree.budget
        ):
            raise self._cut_off(point, cost)
        else:
            self.points.append(snapshot(point))
            self.values.append(snapshot(tree.evaluate(point)))
            self.spent.append(self.spent[-1] + int(cost))
        self._seen += 1
        return snapshot(self.values[seen])

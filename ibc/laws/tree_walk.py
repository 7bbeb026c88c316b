"""Walk an algorithm's tree of choices, without recursion, evaluating each node once.

A run follows one path to its end. Each choice that it met leaves the other ways to be taken later,
by running again on the same prefix with the values already known.
"""

import collections
import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import attrs

from ibc.core.copying_and_hashing import answer_from, differ, snapshot
from ibc.core.errors import quoted
from ibc.laws.walk_setup import (
    Coin,
    NotDeterministicError,
    Stop,
    Totals,
    Walker,
    WalkSetup,
    check_comparable,
)
from ibc.ledger import Ledger
from ibc.model.algorithm_as_maps import History
from ibc.model.audit import InfiniteCostError
from ibc.sources.exact_choices import BIT, Branch

# The number of paths whose second run takes every step again, so that the first steps are checked
# often. The second run of a later path may skip its known prefix.
_FULL_REPLAYS = 64
# The number of paths after which a walk gives up, if every one of them was cut.
_MOST_RUNS_WITHOUT_OUTPUT = 1024


class HasStatesError(Exception):
    """The algorithm has promised a state, so it is to be walked as a chain."""


@attrs.frozen
class Leaf:
    """The end of a path. Where the tree was cut, `cut_by` names the limit, and there is no output.

    `wanted` is the point and the cost of the evaluation at which it was cut, if there is one.
    `padding` is the part of `cost`, and of that evaluation, that was paid for padding.
    """

    answers: tuple[int, ...]
    evaluations: int
    cost: int
    cut_by: str | None
    output: Any
    wanted: tuple[Any, int | float] | None
    padding: int | float

    @property
    def probability(self) -> Fraction:
        """The path's probability, in a bit-by-bit walk, where every answer is a bit."""
        return Fraction(1, 1 << len(self.answers))


def depth_first(setup: WalkSetup) -> Iterator[Leaf]:
    """Yield every leaf of a bit-by-bit walk, in the order of the bit strings."""
    path = _Path(setup, lambda branch: 0)
    while True:
        yield path.follow()
        fork = next((j for j in reversed(range(len(path.answers))) if not path.answers[j]), None)
        if fork is None:
            return
        path = path.leaving_at(fork, 1)


class Tree:
    """A walk that takes the likeliest choices first, and sums up what it has seen."""

    def __init__(self, setup: WalkSetup) -> None:
        self._setup = setup
        self.cut_by: set[str] = set()

    def leaves(self) -> Iterator[Leaf]:
        """Yield the leaves that are reached within the limits."""
        return (leaf for leaf, *_ in self._runs())

    def totals(self) -> Totals:
        """Walk, and weigh each step with the probability of reaching it."""
        # Whole numbers add faster than fractions, so each denominator has counts of its own.
        outputs, choices, used = (collections.Counter[tuple[Any, int]]() for _ in range(3))
        for leaf, path, numerator, denominator in self._runs():
            seen = path.marks[path.given - 1] if path.given else 0
            for index in range(path.given, len(path.answers) + 1):
                is_end = index == len(path.answers)
                if (mark := leaf.evaluations if is_end else path.marks[index]) > seen:
                    used["evaluations", denominator] += numerator * (mark - seen)
                    used["cost", denominator] += numerator * (path.spent[mark] - path.spent[seen])
                    seen = mark
                if not is_end:
                    branch = path.branches[index]
                    choices[branch, denominator] += numerator
                    numerator *= branch.weight(path.answers[index])
                    denominator *= branch.total
            if not leaf.cut_by:
                outputs[leaf.output, denominator] += numerator
        law, expected, reached = _weighted(outputs), _weighted(used), _weighted(choices)
        for index, name in enumerate(("evaluations", "cost")):
            calls = (p * branch.expected_information[index] for branch, p in reached.items())
            expected[name] = sum(filter(None, calls), expected.get(name, Fraction(0)))
        by_denominator = collections.Counter[tuple[None, int]]()
        for (_, denominator), numerator in outputs.items():
            by_denominator[None, denominator] += numerator
        return Totals(
            law=law,
            unexplored=1 - _weighted(by_denominator).get(None, Fraction(0)),
            bits=sum((p * b.expected_bits for b, p in reached.items()), Fraction(0)),
            evaluations=expected["evaluations"],
            cost=expected["cost"],
            cut_by=frozenset(self.cut_by),
        )

    def _runs(self) -> Iterator[tuple[Leaf, "_Path", int, int]]:
        """Yield each leaf and its path, with the probability of the prefix that it was given.

        Past its prefix a path takes pseudo-random answers from a fixed seed, since many loops
        never end if every answer is 0.
        """
        setup, coin, order = self._setup, Coin(0), itertools.count()
        waiting: list[tuple[float, int, _Path, int, int, int, int]] = []

        def pick(branch: Branch) -> int:
            return coin.getrandbits(1) if branch.ways == 2 else coin.randrange(branch.ways)

        def wait(path: _Path, fork: int, turn: int, numerator: int, denominator: int) -> None:
            """Queue the next way not taken, from `turn` ways past the one taken at `fork`."""
            while fork < len(path.answers) and turn == path.branches[fork].ways:
                numerator *= path.branches[fork].weight(path.answers[fork])
                fork, turn, denominator = fork + 1, 1, denominator * path.branches[fork].total
            if fork < len(path.answers):
                surprisal = math.log2(denominator) - math.log2(numerator)
                entry = (surprisal, next(order), path, fork, turn, numerator, denominator)
                heapq.heappush(waiting, entry)

        path, numerator, denominator, all_cut = _Path(setup, pick), 1, 1, True
        followed = list[tuple[Leaf, _Path]]()
        for runs in itertools.count(1):
            leaf = self._follow(path, skipping=runs > _FULL_REPLAYS)
            followed += [(leaf, path)] * (2 * runs < setup.least_runs)
            yield leaf, path, numerator, denominator
            wait(path, path.given, 1, numerator, denominator)
            all_cut &= leaf.cut_by is not None
            if not waiting or (all_cut and runs >= _MOST_RUNS_WITHOUT_OUTPUT):
                return self._repeat(followed, setup.least_runs - 2 * runs)
            if runs >= setup.max_runs or setup.clock.used(runs / setup.max_runs) >= 1:
                self.cut_by.add("max_runs" if runs >= setup.max_runs else "time_limit")
                return
            _, _, parent, fork, turn, numerator, denominator = heapq.heappop(waiting)
            wait(parent, fork, turn + 1, numerator, denominator)
            branch = parent.branches[fork]
            path = parent.leaving_at(fork, (parent.answers[fork] + turn) % branch.ways)
            numerator *= branch.weight(path.answers[fork])
            denominator *= branch.total

    def _repeat(self, followed: list[tuple[Leaf, "_Path"]], runs: int) -> None:
        again = itertools.islice(itertools.cycle(followed), max(0, runs))
        for leaf, path in self._setup.clock.for_a_while(again):
            _check_same(leaf, path.restarted(skipping=False).follow())

    def _follow(self, path: "_Path", skipping: bool) -> Leaf:
        """Run a path twice, to notice an algorithm that is not a function of its bits."""
        leaf = path.follow()
        if self._setup.recheck:
            _check_same(leaf, path.restarted(skipping).follow())
        if leaf.wanted and leaf.wanted[1] == self._setup.budget == math.inf:
            bits = path.branches.count(BIT)
            used = Ledger(bits=bits, evaluations=leaf.evaluations, information_cost=leaf.cost)
            raise InfiniteCostError.at(leaf.wanted[0], used)
        if leaf.cut_by:
            self.cut_by.add(leaf.cut_by)
        return leaf


def _weighted(counts: collections.Counter[tuple[Any, int]]) -> dict[Any, Fraction]:
    totals: dict[Any, Fraction] = {}
    for (key, denominator), numerator in counts.items():
        share = Fraction(numerator, denominator)
        totals[key] = totals[key] + share if key in totals else share
    return totals


def _check_same(one: Leaf, other: Leaf) -> None:
    steps = [(x.answers, x.evaluations, x.cost, x.cut_by) for x in (one, other)]
    if steps[0] != steps[1]:
        raise NotDeterministicError.on(list(one.answers), "took different steps")
    if one.output != other.output:
        check_comparable(one.output, other.output, "an output")
        answers = f"{quoted(one.output)} and then {quoted(other.output)}"
        raise NotDeterministicError.on(list(one.answers), f"answered {answers}")


class _Path(Walker):
    """The context that replays a known prefix and then extends it.

    `marks[j]` is the number of values known when choice j was made, and `spent[i]` is the cost of
    the first i values. The first `given` answers are the prefix.
    """

    is_first = True

    def __init__(self, setup: WalkSetup, pick: Callable[[Branch], int]) -> None:
        super().__init__(setup)
        self._pick = pick
        self.answers: list[int] = []
        self.branches: list[Branch] = []
        self.marks: list[int] = []
        self.values: list[Any] = []
        self.spent = [0]
        self.points: list[Any] = []
        self.given = self._chosen = self._seen = 0
        self._skipping = True
        self._padding: int | float = 0
        self._cut: tuple[str | None, tuple[Any, int | float] | None] = (None, None)

    def _prefix(self, length: int, pick: Callable[[Branch], int]) -> "_Path":
        path, seen = _Path(self.setup, pick), self.marks[length - 1] if length else 0
        path.answers, path.branches = self.answers[:length], self.branches[:length]
        path.marks, path.given = self.marks[:length], length
        path.points, path.values = self.points[:seen], self.values[:seen]
        path.spent = self.spent[: seen + 1]
        return path

    def leaving_at(self, fork: int, answer: int) -> "_Path":
        """The path that leaves this one by giving choice number `fork` another answer."""
        path = self._prefix(fork + 1, self._pick)
        path.answers[fork] = answer
        return path

    def restarted(self, skipping: bool) -> "_Path":
        """The same path, not yet followed. Unless `skipping`, it takes even known steps again."""
        later = zip(self.branches[self.given :], self.answers[self.given :], strict=True)

        def pick(branch: Branch) -> int:
            before, answer = next(later, (None, 0))
            if branch is not before and branch != before:
                raise path.stop(path._divergence())
            return answer

        path = self._prefix(self.given, pick)
        path._skipping, path.is_first = skipping, False
        return path

    def follow(self) -> Leaf:
        output = self.carry_out()
        if self._chosen < self.given:
            raise self._divergence()
        cut_by, wanted = self._cut
        output = None if cut_by else self.setup.outcome(output)
        counts = tuple(self.answers), self._seen, self.spent[-1]
        return Leaf(*counts, cut_by, output, wanted, self._padding)

    def _divergence(self) -> NotDeterministicError:
        return NotDeterministicError.on(self.answers[: self._chosen], "took different steps")

    def _cut_off(self, limit: str, wanted: tuple[Any, int | float] | None = None) -> Stop:
        self._cut = limit, wanted
        return self.stop()

    def skip_ahead(self) -> tuple[History, History]:
        if not self._skipping:
            return (), ()
        self._chosen, self._seen = max(0, self.given - 1), len(self.values)
        return tuple(self.answers[: self._chosen]), tuple(self.values)

    def bit(self) -> int:
        return self._take(BIT)

    def choose(self, branch: Branch) -> int:
        if self.setup.bit_by_bit:
            return branch.draw(self.word)
        if branch.is_uniform:
            self.count_ways(branch.ways)
        return self._take(branch)

    def _take(self, branch: Branch) -> int:
        index = self._chosen
        if self.stopped:
            raise Stop
        if index == len(self.answers):
            depth = index if index < self.setup.max_bits else sum(x.depth for x in self.branches)
            if limit := self.setup.limit_on_choice(branch, depth):
                raise self._cut_off(limit)
            self.answers.append(self._pick(branch))
            self.branches.append(branch)
            self.marks.append(self._seen)
        elif self.marks[index] != self._seen or (
            self.branches[index] is not branch and self.branches[index] != branch
        ):
            raise self.stop(self._divergence())
        self._chosen = index + 1
        return self.answers[index]

    def state(self, key: Any) -> None:
        if not self.setup.bit_by_bit:
            raise self.stop(HasStatesError())

    def pad(self, point: Any) -> None:
        self._padding += self.price(point)
        self.evaluate(point)

    def evaluate(self, point: Any) -> Any:
        if self.stopped:
            raise Stop
        cost, seen = self.price(point), self._seen
        if self._chosen < self.given:
            is_known = seen < self.marks[self._chosen]
            if (
                not is_known
                or self.spent[seen] + cost != self.spent[seen + 1]
                or differ(point, self.points[seen])
            ):
                raise self.stop(self._divergence())
        elif limit := self.setup.limit_on_evaluation(cost, seen, self.spent[-1]):
            raise self._cut_off(limit, (point, cost))
        else:
            self.points.append(snapshot(point))
            self.values.append(self.ask(point))
            self.spent.append(self.spent[-1] + int(cost))
        self._seen += 1
        return answer_from(self.values[seen])

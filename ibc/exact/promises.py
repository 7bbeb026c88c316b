"""Test the promises of `state(key)`, by reaching each key in other ways and going on to an output.

Every step of these runs is checked against the graph. Where all paths can be run, that proves the
promises. Otherwise it is a test: a difference that needs a rare path, or a longer one, is missed.
"""

import collections
import itertools
import math
import random
from collections.abc import Iterable, Iterator

from ibc.drawing.branches import Branch
from ibc.exact.graph import LONG_RUN, Graph, Node, Output, State, Steer

# The steps spent on random runs: for any graph, and for each end of a state's tree.
_STEPS = 4000
_STEPS_FOR_AN_END = 100
# Each kind of test stops after so many steps, or when this share of a time limit has gone.
_MAX_STEPS = 500_000
_SHARE_OF_TIME = 0.75
# An end is paired with the moves among so many nodes before it.
_NEAREST = 400

# A run to make: to this node by its first way, and on as the function steers.
Trial = tuple[Node, Steer]


def try_promises(graph: Graph) -> bool:
    """Raise `NotDeterministicError` if a run contradicts the graph. Say whether all were made."""
    trials = _Trials(graph)
    if trials.steps_of_all_paths() <= _MAX_STEPS:
        for trial in trials.all_paths():
            graph.run(*trial)
            if graph.subject.clock.used() >= _SHARE_OF_TIME:
                return False
        return True
    random_steps = min(_MAX_STEPS, _STEPS + _STEPS_FOR_AN_END * len(graph.ends))
    # A sum that is forgotten over n states has some n values, each of which needs runs of n steps.
    loaded_steps = min(_MAX_STEPS, random_steps + 50 * len(graph.states) ** 2)
    for kind, steps in (
        (trials.at_random(), random_steps),
        (trials.with_loaded_dice(), loaded_steps),
        (trials.long(), 0),
        (trials.in_pairs(), _MAX_STEPS),
    ):
        for trial in kind:
            steps -= 1 + graph.run(*trial)
            if steps < 0 or graph.subject.clock.used() >= _SHARE_OF_TIME:
                break
    return False


class _Trials:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._coin, self._parents = graph, random.Random(0), _parents(graph)
        self._ends = [end for end in graph.ends if isinstance(end.step, Output | State)]
        self._coin.shuffle(self._ends)
        self._homeward = self._towards(end for end in self._ends if isinstance(end.step, Output))
        self._finite = _finite(graph, self._parents)
        # For each choice that has a way to a loop, the answers that keep such a way.
        self._lingering = {
            node: [way for way, child in enumerate(node.children) if child not in self._finite]
            for node in graph.nodes
            if node not in self._finite and isinstance(node.step, Branch)
        }

    def steps_of_all_paths(self) -> float:
        """Return the work of `all_paths`, which is infinite if there is a loop."""
        return self._finite.get(self._graph.root, (0, math.inf))[1]

    def all_paths(self) -> Iterator[Trial]:
        """Run every path from the root."""
        waiting = [(self._graph.root, tuple[int, ...]())]
        while waiting:
            node, answers = waiting.pop()
            if not node.children:
                yield self._graph.root, _following(answers)
            for answer, child in enumerate(node.children):
                is_choice = isinstance(node.step, Branch)
                waiting.append((child, (*answers, answer) if is_choice else answers))

    def with_loaded_dice(self) -> Iterator[Trial]:
        """From the root, favour one answer, so that a forgotten sum takes its rare values too."""
        coin = self._coin
        while True:
            favourite, share = coin.choice([0, -1, coin.randrange(720)]), coin.random()
            choices = 4 * len(self._graph.states) + 64
            yield self._graph.root, self._wandering(choices, {}, favourite, share)

    def at_random(self) -> Iterator[Trial]:
        """From each end in turn, wander for a while."""
        for end in itertools.cycle(self._ends):
            choices = int(2 ** self._coin.uniform(0, len(self._graph.states).bit_length() + 4))
            yield end, self._wandering(choices, self._coin.choice([{}, self._lingering]))

    def long(self) -> Iterator[Trial]:
        """Stay in the loops, to meet a limit on the number of rounds."""
        if self._lingering:
            choices = max(1, *(end.choices for end in self._graph.ends))
            yield self._graph.root, self._wandering(LONG_RUN * min(choices, 4), self._lingering)

    def in_pairs(self) -> Iterator[Trial]:
        """Go from each move to each end: what one leaves behind may matter only at the other."""
        for target in self._ends:
            towards = self._towards([target], _NEAREST)
            for move in towards:
                if isinstance(move.step, State):
                    yield move, self._heading(towards)

    def _wandering(
        self, choices: int, ways: dict[Node, list[int]], favourite: int = 0, share: float = 0
    ) -> Steer:
        """Make so many choices at random, within `ways` where there are any. Then head home."""
        made = itertools.count()

        def steer(node: Node) -> int | None:
            if next(made) >= choices:
                return self._homeward.get(node)
            known = ways.get(node) or range(len(node.children))
            if known and share and self._coin.random() < share:
                return known[favourite % len(known)]
            return self._coin.choice(known) if known else None

        return steer

    def _heading(self, towards: dict[Node, int]) -> Steer:
        """Go where `towards` leads, and then home."""
        seen: set[Node] = set()

        def steer(node: Node) -> int | None:
            nonlocal towards
            if node in seen or node not in towards:  # it has been there
                towards = self._homeward
            seen.add(node)
            return towards.get(node)

        return steer

    def _towards(self, targets: Iterable[Node], most: float = math.inf) -> dict[Node, int]:
        """Return, for each node with a way to a target, the first answer on a shortest one."""
        reached, answers = list(targets), dict[Node, int]()
        for node in reached:
            for parent, answer in self._parents[node]:
                if parent not in answers and len(answers) < most:
                    answers[parent] = answer
                    reached.append(parent)
        return answers


def _parents(graph: Graph) -> dict[Node, list[tuple[Node, int]]]:
    parents = collections.defaultdict(list)
    for node in graph.nodes:
        for answer, child in enumerate(node.children):
            parents[child].append((node, answer))
    return parents


def _finite(
    graph: Graph, parents: dict[Node, list[tuple[Node, int]]]
) -> dict[Node, tuple[int, int]]:
    """Return, for each node with no way to a loop, the number of paths from it and their steps."""
    pending = {node: len(node.children) for node in graph.nodes}
    ready, counts = (
        [node for node in graph.nodes if not node.children],
        dict[Node, tuple[int, int]](),
    )
    for node in ready:
        paths = sum(counts[child][0] for child in node.children) or 1
        steps = paths + sum(counts[child][1] for child in node.children)
        counts[node] = min(paths, _MAX_STEPS + 1), min(steps, _MAX_STEPS + 1)
        for parent, _ in parents[node]:
            pending[parent] -= 1
            if not pending[parent]:
                ready.append(parent)
    return counts


def _following(answers: Iterable[int]) -> Steer:
    rest = iter(answers)
    return lambda node: next(rest, None)

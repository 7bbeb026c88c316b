"""Test the promises of `state(key)`, by reaching each key in other ways and going on to an output.

Every step of these runs is checked against the graph. This is a test, and no proof: a difference
that needs a rare path, or a longer one, goes unnoticed.
"""

import collections
import itertools
import math
import random
from collections.abc import Iterable, Iterator

from ibc.drawing.branches import Branch
from ibc.exact.graph import LONG_RUN, Graph, Node, Output, State, Steer

# The steps spent on random runs: for any graph, and for each end of a state's tree.
_STEPS = 5000
_STEPS_FOR_AN_END = 100
# Each kind of test stops after so many steps, or when this share of a time limit has gone.
_MAX_STEPS = 500_000
_SHARE_OF_TIME = 0.75
# An end is paired with the moves among so many nodes before it.
_NEAREST = 400

# A run to make: to this node by its first way, and on as the function steers.
Trial = tuple[Node, Steer]


def try_promises(graph: Graph) -> None:
    """Raise `NotDeterministicError` if a run is found that contradicts the graph."""
    trials = _Trials(graph)
    random_steps = min(_MAX_STEPS, _STEPS + _STEPS_FOR_AN_END * len(graph.ends))
    for kind, steps in (
        (trials.at_random(), random_steps),
        (trials.long(), 0),
        (trials.in_pairs(), _MAX_STEPS),
    ):
        for trial in kind:
            steps -= 1 + graph.run(*trial)
            if steps < 0 or graph.subject.clock.used() >= _SHARE_OF_TIME:
                break


class _Trials:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._coin, self._parents = graph, random.Random(0), _parents(graph)
        self._ends = [end for end in graph.ends if isinstance(end.step, Output | State)]
        self._coin.shuffle(self._ends)
        self._homeward = self._towards(end for end in self._ends if isinstance(end.step, Output))
        self._lingering = _lingering(graph, self._parents)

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

    def _wandering(self, choices: int, ways: dict[Node, list[int]]) -> Steer:
        """Make so many choices at random, within `ways` where there are any. Then head home."""
        made = itertools.count()

        def steer(node: Node) -> int | None:
            if next(made) >= choices:
                return self._homeward.get(node)
            known = ways.get(node) or range(len(node.children))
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


def _lingering(graph: Graph, parents: dict[Node, list[tuple[Node, int]]]) -> dict[Node, list[int]]:
    """Return, for each choice that has a way to a loop, the answers that keep such a way."""
    live = {node: len(node.children) for node in graph.nodes}
    dead = [node for node in graph.nodes if not node.children]
    for node in dead:
        for parent, _ in parents[node]:
            live[parent] -= 1
            if not live[parent]:
                dead.append(parent)
    return {
        node: [answer for answer, child in enumerate(node.children) if live[child]]
        for node in graph.nodes
        if live[node] and isinstance(node.step, Branch)
    }

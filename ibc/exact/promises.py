"""Test the promises of `state(key)`, by reaching each key in other ways and going on to an output.

Every step of these runs is checked against the graph. This is a test, and no proof: a difference
that needs a rare path, or a longer one, goes unnoticed.
"""

import collections
import itertools
import random

from ibc.drawing.branches import Branch
from ibc.exact.graph import LONG_RUN, Graph, Node, Output, State, Steer

# The steps that are spent on the tests: for any graph, for each end of a state's tree, and at most.
_STEPS = 5000
_STEPS_FOR_AN_END = 100
_MAX_STEPS = 800_000


def try_promises(graph: Graph) -> None:
    """Raise `NotDeterministicError` if a run is found that contradicts the graph."""
    coin, parents = random.Random(0), _parents(graph)
    homeward, lingering = _homeward(graph, parents), _lingering(graph, parents)

    def steering(wandering: int, ways: dict[Node, list[int]]) -> Steer:
        """Wander for so many choices, within `ways` where they say something. Then head home."""
        made = itertools.count()

        def steer(node: Node) -> int | None:
            if next(made) >= wandering:
                return homeward.get(node)
            known = ways.get(node) or range(len(node.children))
            return coin.choice(known) if known else None

        return steer

    ends = [end for end in graph.ends if isinstance(end.step, Output | State)]
    coin.shuffle(ends)
    steps = min(_MAX_STEPS, _STEPS + _STEPS_FOR_AN_END * len(ends))
    for end in itertools.cycle(ends):
        wandering = int(2 ** coin.uniform(0, len(graph.states).bit_length() + 4))
        steps -= 1 + graph.run(end, steering(wandering, coin.choice([{}, lingering])))
        if steps < 0 or graph.subject.clock.used() >= 0.75:
            break
    if lingering:
        choices = max(node.choices for node in graph.ends)
        graph.run(graph.root, steering(LONG_RUN * min(max(1, choices), 4), lingering))


def _parents(graph: Graph) -> dict[Node, list[tuple[Node, int]]]:
    parents = collections.defaultdict(list)
    for node in graph.nodes:
        for answer, child in enumerate(node.children):
            parents[child].append((node, answer))
    return parents


def _homeward(graph: Graph, parents: dict[Node, list[tuple[Node, int]]]) -> dict[Node, int]:
    """Return, for each node that has a way to an output, the first answer on a shortest one."""
    reached = [end for end in graph.ends if isinstance(end.step, Output)]
    answers: dict[Node, int] = {}
    for node in reached:
        for parent, answer in parents[node]:
            if parent not in answers:
                answers[parent] = answer
                reached.append(parent)
    return answers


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

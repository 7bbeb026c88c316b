"""Test the promises of `state(key)`, by reaching each key in other ways and going on to an output.

Every step of these runs is checked against the graph. Where all paths can be run, that proves the
promises. Otherwise it is a test: a difference that needs a rare path, or a longer one, is missed.
There is none to find if the program's own variables were the same at each move to a key.
"""

import collections
import itertools
import math
import time
from collections.abc import Iterable, Iterator

from ibc.laws.state_graph import LONG_RUN, Graph, Node, Output, State, Steer
from ibc.laws.walk_setup import Coin
from ibc.sources.exact_choices import Branch

# The number of steps for random runs: a fixed part, and a part for each end of a state's tree.
_STEPS = 4000
_STEPS_PER_END = 100
# The number of steps, and the share of a time limit, after which each kind of test stops.
_MAX_STEPS = 500_000
_SHARE_OF_TIME = 0.75
# The number of loops that are followed for LONG_RUN rounds each, and the seconds that they share.
_LOOPS = 4
_SECONDS = 3
# The number of moves to an earlier state among which those loops are sought.
_TRIED_MOVES = 64
# The number of rounds that the loops share, even if that takes longer than their seconds.
_LEAST_ROUNDS = 10_100
# These replace LONG_RUN and _SECONDS for as long as a real run has a chance above 2^−_RARE_BITS of
# still being in the loop.
_MOST_ROUNDS = 2_100_000
_MOST_SECONDS = 15
_RARE_BITS = 64
# A test runs from a move between states to an end of a state's tree. This is the number of nodes
# before that end among which such moves are sought.
_NEAREST = 400

# A test run. It goes to the node by the path that first reached it, and then as `Steer` answers.
Trial = tuple[Node, Steer]
# For each choice, some of its answers.
Ways = dict[Node, list[int]]


def try_promises(graph: Graph) -> bool:
    """Raise `NotDeterministicError` if a run contradicts the graph. Say whether all paths ran."""
    has_few_paths = _has_few_paths(graph)
    if graph.may_read > 0 and not has_few_paths:
        try_briefly(graph)
        return False
    trials = _Trials(graph)
    if has_few_paths:
        for trial in trials.all_paths():
            graph.run(*trial)
            if graph.setup.clock.used() >= _SHARE_OF_TIME:
                return False
        again = itertools.chain.from_iterable(trials.all_paths() for _ in itertools.count())
        runs = max(0, graph.setup.least_runs - len(graph.ends))
        for trial in graph.setup.clock.for_a_while(itertools.islice(again, runs)):
            graph.run(*trial)
        return True
    random_steps = min(_MAX_STEPS, _STEPS + _STEPS_PER_END * len(graph.ends))
    # A sum over n states that the key leaves out has some n values, and each needs runs of n steps.
    loaded_steps = min(_MAX_STEPS, random_steps + 50 * len(graph.states) ** 2)
    for kind, steps in (
        (trials.at_random(), random_steps),
        (trials.with_loaded_dice(), loaded_steps),
        (trials.long(), math.inf),
        (trials.in_pairs(), _MAX_STEPS),
    ):
        for trial in kind:
            steps -= 1 + graph.run(*trial)
            if steps < 0 or graph.setup.clock.used() >= _SHARE_OF_TIME:
                break
    return False


def try_briefly(graph: Graph) -> None:
    """Raise `NotDeterministicError` if one of a few random runs contradicts the graph."""
    steps, coin = _STEPS, Coin(0)

    def steer(node: Node) -> int | None:
        nonlocal steps
        steps -= 1
        return coin.randrange(len(node.children)) if steps > 0 and node.children else None

    while steps > 0 and graph.setup.clock.used() < _SHARE_OF_TIME:
        work = graph.run(coin.choice(graph.ends), steer)
        steps -= 1 + work


def _has_few_paths(graph: Graph) -> bool:
    """Say whether all paths together take at most `_MAX_STEPS` steps."""
    waiting, steps = [(graph.root, 1)], 0
    while waiting:
        node, length = waiting.pop()
        steps += 0 if node.children else length
        if steps > _MAX_STEPS or length > len(graph.nodes) or len(waiting) > _MAX_STEPS:
            return False
        waiting += [(child, length + 1) for child in node.children]
    return True


class _Trials:
    """The kinds of run that test a graph. Each is a method that yields trials."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._coin, self._parents = graph, Coin(0), _parents(graph)
        self._ends = [end for end in graph.ends if isinstance(end.step, Output | State)]
        self._coin.shuffle(self._ends)
        self._to_output = self._towards(end for end in self._ends if isinstance(end.step, Output))
        self._finite = _finite(graph, self._parents)
        # For each choice that has a way to a loop, the answers that keep such a way.
        self._to_loop = _ways_within({node for node in graph.nodes if node not in self._finite})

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
        """From the root, favour one answer, so that a sum the key omits takes rare values too."""
        coin = self._coin
        while True:
            favourite, share = coin.choice([0, -1, coin.randrange(720)]), coin.random()
            choices = 4 * len(self._graph.states) + 64
            yield self._graph.root, self._wandering(choices, {}, favourite, share)

    def at_random(self) -> Iterator[Trial]:
        """From each end in turn, wander for a while."""
        for end in itertools.cycle(self._ends):
            choices = int(2 ** self._coin.uniform(0, len(self._graph.states).bit_length() + 4))
            yield end, self._wandering(choices, self._coin.choice([{}, self._to_loop]))

    def long(self) -> Iterator[Trial]:
        """Stay in each of the first few loops, to meet a limit on the number of its rounds."""
        loops = list(itertools.islice(self._loops(), _LOOPS))
        return ((move, self._staying(ways, len(loops))) for move, ways in loops)

    def _loops(self) -> Iterator[tuple[Node, Ways]]:
        """Yield a move in each loop, with the answers that keep a run in that loop.

        Those of states that all lead to each other come first, and then those of one state alone.
        """
        moves = [end for end in self._graph.ends if isinstance(end.step, State)]
        back = [move for move in moves if move.step.index <= move.state.index]
        tried, looping = 0, set[Node]()
        for move in back:
            if move in looping or move in self._finite or (tried := tried + 1) > _TRIED_MOVES:
                continue
            if move.children[0] in (ancestors := {move, *self._towards([move])}):
                looping |= (inside := _descendants(move, ancestors))
                yield move, _ways_within(inside)
        for move in {move.state: move for move in back if move.step is move.state}.values():
            if any(each.state is move.state is not each.step for each in moves if each in looping):
                own = [each for each in back if each.state is each.step is move.state]
                nodes = {node for node in self._towards(own) if node.state is move.state}
                others = {each for each in moves if each.step is not move.state}
                yield move, _ways_within((nodes | {*own}) - others)

    def _staying(self, ways: Ways, loops: int) -> Steer:
        """Keep within `ways` for many rounds, and then go to an output."""
        surprisals = {
            node: math.log2(node.step.total) - math.log2(sum(map(node.step.weight, own)))
            for node, own in ways.items()
            if own
        }
        clock, start = self._graph.setup.clock, time.monotonic()
        states = min(2, len({node.state for node in ways}))
        visits, surprisal, is_over = 0, 0.0, False

        def has_stayed_enough() -> bool:
            is_rare, rounds = surprisal > _RARE_BITS, visits / states
            most, seconds = (LONG_RUN, _SECONDS) if is_rare else (_MOST_ROUNDS, _MOST_SECONDS)
            is_late = rounds > _LEAST_ROUNDS / loops and time.monotonic() - start > seconds / loops
            return rounds > most or is_late or clock.used() >= _SHARE_OF_TIME

        def steer(node: Node) -> int | None:
            nonlocal visits, surprisal, is_over
            if is_over or not (own := ways.get(node)):
                is_over = True
                return self._to_output.get(node)
            surprisal += surprisals[node]
            if not node.choices:  # the first choice since a state
                visits += 1
                is_over = visits % 256 == 0 and has_stayed_enough()
            return own[int(self._coin.random() * len(own))]

        return steer

    def in_pairs(self) -> Iterator[Trial]:
        """Go from each move to each end: a variable set at one may matter only at the other."""
        for target in self._ends:
            towards = self._towards([target], _NEAREST)
            for move in towards:
                if isinstance(move.step, State):
                    yield move, self._heading(towards)

    def _wandering(self, choices: int, ways: Ways, favourite: int = 0, share: float = 0) -> Steer:
        """Make `choices` random choices, within `ways` where it has any. Then go to an output."""
        uniform, to_output = self._coin.random, self._to_output.get

        def steer(node: Node) -> int | None:
            nonlocal choices
            if (choices := choices - 1) < 0:
                return to_output(node)
            known = ways.get(node) if ways else None
            if not (count := len(known or node.children)):
                return None
            way = favourite % count if share and uniform() < share else int(uniform() * count)
            return known[way] if known else way

        return steer

    def _heading(self, towards: dict[Node, int]) -> Steer:
        """Go where `towards` leads, and then to an output."""
        seen: set[Node] = set()

        def steer(node: Node) -> int | None:
            nonlocal towards
            if node in seen or node not in towards:  # the target has been passed
                towards = self._to_output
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


def _ways_within(nodes: set[Node]) -> Ways:
    return {
        node: [way for way, child in enumerate(node.children) if child in nodes]
        for node in nodes
        if isinstance(node.step, Branch)
    }


def _descendants(start: Node, within: set[Node]) -> set[Node]:
    found, waiting = {start}, [start]
    for node in waiting:
        new = {child for child in node.children if child in within} - found
        found |= new
        waiting += new
    return found


def _parents(graph: Graph) -> dict[Node, list[tuple[Node, int]]]:
    parents = collections.defaultdict(list)
    for node in graph.nodes:
        for answer, child in enumerate(node.children):
            parents[child].append((node, answer))
    return parents


def _finite(graph: Graph, parents: dict[Node, list[tuple[Node, int]]]) -> set[Node]:
    """Return the nodes that have no way to a loop."""
    pending = {node: len(node.children) for node in graph.nodes}
    ready = [node for node in graph.nodes if not node.children]
    for node in ready:
        for parent, _ in parents[node]:
            pending[parent] -= 1
            if not pending[parent]:
                ready.append(parent)
    return set(ready)


def _following(answers: Iterable[int]) -> Steer:
    rest = iter(answers)
    return lambda node: next(rest, None)

"""Walk an algorithm with states as a Markov chain: find its states, test them, and solve it."""

import math
from collections.abc import Callable, Hashable, Iterable
from fractions import Fraction

import attrs
from flint import fmpq

from ibc.core.rationals import Number
from ibc.laws.expected_visits import closed_states, expected_visits
from ibc.laws.state_graph import Graph, Node, State
from ibc.laws.state_limit import has_too_many_states
from ibc.laws.state_promises import try_briefly, try_promises
from ibc.laws.walk_setup import Totals, WalkSetup
from ibc.sources.exact_choices import Branch

# The number of nodes that a run searches for a way not yet taken, before a new run starts instead.
_NEARBY = 48
# The number of known choices in a row after which an eager run ends.
_PATIENCE = 12
# Once the runs have taken this number of steps times max_states, one quick run checks whether the
# chain has more states than that limit.
_STEPS_PER_STATE = 32
# Finding the states may take this share of a time limit. The rest is for testing and solving.
_SHARE_OF_TIME = 0.5
_EAGER_SHARE = 0.25


def chain_totals(setup: WalkSetup) -> Totals:
    """Return the exact law and expected counts of as much of the chain as the limits allow."""
    # Long runs find a whole chain soonest. One that has to be cut is found again, likeliest first.
    # Where f is charged for, that would count its evaluations twice.
    graph = Graph(setup, is_eager=setup.recheck)
    _Explorer(graph).explore()
    if graph.is_eager and graph.cut_by & {"max_states", "max_runs"}:
        graph = Graph(setup, is_eager=False)
        _Explorer(graph).explore()
    graph.is_growing = False
    if setup.following.reads_loops and not setup.following.has_promises:
        try_briefly(graph)  # its keys were read off the program, and are no promises
        return _solve(graph)
    is_proved = setup.check_promises and try_promises(graph)
    return attrs.evolve(_solve(graph), rests_on_promises=not is_proved)


class _Explorer:
    """Steers runs to the ways not yet taken, so that one run finds many states.

    Unless the graph is eager, it explores only nodes whose surprisal is within a horizon, which
    grows when all of those are known. So if the chain is cut, its unlikely part is left out.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph, self._horizon = graph, math.inf if graph.is_eager else 8.0
        self._plan: list[int] = []
        self._turns: dict[Node, int] = {}
        self._idle = 0

    def explore(self) -> None:
        graph = self._graph
        steps_left: float = _STEPS_PER_STATE * graph.setup.max_states
        graph.run(graph.root, self._steer)
        while node := graph.next_open():
            if graph.is_eager and graph.setup.clock.used() >= _EAGER_SHARE:
                self._horizon = 8.0
                graph.put_likeliest_first()
                continue
            limit = self._limit()
            if steps_left < 0:
                # With too many states, further work would only narrow the bounds, and slowly.
                steps_left = math.inf
                limit = "max_states" if has_too_many_states(graph.setup, node) else limit
            if limit:
                graph.cut_by.add(limit)
                return
            if node.surprisal > self._horizon:
                self._horizon = 1.25 * node.surprisal + 2
            self._plan = []
            steps_left -= graph.run(node, self._steer)

    def _limit(self) -> str | None:
        graph, setup = self._graph, self._graph.setup
        done = max(len(graph.ends) / setup.max_runs, len(graph.states) / setup.max_states)
        if len(graph.ends) >= setup.max_runs:
            return "max_runs"
        if graph.is_eager and "max_states" in graph.cut_by:
            return "max_states"
        return "time_limit" if setup.clock.used(done / 2) >= _SHARE_OF_TIME else None

    def _is_wanted(self, node: Node) -> bool:
        return node.surprisal <= self._horizon and node.is_open

    def _rotating(self, node: Node) -> int | None:
        """Take a known choice's ways in turn, which spreads the runs over what follows."""
        self._idle += 1
        if self._idle > _PATIENCE:
            return None
        turn = self._turns[node] = self._turns.get(node, -1) + 1
        return turn % len(node.children)

    def _steer(self, node: Node) -> int | None:
        if self._plan:
            return self._plan.pop()
        if self._is_wanted(node):
            self._idle = 0
            # The limits are looked at once for each state that a run comes to.
            is_over = not node.choices and self._graph.ends and self._limit()
            return None if is_over else len(node.children)
        if self._graph.is_eager:
            return self._rotating(node)
        # Look for the nearest way not taken. A plan has the answers that lead there, last first.
        found, seen = [(node, list[int]())], {node}
        for place, plan in found:
            if self._is_wanted(place):
                self._plan = plan
                return plan.pop()
            for answer, child in enumerate(place.children[: _NEARBY - len(found)]):
                if child not in seen:
                    seen.add(child)
                    found.append((child, [answer] * isinstance(place.step, Branch) + plan))
        return None


def _solve(graph: Graph) -> Totals:
    states = graph.states
    moves = [state.moves for state in states]
    closed = closed_states(moves)
    for index in closed:  # a run that enters one never stops, and is counted there once
        moves[index] = {}
    visits, scale = expected_visits(moves, graph.setup.clock)

    def fraction(scaled: fmpq) -> Fraction:
        number = scaled / scale
        return Fraction(int(number.p), int(number.q))

    def total(terms: Iterable[tuple[int, fmpq]]) -> Fraction:
        return fraction(sum((visits[index] * x for index, x in terms if x), fmpq()))

    def expected(count: Callable[[State], fmpq]) -> Number:
        if any(count(states[index]) for index in closed):
            return math.inf
        return total((state.index, count(state)) for state in states)

    terms: dict[Hashable, list[tuple[int, fmpq]]] = {}
    for state in states:
        for output, probability in state.outputs.items():
            terms.setdefault(output, []).append((state.index, probability))
    unknown = (
        (state.index, 1 - sum([*state.moves.values(), *state.outputs.values()], fmpq()))
        for state in states
    )
    return Totals(
        law={output: total(each) for output, each in terms.items()},
        unexplored=total(unknown),
        never_stops=total((index, fmpq(1)) for index in closed),
        bits=expected(lambda state: state.bits),
        evaluations=expected(lambda state: state.evaluations),
        cost=expected(lambda state: state.cost),
        cut_by=frozenset(graph.cut_by),
        states=len(states) - 1,
    )

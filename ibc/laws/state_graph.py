"""An algorithm with states, as a graph of its steps, and the runs that build and check that graph.

The steps from one state to the next form a tree. A run that comes to a known state goes on in that
state's tree, where each of its steps must be the one that is noted: that tests the promise.
"""

import bisect
import heapq
import itertools
import math
from collections.abc import Callable, Hashable
from fractions import Fraction
from typing import Any

import attrs

from ibc.core.copying_and_hashing import answer_from, differ, hashable, snapshot
from ibc.core.errors import IbcError, quoted
from ibc.laws.walk_setup import NotDeterministicError, Stop, Walker, WalkSetup, check_comparable
from ibc.ledger import Ledger
from ibc.model.audit import InfiniteCostError
from ibc.sources.exact_choices import BIT, Branch

# The number of rounds for which a loop is followed, to notice a counter that its key leaves out.
LONG_RUN = 132_000


@attrs.define(eq=False)
class State:
    """A key, and what is known of the steps from it to the next state or to an output."""

    index: int
    key: Hashable
    moves: dict[int, Fraction] = attrs.Factory(dict)
    outputs: dict[Hashable, Fraction] = attrs.Factory(dict)
    bits: Fraction = Fraction(0)
    evaluations: Fraction = Fraction(0)
    cost: Fraction = Fraction(0)

    def __str__(self) -> str:
        return f"state({quoted(self.key)})"


@attrs.frozen(eq=False)
class Query:
    """The step that evaluates f."""

    point: Any
    value: Any

    def __str__(self) -> str:
        return f"f({quoted(self.point)})"


@attrs.frozen
class Output:
    """The last step."""

    value: Hashable

    def __str__(self) -> str:
        return f"the output {quoted(self.value)}"


@attrs.frozen
class Cut:
    """A step that a limit forbids."""

    limit: str


@attrs.define(eq=False)
class Node:
    """A place between two steps. `step` is the next one, once a run has shown it.

    `parent` and `answer` give the path by which it was first reached. From the start, that path has
    `depth` steps, the cost `spent` and the probability 2^−`surprisal`. From `state` on, it has the
    probability `mass`, and the numbers of `choices` and `evaluations`.
    """

    state: State
    parent: "Node | None" = None
    answer: int = 0
    depth: int = 0
    surprisal: float = 0
    spent: int = 0
    mass: Fraction = Fraction(1)
    choices: int = 0
    evaluations: int = 0
    step: Any = None
    children: list["Node"] = attrs.Factory(list)

    @property
    def is_open(self) -> bool:
        """Whether it is a choice with a way that no run has taken."""
        return isinstance(self.step, Branch) and len(self.children) < self.step.ways


# Gives the answer to the choice at a node, or None to end the run there.
Steer = Callable[[Node], int | None]


class Graph:
    """All steps that are known. `ends` are the nodes at which a state's tree ends."""

    def __init__(self, setup: WalkSetup) -> None:
        self.setup = setup
        self.states = [State(0, None)]
        self.root = Node(self.states[0])
        self.nodes, self.ends = [self.root], list[Node]()
        self.cut_by: set[str] = set()
        self.endless_loops: set[Node] = set()
        self._entries: dict[Hashable, Node] = {}
        self._open: list[tuple[float, int, Node]] = []
        self._order = itertools.count()
        # The route to the last target, the answers and values of f along it, and the number of
        # those that come before each of its nodes.
        self._route, self._replayed, self._counts = [self.root], list[Any](), [0]

    def likeliest_open(self) -> Node | None:
        """Return the choice with a way not taken that is likeliest to be reached."""
        while self._open and not self._open[0][2].is_open:
            heapq.heappop(self._open)
        return self._open[0][2] if self._open else None

    def run(self, target: Node, steer: Steer) -> int:
        """Run to `target` by its first way, and then as `steer` answers, until that gives None.

        Steps before the target's state are replayed unchecked, for speed. Returns the work done.
        """
        self._find_route(target)
        entry = target
        while entry.parent and entry.parent.state is target.state:
            entry = entry.parent
        try:
            return self._run(self._counts[entry.depth], steer)
        except Exception as error:
            if self._counts[entry.depth] and not isinstance(error, IbcError):
                self._run(0, lambda node: None)  # replay with checks: a divergence may be the cause
            raise

    def _run(self, unchecked: int, steer: Steer) -> int:
        start = bisect.bisect_left(self._counts, unchecked)
        planned = [node for node in self._route[start + 1 :] if _is_choice(node.parent)]
        run = _Run(self, self._route[start], self._replayed[:unchecked], planned, steer)
        run.finish(run.carry_out())
        return run.steps + unchecked // 4

    def _find_route(self, target: Node) -> None:
        route, tail, node = self._route, [], target
        while node.depth >= len(route) or route[node.depth] is not node:
            tail.append(node)
            assert node.parent
            node = node.parent
        del route[node.depth + 1 :], self._counts[node.depth + 1 :]
        del self._replayed[self._counts[-1] :]
        for node in reversed(tail):
            step = route[-1].step
            if not isinstance(step, State):
                self._replayed.append(step.value if isinstance(step, Query) else node.answer)
            route.append(node)
            self._counts.append(len(self._replayed))

    def _add(self, node: Node, **changes: Any) -> Node:
        fresh: dict[str, Any] = {"answer": len(node.children), "step": None, "children": []}
        child = attrs.evolve(node, parent=node, depth=node.depth + 1, **fresh, **changes)
        node.children.append(child)
        self.nodes.append(child)
        return child

    def cut(self, node: Node, limit: str) -> None:
        """Note that the step from `node` is not followed."""
        node.step = Cut(limit)
        self.cut_by.add(limit)
        self.ends.append(node)

    def note_choice(self, node: Node, branch: Branch) -> None:
        """Note a choice, with none of its ways taken."""
        if limit := self.setup.limit_on_choice(branch, node.choices):
            return self.cut(node, limit)
        node.step = branch
        node.state.bits += node.mass * branch.expected_bits
        return heapq.heappush(self._open, (node.surprisal, next(self._order), node))

    def open_way(self, node: Node) -> None:
        """Add the next way of a choice."""
        weight, total = node.step.weight(len(node.children)), node.step.total
        surprisal = node.surprisal + math.log2(total) - math.log2(weight)
        mass = node.mass * Fraction(weight, total)
        self._add(node, mass=mass, surprisal=surprisal, choices=node.choices + 1)

    def note_evaluation(self, node: Node, query: Query, cost: int) -> None:
        """Note an evaluation."""
        node.step = query
        node.state.evaluations += node.mass
        node.state.cost += node.mass * cost
        self._add(node, evaluations=node.evaluations + 1, spent=node.spent + cost)

    def note_state(self, node: Node, key: Hashable) -> None:
        """Note a move to a state. Under a budget, what has been spent is a part of the state."""
        name = key if self.setup.budget == math.inf else (key, node.spent)
        if entry := self._entries.get(name):
            node.children.append(entry)
        elif len(self.states) > self.setup.max_states:
            return self.cut(node, "max_states")
        else:
            self.states.append(State(len(self.states), key))
            since = {"mass": Fraction(1), "choices": 0, "evaluations": 0}
            entry = self._entries[name] = self._add(node, state=self.states[-1], **since)
        node.step, moves = entry.state, node.state.moves
        moves[entry.state.index] = moves.get(entry.state.index, 0) + node.mass
        return self.ends.append(node)

    def note_output(self, node: Node, output: Output) -> None:
        """Note the end of a run."""
        node.step, outputs = output, node.state.outputs
        outputs[output.value] = outputs.get(output.value, 0) + node.mass
        self.ends.append(node)


def _is_choice(node: Node | None) -> bool:
    return node is not None and isinstance(node.step, Branch)


class _Run(Walker):
    """A run along the graph. It notes the steps that are new, and checks those that are not."""

    def __init__(
        self, graph: Graph, start: Node, replayed: list[Any], planned: list[Node], steer: Steer
    ) -> None:
        super().__init__(graph.setup)
        self._graph, self._node, self._steer = graph, start, steer
        self._replayed, self._planned = replayed[::-1], planned[::-1]
        self._merged: State | None = None
        self._states_since_choice = 0
        self.steps = 0

    def bit(self) -> int:
        if self._replayed:
            answer: int = self._replayed.pop()
            return answer
        return self.choose(BIT)

    def choose(self, branch: Branch) -> int:
        if self._replayed:
            return self.bit()
        node = self._arrive()
        if node.step is None:
            self._graph.note_choice(node, branch)
        if node.step is not branch and node.step != branch:
            raise self._unexpected(branch)
        answer = self._planned.pop().answer if self._planned else self._steer(node)
        if answer is None:
            raise self.stop()
        if answer == len(node.children):
            self._graph.open_way(node)
        self._node, self._states_since_choice = node.children[answer], 0
        return answer

    def state(self, key: Any) -> None:
        if self._replayed:
            return
        node, key = self._arrive(), self._guarded(hashable, key, "a state's key")
        if node.step is None:
            self._graph.note_state(node, key)
        if type(node.step) is not State or node.step.key != key:
            if isinstance(node.step, State):
                self._guarded(check_comparable, node.step.key, key, "a state's key")
            raise self._unexpected(f"state({quoted(key)})")
        self._node = node.children[0]
        if self._node.parent is not node:
            self._merged = node.step
        self._states_since_choice += 1
        # A loop without a choice goes the same way each time, so one long run of it will do.
        rounds = 0 if node in self._graph.endless_loops else LONG_RUN
        if self._states_since_choice > len(self._graph.states) + rounds:
            self._graph.endless_loops.add(node)
            raise self.stop()

    def evaluate(self, point: Any) -> Any:
        if self._replayed:
            return answer_from(self._replayed.pop())
        node = self._arrive()
        if node.step is None:
            self._evaluate_anew(node, point)
        if type(node.step) is not Query or differ(node.step.point, point):
            raise self._unexpected(f"f({quoted(point)})")
        self._node = node.children[0]
        return answer_from(node.step.value)

    def _evaluate_anew(self, node: Node, point: Any) -> None:
        setup, cost = self.setup, self._guarded(self.price, point)
        if cost == setup.budget == math.inf:
            raise self.stop(InfiniteCostError.at(point, Ledger(information_cost=node.spent)))
        if limit := setup.limit_on_evaluation(cost, node.evaluations, node.spent):
            return self._graph.cut(node, limit)
        query = Query(snapshot(point), self.ask(snapshot(point)))
        if setup.recheck and differ(query.value, self.ask(point)):
            raise self.stop(
                NotDeterministicError(
                    f"f gave two values at {quoted(query.point)}, but it must be deterministic. "
                    "Look for other randomness, or for state kept between calls."
                )
            )
        return self._graph.note_evaluation(node, query, int(cost))

    def finish(self, output: Any) -> None:
        """Note or check the output, if the run came to one."""
        if self.stopped:
            return
        node, step = self._node, Output(self.setup.outcome(output))
        if self._replayed:
            raise NotDeterministicError.on([], "took different steps")
        if node.step is None:
            self._graph.note_output(node, step)
        elif node.step != step:
            if isinstance(node.step, Output):
                check_comparable(node.step.value, step.value, "an output")
            raise self._contradiction(step)

    def _arrive(self) -> Node:
        if self.stopped:
            raise Stop
        self.steps += 1
        return self._node

    def _guarded(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except IbcError as error:
            raise self.stop(error) from None

    def _unexpected(self, step: object) -> Stop:
        return self.stop(None if type(self._node.step) is Cut else self._contradiction(step))

    def _contradiction(self, step: object) -> NotDeterministicError:
        node, state = self._node, self._merged or self._node.state
        before = "another step" if type(node.step) is Cut else node.step
        if state.index == 0:
            return NotDeterministicError.on([], f"came to {before}, and then to {step}")
        later = "" if state is node.state else f"and later {node.state}, "
        return NotDeterministicError(
            f"the promise of {state} is false: after that, {later}and after the same draws, one "
            f"path came to {before} and another to {step}. Put into the key all that the rest of "
            "the run depends on, and use no other randomness."
        )

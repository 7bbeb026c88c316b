"""An algorithm with states, as a graph of its steps, and the runs that build and check that graph.

The steps from one state to the next form a tree. A run that comes to a known state goes on in that
state's tree, where each of its steps must be the one that is noted: that tests the promise.
"""

import functools
import heapq
import itertools
import math
from collections.abc import Callable, Hashable
from fractions import Fraction
from typing import Any

import attrs
from flint import fmpq

from ibc.core.copying_and_hashing import answer_from, differ, hashable, is_plainly, snapshot
from ibc.core.errors import IbcError, quoted
from ibc.frames.keys import LoopState, key_of_the_program
from ibc.laws.walk_setup import NotDeterministicError, Stop, Walker, WalkSetup, check_comparable
from ibc.ledger import Ledger
from ibc.model.audit import InfiniteCostError
from ibc.sources.exact_choices import BIT, Branch

# The number of rounds for which a loop is followed, to notice a counter that its key leaves out.
LONG_RUN = 132_000
_MOST_VALUES = 5_000_000


_ZERO, _ONE = fmpq(0), fmpq(1)


def exact(number: Fraction | int) -> fmpq:
    """Return a fraction as one of FLINT's, which are many times faster."""
    return fmpq(number.numerator, number.denominator)


@functools.lru_cache(1 << 12)
def _costs(branch: Branch) -> tuple[fmpq, ...]:
    return tuple(map(exact, (branch.expected_bits, *branch.expected_information)))


@attrs.define(eq=False)
class State:
    """A key, and what is known of the steps from it to the next state or to an output.

    It was first reached from the state `before`. `way` has the answers and the values of f between
    those two, the last first. `contents` is the program's own state there, if that could be read.
    """

    index: int
    key: Hashable
    before: "State | None" = None
    way: list[Any] = attrs.Factory(list)
    contents: Hashable = None
    moves: dict[int, fmpq] = attrs.Factory(dict)
    outputs: dict[Hashable, fmpq] = attrs.Factory(dict)
    bits: fmpq = _ZERO
    evaluations: fmpq = _ZERO
    cost: fmpq = _ZERO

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
    probability `mass`, and the numbers of `choices` and `evaluations`. It `is_open` if it is a
    choice with a way that no run has taken.
    """

    state: State
    parent: "Node | None" = None
    answer: int = 0
    depth: int = 0
    surprisal: float = 0
    spent: int = 0
    mass: fmpq = _ONE
    choices: float = 0
    evaluations: int = 0
    step: Any = None
    children: list["Node"] = attrs.Factory(list)
    is_open: bool = False


# Gives the answer to the choice at a node, or None to end the run there.
Steer = Callable[[Node], int | None]


class Graph:
    """All steps that are known. `ends` are the nodes at which a state's tree ends.

    While `may_read` is positive, every move to a key has found the program in one and the same
    state, as the key promises. It is the number of values that may still be read for that.
    """

    def __init__(self, setup: WalkSetup, is_eager: bool) -> None:
        self.setup, self.is_eager = setup, is_eager
        self.states = [State(0, None)]
        self.root = Node(self.states[0])
        self.nodes, self.ends = [self.root], list[Node]()
        self.cut_by: set[str] = set()
        self.is_growing = True
        self.may_read = _MOST_VALUES if setup.check_promises else 0
        self.endless_loops: set[Node] = set()
        self._entries: dict[Hashable, Node] = {}
        self._open: list[tuple[float, int, Node]] = []
        self._order = itertools.count()

    def put_likeliest_first(self) -> None:
        """Stop being eager."""
        self.is_eager = False
        self._open = sorted((node.surprisal, order, node) for _, order, node in self._open)

    def next_open(self) -> Node | None:
        """Return a choice with a way not taken: the nearest if eager, and else the likeliest."""
        while self._open and not self._open[0][2].is_open:
            heapq.heappop(self._open)
        return self._open[0][2] if self._open else None

    def run(self, target: Node, steer: Steer) -> int:
        """Run to `target` by its first way, and then as `steer` answers, until that gives None.

        Steps before the target's state are replayed unchecked, for speed. Returns the work done.
        """
        try:
            return self._run(target, target.state, steer)
        except Exception as error:
            if target.state.index and not isinstance(error, IbcError):
                # Replay with checks: a divergence may be the cause.
                self._run(target, self.states[0], lambda node: None)
            raise

    def _run(self, target: Node, checked_from: State, steer: Steer) -> int:
        planned, start = [], target
        while start.parent and not (start.state is checked_from is not start.parent.state):
            if isinstance(start.parent.step, Branch):
                planned.append(start.answer)
            start = start.parent
        # Checks begin with the first step after the last answer that is replayed.
        while start.parent and type(start.parent.step) is State:
            start = start.parent
        replayed, state = [], checked_from
        while state.before:
            replayed += state.way
            state = state.before
        unchecked = len(replayed)
        run = _Run(self, start, replayed, planned, steer)
        run.finish(run.carry_out())
        return run.steps + unchecked // 4

    def _add(self, node: Node, state: State, mass: fmpq, choices: float, evaluations: int) -> Node:
        place = node, len(node.children), node.depth + 1, node.surprisal, node.spent
        child = Node(state, *place, mass, choices, evaluations)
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
        node.step, node.is_open, state = branch, True, node.state
        bits, evaluations, cost = _costs(branch)
        state.bits += node.mass * bits
        if evaluations:
            state.evaluations += node.mass * evaluations
            state.cost += node.mass * cost
        rank = node.depth if self.is_eager else node.surprisal
        return heapq.heappush(self._open, (rank, next(self._order), node))

    def open_way(self, node: Node) -> None:
        """Add the next way of a choice."""
        branch = node.step
        weight, choices = branch.weight(len(node.children)), node.choices + branch.depth
        mass = node.mass * fmpq(weight, branch.total)
        child = self._add(node, node.state, mass, choices, node.evaluations)
        child.surprisal = node.surprisal + math.log2(branch.total) - math.log2(weight)
        node.is_open = len(node.children) < branch.ways

    def note_evaluation(self, node: Node, query: Query, cost: int) -> None:
        """Note an evaluation."""
        node.step = query
        node.state.evaluations += node.mass
        node.state.cost += node.mass * cost
        self._add(node, node.state, node.mass, node.choices, node.evaluations + 1).spent += cost

    def note_state(self, node: Node, key: Hashable) -> None:
        """Note a move to a state. Under a budget, what has been spent is a part of the state."""
        name = key if self.setup.budget == math.inf else (key, node.spent)
        if entry := self._entries.get(name):
            node.children.append(entry)
        elif len(self.states) > self.setup.max_states:
            return self.cut(node, "max_states")
        else:
            self.states.append(State(len(self.states), key, node.state, _way_to(node)))
            entry = self._entries[name] = self._add(node, self.states[-1], _ONE, 0, 0)
        if self.may_read > 0 and type(key) is not LoopState:
            contents = key_of_the_program(self.setup.callers, Walker.carry_out.__code__)
            entry.state.contents = entry.state.contents or contents
            is_same = contents is not None and contents == entry.state.contents
            self.may_read = self.may_read - len(contents or ()) if is_same else 0
        node.step, moves = entry.state, node.state.moves
        moves[entry.state.index] = moves.get(entry.state.index, 0) + node.mass
        return self.ends.append(node)

    def note_output(self, node: Node, output: Output) -> None:
        """Note the end of a run."""
        node.step, outputs = output, node.state.outputs
        outputs[output.value] = outputs.get(output.value, 0) + node.mass
        self.ends.append(node)


def _way_to(node: Node) -> list[Any]:
    way, state = [], node.state
    while (parent := node.parent) and parent.state is state:
        way.append(parent.step.value if type(parent.step) is Query else node.answer)
        node = parent
    return way


class _Run(Walker):
    """A run along the graph. It notes the steps that are new, and checks those that are not.

    `replayed` has the answers that lead to `start`, and `planned` some that follow, the last first.
    """

    def __init__(
        self, graph: Graph, start: Node, replayed: list[Any], planned: list[int], steer: Steer
    ) -> None:
        super().__init__(graph.setup)
        self._graph, self._node, self._steer = graph, start, steer
        self._replayed, self._planned = replayed, planned
        self._merged: State | None = None
        self._states_since_choice = 0
        self.steps, self.is_first = 0, graph.is_growing

    def bit(self) -> int:
        if self._replayed:
            answer: int = self._replayed.pop()
            return answer
        return self.choose(BIT)

    def choose(self, branch: Branch) -> int:
        if self._replayed:
            known: int = self._replayed.pop()
            return known
        if self.stopped:
            raise Stop
        node = self._node
        self.steps += 1
        if node.step is not branch:
            if node.step is None:
                if branch.is_uniform:
                    self.count_ways(branch.ways)
                self._graph.note_choice(node, branch)
            if node.step is not branch and node.step != branch:
                raise self._unexpected(branch)
        answer = self._planned.pop() if self._planned else self._steer(node)
        if answer is None:
            raise self.stop()
        if node.is_open and answer == len(node.children):
            self._graph.open_way(node)
        self._node, self._states_since_choice = node.children[answer], 0
        return answer

    def state(self, key: Any) -> None:
        self._wide_ways = 1
        if self._replayed:
            return
        node = self._arrive()
        if type(node.step) is not State or not is_plainly(key, node.step.key):
            self._note_or_check_state(node, self._guarded(hashable, key, "a state's key"))
        self._node = node.children[0]
        if self._node.parent is not node:
            self._merged = node.step
        self._states_since_choice += 1
        if self._states_since_choice > 1:
            # A loop without a choice goes the same way each time, so one long run of it will do.
            rounds = 0 if node in self._graph.endless_loops else LONG_RUN
            if self._states_since_choice > len(self._graph.states) + rounds:
                self._graph.endless_loops.add(node)
                raise self.stop()

    def _note_or_check_state(self, node: Node, key: Hashable) -> None:
        if node.step is None:
            self._graph.note_state(node, key)
        if type(node.step) is not State or node.step.key != key:
            if isinstance(node.step, State):
                self._guarded(check_comparable, node.step.key, key, "a state's key")
            raise self._unexpected(f"state({quoted(key)})")

    def evaluate(self, point: Any) -> Any:
        if self._replayed:
            return answer_from(self._replayed.pop())
        node = self._arrive()
        if node.step is None:
            self._evaluate_anew(node, point)
        if type(node.step) is not Query or differ(node.step.point, point):
            raise self._unexpected(f"f({quoted(point)})")
        if self.setup.following.reads_loops and not self.is_first:
            self._check_value(node.step, point)  # no promise has vouched for f in such a loop
        self._node = node.children[0]
        return answer_from(node.step.value)

    def _evaluate_anew(self, node: Node, point: Any) -> None:
        setup, cost = self.setup, self._guarded(self.price, point)
        if cost == setup.budget == math.inf:
            raise self.stop(InfiniteCostError.at(point, Ledger(information_cost=node.spent)))
        if limit := setup.limit_on_evaluation(cost, node.evaluations, node.spent):
            return self._graph.cut(node, limit)
        query = Query(snapshot(point), self.ask(snapshot(point)))
        self._check_value(query, point)
        return self._graph.note_evaluation(node, query, int(cost))

    def _check_value(self, query: Query, point: Any) -> None:
        if self.setup.recheck and differ(query.value, self.ask(point)):
            raise self.stop(
                NotDeterministicError(
                    f"f gave two values at {quoted(query.point)}, but it must be deterministic. "
                    "Look for other randomness, or for state kept between calls."
                )
            )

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

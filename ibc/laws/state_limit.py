"""Find out quickly that a chain has too many states, as one does whose key holds a counter."""

import itertools
import math
from collections.abc import Hashable
from typing import Any

from ibc.core.copying_and_hashing import answer_from, hashable
from ibc.laws.state_graph import Node, State
from ibc.laws.walk_setup import Walker, WalkSetup
from ibc.sources.exact_choices import BIT, Branch

# The number of latest states whose answers are repeated. It fits loops of 1, 2, 3, 4 or 6 states.
_PERIOD = 12


def has_too_many_states(setup: WalkSetup, frontier: Node) -> bool:
    """Run to `frontier`, keep repeating the last answers on the way there, and count the keys."""
    answers, at_states, node = list[int](), list[int](), frontier
    while node.parent:
        if isinstance(node.parent.step, State):
            at_states.append(len(answers))
        elif isinstance(node.parent.step, Branch):
            answers.append(node.answer)
        node = node.parent
    if len(at_states) <= _PERIOD:
        return False
    start, loop = answers[at_states[0] :], answers[at_states[0] : at_states[_PERIOD]]
    counter = _KeyCounter(setup, start[::-1], loop[::-1])
    counter.carry_out()
    return len(counter.keys) > setup.max_states


class _KeyCounter(Walker):
    """Answers with `start` and then with `loop` again and again. It builds and checks nothing."""

    def __init__(self, setup: WalkSetup, start: list[int], loop: list[int]) -> None:
        super().__init__(setup)
        self._answers = itertools.chain(start, *[loop] * (setup.max_states // _PERIOD + 1))
        self.keys: set[Hashable] = set()
        self._steps = 0  # since the last new key

    def _step(self) -> None:
        self._steps += 1
        if self.stopped or self._steps > self.setup.max_states:
            raise self.stop()

    def bit(self) -> int:
        return self.choose(BIT)

    def choose(self, branch: Branch) -> int:
        if self.stopped or (answer := next(self._answers, None)) is None:
            raise self.stop()
        return answer % branch.ways

    def state(self, key: Any) -> None:
        self._step()
        self._wide_ways = 1
        if (key := hashable(key, "a state's key")) not in self.keys:
            self._steps = 0
            self.keys.add(key)
        if len(self.keys) > self.setup.max_states:
            raise self.stop()

    def evaluate(self, point: Any) -> Any:
        self._step()
        # Under a budget an evaluation might not be allowed, and this run keeps no count of costs.
        if self.setup.budget != math.inf or self.price(point) == math.inf:
            raise self.stop()
        return answer_from(self.ask(point))

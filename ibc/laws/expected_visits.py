"""The expected visits of a Markov chain to each of its states, in rationals.

State 0 is the start. `moves[s][t]` is the probability of going from s to t, and what is missing
from 1 leaves the chain.
"""

import collections
import heapq
import itertools
from collections.abc import Callable, Sequence

from flint import fmpq, fmpz

from ibc.core.errors import LimitError
from ibc.laws.walk_setup import Clock

Moves = Sequence[dict[int, fmpq]]

# Iterative refinement is faster than removing states if at least _MANY_STATES are left, and the
# next removal makes _MANY_MOVES moves or more, or several with fractions of over _MANY_BITS bits.
_MANY_STATES = 60
_MANY_MOVES = 7
_MANY_BITS = 1000


def closed_states(moves: Moves) -> list[int]:
    """Return the states in classes that a run, once it is there, goes round for ever."""
    sources: list[list[int]] = [[] for _ in moves]
    for state, row in enumerate(moves):
        for target in row:
            sources[target].append(state)
    leaving = [state for state, row in enumerate(moves) if sum(row.values(), fmpq()) < 1]
    trapped = set(range(len(moves))) - set(leaving)
    for state in leaving:
        leaving += trapped.intersection(sources[state])
        trapped.difference_update(sources[state])
    if not trapped:
        return []
    from scipy.sparse import coo_array, csgraph

    pairs = [(state, target) for state in trapped for target in moves[state]]
    edges = coo_array(([1] * len(pairs), tuple(zip(*pairs, strict=True))), (len(moves),) * 2)
    classes = csgraph.connected_components(edges, connection="strong")[1]
    passing = {classes[state] for state, target in pairs if classes[state] != classes[target]}
    return sorted(state for state in trapped if classes[state] not in passing)


def _without_loops(moves: Moves, check_time: Callable[[], None]) -> list[fmpq] | None:
    """Hand the probability on from state to state, unless there is a loop."""
    waiting = collections.Counter(itertools.chain.from_iterable(moves))
    order = [state for state in range(len(moves)) if not waiting[state]]
    for state in order:
        for target in moves[state]:
            waiting[target] -= 1
            if not waiting[target]:
                order.append(target)
    if len(order) < len(moves):
        return None
    visits = [fmpq(state == 0) for state in range(len(moves))]
    for state in order:
        check_time()
        for target, probability in moves[state].items():
            visits[target] += visits[state] * probability
    return visits


def expected_visits(moves: Moves, clock: Clock) -> tuple[list[fmpq], fmpz]:
    """Return the visits times a common factor, and that factor. No class may be closed.

    States are removed one at a time, the one that makes the fewest new moves first.
    """

    def check_time() -> None:
        if clock.used() >= 1:
            raise LimitError(
                f"the chain of {len(moves) - 1} states was not solved within the time limit of "
                f"{clock.limit:g} s. Raise time_limit (--time-limit), or lower max_states."
            )

    if (visits := _without_loops(moves, check_time)) is not None:
        return visits, fmpz(1)
    out = [dict(row) for row in moves]
    sources: list[set[int]] = [set() for _ in moves]
    for state, row in enumerate(out):
        for target in row.keys() - {state}:
            sources[target].add(state)
    arrivals = [fmpq(state == 0) for state in range(len(moves))]

    def new_moves(state: int) -> int:
        return len(sources[state]) * (len(out[state]) - (state in out[state]))

    waiting = [(new_moves(state), state) for state in range(len(moves))]
    heapq.heapify(waiting)
    removed: dict[int, list[tuple[int, fmpq]]] = {}
    may_refine = True
    while waiting:
        count, state = heapq.heappop(waiting)
        if state in removed or count != new_moves(state):
            continue
        check_time()
        is_long = count > 1 and any(p.height_bits() > _MANY_BITS for p in out[state].values())
        is_slow = is_long or count >= _MANY_MOVES
        if may_refine and is_slow and len(moves) - len(removed) >= _MANY_STATES:
            from ibc.laws.iterative_refinement import refined_visits

            if solved := refined_visits(moves, check_time):
                return solved
            may_refine = False
        # Its visits are arrivals[state] + Σ visits[source]·share, each with the returns to itself.
        stays = 1 / (1 - out[state].pop(state, fmpq()))
        arrivals[state] *= stays
        shares = removed[state] = [(s, out[s].pop(state) * stays) for s in sources[state]]
        for target, probability in out[state].items():
            sources[target].remove(state)
            arrivals[target] += arrivals[state] * probability
            for source, share in shares:
                out[source][target] = out[source].get(target, 0) + share * probability
            sources[target] |= sources[state] - {target}
        for neighbour in sources[state] | out[state].keys():
            heapq.heappush(waiting, (new_moves(neighbour), neighbour))
        out[state] = {}
    for state, shares in reversed(removed.items()):
        check_time()
        arrivals[state] += sum((arrivals[source] * share for source, share in shares), fmpq())
    return arrivals, fmpz(1)

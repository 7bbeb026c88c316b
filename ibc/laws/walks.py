"""Walk a program in the plainest way that serves it, and each of its subroutines likewise.

Words are tried bit by bit, and a subroutine's outputs one by one, as long as that can be finished.
Only past that are they followed as ranges and sums.
"""

import functools
from typing import Any

import attrs

from ibc.laws.plain_runs import OtherWayError
from ibc.laws.recording import Recording
from ibc.laws.summaries import OnPath, Summaries
from ibc.laws.tree_walk import HasStatesError, Tree
from ibc.laws.walk_setup import (
    CannotFollowError,
    Following,
    NeedsRecordingError,
    RestartsError,
    TooManyWaysError,
    Totals,
    Walker,
    WalkSetup,
)


def totals_of(setup: WalkSetup) -> Totals:
    """Return the law and the expected counts of a program."""
    walks = _Walks(setup)
    totals = walks.totals(setup)
    parts = [totals, *walks.summaries.totals]
    return attrs.evolve(
        totals,
        states=sum(part.states for part in parts),
        cut_by=frozenset().union(*(part.cut_by for part in parts if totals.unexplored)),
        rests_on_promises=totals.rests_on_promises or len(parts) > 1,
        subroutines=len(parts) - 1,
        not_followed=next(filter(None, (part.not_followed for part in parts)), ""),
    )


def _walked(setup: WalkSetup, following: Following) -> Totals:
    """Walk a program, and start again whenever it turns out to need more."""
    while True:
        following.loop_states.clear()
        # A recorded run is checked by another, so half as many make up the least number.
        runs = setup.least_runs >> following.is_recorded
        try:
            return _tree_or_chain(attrs.evolve(setup, following=following, least_runs=runs))
        except NeedsRecordingError:
            following.is_recorded = True
        except RestartsError:
            following.reads_loops = True
        except (CannotFollowError, OtherWayError):
            if following.is_eager:
                raise
            following.is_eager = True


def _tree_or_chain(setup: WalkSetup) -> Totals:
    try:
        return Tree(setup).totals()
    except HasStatesError:
        pass
    from ibc.laws.chain_walk import chain_totals

    return chain_totals(setup)


class _Walks:
    """The walks of one analysis."""

    def __init__(self, setup: WalkSetup) -> None:
        self.summaries = Summaries(setup, self.totals)

    def totals(self, setup: WalkSetup, on_path: OnPath | None = None) -> Totals:
        """Walk a program, or a subroutine."""
        setup = attrs.evolve(setup, run=functools.partial(self._run, on_path))
        plain, trying = None, Following(is_recorded=setup.is_recorded)
        try:
            plain = _walked(setup, trying)
            if not (trying.has_wide_words and "max_runs" in plain.cut_by):
                return plain
            is_hopeless = False
        except TooManyWaysError as error:
            is_hopeless = error.is_hopeless
        try:
            found = _walked(
                setup, Following(is_recorded=True, has_ranges=True, may_have_ranges=False)
            )
        except (CannotFollowError, OtherWayError) as error:
            if is_hopeless and setup.refuses:
                raise
            last = Following(is_recorded=setup.is_recorded, may_have_ranges=False)
            return attrs.evolve(plain or _walked(setup, last), not_followed=error.reason)
        return plain if plain and plain.unexplored < found.unexplored else found

    def _run(self, on_path: OnPath | None, walker: Walker) -> Any:
        if not walker.setup.following.is_recorded:
            return walker.setup.program(walker)
        run = Recording(walker, self.summaries.of)
        output = run.carry_out()
        if on_path and walker.is_first and walker.stopped is None:
            on_path(run.recorded, output)
        return output

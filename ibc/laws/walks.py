"""Walk a program in the plainest way that serves it, and each of its subroutines likewise.

Words are tried bit by bit, and a subroutine's outputs one by one, as long as that can be finished.
Only past that are they followed as ranges and sums.
"""

import functools
import math
from collections.abc import Hashable
from typing import Any

import attrs

from ibc.core.copying_and_hashing import Raised
from ibc.core.errors import IbcError, InputError, LimitError
from ibc.core.rationals import brief
from ibc.laws.outcomes import Outcome
from ibc.laws.plain_runs import OtherWayError, Recorded
from ibc.laws.recording import Recording, Summary
from ibc.laws.tree_walk import HasStatesError, Tree
from ibc.laws.walk_setup import (
    CannotFollowError,
    Following,
    NeedsRecordingError,
    NotDeterministicError,
    RestartsError,
    TooManyWaysError,
    Totals,
    Walker,
    WalkSetup,
)
from ibc.model.algorithm_as_function import OracleHandle, SourceHandle
from ibc.model.algorithm_as_maps import Context
from ibc.model.subroutine import Call, is_handle
from ibc.ranges.sums import Law
from ibc.sources.exact_choices import Weighted

# The number of paths to each outcome of a subroutine that are kept, to test its promise with.
_KEPT_PATHS = 256

Paths = dict[Outcome, list[Recorded]]


def totals_of(setup: WalkSetup) -> Totals:
    """Return the law and the expected counts of a program."""
    walks = _Walks(setup)
    totals = walks.totals(setup)
    parts = [totals, *walks.of_subroutines]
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
        self._setup = setup
        self._summaries: dict[Hashable, Summary | None] = {}
        self.of_subroutines: list[Totals] = []

    def totals(self, setup: WalkSetup, paths: Paths | None = None) -> Totals:
        """Walk a program. `paths` gets some paths to each output."""
        setup = attrs.evolve(setup, run=functools.partial(self._run, paths))
        plain, trying = None, Following(is_recorded=setup.refuses)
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
            last = Following(is_recorded=setup.refuses, may_have_ranges=False)
            return attrs.evolve(plain or _walked(setup, last), not_followed=error.reason)
        return plain if plain and plain.unexplored < found.unexplored else found

    def _run(self, paths: Paths | None, walker: Walker) -> Any:
        following, keeps_path = walker.setup.following, paths is not None and walker.is_first
        if not (following.is_recorded or keeps_path):
            return walker.setup.program(walker)
        run = Recording(walker, functools.partial(self._summary, following))
        output = run.carry_out()
        if paths is not None and keeps_path and walker.stopped is None:
            kept = paths.setdefault(Outcome.of(output), [])
            kept += [run.recorded] * (len(kept) < _KEPT_PATHS)
        return output

    def _summary(self, following: Following, call: Call) -> Summary | None:
        following.has_calls = True
        if (key := call.key()) not in self._summaries:
            self._summaries[key] = None  # a call of itself, with these arguments, is a part of it
            clock = self._setup.clock
            running = clock.running
            try:
                self._summaries[key] = self._summarise(call, key)
            except RecursionError:
                raise LimitError(
                    f"the subroutine {call.name} nests its calls too deeply for an analysis. Write "
                    "it as a loop, with source.state(key)."
                ) from None
            except BaseException:
                del self._summaries[key]
                raise
            finally:
                clock.running = running
        return self._summaries[key]

    def _summarise(self, call: Call, key: Hashable) -> Summary:
        def program(context: Context) -> Any:
            handles = {SourceHandle: SourceHandle(context), OracleHandle: OracleHandle(context)}
            try:
                output = call.changed(lambda x: handles[type(x)] if is_handle(x) else x)()
            except (IbcError, RecursionError, MemoryError):
                raise
            except Exception as error:
                output = Raised(error)  # the caller may catch it
            if call.key() != key:
                raise NotDeterministicError(
                    f"the promise of the subroutine {call.name} is false: it changes an argument. "
                    "Have it return a changed copy."
                )
            return output

        paths: Paths = {}
        own = attrs.evolve(self._setup, program=program, outcome=Outcome.of, least_runs=0)
        totals = self.totals(attrs.evolve(own, budget=math.inf), paths)
        if totals.never_stops:
            raise InputError(
                f"the subroutine {call.name} never stops with the probability "
                f"{brief(totals.never_stops)}, so a call of it has no law. Analyse it by itself."
            )
        self.of_subroutines.append(totals)
        return _summary_of(call.name, totals, paths)


def _summary_of(name: str, totals: Totals, paths: Paths) -> Summary:
    masses = [*totals.law.values(), *[totals.unexplored] * bool(totals.unexplored)]
    scale = math.lcm(*(mass.denominator for mass in masses))
    weights = tuple([int(mass * scale) for mass in masses])
    label, costs = f"a call of {name}", (totals.bits, (totals.evaluations, totals.cost))
    known = sum(weights[: len(totals.law)])
    values = [outcome.value for outcome in totals.law]
    is_whole = len(values) > 1 and all(type(value) is int for value in values)
    return Summary(
        name=name,
        outcomes=list(totals.law),
        paths=paths,
        branch=Weighted.of(weights, label, *costs),
        cut_by=min(totals.cut_by, default=""),
        paying=Weighted.of((known, *weights[len(values) :]), label, *costs),
        law=Law(dict(zip(values, weights, strict=False))) if is_whole else None,
    )

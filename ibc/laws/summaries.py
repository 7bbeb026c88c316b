"""Walk each subroutine once for each set of arguments, and notice one that depends on more."""

import math
from collections.abc import Callable, Hashable
from fractions import Fraction
from typing import Any

import attrs

from ibc.core.copying_and_hashing import Raised
from ibc.core.errors import IbcError, InputError, LimitError
from ibc.core.rationals import brief
from ibc.frames.contents import contents_of
from ibc.laws.outcomes import Outcome
from ibc.laws.plain_runs import Paths, Recorded
from ibc.laws.recording import Summary
from ibc.laws.walk_setup import NotDeterministicError, Totals, WalkSetup
from ibc.model.algorithm_as_maps import Context
from ibc.model.subroutine import Call
from ibc.ranges.sums import Law
from ibc.sources.exact_choices import Weighted

# The number of paths to one outcome that are kept for each state in which they leave all else, and
# the number of those states.
_KEPT_PATHS, _KEPT_STATES = 256, 32
# The number of times that one call is walked again because something that it can reach has changed.
_MOST_WALKS_AGAIN = 16

# Is told of each new path that comes to an output.
OnPath = Callable[[Recorded, Any], None]


@attrs.define
class _Known:
    """A call's law, and the states of all that it can reach in which that was found."""

    summary: Summary
    totals: Totals
    surroundings: list[Hashable]


class Summaries:
    """The subroutines of one analysis. `walk` finds the totals of a program."""

    def __init__(self, setup: WalkSetup, walk: Callable[[WalkSetup, OnPath], Totals]) -> None:
        self._setup, self._walk = setup, walk
        self._known: dict[Hashable, _Known] = {}
        self._under_way: set[Hashable] = set()

    @property
    def totals(self) -> list[Totals]:
        """Those of each subroutine, for each set of arguments."""
        return [known.totals for known in self._known.values()]

    def of(self, call: Call, is_on_a_new_path: bool) -> Summary | None:
        """Return a call's summary, or None if it is a part of a call with the same arguments."""
        if (key := call.key()) in self._under_way:
            return None
        if (known := self._known.get(key)) is None:
            known = self._known[key] = self._found(call, key)
        elif is_on_a_new_path and self._setup.check_promises:
            self._check(call, key, known)
        return known.summary

    def _check(self, call: Call, key: Hashable, known: _Known) -> None:
        if len(known.surroundings) > _MOST_WALKS_AGAIN or known.totals.unexplored:
            return
        if (now := _surroundings(call)) is None or now in known.surroundings:
            return
        known.surroundings.append(now)
        again = self._found(call, key).totals
        answers = [(x.law, x.bits, x.evaluations, x.cost) for x in (known.totals, again)]
        if not again.unexplored and answers[0] != answers[1]:
            raise _false_promise(
                call,
                "two calls with the same arguments differ in their law or cost. Pass it all that "
                "it depends on",
            )

    def _found(self, call: Call, key: Hashable) -> _Known:
        def program(context: Context) -> Any:
            try:
                output = call.within(context)
            except (IbcError, RecursionError, MemoryError):
                raise
            except Exception as error:
                output = Raised(error)  # the caller may catch it
            if call.key() != key:
                raise _false_promise(call, "it changes an argument. Have it return a changed copy")
            return output

        def keep(path: Recorded, output: Any) -> None:
            by_state, state = paths.setdefault(Outcome.of(output), {}), _surroundings(call)
            is_listed = state in by_state or len(by_state) < _KEPT_STATES
            kept = by_state.setdefault(state if is_listed else None, [])
            kept += [path] * (len(kept) < _KEPT_PATHS)

        paths: Paths = {}
        own = attrs.evolve(self._setup, program=program, outcome=Outcome.of, budget=math.inf)
        before, running = _surroundings(call), own.clock.running
        self._under_way.add(key)
        try:
            totals = self._walk(attrs.evolve(own, least_runs=0, is_recorded=True), keep)
        except RecursionError:
            raise LimitError(
                f"the subroutine {call.name} nests its calls too deeply for an analysis. Write it "
                "as a loop, with source.state(key)."
            ) from None
        finally:
            self._under_way.remove(key)
            own.clock.running = running
        if totals.never_stops:
            raise InputError(
                f"the subroutine {call.name} never stops with the probability "
                f"{brief(totals.never_stops)}, so a call of it has no law. Analyse it by itself."
            )
        return _Known(_summary(call.name, totals, paths), totals, [before])


def _surroundings(call: Call) -> Hashable:
    return contents_of([call.function, *call.given])


def _false_promise(call: Call, reason: str) -> NotDeterministicError:
    return NotDeterministicError(f"the promise of the subroutine {call.name} is false: {reason}.")


def _summary(name: str, totals: Totals, paths: Paths) -> Summary:
    masses: list[Fraction] = [*totals.law.values(), *[totals.unexplored] * bool(totals.unexplored)]
    scale = math.lcm(*(mass.denominator for mass in masses))
    weights = tuple([int(mass * scale) for mass in masses])
    label, costs = f"a call of {name}", (totals.bits, (totals.evaluations, totals.cost))
    values = [outcome.value for outcome in totals.law]
    is_whole = len(values) > 1 and all(type(value) is int for value in values)
    return Summary(
        name=name,
        outcomes=list(totals.law),
        paths=paths,
        branch=Weighted.of(weights, label, *costs),
        cut_by=min(totals.cut_by, default=""),
        paying=Weighted.of((sum(weights[: len(values)]), *weights[len(values) :]), label, *costs),
        law=Law(dict(zip(values, weights, strict=False))) if is_whole else None,
    )

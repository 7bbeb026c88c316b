"""The context between a program and its walker, which follows ranges and subroutines.

To the walker, a wide draw is a step that only pays, each question about it is a branch, and so is
each call of a subroutine. The steps are recorded, so that the path can be checked on plain numbers.
"""

import contextlib
import linecache
import math
import traceback
from collections.abc import Callable, Hashable
from fractions import Fraction
from typing import Any, NoReturn

import attrs

from ibc.core.copying_and_hashing import Raised, hashable, snapshot
from ibc.core.errors import IbcError, quoted, shortened
from ibc.frames.keys import LoopState, LoopStates
from ibc.laws.plain_runs import KnownCall, PlainRun, Recorded, Step, check_path
from ibc.laws.walk_setup import (
    CannotFollowError,
    NotDeterministicError,
    RestartsError,
    Stop,
    TooManyWaysError,
    Walker,
)
from ibc.ledger import Ledger
from ibc.model.algorithm_as_function import OracleHandle
from ibc.model.algorithm_as_maps import Context, Draws
from ibc.model.subroutine import Call, is_handle
from ibc.ranges.space import HIGHEST, LOWEST, Space
from ibc.ranges.sums import Law
from ibc.ranges.terms import Linear
from ibc.ranges.wide import Wide, as_kind, settled
from ibc.sources.drawing_methods import DOUBLE_BITS
from ibc.sources.exact_choices import Branch, Forbidden, Weighted, charge
from ibc.uncounted.callers import place_of

# A path is cut at a wide draw once it is less likely than 2^−max_bits to this power.
_RARITY = 4
# Past this number of ways since the last state, the outputs of subroutines are summed as laws.
_MOST_WAYS_OF_CALLS = 1 << 10
# Every run that finds a path is checked. Of those that repeat one, this number of steps are.
_CHECKED_STEPS = 60_000


@attrs.define(eq=False)
class Summary(KnownCall):
    """`branch` chooses an outcome, or with one more way a cut, which `cut_by` caused.

    If all outcomes are ints, `paying` followed by a variable of this `law` does the same.
    """

    branch: Weighted
    cut_by: str
    paying: Weighted
    law: Law | None


# Returns the summary of a call, or None if it is to be walked as a part of its caller. It is told
# whether the run may find a new path.
Summarise = Callable[[Call, bool], Summary | None]


class Recording(Context):
    """One run of a walker's program."""

    def __init__(self, walker: Walker, summarise: Summarise) -> None:
        self._walker, self._setup, self._summarise = walker, walker.setup, summarise
        self.has_oracle, self._following = walker.has_oracle, walker.setup.following
        self.recorded = Recorded(
            [], Space(self._question, self.cannot_follow, self._setup.max_runs)
        )
        self._steps, self._space = self.recorded.steps, self.recorded.space
        self._space.is_eager = self._following.is_eager
        self._surprisal, self._ways_of_calls = 0.0, 1
        self._inlined = 0  # the depth of calls whose states mean nothing to the walker
        self._waiting_for: Call | None = None
        self._loops, self._loop_keys = (
            LoopStates(self._setup.callers, Recording.carry_out.__code__),
            set[Hashable](),
        )
        self._last_state: Hashable = None
        self._answers: list[int] = []  # since that state

    def carry_out(self) -> Any:
        """Run the program, check its path, and return its output in plain numbers."""
        try:
            output = self._setup.program(self)
            output = settled(output) if self._space.box else output
        except (Stop, Exception) as error:
            self._space.is_open = False
            if self._walker.stopped is None and isinstance(error, Exception):
                self._explain(error)
            elif type(self._walker.stopped) is Stop:
                self._check()
            raise
        self._space.is_open = False
        if self._walker.stopped is None:
            self._check(self._setup.outcome(output))
        return output

    def _check(self, *output: Any) -> None:
        following, is_first = self._following, self._walker.is_first
        if not is_first:
            following.checked_steps += len(self._steps) + 1
        places: list[Any] = [following.coin] * (
            is_first or following.checked_steps < _CHECKED_STEPS
        )
        if is_first and self._space.box:
            places = [LOWEST, HIGHEST]
        elif not (self._space.box or (following.has_calls and self._setup.check_promises)):
            return
        try:
            for place in places:
                check_path(self._setup, self.recorded, place, *output)
        except IbcError as error:
            self._walker.stopped = error
            raise

    def _explain(self, error: Exception) -> None:
        """Raise an error as the run on plain numbers does, or else blame the ranges for it."""
        if not self._space.box or isinstance(error, IbcError):
            return
        for place in LOWEST, HIGHEST:
            steps = self.recorded.at(place)
            try:
                with contextlib.suppress(Stop):
                    self._setup.program(PlainRun(self._setup, steps, True, None))
            except Exception as same:
                if type(same) is type(error):
                    drawn = [quoted(step.answer) for step in steps if step.kind == "word"]
                    same.add_note(f"The analysis found this with the words {', '.join(drawn)}.")
                    raise same from None
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        lines = [line for _, line in traceback.walk_tb(error.__traceback__)]
        own = [i for i, frame in enumerate(frames) if self._setup.callers.is_users(frame)] or [-1]
        reason = f"it takes only plain numbers ({shortened(str(error), 100)})"
        raise _refusal(frames[own[-1]].f_code.co_filename, lines[own[-1]], reason) from None

    def cannot_follow(self, reason: str) -> NoReturn:
        file, line = self._setup.callers.now(within=Recording.carry_out.__code__)[:2]
        raise self._walker.stop(_refusal(file, line, reason))

    def _own(self) -> Walker:
        """Return the walker, unless a subroutine is being walked, which must not reach it."""
        if self._waiting_for is not None:
            raise NotDeterministicError(
                f"the promise of the subroutine {self._waiting_for.name} is false: it uses its "
                "caller's generator, random number or f. Pass it the source, and f, as arguments."
            )
        return self._walker

    def _take(self, branch: Branch) -> int:
        self._answers.append(answer := self._own().choose(branch))
        return answer

    def _enter(self, key: Hashable) -> None:
        self._own().state(key)
        self._last_state, self._answers = key, []
        self._surprisal, self._ways_of_calls = 0.0, 1

    def _before_a_draw(self) -> None:
        """Notice a rejection loop. From then on, each draw in a loop is a state."""
        following = self._following
        if (
            self._inlined
            or (key := self._loops.key(self._last_state, self._answers, self._space)) is None
        ):
            return
        if following.reads_loops:
            number = following.loop_states.setdefault(key, len(following.loop_states))
            self._enter(LoopState(number))
        elif key in self._loop_keys:
            raise self._own().stop(RestartsError())
        else:
            self._loop_keys.add(key)

    def _question(self, branch: Branch) -> int:
        answer = self._take(branch)
        self._surprisal += math.log2(branch.total) - math.log2(branch.weight(answer))
        return answer

    def _wide(self, kind: str, given: Any, ways: int, bits: Fraction | int) -> Any:
        self._before_a_draw()
        is_rare = self._surprisal > _RARITY * self._setup.max_bits
        self._own().choose(Forbidden(1, 1, "max_bits") if is_rare else charge(bits))
        self._steps.append(Step(kind, given, term := self._space.uniform(ways)))
        return Wide(self._space, term, int)

    def word(self, bits: int) -> int:
        if self._following.has_ranges and 1 << min(bits, 64) >= self._setup.fewest_wide_ways:
            value: int = self._wide("word", bits, 1 << bits, bits)
        else:
            self._before_a_draw()
            self._steps.append(Step("word", bits, value := self._own().word(bits)))
            self._answers.append(value)
        return value

    def double(self) -> float:
        value: float = self._wide("word", DOUBLE_BITS, 1 << DOUBLE_BITS, DOUBLE_BITS)
        return value / (1 << DOUBLE_BITS)

    def draw(self, kind: Draws) -> int:
        return self.word(1) if kind == "bits" else self._own().draw(kind)

    def choose(self, branch: Branch) -> int:
        if branch.ways >= self._setup.fewest_wide_ways and self._following.has_ranges:
            if not branch.has_short_cost:
                self.cannot_follow(
                    f"the expected bits of {branch} have too many digits, unlike those of randrange"
                )
            value: int = self._wide("choose", branch, branch.ways, branch.expected_bits)
        else:
            self._before_a_draw()
            self._steps.append(Step("choose", branch, value := self._take(branch)))
        return value

    def analysis(self) -> "Recording":
        return self

    def plain(self, value: Any) -> Any:
        return settled(value) if self._space.box else value

    def as_kind(self, kind: type, value: Any) -> Any:
        return as_kind(kind, value)

    def state(self, key: Any) -> None:
        key = self._guarded(hashable, self.plain(key), "a state's key")
        if not self._inlined:
            self._following.has_promises = True
            self._loops.forget()
            self._loop_keys.clear()
            self._enter(key)
        self._steps.append(Step("state", key, None))

    def evaluate(self, point: Any) -> Any:
        walker, kept = self._own(), snapshot(point := self.plain(point))
        try:
            value = walker.evaluate(point)
        except Exception as error:
            self._steps.append(Step("evaluate", kept, Raised(error)))
            raise
        self._steps.append(Step("evaluate", kept, snapshot(value)))
        return value

    def price(self, point: Any) -> int | float:
        return self._walker.price(self.plain(point))

    def note(self, work: Ledger) -> None:
        self._walker.note(work)

    def _guarded(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            raise self._walker.stop(error) from None

    def call(self, call: Call) -> Any:
        walker, given = self._own(), call
        if walker.stopped:
            raise Stop
        self._following.has_calls = True
        self._before_a_draw()
        if self._space.box:
            call = call.changed(lambda each: each if is_handle(each) else settled(each))
        # Under a budget, what a call may still spend depends on its caller.
        is_limited = self._setup.budget < math.inf and OracleHandle in map(type, call.given)
        self._waiting_for = call
        try:
            summary = None if is_limited else self._guarded(self._summarise, call, walker.is_first)
        finally:
            self._waiting_for = None
        if summary is None:
            self._steps.append(Step("call", call, None))
            self._inlined += 1
            try:
                return given()
            finally:
                self._inlined -= 1
        if summary.law and self._following.has_ranges:
            self._cut_unless(self._take(summary.paying) < 1, summary)
            term: Linear = self._space.with_law(summary.law)
            self._steps.append(Step("call", summary, term))
            return Wide(self._space, term, int)
        if summary.law and self._following.may_have_ranges:
            self._ways_of_calls *= len(summary.outcomes)
            if self._ways_of_calls > _MOST_WAYS_OF_CALLS:
                raise walker.stop(TooManyWaysError(is_hopeless=False))
        answer = self._take(summary.branch)
        self._cut_unless(answer < len(summary.outcomes), summary)
        self._steps.append(Step("call", summary, outcome := summary.outcomes[answer]))
        return outcome.give()

    def _cut_unless(self, is_known: bool, summary: Summary) -> None:
        if not is_known:
            self._walker.choose(Forbidden(1, 1, summary.cut_by))


def _refusal(file: str, line: int, reason: str) -> CannotFollowError:
    text = shortened(linecache.getline(file, line).strip(), 80)
    place = place_of(file, line) + f" ({text})" * bool(text) if file else "the output"
    return CannotFollowError(f"{place} cannot be followed exactly: {reason}")

"""Run a path again on plain numbers, and with its subroutines really called, to check it.

A range stands for many runs, and a subroutine's branch for many paths. Each check takes one of
them, which must make the same steps and come to the same end.
"""

import random
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, NoReturn

import attrs

from ibc.core.copying_and_hashing import Raised, answer_from, differ, hashable
from ibc.core.errors import IbcError, quoted
from ibc.laws.outcomes import Outcome
from ibc.laws.walk_setup import SAMPLING, NotDeterministicError, Stop, WalkSetup, check_comparable
from ibc.ledger import Ledger
from ibc.model.algorithm_as_maps import Context, Draws
from ibc.model.subroutine import Call
from ibc.ranges.space import HIGHEST, LOWEST, Place, Space
from ibc.ranges.terms import Term, ends_of
from ibc.sources.drawing_methods import DOUBLE_BITS
from ibc.sources.exact_choices import Branch

# The number of steps inside subroutines after which a check takes their outputs as they are known.
_MOST_INNER_STEPS = 2000


class Step(NamedTuple):
    """The name of a context's method, what it was given, and its answer or a term for that."""

    kind: str
    given: Any
    answer: Any

    def __str__(self) -> str:
        if self.kind in ("state", "evaluate"):
            return f"{'f' if self.kind == 'evaluate' else 'state'}({quoted(self.given)})"
        if self.kind == "call":
            return f"a call of {self.given.name}"
        return f"a draw of {self.given} bits" if self.kind == "word" else str(self.given)


@attrs.frozen
class Recorded:
    """The steps of a run, and the ranges that its draws have at its end."""

    steps: list[Step]
    space: Space

    def at(self, place: Place) -> list[Step]:
        """Return the steps, with each draw at one place of its range."""
        if not self.space.box:
            return self.steps
        point = self.space.point(place)
        return [
            Step(kind, given, ends_of(answer, point)[0] if isinstance(answer, Term) else answer)
            for kind, given, answer in self.steps
        ]


# The paths of a subroutine, by their outcome, and by the state in which they leave all else.
Paths = dict[Outcome, dict[Hashable, list[Recorded]]]


@attrs.define(eq=False)
class KnownCall:
    """A subroutine with its arguments: its outcomes, and some paths that lead to each."""

    name: str
    outcomes: list[Outcome]
    paths: Paths


class PlainRun(Context):
    """Answers a program from a list of steps. If `coin` is given, it calls the subroutines.

    `difference` says how the program left those steps, and `inside` in which subroutine it was.
    """

    def __init__(
        self, setup: WalkSetup, steps: list[Step], is_whole: bool, coin: random.Random | None
    ) -> None:
        self._setup, self.has_oracle, self._coin = setup, setup.has_oracle, coin
        self._steps: Iterator[Step] = iter(steps)
        self._left = len(steps) + is_whole
        self._inner_steps = 0
        self.inside: list[str] = []
        self.called: dict[str, None] = {}
        self.difference: str | None = None
        self.has_ended = False

    def _differs(self, expected: object, found: object) -> NoReturn:
        if not self.has_ended:
            self.difference, self.has_ended = f"came to {found}, and not to {expected}", True
            self.called = dict.fromkeys(self.inside[-1:]) or self.called
        raise Stop

    def _next(self, kind: str, given: Any, is_same: Callable[[Any], bool] | None = None) -> Step:
        if self.has_ended:
            raise Stop
        step = next(self._steps, None)
        if step is None or step.kind != kind or not (is_same or given.__eq__)(step.given):
            self._differs(step or "its end", Step(kind, given, None))
        if not self.inside:
            self._left -= 1
            if not self._left:  # the recorded run was stopped before its next step
                self.has_ended = True
                raise Stop
        return step

    def check_end(self, expected: Hashable, found: Hashable) -> None:
        """Compare the end of the run, or of a subroutine."""
        if (step := next(self._steps, None)) is not None or expected != found:
            self._differs(step or f"the output {quoted(expected)}", f"the output {quoted(found)}")

    def word(self, bits: int) -> int:
        value: int = self._next("word", bits).answer
        return value

    def double(self) -> float:
        return self.word(DOUBLE_BITS) / (1 << DOUBLE_BITS)

    def draw(self, kind: Draws) -> int:
        return self.word(1)

    def choose(self, branch: Branch) -> int:
        value: int = self._next("choose", branch, lambda other: other == branch).answer
        return value

    def state(self, key: Any) -> None:
        key = hashable(key, "a state's key")
        self._next("state", key, lambda other: bool(other == key))

    def evaluate(self, point: Any) -> Any:
        step = self._next("evaluate", point, lambda other: not differ(other, point))
        return answer_from(step.answer)

    def price(self, point: Any) -> int | float:
        return self._setup.price(point)

    def note(self, work: Ledger) -> None:
        pass

    def analysis(self) -> "PlainRun":
        return self

    def plain(self, value: Any) -> Any:
        return value

    def as_kind(self, kind: type, value: Any) -> Any:
        return kind(value)

    def cannot_follow(self, reason: str) -> NoReturn:
        self._differs("a step that is followed", "one that is not")

    def call(self, call: Call) -> Any:
        _, known, answer = self._next("call", call, lambda other: other.name == call.name)
        if answer is None:  # it was walked as a part of its caller
            return call()
        outcome = answer if type(answer) is Outcome else Outcome.of(answer)
        if self._coin is None or self._inner_steps > _MOST_INNER_STEPS:
            return outcome.give()
        path = self._coin.choice(self._coin.choice([*known.paths[outcome].values()]))
        place: Any = self._coin.choice([LOWEST, HIGHEST, self._coin])
        outer, self._steps = self._steps, iter(path.at(place))
        self._inner_steps += len(path.steps) + 1
        self.called[call.name] = None
        self.inside.append(call.name)
        try:
            found = call()
        except IbcError:
            raise
        except Exception as error:
            found = Raised(error)
        self.check_end(outcome, Outcome.of(found))
        self.inside.pop()
        self._steps = outer
        if type(found) is Raised:
            raise found.error
        return found


_STOPPED = object()


def check_path(
    setup: WalkSetup, recorded: Recorded, place: Place, output: Hashable = _STOPPED
) -> None:
    """Raise unless the run at one place of the ranges goes as recorded, as far as that went."""
    steps = recorded.at(place)
    coin = setup.following.coin if setup.check_promises else None
    if (run := _run(setup, steps, output, coin)).difference is None:
        return
    if run.called and (
        not recorded.space.box or _run(setup, steps, output, None).difference is None
    ):
        raise NotDeterministicError(
            f"the promise of the subroutine {' or '.join(run.called)} is false: when it was really "
            f"called, the run {run.difference}. A subroutine may read nothing but its arguments, "
            "and change nothing outside itself: pass it all that it depends on, and use no other "
            "randomness."
        )
    if not recorded.space.box:
        raise NotDeterministicError.on([], run.difference)
    where = place if isinstance(place, str) else "a point"
    raise OtherWayError(f"at {where} of its ranges, a path on plain numbers {run.difference}")


class OtherWayError(NotDeterministicError):
    """A path went another way on plain numbers than on ranges."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return (
            f"{self.reason}. Look for other randomness, for code that asks for the very type of a "
            f"number, or for a NumPy sort that lacks kind='stable'. {SAMPLING}"
        )


def _run(
    setup: WalkSetup, steps: list[Step], output: Hashable, coin: random.Random | None
) -> PlainRun:
    run = PlainRun(setup, steps, output is not _STOPPED, coin)
    if not steps and output is _STOPPED:
        return run
    found = None
    try:
        found = setup.program(run)
        run.check_end(output, found := setup.outcome(found))
    except Stop:
        check_comparable(output, found, "an output")
    except Exception as error:
        if not run.has_ended:
            run.difference = f"raised {quoted(error, 200)}"
    return run

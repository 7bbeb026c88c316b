"""What is walked, within which limits, and what comes of it: shared by the tree and the chain."""

import _random
import contextlib
import itertools
import math
import numbers
import random
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from fractions import Fraction
from typing import Any, TypeVar

import attrs

from ibc.core.copying_and_hashing import Raised, as_outcome, lacks_equality, snapshot
from ibc.core.errors import IbcError, InputError, LimitError, quoted, unknown, whole_number
from ibc.core.rationals import Number
from ibc.laws.time_limit import interrupting
from ibc.ledger import Ledger
from ibc.model.algorithm_as_function import signs_of_a_misplaced_source
from ibc.model.algorithm_as_maps import Context, Draws, Interruption, Program
from ibc.showing.progress import Progress
from ibc.sources.exact_choices import Branch, Forbidden
from ibc.uncounted.callers import Callers
from ibc.uncounted.detector import NO_SOURCE

Item = TypeVar("Item")

DEFAULT_MAX_RUNS = 2**17
_PROGRESS_STEPS = 1000
_SECONDS_TO_REPEAT = 1.0
# A uniform draw with fewer ways is never followed as a range.
FEWEST_WIDE_WAYS = 256
# The least value that each limit may be given.
_LEAST_LIMITS = {"max_bits": 0, "max_evaluations": 0, "max_runs": 1, "max_states": 1}
SAMPLING = "ibc.sample_law (--sample) gives a sampled law instead, with confidence bounds."


class NotDeterministicError(IbcError):
    """The algorithm or f differed on the same bits, or a promise of `state(key)` was false.

    Examples
    --------
    >>> from ibc import NotDeterministicError, analyse
    >>> def tries(source):
    ...     count = 0
    ...     while source.state("no count in this key") or source.bit():
    ...         count += 1
    ...     return count
    >>> try:
    ...     analyse(tries)
    ... except NotDeterministicError as error:
    ...     print(str(error).split(":")[0])
    the promise of state('no count in this key') is false
    """

    @classmethod
    def on(cls, answers: list[int], what: str) -> "NotDeterministicError":
        """Word the error for a path with these bits, or answers to its choices."""
        path = ("" if max(answers, default=0) < 2 else " ").join(map(str, answers))
        named = f" {quoted(path)}," * bool(path)
        return cls(
            f"on the same bits,{named} the algorithm {what}. It and f must be "
            "deterministic but for the bits: look for other randomness, or for state kept between "
            "calls."
        )


def with_signs(error: NotDeterministicError, algorithm: Any) -> NotDeterministicError:
    """Add that an optional argument of the algorithm has got the source, if one has."""
    signs = signs_of_a_misplaced_source(algorithm)
    return NotDeterministicError(f"{error} Note that {signs[0]}. {NO_SOURCE}") if signs else error


class CannotFollowError(InputError):
    """A line does something to a wide draw that cannot be followed exactly."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.reason}. {SAMPLING}"


class NeedsRecordingError(Exception):
    """The program draws a float, uses NumPy or calls a subroutine, which a bare walker cannot."""


class RestartsError(Exception):
    """A loop has come back to a state that it was in, so the program is to be walked as a chain."""


class TooManyWaysError(Exception):
    """A path has so many ways that ranges are tried. If `is_hopeless`, no plain walk could end."""

    def __init__(self, is_hopeless: bool) -> None:
        self.is_hopeless = is_hopeless


class Coin(random.Random):
    """The generator of a walk's own tests. No hook sees its draws, and so none is redirected."""

    random, getrandbits = _random.Random.random, _random.Random.getrandbits


@attrs.define
class Following:
    """How a walk follows its program, and what it has met.

    Floats are always ranges. Whole numbers are so if it `has_ranges`, and if it `is_eager`, those
    with few values are still made plain at once. If it `reads_loops`, a draw in a loop is a
    state where its key can be read off, and `loop_states` numbers those keys.
    """

    is_recorded: bool = False
    has_ranges: bool = False
    may_have_ranges: bool = True
    is_eager: bool = False
    reads_loops: bool = False
    loop_states: dict[Hashable, int] = attrs.Factory(dict)
    has_promises: bool = False
    has_wide_words: bool = False
    has_calls: bool = False
    checked_steps: int = 0
    coin: random.Random = attrs.Factory(lambda: Coin(0))


class Clock:
    """Keeps a walk's time limit, and reports its progress."""

    def __init__(self, limit: Any = None, progress: Progress | None = None) -> None:
        is_number = isinstance(limit, numbers.Real) and not isinstance(limit, bool)
        if limit is not None and not (is_number and limit > 0):
            raise InputError(f"the time limit must be a positive number, not {quoted(limit)}.")
        self.limit = math.inf if limit is None else float(limit)
        self.running: Walker | None = None
        self._start, self._progress, self._done = time.monotonic(), progress, 0.0

    def used(self, done: float = 0) -> float:
        """Return the share of the time that has gone. `done` is the share of the work, if known."""
        used = (time.monotonic() - self._start) / self.limit
        if self._progress:
            self._done = min(1, max(self._done, done, used))
            self._progress(int(self._done * _PROGRESS_STEPS), _PROGRESS_STEPS)
        return used

    def for_a_while(self, items: Iterable[Item]) -> Iterator[Item]:
        """Yield items for a check that may be cut short, until a second or the limit has gone."""
        end = min(time.monotonic() + _SECONDS_TO_REPEAT, self._start + self.limit)
        return itertools.takewhile(lambda _: time.monotonic() < end, items)

    @contextlib.contextmanager
    def interrupting_late_runs(self) -> Iterator[None]:
        """Interrupt a run that goes on past the limit, in a loop or in a call that waits."""
        if self.limit == math.inf:
            yield
            return
        overdue = LimitError(
            f"one run of the algorithm went on past the time limit of {self.limit:g} s. Look for a "
            "loop that draws nothing or a call that waits, or raise time_limit (--time-limit)."
        )
        seen = None

        def is_overdue() -> bool:
            """Say whether one run has gone on through two checks past the limit."""
            nonlocal seen
            if seen is not None and self.running is seen:
                seen.stop(overdue)
                return True
            seen = self.running if time.monotonic() - self._start > self.limit else None
            return False

        delay = self._start + self.limit - time.monotonic()
        try:
            with interrupting(delay, is_overdue, Stop):
                yield
        except Stop:  # the interruption came just after the run had ended
            raise overdue from None


def checked_limits(limits: dict[str, Any]) -> dict[str, Any]:
    """Check the limits that a user has given, and return them as arguments of a `WalkSetup`."""
    for name in limits.keys() - {*_LEAST_LIMITS, "check_promises"}:
        raise InputError(unknown("limit", name, [*_LEAST_LIMITS, "time_limit"]))
    return {
        name: whole_number(name, x, _LEAST_LIMITS[name]) if name in _LEAST_LIMITS else bool(x)
        for name, x in limits.items()
    }


def _bare(walker: Any) -> Any:
    return walker.setup.program(walker)


def _ignore(work: Ledger) -> None:
    pass


@attrs.frozen(kw_only=True)
class WalkSetup:
    """A program with one f. A path is cut before any step that would pass one of the limits.

    `outcome` turns an output into what is compared and counted. A `bit_by_bit` walk takes each
    choice as the bits that make it, and ignores states. If `recheck`, steps and values are tried
    twice, and the paths of a small tree are repeated until there have been `least_runs` runs.

    `run` carries out the program for a walker, with a recording from the start if it `is_recorded`.
    If the walk `refuses`, words that can be neither enumerated nor followed as ranges are an error,
    and else they are enumerated as far as may be.
    """

    program: Program
    evaluate: Callable[[Any], Any]
    price: Callable[[Any], int | float]
    note: Callable[[Ledger], None] = _ignore
    has_oracle: bool = True
    outcome: Callable[[Any], Hashable] = as_outcome
    bit_by_bit: bool = False
    recheck: bool = True
    least_runs: int = 0
    budget: float = math.inf
    max_bits: float = 64
    max_evaluations: float = 10_000
    max_runs: int = DEFAULT_MAX_RUNS
    max_states: int = 2**14
    clock: Clock = attrs.field(factory=Clock)
    check_promises: bool = True
    run: Callable[["Walker"], Any] = _bare
    following: Following = attrs.Factory(lambda: Following(may_have_ranges=False))
    fewest_wide_ways: int = FEWEST_WIDE_WAYS
    is_recorded: bool = False
    refuses: bool = False
    callers: Callers = attrs.Factory(Callers)

    def limit_on_choice(self, branch: Branch, choices: float) -> str | None:
        """Name the limit that forbids this choice, after choices of the depth `choices`."""
        if type(branch) is Forbidden:
            return branch.limit
        if choices >= self.max_bits + (branch.depth < 1):
            return "max_bits"
        return "max_runs" if branch.ways > max(2, self.max_runs) else None

    def limit_on_evaluation(self, cost: float, evaluations: int, spent: int) -> str | None:
        """Name the limit that forbids an evaluation, when `evaluations` have cost `spent`."""
        if cost == math.inf or spent + cost > self.budget:
            return "budget"
        return "max_evaluations" if evaluations >= self.max_evaluations else None


@attrs.frozen(kw_only=True)
class Totals:
    """The law of the outputs that were reached, and the expected counts of the steps followed.

    `cut_by` names the limits that left some probability `unexplored`. If ranges might have spared
    that, `not_followed` says why they could not.
    """

    law: dict[Any, Fraction]
    unexplored: Fraction
    bits: Number
    evaluations: Number
    cost: Number
    cut_by: frozenset[str]
    never_stops: Fraction = Fraction(0)
    states: int = 0
    rests_on_promises: bool = False
    subroutines: int = 0
    not_followed: str = ""


class Stop(Interruption):
    """A walk has no use for the rest of this run."""


class Walker(Context):
    """The base of the contexts that walk. Once it has stopped a run, the rest of that is ignored.

    That holds even if the program catches the `Stop`, or the error that the walker raises. A run
    `is_first` if it may find a path, and is not one that repeats or tests.
    """

    is_first = False

    def __init__(self, setup: WalkSetup) -> None:
        self.setup, self.has_oracle = setup, setup.has_oracle
        self.stopped: BaseException | None = None
        self._wide_ways = 1  # of the draws since the last state that could be ranges

    def carry_out(self) -> Any:
        """Run the program, and return its output. That means nothing if it was `stopped`."""
        output, self.setup.clock.running = None, self
        try:
            output = self.setup.run(self)
        except (Stop, Exception):
            if self.stopped is None:
                raise
        finally:
            self.setup.clock.running = None
        if isinstance(self.stopped, Exception):
            raise self.stopped
        return output

    def stop(self, error: Exception | None = None) -> Stop:
        """Return what to raise. `carry_out` will raise `error`, if there is one."""
        if self.stopped is None or isinstance(error, LimitError):
            self.stopped = error or Stop()
        return Stop()

    def draw(self, kind: Draws) -> int:
        if kind != "bits":
            raise self.stop(
                InputError(
                    f"the algorithm draws random {kind}, so it has no tree of bit strings. Only "
                    "deterministic and random-bit algorithms can be walked."
                )
            )
        return self.bit()

    def word(self, bits: int) -> int:
        if bits > 7:
            self.count_ways(1 << min(bits, 64))
        value = 0
        for _ in range(bits):
            value += value + self.bit()
        return value

    def count_ways(self, ways: int) -> None:
        """Note a uniform draw. If those of this path are too many to try, turn to ranges."""
        if ways >= self.setup.fewest_wide_ways and self.setup.following.may_have_ranges:
            self.setup.following.has_wide_words = True
            self._wide_ways *= ways
            if self._wide_ways > self.setup.max_runs:
                raise self.stop(TooManyWaysError(is_hopeless=True))

    def _unless_bit_by_bit(self) -> None:
        if not self.setup.bit_by_bit:
            raise self.stop(NeedsRecordingError())

    def double(self) -> float:
        self._unless_bit_by_bit()
        return super().double()

    def call(self, call: Any) -> Any:
        self._unless_bit_by_bit()
        return call()

    def analysis(self) -> None:
        self._unless_bit_by_bit()

    def ask(self, point: Any) -> Any:
        """Evaluate f, and return what `answer_from` can give on any later run."""
        try:
            return snapshot(self.setup.evaluate(point))
        except IbcError as error:  # the run that this walk is a part of has had to stop
            raise self.stop(error) from None
        except Exception as error:
            return Raised(error)

    def price(self, point: Any) -> int | float:
        return self.setup.price(point)

    def note(self, work: Ledger) -> None:
        self.setup.note(work)


def check_comparable(one: Any, other: Any, what: str) -> None:
    """Two values differ. Raise if that is only because their class has no equality."""
    if isinstance(one, tuple) and isinstance(other, tuple):
        for pair in zip(one, other, strict=False):
            check_comparable(*pair, what)
    elif one is not other and type(one) is type(other) and lacks_equality(one):
        raise InputError(
            f"{what} is a new {type(one).__name__} on each run, and two of those are never equal. "
            "Use a tuple, or a frozen dataclass."
        )

"""`profile`, and the result that it fills: where a program's randomness goes."""

import sys
from collections.abc import Callable
from types import TracebackType
from typing import Any

from ibc.core.errors import IbcError, InputError, whole_number
from ibc.profiling.counting import SYSTEM, Counting
from ibc.profiling.profiler import Profiler
from ibc.profiling.seedings import BEFORE, CLOCK, SAVED
from ibc.profiling.tally import Count, Generators
from ibc.showing.pages import Facts, Page, Shown, Table, summary
from ibc.showing.table_cells import count
from ibc.sources.bit_source import BitSource, source_or_default
from ibc.uncounted.callers import IMPORT, Caller, Callers, place_of

# The rows of each table that a page shows. JSON has all.
_MOST_ROWS = 20


class Profile(Shown):
    """What `profile` returns. It counts during its `with` block, and is whole once that has ended.

    Attributes
    ----------
    bits : int
        All that the program drew, counted as `as_random` and `as_generator` count.
    entropy_bits : int
        The system's bits: direct draws, and the seeds of unseeded generators that were used.
    import_bits : int
        What libraries drew for themselves while they were imported. It is in no other count.
    reproducible : bool
        False if a draw rests on the system's bits, on the clock, or on a global generator that the
        program never seeded. Names that a library makes with `uuid` or `tempfile` do not count.
    causes : list of dict
        The `file`, `line` and `reason` of each thing that makes it false.
    lines : list of dict
        The `calls` and `bits` of each `file`, `line`, `function` and `generator`, the largest
        first. The line is the innermost one of the user's own code.
    generators : list of dict
        For each that drew: its `generator` name, the `file` and `line` where it was made, and how
        it was `seeded`. Those that one line makes are taken together, and `count` their seedings.
    unseen : list of str
        What may have drawn without being counted.

    Examples
    --------
    >>> import random
    >>> from ibc import profile
    >>> with profile() as found:
    ...     _ = random.Random(1).random(), random.Random().getrandbits(7)
    >>> found.bits, found.reproducible, [line["function"] for line in found.lines]
    (60, False, ['random', 'getrandbits'])
    """

    def __init__(
        self,
        source: BitSource | None,
        max_bits: int | None,
        own: frozenset[str] = frozenset(),
        raised: Callable[[IbcError], BaseException] = lambda error: error,
    ) -> None:
        self._counting = Counting(
            None if source is None else source_or_default(source),
            None if max_bits is None else whole_number("max_bits", max_bits, 0),
            Callers(own),
            raised,
        )
        self._tally = self._counting.tally
        self._profiler: Profiler | None = None

    def __enter__(self) -> "Profile":
        if self._profiler:
            raise InputError("this profile has been used. Call profile() again for a new one.")
        frame, callers = sys._getframe(1), self._counting.callers
        callers.default = callers.with_own(frame)
        self._profiler = Profiler(self._counting, frame.f_globals)
        self._profiler.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        assert self._profiler is not None
        self._profiler.stop()
        if self._counting.failure and error is None:  # the program caught it, or a thread did
            raise self._counting.failure

    def _so_far(self) -> "Profile":
        """Bring the counts up to date, for a program that is about to end within the block."""
        assert self._profiler is not None
        self._profiler.settle()
        return self

    @property
    def bits(self) -> int:
        """All that the program drew."""
        return self._tally.bits

    @property
    def entropy_bits(self) -> int:
        """The system's bits on which draws rest."""
        return self._tally.entropy_bits

    @property
    def import_bits(self) -> int:
        """What libraries drew for themselves while they were imported."""
        return self._tally.import_bits

    @property
    def lines(self) -> list[dict[str, Any]]:
        """The counts by line, the largest first."""
        return self._tally.lines()

    @property
    def unseen(self) -> list[str]:
        """What may have drawn without being counted."""
        seeded = (
            f"compiled code that takes only a seed: {each.function or 'a library'} drew one at "
            + place_of(each.file, each.line)
            for each in list(self._tally.seeds_drawn)
        )
        return [*self._tally.unseen, *seeded]

    @property
    def reproducible(self) -> bool:
        """Whether no draw rests on bits that the next run would not have."""
        return not self.causes

    @property
    def _counts(self) -> list[Count]:
        """Those on which results may rest."""
        counts = list(self._tally.counts.values())
        return [each for each in counts if each.bits and not each.caller.makes_a_name]

    @property
    def causes(self) -> list[dict[str, Any]]:
        """The lines that keep the run from being reproducible, in the order in which they drew."""
        found: dict[tuple[str, int], str] = {}
        for each in self._counts:
            if self._counting.is_entropy:
                found = found or {each.caller[:2]: "draws from the source, the system's entropy"}
            elif not (self._counting.source or each.generators.seeding.is_repeatable):
                caller, reason = _cause_of(each)
                found.setdefault(caller[:2], reason)
        for place in list(self._tally.handed_on) if self._tally.has_children else ():
            found.setdefault(
                place, "makes a generator without a seed, which child processes may use"
            )
        return [{"file": file, "line": line, "reason": e} for (file, line), e in found.items()]

    @property
    def generators(self) -> list[dict[str, Any]]:
        """Those that drew, with where they were made and how they were seeded."""
        return [
            {"generator": each.name, "file": each.made.file, "line": each.made.line}
            | {"seeded": _seeded(each), "count": each.count}
            for each in dict.fromkeys(e.generators for e in list(self._tally.counts.values()))
        ]

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that `ibc profile --output` writes."""
        keys = "bits", "entropy_bits", "import_bits", "reproducible", "causes"
        return {key: getattr(self, key) for key in (*keys, "lines", "generators", "unseen")}

    def __repr__(self) -> str:
        condition = {"whole": False} if self.unseen else {}
        return summary(self, bits=self.bits, reproducible=self.reproducible, **condition)

    def _provisos(self) -> list[str]:
        """What a verdict of reproducible rests on."""
        hows = () if self._counting.source else {e.generators.seeding.how for e in self._counts}
        provisos = {
            "the parts that were not seen are seeded": bool(self.unseen),
            "older generators are in the same state": BEFORE in hows,
            "the saved states that it loads are the same": SAVED in hows,
            "its threads draw in the same order": self._tally.shares_between_threads,
        }
        return [text for text, holds in provisos.items() if holds]

    def _verdict(self) -> list[tuple[str, str]]:
        if not (causes := self.causes):
            provisos = ", and ".join(self._provisos())
            return [("reproducible", f"only if {provisos}" if provisos else "yes")]
        said = [f"{place_of(each['file'], each['line'])} {each['reason']}" for each in causes]
        return [("reproducible", "no"), *(("  since", text) for text in _shortened(said))]

    def _page(self) -> Page:
        if lines := self.lines:
            yield from (*table_of_lines(lines), "")
            rows = [
                [each["generator"], _made(each), each["seeded"]]
                for each in self.generators[:_MOST_ROWS]
            ]
            yield Table(["generator", "made at", "seeded"], rows, text_columns=(0, 1, 2))
            yield from (*_more(self.generators), "")
        total = f"at least {count(self.bits)}" if self.unseen else count(self.bits)
        use = "all for libraries' unique names" if self.reproducible else "seeds included"
        entropy = count(self.entropy_bits) + f", {use}" * bool(self.entropy_bits)
        facts = [("bits", total), ("entropy bits", entropy), *self._verdict()]
        facts += [("not seen", text) for text in _shortened(self.unseen)]
        if self._counting.source:
            facts.append(("fed", "from the source, so its own seeds and states had no effect"))
        if self.import_bits:
            facts.append(
                (
                    "left out",
                    f"{count(self.import_bits)} bits that libraries drew while being imported",
                )
            )
        if stop := self._counting.stopped_at:
            facts.append(("stopped at", place_of(stop.file, stop.line)))
        yield Facts(facts)


def _cause_of(counted: Count) -> tuple[Caller, str]:
    generators, seeding = counted.generators, counted.generators.seeding
    if generators.name == SYSTEM:
        return counted.caller, f"takes the system's entropy, in {counted.function}"
    if seeding.how == "never":
        return counted.caller, f"draws from {generators.name}, which the program has not seeded"
    if not seeding.caller.file or seeding.caller.through & IMPORT:
        return counted.caller, f"draws from {generators.name}, which was made without a seed"
    how = CLOCK if seeding.how == CLOCK else "from the system's entropy"
    return seeding.caller, f"seeds {generators.name} {how}"


def _seeded(generators: Generators) -> str:
    seeding = generators.seeding
    text = f"{seeding.how} {seeding.seed}".rstrip() + " and others" * generators.has_other_seeds
    if seeding.caller.file and seeding.caller[:2] != generators.made[:2]:
        text += f", at {place_of(*seeding.caller[:2])}"
    return text + f" ({count(generators.count)} seedings)" * (generators.count > 1)


def _made(generator: dict[str, Any]) -> str:
    if generator["file"]:
        return place_of(generator["file"], generator["line"])
    return "(earlier)" if generator["generator"][-1].isdigit() else "(global)"


def _more(rows: list[Any]) -> list[str]:
    return [f"… and {count(len(rows) - _MOST_ROWS)} more"] * (len(rows) > _MOST_ROWS)


def _shortened(texts: list[str]) -> list[str]:
    return texts[:_MOST_ROWS] + _more(texts)


def _names(line: dict[str, Any]) -> tuple[str, str, str]:
    return place_of(line["file"], line["line"]), line["function"], line["generator"]


def table_of_lines(lines: list[dict[str, Any]]) -> Page:
    """Yield the table of the largest `lines`."""
    total = sum(each["bits"] for each in lines)
    rows = [
        (count(each["bits"]), f"{each['bits'] / total:.1%}", count(each["calls"]), *_names(each))
        for each in lines[:_MOST_ROWS]
    ]
    headings = ["bits", "share", "calls", "line", "function", "generator"]
    yield Table(headings, rows, text_columns=(3, 4, 5))
    yield from _more(lines)


def profile(source: BitSource | None = None, *, max_bits: int | None = None) -> Profile:
    """Count all the randomness that a `with` block draws, in any thread, by line and by generator.

    It covers `random`, NumPy's generators, `os.urandom`, `secrets` and `uuid`. Without a source the
    block gets exactly the numbers that it would get anyway.

    Parameters
    ----------
    source : BitSource, optional
        All those generators draw from it instead. Their seeds and states then have no effect.
    max_bits : int, optional
        The block is stopped at the line that passes this limit.

    Returns
    -------
    Profile

    Raises
    ------
    BudgetError, TapeTooShortError
        From the draw that cannot be paid for, and again at the block's end if it was caught.
    InputError
        If another profile is running.

    Examples
    --------
    >>> import numpy as np
    >>> from ibc import BitSource, profile
    >>> with profile(BitSource.from_seed(1)) as found:
    ...     drawn = np.random.default_rng().random(10)
    >>> found.bits, found.reproducible
    (530, True)
    >>> drawn.tolist() == BitSource.from_seed(1).as_generator().random(10).tolist()
    True
    """
    return Profile(source, max_bits)

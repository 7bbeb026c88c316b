"""The counts of a profile, by line and by generator. They grow with the code, and not the draws."""

import collections
from typing import Any

import attrs

from ibc.profiling.seedings import Seeding
from ibc.uncounted.callers import IMPORT, NOWHERE, Caller


@attrs.define(eq=False)
class Generators:
    """Generators of one name that were seeded in one way, on one line: `count` seedings in all."""

    name: str
    made: Caller
    seeding: Seeding
    count: int = 0
    has_other_seeds: bool = False


@attrs.define(eq=False)
class Count:
    """What one line drew from some generators, through one function."""

    caller: Caller
    function: str
    generators: Generators
    calls: int = 0
    bits: int = 0


@attrs.define
class Tally:
    """`import_bits` are those that libraries drew for themselves, while they were imported.

    `seeds_drawn` are the calls in which a library drew what looks like a seed. `handed_on` are the
    lines whose unseeded generators may have gone to child processes, if it `has_children`.
    """

    bits: int = 0
    entropy_bits: int = 0
    import_bits: int = 0
    counts: dict[tuple[Caller, str, Generators], Count] = attrs.field(factory=dict)
    unseen: dict[str, None] = attrs.field(factory=dict)
    seeds_drawn: dict[Caller, None] = attrs.field(factory=dict)
    has_children: bool = False
    handed_on: dict[tuple[str, int], None] = attrs.field(factory=dict)
    shares_between_threads: bool = False
    _generators: dict[tuple[Any, ...], Generators] = attrs.field(factory=dict)
    _names: dict[tuple[str, str, int], str] = attrs.field(factory=dict)
    _numbers: collections.Counter[str] = attrs.field(factory=collections.Counter)

    def hand_on(self, seeding: Seeding) -> None:
        """Note a seeding that is copied or spawned from, as it is for another process."""
        if not seeding.is_repeatable and seeding.caller.file and not seeding.caller.through:
            self.handed_on[seeding.caller[:2]] = None

    def generators(self, kind: str, made: Caller | None, seeding: Seeding) -> Generators:
        """Enter a generator that draws for the first time since it was seeded.

        One that nobody `made` is known by its kind alone. The others get a number for each line.
        """
        name = kind if made is None else self._names.get((kind, *made[:2]))
        if name is None and made is not None:
            self._numbers[kind] += 1
            name = self._names[kind, *made[:2]] = f"{kind} {self._numbers[kind]}"
        new = Generators(str(name), made or NOWHERE, seeding)
        found = self._generators.setdefault((name, seeding.how, *seeding.caller[:2]), new)
        found.count += 1
        found.has_other_seeds |= seeding.seed != found.seeding.seed
        return found

    def add(self, caller: Caller, method: str, generators: Generators, bits: int) -> None:
        """Enter a call."""
        if (count := self.counts.get(key := (caller, method, generators))) is None:
            function = "import" if caller.through & IMPORT else caller.function
            function = (function or method) + " (a unique name)" * caller.makes_a_name
            count = self.counts.setdefault(key, Count(caller, function, generators))
        count.calls += 1
        count.bits += bits
        self.bits += bits

    def lines(self) -> list[dict[str, Any]]:
        """Return the counts by line, function and generator, the largest first."""
        rows: dict[tuple[Any, ...], dict[str, Any]] = {}
        for each in list(self.counts.values()):
            named = {"file": each.caller.file, "line": each.caller.line}
            named |= {"function": each.function, "generator": each.generators.name}
            row = rows.setdefault(tuple(named.values()), named | {"calls": 0, "bits": 0})
            row["calls"] += each.calls
            row["bits"] += each.bits
        return sorted((row for row in rows.values() if row["bits"]), key=lambda row: -row["bits"])

"""Decide whether a variant's rows are uniform and independent, within and across levels.

Small cases are enumerated. Large ones are decided by rank: symbol k of a row (a word, or for an
exclusive or a bit) is a sum of the symbols at k of its source rows.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from algorithms.costs.planning import plan
from algorithms.costs.shapes import shape_of
from algorithms.costs.wording import settings_of
from algorithms.levels.schedule import Schedule
from algorithms.noise.rows import ABSENT, Indices, Recipe, Words, source_positions
from algorithms.noise.variants import DEFAULT_VARIANT
from algorithms.row_checks.enumeration import Layout, check_uses_bits
from ibc.core.errors import InputError, LimitError, approximately, quoted, whole_number
from ibc.independence.by_enumeration import ANSWERS, Independence, Table, Witness, can_enumerate
from ibc.independence.by_rank import check_affine, first_dependence
from ibc.independence.constructions import MAX_BITS, Construction
from ibc.showing import pages
from ibc.showing.table_cells import count

MAX_ROWS = 10**8
METHODS = ("enumeration", "rank")

# The number of leading symbols of a row that the rank test reads. Source rows overlap only as
# shifts of one string by fewer than 64 bits, so a dependence shows within the first 64 symbols.
_WINDOW = 64
_CHUNK = 1 << 18
# The number of first rows among which a mutual dependence is looked for.
_ROWS_FOR_MUTUAL = 30_000
# The most pairs of rows × bit strings for which enumeration is the default: a few seconds' work.
_QUICK_WORK = 1 << 30

Sample = tuple[int, int]


def _layout(schedule: Schedule, variant: str, noises: int, brownian: str | None) -> Layout:
    shape = shape_of(whole_number("the number of Brownian motions", noises, 1), variant, brownian)
    layout = Layout.of(shape, schedule, variant)
    if max(layout.drawn.total, sum(schedule.samples)) >> 56:
        raise LimitError(
            "the schedule is past the limit of 2^56 bits or samples. Take a smaller one."
        )
    return layout


def _samples(layout: Layout) -> Iterator[Sample]:
    return ((f.batch.level, i) for f in layout.levels for i in range(f.batch.samples))


def _construction(layout: Layout) -> Construction:
    def rows(bits: Indices) -> Words:
        strings = bits @ (1 << np.arange(bits.shape[1] - 1, -1, -1))
        joined = []
        for level, words in zip(layout.levels, layout.words(strings), strict=True):
            widths = [each.bits for each in level.format.segments for _ in range(each.words)]
            shifts = sum(widths) - np.cumsum(widths)
            whole = words >> (64 - np.array(widths, np.uint64))
            joined.append((whole << shifts.astype(np.uint64)).sum(axis=2))
        return np.concatenate(joined, axis=1)

    sizes = [2**level.format.bits for level in layout.levels for _ in range(level.batch.samples)]
    return Construction(rows, layout.drawn.bits, sizes, batched=True)


def row_construction(
    schedule: Schedule,
    variant: str = DEFAULT_VARIANT,
    *,
    noises: int = 1,
    brownian: str | None = None,
) -> Construction:
    """Return the map from a run's bits to all its rows, level 0 first, each as one integer.

    Parameters
    ----------
    schedule : Schedule
    variant : str, optional
        One that draws bits.
    noises, brownian : optional
        As for `check_rows`.

    Returns
    -------
    Construction

    Raises
    ------
    InputError
        If the variant draws random numbers.
    LimitError
        Past 24 bits, or 2²⁸ bit strings × rows.

    Examples
    --------
    >>> from ibc import check_independence
    >>> rows = row_construction(Schedule([4], q=1), "bakhvalov")
    >>> [check_independence(rows, k).independent for k in (2, 3, 4)]
    [True, True, False]
    """
    check_uses_bits(variant)
    layout = _layout(schedule, variant, noises, brownian)
    if not can_enumerate(layout.drawn.bits, sum(schedule.samples), 1):
        raise LimitError(
            f"{layout.drawn.bits} bits and {sum(schedule.samples)} rows are past the limits of "
            f"enumeration, {MAX_BITS} bits and 2^28 cells. Take a smaller schedule, or go by rank."
        )
    return _construction(layout)


def _forms(layout: Layout, sample: Sample, window: int = _WINDOW) -> list[list[int]]:
    """Return the first symbols of a row, each as the positions of the symbols that it sums."""
    rows = layout.levels[sample[0]]
    recipe = rows.recipe(sample[1], 1)
    terms = np.concatenate([recipe.first[0], recipe.second[0]])
    starts = source_positions(recipe)[terms[terms != ABSENT]].tolist()
    unit = 1 if recipe.xor else rows.format.segments[0].width
    length = rows.format.bits // unit
    return [[start + k * unit for start in starts] for k in range(min(length, window))]


def check_pair(
    schedule: Schedule,
    variant: str,
    one: Sample,
    other: Sample,
    *,
    noises: int = 1,
    brownian: str | None = None,
) -> Independence:
    """Decide by rank whether two rows are uniform and independent.

    Parameters
    ----------
    schedule : Schedule
    variant : str
    one, other : (level, index)
        The rows. Both numbers count from 0.
    noises, brownian : optional
        As for `check_rows`.

    Returns
    -------
    Independence

    Raises
    ------
    InputError
        If the schedule has no such row.
    LimitError
        Past 2⁵⁶ bits or samples.

    Examples
    --------
    >>> check_pair(Schedule.from_eps(0.01), "toeplitz", (0, 5), (3, 70)).independent
    True
    """
    layout = _layout(schedule, variant, noises, brownian)
    for sample in (one, other):
        if not (isinstance(sample, Sequence) and len(sample) == 2):
            raise InputError(f"a row is named (level, index), not {quoted(sample)}.")
        level = whole_number("a row's level", sample[0], 0, schedule.finest_level)
        whole_number("a row's index", sample[1], 0, schedule.samples[level] - 1)
    return _by_rank(layout, [one, other])


def _by_rank(layout: Layout, samples: Sequence[Sample]) -> Independence:
    def counted(form: list[int]) -> dict[Any, int]:
        return {position: form.count(position) for position in form}

    return _named(check_affine([[*map(counted, _forms(layout, s))] for s in samples]), samples)


def _named(found: Independence, samples: Sequence[Sample]) -> Independence:
    if found.witness is None:
        return found
    members = tuple(samples[index] for index in found.witness.members)
    return attrs.evolve(found, witness=attrs.evolve(found.witness, members=members))


@attrs.frozen(kw_only=True, repr=False)
class RowReport(pages.Shown):
    """The verdicts on all rows of a run, as `check_rows` returns them.

    Attributes
    ----------
    uniform, pairwise, mutual : bool or None
        Whether each row is uniform, and whether the rows are pairwise and mutually independent.
        None is undecided.
    witness : Witness or None
        Rows, each named (level, index), that show a "no".
    method : {"enumeration", "rank"}
    rows, bits : int
        How many the run has and draws.
    settings : str
        The variant and the schedule in words.

    Examples
    --------
    >>> report = check_rows(Schedule([4], q=1), "bakhvalov")
    >>> report.mutual, report.witness.members
    (False, ((0, 0), (0, 1), (0, 2), (0, 3)))
    """

    uniform: bool | None
    pairwise: bool | None
    mutual: bool | None
    witness: Witness | None
    method: str
    rows: int
    bits: int
    settings: str = attrs.field(default="rows", eq=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that `ibc independence` prints."""
        fields = attrs.asdict(self, filter=lambda field, _: field.name != "settings")
        return {**fields, "witness": self.witness and self.witness.to_dict()}

    def __repr__(self) -> str:
        shown = ("uniform", "pairwise", "mutual", "method", "rows")
        return pages.summary(self, **{name: getattr(self, name) for name in shown})

    def _page(self) -> pages.Page:
        yield from (pages.Title(self.settings), "")
        verdicts = {
            "each row is uniform": self.uniform,
            "pairwise independent": self.pairwise,
            "mutually independent": self.mutual,
        }
        method = f"enumeration of 2^{self.bits} bit strings"
        if self.method == "rank":
            method = "rank over GF(2)"
        rows = [[claim, ANSWERS[verdict], method] for claim, verdict in verdicts.items()]
        yield pages.Table(
            [f"all {count(self.rows)} rows", "", "method"], rows, text_columns=(0, 1, 2)
        )
        if witness := self.witness:
            yield ""
            yield f"witness: the rows (level, sample) {', '.join(map(str, witness.members))}"
            if witness.values is None:
                yield "are linearly dependent mod 2."
            else:
                yield (
                    f"are {witness.values} with probability {witness.probability}, not "
                    f"{witness.expected}. A row is written as one integer."
                )


def check_rows(
    schedule: Schedule,
    variant: str = DEFAULT_VARIANT,
    *,
    noises: int = 1,
    method: str | None = None,
    brownian: str | None = None,
) -> RowReport:
    """Decide whether all rows are uniform, pairwise independent and mutually independent.

    A row is all the words that drive one sample.

    Parameters
    ----------
    schedule : Schedule
    variant : str, optional
    noises : int, optional
        The number of Brownian motions.
    method : {"enumeration", "rank"}, optional
        If left out, it is enumeration where that is quick.
    brownian : str, optional
        As for `multilevel`.

    Returns
    -------
    RowReport

    Raises
    ------
    InputError
        If an argument is malformed.
    LimitError
        Past 10⁸ rows, or past the limits of `row_construction` if enumeration was asked for.

    Examples
    --------
    >>> report = check_rows(Schedule([9, 4], q=2), "bakhvalov", method="rank")
    >>> report.uniform, report.pairwise, report.mutual
    (True, True, False)
    """
    if method not in (None, *METHODS):
        raise InputError(f"method must be one of {METHODS}, not {quoted(method)}.")
    layout, rows = _layout(schedule, variant, noises, brownian), sum(schedule.samples)
    bits = layout.drawn.bits
    quick = (
        bits > 0 and can_enumerate(bits, rows, 2) and rows * rows << max(bits, 12) <= _QUICK_WORK
    )
    verdicts: tuple[bool | None, ...]
    if method == "enumeration" or (method is None and quick):
        table = Table(row_construction(schedule, variant, noises=noises, brownian=brownian))
        pairs, everything = (_named(table.check(k), [*_samples(layout)]) for k in (2, rows))
        verdicts = pairs.uniform, pairs.independent, everything.independent
        witness, method = pairs.witness or everything.witness, "enumeration"
    elif rows > MAX_ROWS:
        raise LimitError(
            f"{approximately(rows)} rows are past the limit of {MAX_ROWS:.0e} for checking all "
            "pairs. Take a smaller schedule; in Python, check_pair decides any two rows."
        )
    else:
        verdicts, witness = _all_by_rank(layout)
        method = "rank"
    uniform, pairwise, mutual = verdicts
    planned = plan(schedule, variant, noises=noises, brownian=brownian)
    return RowReport(
        uniform=uniform,
        pairwise=pairwise,
        mutual=mutual,
        witness=witness,
        method=method,
        rows=rows,
        bits=bits,
        settings=f"{settings_of(planned, schedule.finest_level)}, d = {noises}",
    )


def _recipes(layout: Layout) -> Iterator[tuple[Recipe, int]]:
    """Yield recipes that cover all rows in order, each with the bits of its rows."""
    for rows in layout.levels:
        for start in range(0, rows.batch.samples, _CHUNK):
            recipe = rows.recipe(start, min(_CHUNK, rows.batch.samples - start))
            yield recipe, rows.format.bits


def _shifted_positions(layout: Layout) -> Indices:
    """Return the positions of the source rows that overlap one that starts elsewhere."""
    parts = [(source_positions(recipe), length) for recipe, length in _recipes(layout)]
    starts = np.concatenate([positions for positions, _ in parts])
    ends = np.concatenate([positions + length for positions, length in parts])
    order = np.argsort(starts, kind="stable")
    starts, reach = starts[order], np.maximum.accumulate(ends[order])
    last = np.append(starts[1:] != starts[:-1], True)
    starts, reach = starts[last], reach[last]
    overlaps = reach[:-1] > starts[1:]
    shifted: Indices = starts[np.append(overlaps, False) | np.append(False, overlaps)]
    return shifted


def _hashes(positions: Indices) -> Words:
    """Hash positions to 64 bits, one to one (the finaliser of SplitMix64)."""
    x = positions.astype(np.uint64) + np.uint64(1)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        x = (x ^ x >> np.uint64(shift)) * np.uint64(factor)
    return x


def _fingerprints(recipe: Recipe, hashes: Words) -> Words:
    """Return for each row the exclusive or of its source rows' hashes: a linear image mod 2."""
    padded = np.append(hashes, np.uint64(0))  # ABSENT indexes the zero
    first, second = (
        np.bitwise_xor.reduce(padded[x], axis=1) for x in (recipe.first, recipe.second)
    )
    samples = np.arange(recipe.count)
    fingerprints: Words = (
        first[(recipe.skip + samples) // recipe.period] ^ second[samples % recipe.period]
    )
    return fingerprints


def _all_by_rank(layout: Layout) -> tuple[tuple[bool | None, ...], Witness | None]:
    """Decide all pairs at once.

    A row is a vector of polynomials over GF(2), one for each string that it takes shifts of. If it
    has an odd coefficient on a source row that overlaps no other (it is `anchored`), it is uniform,
    and a multiple of another such row only if the two are equal. Rows with different fingerprints
    are not equal.
    """
    shifted, fingerprints, anchored, single = _shifted_positions(layout), [], True, True
    for recipe, _ in _recipes(layout):
        positions = source_positions(recipe)
        hashes = _hashes(positions)
        fingerprints.append(_fingerprints(recipe, hashes))
        anchored &= bool(_fingerprints(recipe, hashes * ~np.isin(positions, shifted)).all())
        single &= recipe.first.shape[1] + recipe.second.shape[1] == 1
    everything = np.concatenate(fingerprints)
    ordered = np.sort(everything)
    suspects = [np.flatnonzero(everything == 0)[:1]]
    suspects += [
        np.flatnonzero(everything == p)[:2] for p in ordered[1:][ordered[1:] == ordered[:-1]][:1]
    ]
    for indices in filter(len, suspects):
        named = [next(itertools.islice(_samples(layout), index, None)) for index in indices]
        if (found := _by_rank(layout, named)).witness:
            uniform = found.uniform and (anchored or None)
            return (uniform, found.independent, found.independent), found.witness
        anchored = False  # a hash collision, so nothing is decided
    if not anchored:
        return (None, None, None), None
    if single:
        return (True, True, True), None
    samples = list(itertools.islice(_samples(layout), _ROWS_FOR_MUTUAL))
    window = _WINDOW if len(shifted) else 1
    if dependent := first_dependence(_forms(layout, sample, window) for sample in samples):
        return (True, True, False), Witness(members=tuple(samples[i] for i in dependent))
    complete = len(everything) <= 2 or (len(samples) == len(everything) and not len(shifted))
    return (True, True, complete or None), None

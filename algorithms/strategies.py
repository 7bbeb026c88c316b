"""Strategies for bits, schedules, constructions and generators. Only this file needs Hypothesis."""

import itertools
from fractions import Fraction
from typing import Any

from algorithms.costs.planning import plan
from algorithms.levels.schedule import MAX_Q, Schedule
from algorithms.noise.variants import VARIANTS, variant_named
from algorithms.row_checks.enumeration import check_uses_bits
from algorithms.row_checks.independence import Sample, row_construction
from ibc.core.errors import InputError, quoted
from ibc.core.rationals import binary_digits
from ibc.independence.by_enumeration import can_enumerate
from ibc.independence.constructions import Construction
from ibc.stretching.generators import Generator, KWise, Nisan, SmallBias

try:
    from hypothesis import strategies as st
except ImportError as error:
    raise ImportError(
        "algorithms.strategies needs hypothesis. Install it with: pip install hypothesis"
    ) from error

__all__ = [
    "bit_strings",
    "constructions",
    "generators",
    "row_pairs",
    "schedules",
    "small_schedules",
]

_BIT_VARIANTS = tuple(name for name in VARIANTS if variant_named(name).uses_bits)
# For each kind of generator, the values of its arguments, the simplest first.
_ARGUMENTS: dict[type, list[Any]] = {
    KWise: [range(1, 7), [*range(2, 18), 31, 32, 33], range(1, 6)],
    SmallBias: [[Fraction(3, 4), *(Fraction(1, n) for n in (2, 3, 4, 8, 16))], range(2, 17)],
    Nisan: [range(1, 9), [100, 333, 1000, 4096, 10_000], [Fraction(1, n) for n in (2, 4, 64)]],
}


def bit_strings(length: int) -> st.SearchStrategy[tuple[int, ...]]:
    """Tuples of `length` bits, fit for `BitSource.from_bits` and for a construction.

    Parameters
    ----------
    length : int

    Returns
    -------
    SearchStrategy

    Examples
    --------
    >>> from hypothesis import find
    >>> from algorithms.strategies import bit_strings
    >>> sum(find(bit_strings(3), all))
    3
    """
    return st.integers(0, 2**length - 1).map(
        lambda number: tuple(map(int, binary_digits(number, length)))
    )


def schedules(
    max_level: int = 5, max_samples: int = 40, max_q: int = MAX_Q
) -> st.SearchStrategy[Schedule]:
    """Schedules with any L, N_ℓ and q up to these.

    Parameters
    ----------
    max_level, max_samples, max_q : int, optional

    Returns
    -------
    SearchStrategy

    Examples
    --------
    >>> from hypothesis import find
    >>> from algorithms.strategies import schedules
    >>> find(schedules(), lambda schedule: schedule.finest_level == 2).samples
    (1, 1, 1)
    """
    samples = st.lists(st.integers(1, max_samples), min_size=1, max_size=max_level + 1)
    return st.builds(Schedule, samples, st.integers(1, max_q))


def small_schedules(
    variant: str, max_bits: int = 14, noises: int = 1, brownian: str | None = None
) -> st.SearchStrategy[Schedule]:
    """Schedules on which the variant draws at most `max_bits` bits, few enough to enumerate.

    Parameters
    ----------
    variant : str
    max_bits : int, optional
    noises, brownian : optional
        As for `plan`.

    Returns
    -------
    SearchStrategy

    Raises
    ------
    InputError
        If the variant draws no bits, or always more than `max_bits`.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> from algorithms import check_rows
    >>> from algorithms.strategies import small_schedules
    >>> @settings(max_examples=5, deadline=None)
    ... @given(small_schedules("toeplitz", max_bits=8))
    ... def test_pairs(schedule):
    ...     assert check_rows(schedule, "toeplitz").pairwise
    >>> test_pairs()
    """

    def fits(samples: list[int], q: int) -> bool:
        bits = plan(Schedule(samples, q), variant, noises=noises, brownian=brownian).ledger.bits
        return bits <= max_bits and can_enumerate(bits, sum(samples), 2)

    check_uses_bits(variant)
    if not fits([1], 1):
        raise InputError(f"{variant} has no schedule of 1 to {max_bits} bits. Allow more bits.")

    @st.composite
    def fitting(draw: st.DrawFn) -> Schedule:
        q = draw(st.sampled_from([q for q in range(1, 5) if fits([1], q)]))
        samples = draw(st.sampled_from([[1] * n for n in range(1, 4) if fits([1] * n, q)]))[:]
        for level in draw(st.permutations(range(len(samples)))):
            counts = [
                n for n in range(1, 18) if fits([*samples[:level], n, *samples[level + 1 :]], q)
            ]
            samples[level] = draw(st.sampled_from(counts))
        return Schedule(samples, q)

    return fitting()


def constructions(
    variants: str | tuple[str, ...] = _BIT_VARIANTS, max_bits: int = 14
) -> st.SearchStrategy[Construction]:
    """The rows of small runs of these variants, for `check_independence`.

    Parameters
    ----------
    variants : str or tuple of str, optional
        Those of `VARIANTS` that draw bits, if left out.
    max_bits : int, optional
        The most that a run draws.

    Returns
    -------
    SearchStrategy

    Raises
    ------
    InputError
        As for `small_schedules`.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> from algorithms.strategies import constructions
    >>> from ibc import check_independence
    >>> @settings(max_examples=5, deadline=None)
    ... @given(constructions(max_bits=8))
    ... def test_rows(rows):
    ...     assert check_independence(rows).uniform
    >>> test_rows()
    """

    def of(variant: str) -> st.SearchStrategy[Construction]:
        return small_schedules(variant, max_bits).map(lambda each: row_construction(each, variant))

    return st.one_of(*map(of, [variants] if isinstance(variants, str) else variants))


def generators(*kinds: type, max_seed_bits: int = 12) -> st.SearchStrategy[Generator]:
    """Small generators that have more bits than their seeds.

    Parameters
    ----------
    *kinds : KWise, SmallBias or Nisan
        If left out, all that have so short a seed. A `Nisan` needs 300 bits.
    max_seed_bits : int, optional

    Returns
    -------
    SearchStrategy

    Raises
    ------
    InputError
        If a kind that is named has no such generator.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> from algorithms.strategies import generators
    >>> from ibc import KWise, analyse, stretch
    >>> @settings(max_examples=5, deadline=None)
    ... @given(generators(KWise, max_seed_bits=6))
    ... def test_first_bit(generator):
    ...     assert analyse(stretch(lambda source: source.bit(), generator)).mean() == 0.5
    >>> test_first_bit()
    """

    def fitting(kind: type) -> list[Generator]:
        if kind not in list(_ARGUMENTS):
            raise InputError(f"a kind is the class KWise, SmallBias or Nisan, not {quoted(kind)}.")
        made = itertools.starmap(kind, itertools.product(*_ARGUMENTS[kind]))
        return [each for each in made if each.seed_bits <= min(max_seed_bits, each.bits - 1)]

    found = [*map(fitting, kinds or _ARGUMENTS)]
    if not (all if kinds else any)(found):
        raise InputError(f"no such generator stretches {max_seed_bits} bits. Raise max_seed_bits.")
    return st.one_of(*(st.sampled_from(each) for each in found if each))


def row_pairs(schedule: Schedule) -> st.SearchStrategy[tuple[Sample, Sample]]:
    """Two different rows (level, index) of a schedule, often on one level, for `check_pair`.

    Parameters
    ----------
    schedule : Schedule
        It needs at least two samples.

    Returns
    -------
    SearchStrategy

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> from algorithms import Schedule, check_pair
    >>> from algorithms.strategies import row_pairs
    >>> schedule = Schedule.from_eps(0.1)
    >>> @settings(max_examples=5, deadline=None)
    ... @given(row_pairs(schedule))
    ... def test_pair(pair):
    ...     assert check_pair(schedule, "bakhvalov", *pair).independent
    >>> test_pair()
    """

    def on(level: int) -> st.SearchStrategy[Sample]:
        return st.tuples(st.just(level), st.integers(0, schedule.samples[level] - 1))

    levels = st.integers(0, schedule.finest_level)
    within = levels.flatmap(lambda level: st.tuples(on(level), on(level)))
    across = st.tuples(levels.flatmap(on), levels.flatmap(on))
    return (within | across).filter(lambda pair: pair[0] != pair[1])

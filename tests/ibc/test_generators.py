"""The generators: their promises, their seeds, and their bits beside a literal reference."""

import itertools
import math
import pickle
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from algorithms.strategies import bit_strings, generators
from ibc import (
    BitSource,
    Construction,
    InputError,
    KWise,
    LimitError,
    Nisan,
    SmallBias,
    check_affine,
    check_independence,
    stretch,
)
from ibc.stretching import fields


def number(bits):
    return int("".join(map(str, bits)) or "0", 2)


def words_of(generator, seed):
    bits, width = generator.expand(seed), generator.width
    return [number(bits[i : i + width]) for i in range(0, len(bits), width)]


def random_seed(generator, key=0):
    coin = random.Random(key)
    return [coin.getrandbits(1) for _ in range(generator.seed_bits)]


def family(generator):
    return Construction(
        lambda seed: words_of(generator, seed), bits=generator.seed_bits, values=2**generator.width
    )


@settings(max_examples=25)
@given(generators(KWise, max_seed_bits=9).filter(lambda g: math.comb(g.words, g.k) < 1000))
def test_any_k_words_are_independent_and_uniform(generator):
    found = check_independence(family(generator), generator.k)
    assert (found.uniform, found.independent) == (True, True)


@pytest.mark.parametrize("generator", [KWise(2, 7), KWise(3, 8), KWise(2, 4, 2), KWise(3, 5, 3)])
def test_the_check_rejects_one_word_more(generator):
    assert check_independence(family(generator), generator.k + 1).independent is False


@settings(max_examples=25)
@given(
    st.integers(1, 5), st.integers(6, 9000), st.sampled_from([1, 1, 2, 13, 63, 64, 70]), st.data()
)
def test_large_generators_are_linear_and_of_full_rank(k, words, width, data):
    generator = KWise(k, words, width)
    chosen = data.draw(st.sets(st.integers(0, words - 1), min_size=k, max_size=k))

    def picked(seed):
        found = []
        for index in chosen:
            source = generator.source(BitSource.from_bits(seed))
            source.take(index * width)
            found.append([source.bit() for _ in range(width)])
        return np.array(found)

    if generator.seed_bits > 150:
        generator, chosen = KWise(2, words, width), sorted(chosen)[:2]
    units = np.eye(generator.seed_bits, dtype=int)
    matrix = np.stack([picked(unit) for unit in units], axis=-1)
    seed = data.draw(bit_strings(generator.seed_bits))
    assert np.array_equal(picked(seed), matrix @ seed % 2)
    assert check_affine(matrix.tolist(), None).independent


def largest_bias(generator):
    """Take the Walsh transform of the law of all bits."""
    law = np.zeros(2**generator.bits)
    for seed in itertools.product((0, 1), repeat=generator.seed_bits):
        law[number(generator.expand(seed))] += 2.0**-generator.seed_bits
    law = law.reshape([2] * generator.bits)
    for axis in range(generator.bits):
        law = np.moveaxis(np.tensordot([[1, 1], [1, -1]], law, (1, axis)), 0, axis)
    return np.abs(law.ravel()[1:]).max()


@settings(max_examples=15)
@given(generators(SmallBias, max_seed_bits=12))
def test_every_parity_has_a_small_bias(generator):
    assert 0 < largest_bias(generator) <= generator.bias


def test_pairwise_bits_fail_that_check():
    assert largest_bias(KWise(2, 7)) == 1


def product(degree, a, b):
    """Multiply polynomials over GF(2), and divide by the modulus."""
    full = 0
    for place in range(degree):
        full ^= (a << place) * (b >> place & 1)
    while full.bit_length() > degree:
        full ^= fields.modulus(degree) << (full.bit_length() - degree - 1)
    return full


def test_the_moduli_are_the_least_irreducible_polynomials():
    assert [fields.modulus(m) for m in (1, 2, 3, 8, 64)] == [3, 7, 11, 0x11B, 2**64 + 27]


@given(st.integers(1, 63), st.data())
def test_arrays_are_multiplied_as_flint_does(degree, data):
    a, b = data.draw(st.tuples(*[st.integers(0, 2**degree - 1)] * 2))
    (ours,) = fields.times(degree, np.array([a], np.uint64), np.array([b], np.uint64)).tolist()
    assert ours == product(degree, a, b)
    assert fields.element(degree, ours) == fields.element(degree, a) * fields.element(degree, b)


@pytest.mark.parametrize("x", [0, 1, 12345])
def test_small_bias_bits_are_the_traces_across_chunks(x):
    generator, degree, y = SmallBias(0.5, 8200), 15, 777

    def trace(element):
        powers = itertools.accumulate(
            range(1, degree), lambda a, _: product(degree, a, a), initial=element
        )
        return np.bitwise_xor.reduce(list(powers))

    terms = list(itertools.accumulate([y] + [x] * 8199, lambda a, b: product(degree, a, b)))
    bits = generator.expand(f"{x:015b}{y:015b}")
    for i in (*range(20), *range(4090, 4100), *range(8190, 8200)):
        assert bits[i] == trace(terms[i])


def hashed(a, c, x, b):
    return (a * x + c) % 2 ** (2 * b) // 2**b


def literal_nisan(generator, seed):
    b, source = generator.block_bits, BitSource.from_bits(seed)
    x = source.word(b)
    hashes = [(source.word(2 * b), source.word(2 * b)) for _ in range(generator.depth)]

    def blocks(j, x):
        return blocks(j - 1, x) + blocks(j - 1, hashed(*hashes[j - 1], x, b)) if j else [x]

    text = "".join(f"{block:0{b}b}" for block in blocks(generator.depth, x))
    return tuple(map(int, text[: generator.bits]))


@given(generators(Nisan, max_seed_bits=2000), st.integers(0, 99))
def test_nisans_bits_are_those_of_the_recursion(generator, key):
    seed = random_seed(generator, key)
    assert generator.expand(seed) == literal_nisan(generator, seed)


def test_that_holds_across_chunks_and_in_any_order():
    generator = Nisan(301, 5_000_003)
    seed = random_seed(generator)
    bits = literal_nisan(generator, seed)
    assert generator.expand(seed) == bits
    for start in (4_999_900, 17, 2_800_001):
        source = generator.source(BitSource.from_bits(seed))
        source.take(start)
        assert source.word(103) == number(bits[start : start + 103])


@pytest.mark.parametrize("b", [1, 2, 3])
def test_nisans_hashes_are_pairwise_independent(b):
    hashes = Construction(
        lambda seed: [hashed(*seed, x, b) for x in range(2**b)], seeds=[4**b] * 2, values=2**b
    )
    found = check_independence(hashes)
    assert (found.uniform, found.independent) == (True, True)


def test_nisans_generator_fools_a_counter_that_pairwise_bits_do_not():
    """The ones, modulo 4. By Hoeffding, each share is within 0.1 but for a chance below 1e-6."""

    def worst_gap(generator):
        source = BitSource.from_seed(0)
        ones = [generator.source(source).word(generator.bits).bit_count() for _ in range(800)]
        return np.abs(np.bincount(np.array(ones) % 4, minlength=4) / 800 - 1 / 4).max()

    assert worst_gap(Nisan(2, 2**14 - 1)) < 0.1 < worst_gap(KWise(2, 2**14 - 1))


@given(st.integers(1, 9), st.integers(1, 2**32), st.integers(1, 200))
def test_the_seeds_of_k_wise_words_are_as_short_as_stated(k, words, width):
    assert KWise(k, words, width).seed_bits <= k * max(width, (words - 1).bit_length())
    assert KWise(k, words).seed_bits <= k // 2 * words.bit_length() + 1


def test_the_other_seeds_are_as_short_as_stated():
    assert SmallBias(Fraction(1, 8), 1024).seed_bits == 26
    assert SmallBias(0.1, 1000).seed_bits == 28
    assert Nisan(1024, 590_000_000).seed_bits == 166_782
    assert Nisan(1024, 23 * 10**17).seed_bits == 447_828


@pytest.mark.parametrize("generator", [KWise(5, 3, 2), SmallBias(0.01, 6), Nisan(9, 6)])
def test_a_seed_is_never_longer_than_its_bits(generator):
    assert generator.seed_bits == generator.bits == 6
    assert generator.expand("011010") == (0, 1, 1, 0, 1, 0)
    assert generator.source([0, 1, 1, 0, 1, 0]).word(6) == 0b011010


def test_generators_are_values():
    generator = KWise(np.int8(2), np.int8(100), np.int8(100))
    assert generator.bits == 10_000
    assert pickle.loads(pickle.dumps(generator)) == generator == KWise(2, 100, 100)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: KWise(0, 5), InputError, "k must be a whole number"),
        (lambda: KWise(2, 5.5), InputError, "words must be"),
        (lambda: KWise(2, 2**33, 64), LimitError, "at most 2\\^62"),
        (lambda: SmallBias(1, 5), InputError, "between 0 and 1"),
        (lambda: SmallBias(math.nan, 5), InputError, "bias"),
        (lambda: SmallBias(1e-200, 10**6), LimitError, "Allow more bias"),
        (lambda: Nisan(8, 100, 0), InputError, "between 0 and 1"),
        (lambda: stretch(lambda source: 0, Nisan(10**9, 10**15)), LimitError, "past the limit"),
        (lambda: KWise(2, 7).expand([0, 1]), InputError, "3 zeros and ones, and this one has 2"),
        (lambda: KWise(2, 7).expand(5), InputError, "not 5"),
        (lambda: KWise(2, 7).expand([0, 1, 2]), InputError, "a bit is 0 or 1"),
        (lambda: KWise(2, 2**27).expand([0] * 28), LimitError, "for a tuple"),
        (lambda: generators(Nisan), InputError, "Raise max_seed_bits"),
    ],
)
def test_bad_arguments_are_refused(make, error, message):
    with pytest.raises(error, match=message):
        make()

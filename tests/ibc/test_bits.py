import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ibc import BitSource, InputError, Ledger, TapeTooShortError
from ibc.sources.byte_streams import SeededStream, portable, read_bytes
from tests.known_values import FIRST_BITS

FAIR = np.random.default_rng(0).bytes(200)
AS_BITS = "".join(f"{byte:08b}" for byte in FAIR)


def test_a_seed_gives_the_known_stream():
    source = BitSource.from_seed(1)
    assert source.word(96) == FIRST_BITS
    assert source.ledger == Ledger(bits=96)


@given(st.integers(0, 2**70), st.lists(st.tuples(st.integers(0, 400), st.integers(0, 90))))
def test_a_seeded_stream_can_be_read_in_any_order(seed, reads):
    whole = np.random.PCG64DXSM(seed).random_raw(64).astype(">u8").tobytes()
    for start, count in reads:
        assert read_bytes(SeededStream(seed), start, count) == whole[start : start + count]


@given(st.lists(st.integers(0, 70), max_size=20))
def test_words_follow_one_another_and_each_bit_is_charged_once(sizes):
    source = BitSource.from_bits(AS_BITS)
    text = "".join(format(source.word(size) | 1 << size, "b")[1:] for size in sizes)
    assert text == AS_BITS[: sum(sizes)]
    assert source.ledger.bits == source.position == sum(sizes)


def test_a_random_number_is_52_bits_of_a_word_and_is_not_charged_as_bits():
    source = BitSource.from_seed(3)
    words = np.random.PCG64DXSM(3).random_raw(2).tolist()
    assert [source.number(), source.number()] == [((w >> 12) + 0.5) / 2**52 for w in words]
    assert source.ledger == Ledger(random_numbers=2)


def test_a_short_tape_says_what_is_needed_and_charges_nothing():
    source = BitSource.from_bits([1, 0, 1])
    with pytest.raises(TapeTooShortError, match="4 bits are needed and 3 are present") as caught:
        source.word(4)
    assert pickle.loads(pickle.dumps(caught.value)).needed == 4
    assert source.word(3) == 0b101


def test_entropy_is_drawn_once_and_can_be_read_again():
    source = BitSource.from_entropy()
    first = [source.bit() for _ in range(5)], source.word(123)
    again = BitSource.from_bits(
        np.unpackbits(np.frombuffer(read_bytes(source.stream, 0, 16), "u1"))
    )
    assert ([again.bit() for _ in range(5)], again.word(123)) == first
    assert source.stream.provide(0) == 128
    assert BitSource.from_entropy().word(128) != BitSource.from_entropy().word(128)


@pytest.mark.parametrize(
    "make",
    [
        lambda: BitSource.from_bits([0, 2]),
        lambda: BitSource.from_bits("01x"),
        lambda: BitSource.from_seed(-1),
        lambda: BitSource.from_seed(1.5),
        lambda: BitSource.from_seed(0).word(-1),
        lambda: BitSource.from_bits("0" * 64).number(),
        lambda: BitSource.from_tape("no-such-file"),
        lambda: BitSource.from_tape("."),
    ],
)
def test_bad_sources_are_refused(make):
    with pytest.raises(InputError):
        make()


def test_an_excerpt_holds_only_the_ranges_asked_for():
    excerpt = portable(BitSource.from_bits(AS_BITS).stream, [(100, 110), (5, 9), (105, 120)])
    assert excerpt.pieces == (FAIR[5:9], FAIR[100:120])
    assert read_bytes(excerpt, 103, 10) == FAIR[103:113]

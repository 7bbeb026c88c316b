"""`ibc derandomise FILE.py:NAME --stretch`."""

from fractions import Fraction

import pytest

CODE = """
import collections, functools, itertools, random

EDGES = list(itertools.combinations(range(7), 2))

def sides(source):
    return [source.bit() for _ in range(7)]

def size(side):
    return sum(side[a] != side[b] for a, b in EDGES)

def cut(source):
    side = sides(source)
    return size(side), side

def many():
    return sum(random.getrandbits(2) for _ in range(50))

def dice(source):
    return sum(source.below(3) for _ in range(5))

def coin(source):
    return source.bernoulli(1 / 8)

def wide(source):
    return source.word(40) % 1000

def sketch(source):
    return (2 * source.word(2**14 - 1).bit_count() - 2**14 + 1) ** 2

def fixed_points():
    cards = list(range(7))
    random.shuffle(cards)
    return sum(place == card for place, card in enumerate(cards))

def huge(source):
    return 10**400 * source.bit()

SHARED = [0] * 6

def refills(source):
    SHARED[:] = [source.bit() for _ in SHARED]
    return collections.namedtuple("Solved", "score sides")(sum(SHARED), SHARED)

RECORD = [0]

def keeps_its_best(source):
    RECORD[0] = max(RECORD[0], source.word(6))
    return RECORD[0]

colour = functools.cache(lambda vertex: random.getrandbits(1))

def memoised():
    return colour(0) + random.getrandbits(1)

def last(side):
    return side.pop()

def nothing(source):
    return 1
"""


@pytest.fixture(autouse=True)
def code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(CODE)


def test_each_generator_stands_beside_full_randomness(ibc):
    found = ibc("derandomise", "own.py:cut", "--stretch", "2,3,4", "--best", "max", "--json").json
    rows = [
        (row["seed_bits"], row["runs"], row["mean_in_full"], row["best"]["score"])
        for row in found["rows"]
    ]
    assert rows == [(bits, 2**bits, "21/2", 12) for bits in (7, 3, 4, 6)]
    variances = [Fraction(row["variance_in_full"]) for row in found["rows"]]
    assert variances == [Fraction(21, 4), Fraction(63, 4), Fraction(63, 4), Fraction(21, 4)]


def test_the_table_and_the_figure(ibc, tmp_path):
    options = "--stretch", "2", "--best", "min", "--key", "own.py:size", "--plot", "cuts.svg"
    shown = ibc("derandomise", "own.py:sides", *options)
    lines = [line.split() for line in shown.out.splitlines()]
    assert ["2-wise", "3", "1", "10.5", "15.75"] in lines
    assert ["derandomised", "0", "8", "10.5", "0", "0"] in lines
    assert "best output  [0, 0, 0, 0, 0, 0, 0]" in shown.out
    assert (shown.code, (tmp_path / "cuts.svg").stat().st_size > 1000) == (0, True)


def test_what_cannot_be_enumerated_is_marked_as_sampled(ibc):
    options = "derandomise", "own.py:many", "--stretch", "2,bias=1/64,space=8", "--sample", 400
    found = ibc(*options, "--json").json
    assert (found["words"], found["width"]) == (50, 2)
    assert [row["exact"] for row in found["rows"]] == [False, True, False, False]
    full, pairwise = found["rows"][:2]
    assert (pairwise["mean_in_full"], pairwise["variance_in_full"]) == ("75", "125/2")
    # Five standard errors of √(62.5/400) are passed with a chance below 1e-6.
    assert abs(full["mean"] - 75) < 2
    assert full["standard_error"] == pytest.approx((full["variance"] / 400) ** 0.5)
    assert full["mean_in_full"] is None
    assert "full randomness, sampled" in ibc(*options).out


def test_draws_of_varying_length_are_warned_of_and_counted_on_average(ibc):
    options = "--stretch", 3, "--max-runs", "2^30", "--width", 1
    shown = ibc("derandomise", "own.py:dice", *options, "--json")
    full, threewise = shown.json["rows"]
    assert (full["seed_bits"], full["runs"], full["mean"]) == (pytest.approx(40 / 3), 243, 5)
    assert "below(3) at own.py" in threewise["failure"]
    assert (shown.code, threewise["mean"]) == (3, None)


def test_runs_are_weighed_by_their_probability(ibc):
    (row,) = ibc("derandomise", "own.py:coin", "--best", "max", "--json").json["rows"]
    assert (row["mean_in_full"], row["variance_in_full"], row["seed_bits"]) == ("1/8", "7/64", 1.75)


def test_a_sampled_variance_is_the_unbiased_one(ibc):
    def row(best):
        return ibc("derandomise", "own.py:wide", "--best", best, "--sample", 2, "--json").json[
            "rows"
        ][0]

    gap = row("max")["best"]["score"] - row("min")["best"]["score"]
    assert row("max")["variance"] == gap**2 / 2 > 0


def test_a_sample_that_misses_the_seed_which_carries_the_mean_is_distrusted(ibc):
    """All seeds but one give 1, where the mean is 2¹⁴ − 1. The sample meets it once in 160."""
    options = "derandomise", "own.py:sketch", "--stretch", 2, "--width", 1, "--sample", 100
    options += "--max-runs", 9
    assert [row["far_from_full"] for row in ibc(*options, "--json").json["rows"]] == [False, True]
    assert "Distrust the row of 2-wise" in ibc(*options).out


def test_few_paths_are_all_tried_however_many_bits_they_take(ibc):
    options = "derandomise", "own.py:fixed_points", "--best", "max"
    (row,) = ibc(*options, "--max-runs", 5040, "--json").json["rows"]
    assert (row["runs"], row["mean_in_full"], row["best"]["value"]) == (5040, "1", 7)
    assert "a sample of full randomness" in ibc(*options, "--max-runs", 5039, "--sample", 9).out


def test_scores_too_large_to_draw_keep_their_table(ibc):
    shown = ibc("derandomise", "own.py:huge", "--best", "max", "--plot", "huge.png")
    assert (shown.code, "derandomised" in shown.out, "up to 1e150" in shown.err) == (2, True, True)


def test_a_best_output_is_not_overwritten_by_later_runs(ibc):
    rows = ibc("derandomise", "own.py:refills", "--stretch", 2, "--best", "max", "--json").json[
        "rows"
    ]
    assert [(row["best"]["score"], sum(row["best"]["value"][1])) for row in rows] == [
        (6, 6),
        (4, 4),
    ]


def test_a_key_that_changes_an_output_scores_it_once(ibc):
    options = "--key", "own.py:last", "--best", "max", "--json"
    best = ibc("derandomise", "own.py:sides", *options).json["rows"][0]["best"]
    assert (best["score"], best["value"]) == (1, [0, 0, 0, 0, 0, 0, 1])


def test_the_plain_command_takes_the_limits(ibc):
    assert ibc("derandomise", "own.py:dice", "--max-runs", 243).code == 0
    cut_short = ibc("derandomise", "own.py:dice", "--max-runs", 9, "--cost-bound", 1)
    assert "Raise max_runs" in cut_short.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("own.py:sides", "--stretch", 2), "--key FILE.py:NAME"),
        (("own.py:memoised", "--best", "max"), "state kept between calls"),
        (("own.py:keeps_its_best", "--stretch", 2), "state kept between calls"),
        (("own.py:nothing", "--stretch", 2), "drew no bits"),
        (("own.py:cut", "--stretch", "2,,3"), "--stretch lists generators"),
        (("own.py:cut", "--stretch", "0"), "k must be"),
        (("own.py:cut", "--stretch", "bias=2"), "between 0 and 1"),
        (("own.py:cut", "--stretch", 2, "--width", 0), "--width must be"),
        (("own.py:cut", "--stretch", 2, "--key", "own.py:EDGES"), "--key must name a function"),
        (("own.py:cut", "--stretch", 2, "--exact", 1), "--exact would have no effect"),
        (("own.py:cut", "--words", 2), "--words would have no effect"),
        (("call", "--eps", 0.1, "--stretch", 2), "it is for FILE.py:NAME"),
    ],
)
def test_bad_input_is_refused(ibc, arguments, message):
    refused = ibc("derandomise", *arguments)
    assert refused.code == 2
    assert message in refused.err

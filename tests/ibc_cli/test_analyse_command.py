"""`ibc analyse` on samplers that take no source: their bias, and their sampled laws."""

import pytest

SAMPLERS = """
import math
import secrets
from random import random

def die():
    return int(random() * 5) + 1

def coin():
    return "HT"[secrets.randbits(32) % 3 == 0]

def waits():
    return -math.log(1 - random())

def loop(source):
    while source.state(0) or source.bit():
        pass

def pair():
    return secrets.choice([(0, 1), (1, 0)])
"""


@pytest.fixture(autouse=True)
def samplers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "samplers.py").write_text(SAMPLERS)


def test_the_bias_is_beside_the_outputs_that_were_meant(ibc):
    shown = ibc("analyse", "samplers.py:die", "--outputs", "1..6")
    assert shown.code == 0
    assert ["can", "never", "come", "6"] in [line.split() for line in shown.out.splitlines()]
    bias = ibc("analyse", "samplers.py:coin", "--outputs", "H,T,edge", "--json").json["bias"]
    assert (bias["likeliest"], bias["least_likely"], bias["never"]) == ("H", "T", ["edge"])
    assert bias["ratio"]["low"] == "1431655765/715827883"


def test_outputs_may_be_spelled_as_python_spells_them(ibc):
    named = ibc("analyse", "samplers.py:pair", "--outputs", "(0,1),[1, 0],(1,1)", "--json")
    assert (named.json["bias"]["never"], named.json["bias"]["unwanted"]) == (["(1, 1)"], [])


def test_what_is_refused_can_be_sampled(ibc):
    refused = ibc("analyse", "samplers.py:waits")
    assert refused.code == 2
    assert "samplers.py:13" in refused.err
    assert "--sample" in refused.err
    assert "not exact" in ibc("analyse", "samplers.py:waits", "--sample", 100).out
    one, other = (
        ibc("analyse", "samplers.py:die", "--sample", 100, "--seed", seed, "--json").json
        for seed in (1, 2)
    )
    assert (one["exact"], one["runs"], one["mean_bits"]) == (False, 100, 53)
    assert one["counts"] != other["counts"]


def test_promises_can_go_untested(ibc):
    assert "were not tested" in ibc("analyse", "samplers.py:loop", "--no-check-promises").out


@pytest.mark.parametrize(
    "options",
    [("--seed", 1), ("--sample", 9, "--max-runs", 9), ("--outputs", "6..1"), ("--outputs", "1,1")],
)
def test_options_that_make_no_sense_are_refused(ibc, options):
    refused = ibc("analyse", "samplers.py:die", *options)
    assert (refused.code, options[-2] in refused.err) == (2, True)


def test_such_a_sampler_is_audited_too(ibc):
    found = ibc("audit", "samplers.py:die", "--runs", 3, "--json").json
    assert (found["ledger"]["bits"], found["uncounted"]) == (159, [])

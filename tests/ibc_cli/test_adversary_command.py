"""`ibc adversary`."""

import pytest

from algorithms import Schedule, fool_multilevel
from ibc import BitSource
from problems import load_problem


def test_the_command_prints_what_python_finds(ibc):
    arguments = "brownian-max --samples 30,12,6,3 --q 5 --variant bit --seed 3 --replicates 2"
    printed = ibc(
        "adversary", *arguments.split(), "--brownian=graded", "--reference-level=7", "--json"
    ).json
    problem, schedule = load_problem("brownian-max"), Schedule([30, 12, 6, 3], 5)
    found = fool_multilevel(
        problem,
        schedule,
        "bit",
        BitSource.from_seed(3),
        brownian="graded",
        replicates=2,
        reference_level=7,
    )
    assert found.to_dict().items() <= printed.items()
    assert printed["deterministic"] == {"value": 0, "error": printed["true_value"]}
    assert (printed["nodes"], printed["random"]["error"]) == (72, found.random_error)


def test_the_command_plots_several_accuracies(ibc, tmp_path):
    arguments = "adversary brownian-max --eps 0.45,0.3 --replicates 2 --reference-level 7 --json"
    outcome = ibc(*arguments.split(), "--plot", tmp_path / "errors.svg")
    assert [each["eps"] for each in outcome.json["schedules"]] == ["9/20", "3/10"]
    assert "fresh bits" in (tmp_path / "errors.svg").read_text(encoding="utf-8")


def test_the_command_checks_every_accuracy_before_it_runs_one(ibc, monkeypatch):
    monkeypatch.setattr("ibc_cli.commands.adversary.fool_multilevel", pytest.fail)
    outcome = ibc("adversary", "brownian-max", "--eps", "0.3,0.01")
    assert outcome.code == 2
    assert "limit of 100000" in outcome.err

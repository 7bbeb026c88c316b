"""Checkpoints and audit records."""

import functools
import json
import shutil
import signal
import subprocess
import sys
import time
import warnings
from importlib import metadata

import numpy as np
import pytest

from algorithms import Schedule, estimate, multilevel, replay
from algorithms.costs.shapes import PathShape
from algorithms.levels.schedule import batches_of
from algorithms.noise.variants import variant_named
from algorithms.running.checkpoints import Checkpoint
from ibc import BitSource, IbcWarning, InputError, Ledger
from problems import load_problem
from tests.hard_problems import HARD, MISLEADING
from tests.support import scalar

PROBLEM = load_problem("lookback")
SCHEDULE = Schedule([200_000, 70_000, *[300] * 14], 11)
RUN = ("run", "call", "--eps", "1/4", "--json")


def interrupted_after(calls):
    remaining = iter(range(calls))

    def progress(done, total):
        if next(remaining, None) is None:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize(
    "run", [lambda **o: multilevel(PROBLEM, SCHEDULE, **o), lambda **o: estimate(PROBLEM, 0.1, **o)]
)
def test_an_interrupted_run_goes_on_to_the_identical_result(run, workers, tmp_path):
    path, whole, resumed = tmp_path / "progress", [], []
    expected = run(workers=1, progress=lambda *report: whole.append(report))
    for each in (1, workers):
        with pytest.raises(KeyboardInterrupt):
            run(checkpoint=path, workers=each, progress=interrupted_after(2 if each == 1 else 0))
    assert (
        run(checkpoint=path, workers=1, progress=lambda *report: resumed.append(report)) == expected
    )
    assert len(resumed) < len(whole)
    assert run(checkpoint=path, progress=interrupted_after(0)) == expected
    assert [file.name for file in tmp_path.iterdir()] == ["progress"]


@pytest.mark.parametrize(("how", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_the_same_command_goes_on_after_a_signal(how, code, tmp_path, ibc):
    path = tmp_path / "progress"
    arguments = ["run", "lookback", "--samples", "9," * 12 + "60000", "--q", "20", "--json"]
    # The run waits for its signal after a few saves, so that it cannot end before that comes.
    saving_often = """
import algorithms.running.checkpoints as c, ibc_cli.main as m, itertools, time
calls = itertools.count()
c.Checkpoint.save_if_due = lambda self: (self.save(), next(calls) == 15 and time.sleep(600))
m.main()
"""
    command = [
        sys.executable,
        "-c",
        saving_often,
        *arguments,
        "--workers",
        "1",
        "--checkpoint",
        path,
    ]

    def samples_done():
        stages = json.loads(path.read_text())["stages"] if path.exists() else {}
        return sum(stage[-1]["samples"][0] for stage in stages.values())

    def listen_to_interrupts():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=listen_to_interrupts
    ) as process:
        while not samples_done() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(how)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == code
    assert 0 < samples_done() < 60_000
    assert ibc(*arguments, "--checkpoint", path).json == ibc(*arguments).json


@pytest.mark.parametrize(
    ("change", "more", "message"),
    [
        (lambda text: text, ("--seed", 1), "another run, which differs in: source"),
        (lambda text: text, ("--set", "K=90"), "another run, which differs in: problem"),
        (lambda text: text[:-40], (), "damaged"),
        (lambda text: text.replace("0x1.", "0x2.", 1), (), "damaged"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), (), "Upgrade"),
        (lambda text: "my notes", (), "not a checkpoint"),
    ],
)
def test_a_foreign_or_damaged_checkpoint_is_refused_and_left_alone(
    change, more, message, tmp_path, ibc
):
    path = tmp_path / "progress"
    ibc(*RUN, "--checkpoint", path)
    path.write_text(before := change(path.read_text()))
    outcome = ibc(*RUN, *more, "--checkpoint", path)
    assert (outcome.code, path.read_text()) == (2, before)
    assert message in outcome.err


@pytest.mark.parametrize(
    "command",
    [
        RUN,
        (*RUN, "--variant", "classical", "--replicates", 3),
        ("estimate", "call", "--tol", 0.2, "--json"),
    ],
)
def test_a_record_replays(command, tmp_path, ibc):
    path = tmp_path / "record.json"
    printed = ibc(*command, "--set", "K=95", "--seed", 2**70, "--record", path).json
    assert json.loads(path.read_text())["result"].items() <= printed.items()
    outcome = ibc("replay", path, "--json")
    assert (outcome.code, outcome.json["matches"], outcome.json["estimate"]) == (
        0,
        True,
        printed["estimate"],
    )


@pytest.mark.parametrize(
    ("change", "matches"),
    [
        (lambda r: r["result"].update(estimate=r["result"]["estimate"] * (1 + 1e-14)), True),
        (lambda r: r["versions"].update(numpy="0.1"), True),
        (lambda r: r["result"].update(estimate=r["result"]["estimate"] * (1 + 1e-8)), False),
        (lambda r: r["result"]["ledger"].update(bits=7523), False),
        (lambda r: r["result"]["levels"][2]["ledger"].update(evaluations=0), False),
        (lambda r: r["result"]["levels"][0].update(variance=99.0), False),
        (lambda r: r["result"].update(replicate_estimates=[5.0]), False),
        (lambda r: r["request"]["source"].update(seed=1), False),
        (lambda r: r["request"]["problem"]["parameters"].update(K="99"), False),
    ],
)
def test_a_replay_wants_the_ledger_exactly_and_the_estimate_to_rounding(
    change, matches, tmp_path, ibc
):
    path = tmp_path / "record.json"
    ibc(*RUN, "--record", path)
    record = json.loads(path.read_text())
    change(record)
    path.write_text(json.dumps(record))
    assert ibc("replay", path).code == (0 if matches else 1)


@pytest.mark.parametrize(
    "key", ["request", "result", "problem", "schedule", "source", "ledger", "algorithm"]
)
@pytest.mark.parametrize("value", [None, [1], {"x": 1}])
def test_a_damaged_record_is_an_error_and_no_crash(key, value, tmp_path, ibc):
    path = tmp_path / "record.json"
    ibc(*RUN, "--record", path)
    record = json.loads(path.read_text())
    next(part for part in (record, record["request"], record["result"]) if key in part)[key] = value
    path.write_text(json.dumps(record))
    assert ibc("replay", path).code == 2


def test_an_estimate_goes_on_from_its_checkpoint_with_a_higher_limit(tmp_path):
    path, fresh, resumed = tmp_path / "progress", [], []
    assert not estimate(PROBLEM, 0.1, max_cost=5e6, checkpoint=path).converged
    expected = estimate(PROBLEM, 0.1, workers=1, progress=lambda *r: fresh.append(r))
    assert (
        estimate(PROBLEM, 0.1, workers=1, progress=lambda *r: resumed.append(r), checkpoint=path)
        == expected
    )
    assert len(resumed) < len(fresh)


def test_a_record_knows_its_tape_by_its_digest(tmp_path, ibc):
    here = tmp_path / "here"
    here.mkdir()
    (here / "tape").write_bytes(np.random.default_rng(0).bytes(1000))
    ibc(*RUN, "--tape", here / "tape", "--record", here / "record.json")
    there = shutil.move(here, tmp_path / "there")
    assert ibc("replay", there / "record.json").code == 0
    moved = shutil.move(there / "tape", tmp_path / "moved")
    assert "--tape" in ibc("replay", there / "record.json").err
    assert ibc("replay", there / "record.json", "--tape", moved).code == 0
    moved.write_bytes(np.random.default_rng(1).bytes(1000))
    assert "not the record's tape" in ibc("replay", there / "record.json", "--tape", moved).err


def test_a_record_of_explicit_bits_from_the_middle_of_a_source(tmp_path):
    source = BitSource.from_bits("1011001110001111010")
    source.word(3)
    multilevel(PROBLEM, Schedule([4], 4), "bit", source, record=tmp_path / "record.json")
    assert replay(tmp_path / "record.json").matches


def test_paths_are_checked_before_any_work(tmp_path):
    notes = tmp_path / "notes.json"
    notes.write_text('{"mine": 1}')
    source = BitSource.from_seed()
    for options, message in [
        ({"record": notes}, "not a record"),
        ({"record": tmp_path / "missing" / "r"}, "cannot write the record"),
        ({"record": tmp_path}, "cannot write the record"),
        ({"checkpoint": notes / "below"}, "cannot write the checkpoint"),
        ({"record": tmp_path / "same", "checkpoint": tmp_path / "same"}, "would replace"),
    ]:
        with pytest.raises(InputError, match=message):
            multilevel(PROBLEM, SCHEDULE, source=source, **options)
    assert (source.position, notes.read_text()) == (0, '{"mine": 1}')
    for overwrite in (True, False):  # the second time it is a record
        multilevel(PROBLEM, Schedule([4], 4), record=notes, overwrite=overwrite)
    assert replay(notes).matches


def test_what_cannot_be_repeated_has_no_record(tmp_path):
    with pytest.raises(InputError, match="callables"):
        multilevel(scalar(np.max), SCHEDULE, record=tmp_path / "r")
    with pytest.raises(InputError, match="entropy"):
        multilevel(PROBLEM, SCHEDULE, source=BitSource.from_entropy(), checkpoint=tmp_path / "c")


@pytest.fixture
def stored(root, tmp_path):
    return shutil.copytree(root / "tests" / "stored", tmp_path / "stored")


@pytest.mark.filterwarnings("ignore:.*reach the horizon")
def test_every_stored_record_matches(stored):
    """Among them is an estimate that coarse grids misled. It is an audit of what was done."""
    records = sorted(stored.glob("*record*.json"))
    assert {json.loads(each.read_text())["format_version"] for each in records} == {1, 2, 3}
    assert all(replay(each).matches for each in records)


def test_stored_checkpoints_go_on(stored):
    reports = []
    options = {"workers": 1, "progress": lambda *report: reports.append(report)}
    resumed = multilevel(PROBLEM, SCHEDULE, checkpoint=stored / "checkpoint-1.json", **options)
    assert resumed.estimate == pytest.approx(multilevel(PROBLEM, SCHEDULE).estimate, rel=1e-12)
    assert reports[0][0] > reports[0][1] / 2
    path = stored / "estimate-checkpoint-1.json"
    rounds = json.loads(path.read_text())["stages"].keys()
    result = estimate(PROBLEM, 0.3, checkpoint=path)
    assert (result.estimate, result.ledger.total) == (pytest.approx(17.116831031260645), 9853812)
    estimate(PROBLEM, 0.3, checkpoint=stored / "fresh.json")
    fresh = json.loads((stored / "fresh.json").read_text())
    assert rounds <= fresh["stages"].keys()
    assert fresh["versions"]["ibc-sim"] == metadata.version("ibc-sim")


def test_a_stored_checkpoint_of_fast_is_taken_up(stored):
    path = stored / "fast-checkpoint-1.json"
    document = json.loads(path.read_text())
    with warnings.catch_warnings(action="error"):
        estimate(load_problem("exit-time"), 0.1, fast=True, checkpoint=stored / "fresh.json")
        estimate(load_problem("exit-time"), 0.1, fast=True, checkpoint=path)
    assert (
        document["stages"].keys()
        <= json.loads((stored / "fresh.json").read_text())["stages"].keys()
    )


def test_what_was_stored_of_a_wrong_barrier_opens_and_is_not_trusted(stored):
    """The stored run gave 0.6 for 0.52."""
    problem = scalar("stopped()", 0, 100, stop="t >= 0.5 and x <= -50")
    run = functools.partial(multilevel, problem, Schedule([4000, 1000, 400], 12), scheme="milstein")
    with pytest.warns(IbcWarning, match="written before.* taken again"):
        assert run(checkpoint=stored / "wrong-checkpoint-1.json") == run()
    with warnings.catch_warnings(action="error"):
        assert run(checkpoint=stored / "wrong-checkpoint-1.json") == run()
    with pytest.warns(IbcWarning, match="written before.* cannot match"):
        assert not replay(stored / "wrong-late-barrier-2.json").matches


def test_a_checkpoint_opens_whatever_counts_its_release_had():
    assert Ledger.from_dict({"bits": 3, "total": 3}) == Ledger(bits=3)


@pytest.mark.filterwarnings("ignore::ibc.IbcWarning")
@pytest.mark.parametrize(
    ("problem", "tol", "options"),
    [
        (PROBLEM, 0.3, {}),
        (PROBLEM, 1e-3, {"max_cost": 1e5, "variant": "toeplitz"}),
        (scalar("final(x) > 7"), 0.01, {"variant": "classical"}),
        (*MISLEADING["close dates"], {}),
        (HARD["variance at zero"][0], 2, {}),
    ],
)
def test_an_estimate_replays_without_searching(problem, tol, options, tmp_path, monkeypatch):
    path = tmp_path / "record.json"
    result = estimate(problem, tol, record=path, **options)
    monkeypatch.delattr("algorithms.estimators.adaptive.search.Search.run")
    again = replay(path)
    assert (again.matches, again.result) == (True, result)
    record = json.loads(path.read_text())
    path.write_text(json.dumps(record | {"request": record["request"] | {"tol": 1e-9}}))
    assert not replay(path).matches
    next(e for e in record["search"]["rounds"] if e["kind"] == "sample")["batches"][0][
        "samples"
    ] += 1
    path.write_text(json.dumps(record))
    assert not replay(path).matches


@pytest.mark.parametrize(
    "search", [[], {"rounds": [{}], "kept": []}, {"rounds": [], "kept": []}, {"rounds": [3]}]
)
def test_damaged_rounds_are_an_error_and_no_crash(search, stored):
    path = stored / "estimate-record-2.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"search": search}))
    with pytest.raises(InputError, match="damaged"):
        replay(path)


def test_of_two_runs_that_start_together_only_one_gets_the_checkpoint(tmp_path):
    """Both open the empty file before either has written to it."""
    (path := tmp_path / "progress").touch()
    mine, other = (Checkpoint(path, {"source": {"seed": seed}}) for seed in (1, 2))
    work = variant_named("bit").draw(BitSource.from_seed(), batches_of(SCHEDULE), 4, PathShape(1))
    mine.round(work)
    with pytest.raises(InputError, match="another run"):
        other.round(work)
    path.unlink()
    other.round(work)
    with pytest.warns(IbcWarning, match="another run"):
        mine.save()
    assert json.loads(path.read_text())["request"]["source"] == {"seed": 2}


def test_drafts_that_a_kill_left_behind_are_removed(tmp_path):
    for name in (".ibc-0123456789ab.tmp", ".ibc-notes.tmp"):
        (tmp_path / name).write_text("half")
    multilevel(PROBLEM, Schedule([4], 4), checkpoint=tmp_path / "progress")
    assert {file.name for file in tmp_path.iterdir()} == {"progress", ".ibc-notes.tmp"}

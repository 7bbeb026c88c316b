import os
import re
import subprocess
import sys
import xml.etree.ElementTree

import numpy as np
import pytest

from algorithms import Schedule, multilevel
from ibc import BitSource
from ibc.showing import progress
from problems import CATALOGUE, load_problem


def test_run_prints_the_fixed_keys_and_what_python_returns(ibc):
    printed = ibc("run", "call", "--eps", "2^-2", "--seed", 1, "--json").json
    result = multilevel(
        load_problem("call"), Schedule.from_eps(0.25), source=BitSource.from_seed(1)
    )
    assert result.to_dict().items() <= printed.items()
    assert (printed["L"], printed["q"], printed["estimate"]) == (
        6,
        6,
        pytest.approx(10.7908188274766),
    )
    assert printed["interval"].keys() >= {"low", "high", "confidence", "method"}
    assert printed["levels"][0].keys() >= {"samples", "mean", "variance", "ledger"}
    assert (
        printed["ledger"]
        == printed["predicted"]
        == ibc("plan", "--eps", "1/4", "--json").json["ledger"]
    )


def test_unknown_values_are_null(ibc):
    printed = ibc("run", "call", "--samples", "1e1,1", "--variant", "classical", "--json").json
    assert printed["q"] is printed["std_error"] is printed["interval"]["low"] is None


def test_a_plan_is_exact_at_any_size_and_uses_the_problems_d(ibc):
    printed = ibc("plan", "exchange", "--eps", "1e-30", "--variant", "bit", "--json").json
    bits = sum(207 * 3 * count << level for level, count in enumerate(printed["samples"]))
    assert printed["ledger"]["bits"] == bits
    assert f"{bits:,}" in ibc("plan", "exchange", "--eps", "1e-30", "--variant", "bit").out


@pytest.mark.parametrize("name", CATALOGUE)
def test_a_printed_problem_is_a_problem_file(name, ibc, tmp_path):
    (tmp_path / "copy.toml").write_text(ibc("problems", name).out, encoding="utf-8")
    assert load_problem(tmp_path / "copy.toml").formulas == load_problem(name).formulas


TINY = ("--samples", "9,2", "--q", 1)
LET = ("--let", "L=ceil(log2(1/eps))")


@pytest.mark.parametrize(
    ("arguments", "code", "shown", "keys"),
    [
        (("run", "call", "--eps", 0.25), 0, "predicted total", "estimate ledger levels"),
        (("run", "call", "--eps", 0.25, "--entropy"), 0, "Chebyshev", "estimate"),
        (("plan", *TINY), 0, "information cost", "L q samples ledger"),
        (("problems",), 0, "16.0701549", "problems"),
        (("derandomise", "brownian-max", *TINY), 0, "0.456478944149", "random deterministic"),
        (
            ("independence", *TINY),
            0,
            "probability 1/8, not 1/16",
            "uniform pairwise mutual witness",
        ),
        (("independence", "--eps", 0.1, "--dim", 2), 0, "rank", "method"),
        (
            ("compare", "call", "--eps", "0.25,1e-6", "--price", "bits=0.5"),
            0,
            "2^788.1",
            "schedules",
        ),
        (("diagnose", "call", "--samples", 100, "--max-level", 3), 0, "alpha", "levels words beta"),
        (("estimate", "call", "--tol", 0.5), 0, "bias from q", "converged budget estimate L q"),
        (
            ("estimate", "lookback", "--tol", 0.5, "--max-level", 2),
            1,
            "converged       no",
            "converged",
        ),
        (("order", "sum(1/l, l, 1, L)", *LET), 0, "log(log(1/eps))", "order verdict steps"),
        (("order", "2^L", *LET, "--claim", "1/eps^2"), 1, "refuted", "order"),
        (("order", "L^L", *LET), 3, "undecided", "order"),
        (("prove",), 0, "assumed, not proved", "claims assumptions"),
    ],
)
def test_every_command_has_a_table_json_and_an_exit_code(arguments, code, shown, keys, ibc):
    table, strict = ibc(*arguments), ibc(*arguments, "--json")
    assert (table.code, strict.code) == (code, code)
    assert shown in table.out
    assert strict.json.keys() >= set(keys.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run call --eps 0.5", "between 0 and 1/2"),
        ("run call --eps 0,1", "decimal comma"),
        ("run call --samples 4 --q 53", "1..52"),
        ("run call --samples 4,0 --q 3", "N_1"),
        ("run call --samples 4.5 --q 3", "whole number"),
        ("run call --samples 4", "needs --q"),
        ("run call", "no schedule"),
        ("run call --eps 0.1 --q 3", "--eps fixes"),
        ("run call --eps 0.1 --eps 0.2", "given twice"),
        ("run cal --eps 0.1", "Did you mean 'call'"),
        ("run missing.toml --eps 0.1", "cannot read the problem file"),
        ("run call --eps 0.1 --variant toplitz", "Did you mean 'toeplitz'"),
        ("run call --eps 0.1 --set sigm=1", "Did you mean 'sigma'"),
        ("run call --eps 0.1 --set sigma", "NAME=VALUE"),
        ("run call --samples 4 --q 3 --variant classical", "--q would have no effect"),
        ("run call --eps 0.1 --variant classical --tape t", "takes no --tape"),
        ("run call --eps 0.1 --tape-format hex", "no effect"),
        ("run call --eps 0.1 --seed 1 --tape t", "one bit source"),
        ("run call --eps 0.1 --overwrite", "no effect"),
        ("run call --eps 0.1 --workers 2 --scheduler x", "no effect"),
        ("run call --eps 0.1 --workers 0", "workers"),
        ("run call --eps 0.1 --replicates 0", "replicates"),
        ("run call --eps 0.1 --seed -1", "seed"),
        ("run call --eps 0.1 --set sigma=1e200", "non-finite"),
        ("run call --eps 1e-4", "14,191,062,992,614"),
        ("run call --eps 1e-30", "above the limit"),
        ("run call --eps 0.1 --max-cost 567499", "567,500"),
        ("derandomise call --eps 0.1", "2^219720"),
        ("derandomise call --samples 4 --variant classical", "random numbers"),
        ("compare call --eps 0.1 --plot x.jpg", ".png, .svg or .pdf"),
        ("compare call --eps 0.1 --plot missing/x.png", "cannot write the figure"),
        ("compare call --eps 0.1 --price bit=2", "Did you mean 'bits'"),
        ("compare call --eps 0.1 --price bits=1e400", "between 0 and 1e50"),
        ("compare call --eps 1e-6 --seed 3", "no effect"),
        ("diagnose call --variant classical --q 3", "no effect"),
        ("estimate call --tol -1", "tol must be positive"),
        ("order 1/x", "unknown name"),
        ("replay missing.json", "cannot read the record"),
        ("estimat", "Did you mean 'estimate'"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(arguments, message, ibc):
    outcome = ibc(*arguments.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_tape_file_gives_the_run_of_its_bits(ibc, tmp_path):
    data = np.random.PCG64DXSM(5).random_raw(118).astype(">u8").tobytes()
    (tmp_path / "tape").write_text(data.hex()[:1881])
    run = ("run", "call", "--eps", "1/4", "--json")
    assert ibc(*run, "--tape", tmp_path / "tape").json == ibc(*run, "--seed", 5).json
    (tmp_path / "tape").write_bytes(bytes(940))
    outcome = ibc(*run, "--tape", tmp_path / "tape")
    assert "warning: the tape" in outcome.err
    assert "7524 bits are needed and 7520 are present" in outcome.err


def test_progress_goes_to_standard_error(ibc, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_PROGRESS", 0)
    outcome = ibc("run", "call", "--eps", 0.1, "--json")
    assert "Euler steps" in outcome.err
    assert outcome.json["L"] == 10


@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"<?xml")]
)
def test_figures_are_saved_and_a_users_text_stays_text(ending, start, ibc, tmp_path):
    name = "[red]$\\frac$ <b>&\x1b"
    problem, figure = tmp_path / f"{name}.toml", tmp_path / f"figure.{ending}"
    problem.write_text(ibc("problems", "call").out, encoding="utf-8")
    command = (
        ("diagnose", "--samples", 50)
        if ending == "png"
        else ("compare", "--eps", "0.25,1e-9", "--replicates", 2)
    )
    outcome = ibc(*command, problem, "--plot", figure)
    assert outcome.out.startswith("[red]$\\frac$ <b>&\\x1b: ")
    assert figure.read_bytes().startswith(start)
    if ending == "svg":
        assert xml.etree.ElementTree.parse(figure).getroot().tag.endswith("svg")


@pytest.mark.parametrize("command", [("problems",), ("run", "call", "--eps", 0.1)])
def test_a_narrow_terminal_cuts_no_word_and_no_number(command, ibc, monkeypatch):
    def words():
        plain = re.sub(r"\x1b\[[\d;]*m|─", " ", ibc(*command).out)
        return sorted(plain.split())

    wide = words()
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("COLUMNS", "50")
    assert words() == wide


def test_every_count_may_be_written_as_a_power(ibc):
    plain = ibc("plan", "--samples", "1000", "--q", "16", "--replicates", "1000", "--json").json
    assert (
        ibc("plan", "--samples", "1e3", "--q", "2^4", "--replicates", "1e3", "--json").json == plain
    )
    assert "whole number" in ibc("plan", "--eps", 0.1, "--replicates", "1.5").err


def test_the_progress_of_an_estimate_never_runs_backwards_and_gives_the_time_left(ibc, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_PROGRESS", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LOG_LINES", 0)
    err = ibc("estimate", "lookback", "--tol", 0.1).err
    shares = [int(share) for share in re.findall(r"(\d+)%", err)]
    assert shares == sorted(shares)
    assert len(set(shares)) > 5
    assert shares[-1] == 100
    assert re.search(r"about \d+ \w+ left", err)


def in_a_new_process(line, **streams):
    return subprocess.Popen([sys.executable, "-m", "ibc_cli", *map(str, line)], **streams)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full disk")
def test_a_stream_that_fails_costs_no_file(tmp_path):
    record, figure = tmp_path / "record.json", tmp_path / "figure.png"
    warns = ("run", "call", "--samples", 40, "--q", 3, "--set", "K=1e9", "--engine", "numpy")
    with open("/dev/full", "w") as full:
        quiet = in_a_new_process(
            (*warns, "--record", record), stderr=full, stdout=subprocess.DEVNULL
        )
        lost = in_a_new_process(("plan", "--eps", 0.1), stdout=full, stderr=subprocess.PIPE)
    cut_short = in_a_new_process(
        ("compare", "call", "--eps", "1e-6,1e-7", "--plot", figure), stdout=subprocess.PIPE
    )
    cut_short.stdout.close()
    assert (quiet.wait(), cut_short.wait(), record.exists(), figure.exists()) == (0, 0, True, True)
    assert b"cannot write to standard output" in lost.communicate()[1]
    assert lost.returncode == 2

"""The README and the docs: their examples run, and what they name exists."""

import doctest
import functools
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import algorithms
import ibc as model
import problems
import proofs_check
from ibc_cli.main import ibc as group
from tests.conftest import Outcome
from tests.support import ENGINES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RECIPES = ROOT / "CONTRIBUTING.md"


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(page):
    return re.findall(
        r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


def saved(block):
    """A block that starts with `# NAME` is that file, and any other is example.py."""
    named = re.match(r"# (\S+\.\w+)\n", block)
    path = Path(named[1] if named else "example.py")
    path.write_text(block, encoding="utf-8")
    return path


def apply_diff(block):
    """Each hunk starts with `--- FILE`, and its old lines must stand there exactly once."""
    for hunk in re.split(r"^--- ", block, flags=re.MULTILINE)[1:]:
        name, *lines = hunk.splitlines(keepends=True)
        old, new = ("".join(line[1:] for line in lines if line[0] != sign) for sign in "+-")
        path = Path(name.strip())
        text = path.read_text(encoding="utf-8")
        assert text.count(old) == 1, hunk
        path.write_text(text.replace(old, new), encoding="utf-8")


def run_commands(block, ibc):
    """Each line shown under a command must be in its output, whatever the columns' widths."""
    for entry in block.replace("\\\n", "").split("$ ibc ")[1:]:
        line, *shown = entry.splitlines()
        outcome = ibc(*shlex.split(line, comments=True))
        assert outcome.code == (1 if "exits with 1" in line else 0), outcome.err
        output = outcome.err if line.startswith("profile") else outcome.out
        printed = [line.split() for line in output.splitlines()]
        assert [line for line in shown if line.split() not in printed] == [], output


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_examples_run(page, ibc, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in blocks(page):
        if language == "console":
            run_commands(block, ibc)
        elif language == "toml":
            saved(block)
        elif language == "python":
            runpy.run_path(str(saved(block)))
        elif language == "pycon":
            test, report = doctest.DocTestParser().get_doctest(block, names, page.name, None, 0), []
            failed = doctest.DocTestRunner().run(test, out=report.append, clear_globs=False).failed
            assert not failed, "".join(report)
            names = test.globs
        else:
            assert language == "sh"  # set-up, which is not for a test to run


def test_the_recipes_for_contributors_work_on_a_copy_of_the_source(tmp_path, monkeypatch):
    def ibc(engine, *arguments):
        arguments += ("--engine", engine) if arguments[0] == "run" else ()
        done = subprocess.run(
            [sys.executable, "-m", "ibc_cli", *arguments],
            env={**os.environ, "PYTHONPATH": str(tmp_path), "PYTHONUTF8": "1"},
            capture_output=True,
            encoding="utf-8",
        )
        return Outcome(done.returncode, done.stdout, done.stderr)

    for package in ("ibc", "problems", "algorithms", "proofs_check", "ibc_cli"):
        shutil.copytree(ROOT / package, tmp_path / package)
    monkeypatch.chdir(tmp_path)
    for language, block in blocks(RECIPES):
        if language == "console":
            for engine in ENGINES if "$ ibc run" in block else ENGINES[:1]:
                run_commands(block, functools.partial(ibc, engine))
        elif language == "diff":
            apply_diff(block)
        else:
            saved(block)


@pytest.mark.parametrize("package", [model, problems, algorithms, proofs_check])
def test_the_examples_in_docstrings_run(package, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public, report = {name: getattr(package, name) for name in package.__all__}, []
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder()
    for name, thing in public.items():
        for test in finder.find(thing, name, globs=dict(public)) if callable(thing) else ():
            runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)


def test_the_example_of_a_level_function_finds_its_exact_value(capsys):
    runpy.run_path(str(ROOT / "examples" / "random_diffusion.py"), run_name="__main__")
    found, _, exact = map(float, re.findall(r"\d\.\d{4}", capsys.readouterr().out))
    assert abs(found - exact) < 0.01  # ten tolerances


def test_the_example_script_draws_its_figure(tmp_path, capsys):
    runpy.run_path(str(ROOT / "examples" / "cost_against_error.py"))["main"](
        tmp_path / "figure.png", [(1, 3)]
    )
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert capsys.readouterr().out.split()[-4:] == ["3", "0.5000", "14", "0.0000"]


@pytest.mark.parametrize("page", [*PAGES, RECIPES], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in re.findall(
        r"\]\(([\w./-]+)(#([\w-]+))?\)", page.read_text(encoding="utf-8")
    ):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE
            )
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_references_are_complete():
    for package in (model, problems, algorithms, proofs_check):
        assert [name for name in package.__all__ if f"{name}`" not in text_of("api.md")] == []
    for name in group.list_commands(None):
        options = [o for p in group.get_command(None, name).params for o in p.opts if o[:2] == "--"]
        assert [
            word for word in (f"| `{name} ", *options) if word not in text_of("command.md")
        ] == []


def test_the_table_of_results_names_code_and_tests_that_exist():
    tests = "".join(
        file.read_text(encoding="utf-8") for file in (ROOT / "tests").rglob("test_*.py")
    )
    rows = re.findall(r"`([\w/]+\.py)` \| `(test_\w+)`", text_of("paper.md"))
    assert len(rows) == 15
    assert [
        row for row in rows if not (ROOT / row[0]).exists() or f"def {row[1]}(" not in tests
    ] == []

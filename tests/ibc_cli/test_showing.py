"""Results show themselves as the command shows them, and users' text stays text."""

import functools
import html.parser
import io
import json
import pickle
import re
import subprocess
import sys
import types
from fractions import Fraction

import attrs
import matplotlib.figure
import pytest

from algorithms import (
    Schedule,
    check_rows,
    compare,
    derandomise_multilevel,
    diagnose,
    estimate,
    fool,
    fool_multilevel,
    multilevel,
    plan,
    replay,
)
from algorithms.noise.variants import ALL_VARIANTS
from ibc import (
    BitSource,
    Construction,
    InputError,
    Instance,
    Ledger,
    Oracle,
    analyse,
    check_affine,
    check_independence,
    run,
    worst_case,
    worst_collision,
)
from ibc.showing import progress
from problems import LevelProblem, SDEProblem, adversary, load_problem
from proofs_check import Finding, Step, order_of_text

pytestmark = pytest.mark.filterwarnings("ignore::ibc.IbcWarning")

HOSTILE = "<script>x</script>&amp; [red]$\\frac$ \x1b"
AS_SHOWN = "<script>x</script>&amp; [red]$\\frac$ \\x1b"
CALL, TINY = load_problem("call"), Schedule([4, 2], 1)
NAMED = attrs.evolve(CALL, name=HOSTILE)
MEANS = [Instance(Oracle(pair.__getitem__), sum(pair) / 2) for pair in [(0, 0), (0, 1)]]

# A command, and the call that it stands for.
COMMANDS = {
    "plan --eps 1e-12": lambda **_: plan(Schedule.from_eps(1e-12)),
    "run call --eps 0.2": lambda p=CALL, **k: multilevel(p, Schedule.from_eps(0.2), **k),
    "estimate call --tol 0.2": lambda p=CALL, **k: estimate(p, 0.2, **k),
    "compare call --eps 1e-5,1e-6": lambda p=CALL, **k: compare(p, [1e-5, 1e-6], **k),
    "diagnose call --samples 200 --max-level 3": lambda p=CALL, **k: diagnose(
        p, samples=200, finest_level=3, **k
    ),
    "derandomise call --samples 4,2 --q 1": lambda p=CALL, **k: derandomise_multilevel(
        p, TINY, **k
    ),
    "adversary call --samples 4,2 --q 1 --reference-level 7": lambda p=CALL, **k: fool_multilevel(
        p, TINY, reference_level=7, **k
    ),
    "independence --samples 4,2 --q 1": lambda: check_rows(TINY),
    "order log(n!) --claim O(n)": lambda: order_of_text("log(n!)", claim="O(n)"),
}
ON_A_PROBLEM = [line for line in COMMANDS if " call " in line]
OTHERS = {
    "ledger": lambda: Ledger(bits=3),
    "schedule": lambda: Schedule.from_eps(1e-9),
    "comparison": lambda: compare(CALL, [1e-6])[0],
    "no comparisons": lambda: compare(CALL, []),
    "audit": lambda: run(lambda source: [Fraction(1, 3)] * 999, trace=True),
    "analysis": lambda: analyse(lambda source: source.word(9)),
    "cut analysis": lambda: analyse(lambda source: source.word(9), max_bits=2),
    "worst case": lambda: worst_case(lambda source, f: f(source.bit()), MEANS),
    "by rank": lambda: check_affine([[[1, 0]], [[1, 0]]]),
    "by counting": lambda: check_independence(Construction(lambda b: b[:1] * 2, bits=1, values=2)),
    "collision": lambda: worst_collision(Construction(lambda b: b, bits=2)),
    "fooling": lambda: adversary(lambda source, f: f(source.bit()), 10**90),
    "fooled": lambda: fool(lambda source, f: f([0, 0]), CALL, reference_level=7),
}


@functools.cache
def result_of(name):
    return (COMMANDS | OTHERS)[name]()


class Reading(html.parser.HTMLParser):
    def __init__(self, shown):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(shown._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += f" {data}"


def lines(text):
    return [line.rstrip() for line in text.strip("\n").splitlines()]


@pytest.mark.parametrize("line", COMMANDS)
def test_a_result_prints_what_its_command_prints(line, ibc):
    outcome, result = ibc(*line.split()), result_of(line)
    remarks = [f"warning: {remark}" for remark in result.remarks] if "diagnose" in line else []
    assert lines(str(result)) == lines(outcome.out) + remarks
    assert result.to_dict().keys() <= ibc(*line.split(), "--json").json.keys()


def test_so_do_a_replay_an_audit_and_an_analysis(ibc, tmp_path):
    record, code = tmp_path / "record.json", tmp_path / "own.py"
    multilevel(NAMED, TINY, record=record)
    assert lines(str(replay(record))) == lines(ibc("replay", record).out)
    assert str(replay(record).result).startswith(AS_SHOWN)
    estimate(CALL, 0.5, record=record)
    assert str(replay(record).result).splitlines()[:5] == str(estimate(CALL, 0.5)).splitlines()[:5]
    code.write_text("def die(source):\n    return source.below(6)\n")
    audit = run(lambda source: source.below(6), BitSource.from_seed(0))
    assert lines(str(audit)) == lines(ibc("audit", f"{code}:die").out)[6:]  # after its lines
    assert audit.to_dict().items() <= ibc("audit", f"{code}:die", "--json").json.items()
    analysis = analyse(lambda source: source.below(6))
    assert lines(str(analysis))[1:] == lines(ibc("analyse", f"{code}:die").out)[1:]


@pytest.mark.parametrize("name", COMMANDS | OTHERS)
def test_the_repr_is_short_and_the_html_has_the_words_of_the_text(name):
    result = result_of(name)
    assert len(repr(result)) <= 200
    assert json.dumps(result.to_dict()).startswith("{")
    if not isinstance(result, Finding):
        assert Reading(result).text.split() == str(result).replace("─", "").split()


def test_what_the_command_says_on_standard_error_is_shown_too():
    stopped = estimate(load_problem("lookback"), 0.05, max_level=2)
    assert "not converged" in str(stopped)
    assert "not converged" in Reading(stopped).text
    assert "converged=False" in repr(stopped)


@pytest.mark.parametrize(
    "make",
    [
        *(functools.partial(COMMANDS[line], NAMED) for line in ON_A_PROBLEM),
        lambda: NAMED,
        lambda: LevelProblem(print, print, print, name=HOSTILE),
        lambda: run(lambda source: HOSTILE),
        lambda: analyse(lambda source: HOSTILE),
        lambda: Finding(verdict="proved", steps=(Step("", "$<script>$"),), remarks=(HOSTILE,)),
    ],
)
def test_a_users_text_stays_text(make):
    shown = make()
    assert AS_SHOWN in str(shown)
    assert AS_SHOWN in Reading(shown).text
    assert "script" not in Reading(shown).tags
    if hasattr(shown, "plot"):
        assert shown.plot()._suptitle.get_parse_math() is False


def test_a_finding_is_one_formula_in_which_text_stays_text():
    latex = order_of_text("sum(k^-a_1, k, 1, n)", assume=["a_1 > 0"])._repr_latex_()
    assert r"\sum_{k=1}^{n}" in latex
    assert r"\text{if a}{\_}\text{1 > 1}" in latex
    hostile = Finding(verdict="proved", steps=(), remarks=(r"}$\end{array}%",))._repr_latex_()
    for text in (latex, hostile):
        assert (len(re.findall(r"(?<!\\)\$", text)), text.count(r"\end{array}")) == (4, 1)
        assert len(re.findall(r"(?<!\\)\{", text)) == len(re.findall(r"(?<!\\)\}", text))


def test_a_caption_is_no_part_of_a_value_and_holds_no_function():
    assert multilevel(NAMED, TINY) == multilevel(CALL, TINY)
    assert compare(NAMED, [1e-6]) == [*compare(CALL, [1e-6])]
    assert json.dumps(attrs.asdict(result_of("run call --eps 0.2"))).startswith("{")
    own = SDEProblem.from_callables(x0=1, drift=lambda x: x, diffusion=lambda x: [x], f=sum)
    for result in (multilevel(own, TINY), compare(own, [1e-6])):
        assert str(pickle.loads(pickle.dumps(result))) == str(result)


@pytest.mark.parametrize(
    "name", ["analysis", "comparison", "fooled", "diagnose call --samples 200 --max-level 3"]
)
def test_a_plot_is_a_figure_that_a_notebook_can_show(name):
    before = dict(matplotlib.rcParams.copy())
    figure = result_of(name).plot()
    assert isinstance(figure, matplotlib.figure.Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert matplotlib.rcParams["font.size"] == before["font.size"]


def test_a_variant_with_no_stated_order_gets_a_look_of_its_own_and_no_dotted_line(monkeypatch):
    monkeypatch.setitem(ALL_VARIANTS, "own", attrs.evolve(ALL_VARIANTS["bit"], name="own"))
    bits = compare(CALL, [1e-5, 1e-6], variants=["classical", "sobol", "own"]).plot().axes[0]
    named = {line.get_label(): (line.get_color(), line.get_marker()) for line in bits.lines}
    assert named["own"] not in (named["classical"], named["sobol, bridge"])
    assert sum(line.get_linestyle() == ":" for line in bits.lines) == 2


@pytest.mark.parametrize("brownians", [["steps"], ["steps", "bridge", "graded"]])
def test_the_labels_of_the_orders_do_not_overlap(brownians):
    figure = compare(CALL, [1e-5, 1e-6], brownians=brownians).plot()
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].texts]
    assert len(boxes) >= 5
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_a_comparison_without_eps_has_no_figure():
    with pytest.raises(InputError, match="values of eps"):
        compare(CALL, [Schedule([10**12], 4)]).plot()


def test_rich_and_matplotlib_load_only_when_something_is_shown():
    program = """
import sys, algorithms, ibc, problems, proofs_check
for package in (algorithms, ibc, problems, proofs_check):
    [getattr(package, name) for name in package.__all__]
def loaded():
    print(*(name in sys.modules for name in ("rich", "matplotlib", "matplotlib.pyplot")))
found = ibc.analyse(lambda source: source.bit(), progress=True)
repr(found), found.to_dict(), found._repr_html_(), loaded()
str(found), loaded()
found.plot(), loaded()
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert printed.stdout.splitlines() == [
        "False False False",
        "True False False",
        "True True False",
    ], printed.stderr


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_PROGRESS", 0)


@pytest.mark.parametrize(
    "call",
    [
        *(COMMANDS[line] for line in ON_A_PROBLEM if "compare" not in line),
        functools.partial(compare, CALL, [0.3], replicates=2),
        functools.partial(analyse, lambda source: source.word(9)),
        functools.partial(worst_case, lambda source, f: f(source.word(9) % 2), MEANS),
        functools.partial(fool, lambda source, f: f([0, 0]), CALL, reference_level=7),
    ],
)
def test_a_long_call_shows_its_progress_if_asked(call, at_once, capsys):
    call(progress=False)
    assert capsys.readouterr() == ("", "")
    call(progress=True)
    assert re.match(r"[a-z ]+: \d+%", capsys.readouterr().err)
    with pytest.raises(InputError, match="progress must be True"):
        call(progress="yes")


def test_a_terminal_gets_a_bar(at_once, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen)
    multilevel(CALL, TINY, progress=True)
    assert "━" in screen.getvalue()


def test_a_notebook_gets_one_output_which_is_emptied_in_the_end(at_once, monkeypatch):
    shown = []
    handle = types.SimpleNamespace(
        display=lambda data, raw: shown.append("new"),
        update=lambda data, raw: shown.append(data["text/html"]),
    )
    kernel = types.SimpleNamespace(get_ipython=lambda: types.SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", kernel)
    display = types.SimpleNamespace(DisplayHandle=lambda name: handle)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    analyse(lambda source: source.word(9), progress=True)
    assert (shown.count("new"), shown[-1]) == (1, "")
    assert "<progress value=" in shown[1]

import math

import attrs
import numpy as np
import pytest

from algorithms import Schedule, multilevel, replay
from ibc import IbcWarning, InputError, LimitError
from problems import CATALOGUE, SDEProblem, load_problem
from tests.support import ENGINES, scalar

CLEAN = """\
# Größe: a logistic population
[parameters]
rate = 0.5
µ = -0.25

[sde]
state = ["N"]
x0 = [2]
drift = ["rate*N*(1 - N/4)"]
diffusion = [["µ*N"]]

[functional]
f = "log(1 + final(N)^2)"
""".replace("µ = ", '"µ" = ')


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, parameters=None):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "mine.toml").write_bytes(data)
        return load_problem(tmp_path / "mine.toml", parameters)

    return write_and_load


def edited(*pairs):
    text = CLEAN
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


SAME = {
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "a code page": edited("rate*N", "rate·N", "µ*N", "µ×N").encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "other cases": edited("[sde]", "[SDE]", "x0", "X0", "drift", "Drift", "f =", "F ="),
    "quoted numbers": edited("0.5", '"1/2"', "[2]", '[" 2 "]'),
    "scalars": edited('["N"]', '"N"', "[2]", "2", '[["µ*N"]]', '"µ*N"'),
    "a flat row": edited('[["µ*N"]]', '["µ*N"]'),
    "pasted from a paper": edited("-0.25", "−0.25", "1 - N", "1 − N", "^2", "²", '"N"', "“N”"),
    "a bare Greek key": edited('"µ" =', "μ ="),
    "ln": edited("log(", "ln("),
    "parameters in any order": edited("rate = 0.5", 'rate = "-2*µ"'),
}


@pytest.mark.parametrize("form", SAME)
def test_files_as_people_save_them_give_the_clean_result(form, load):
    clean, other = load(CLEAN), load(SAME[form])
    assert (other.formulas, other.x0) == (clean.formulas, clean.x0)


def test_a_parameter_in_another_case_is_matched_with_a_warning(load):
    with pytest.warns(IbcWarning, match="RATE is taken to be the rate"):
        assert load(edited("rate =", "RATE =")).formulas == load(CLEAN).formulas
    with pytest.raises(InputError, match=r"unknown name 'Rate'\. Did you mean 'rate'"):
        load(edited('"µ*N"', '"Rate*N"'))


TWO = ('["N"]', '["N", "M"]', "[2]", "[2, 1]", '/4)"]', '/4)", "0"]')


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        (("0.5", "0,5"), r"line 3.*rate = 0,5.*decimal comma"),
        (("0.5", '"0,5"'), "the parameter rate: column 2 .* decimal comma"),
        (("[2]", "[2,5]"), "x0 has 2 entries, but needs 1.* decimal comma"),
        (('[["µ*N"]]', "[[0,25]]"), "line 10.*decimal comma"),
        ((*TWO, '[["µ*N"]]', "[[0,2], [0,3]]"), "line 10.*decimal comma"),
        (("rate*N", "2N"), r"drift, entry 1: column 2 .* 2\*N"),
        ((*TWO, '[["µ*N"]]', '["1", "2"]'), "diffusion is a flat list"),
        (TWO, "diffusion has the wrong shape: 1 rows"),
        ((*TWO, '[["µ*N"]]', "[[1, 2], [3]]"), "diffusion, row 2, has 1 entries, but needs 2"),
        (("rate = 0.5", "rate = 0.5\nN = 1"), "'N' names both a parameter and a state"),
        (("rate = 0.5", "rate = 0.5\nt = 1"), "t is the time"),
        (("0.5", '"2*rate"'), "parameters define each other"),
        (("0.5", "true"), "must be a number or an expression"),
        (("0.5", "nan"), "must be finite"),
        (("0.5", '"1/0"'), "not a finite number"),
        (("0.5", '"9^9^9^9"'), "limit"),
        (("0.5", "1" + "0" * 5000), "not valid TOML"),
        (("0.5", "[" * 5000), "nest too deeply"),
        (("0.5", "1/2"), "expression in quotes"),
        (("drift", "drfit"), "unknown key 'drfit'. Did you mean 'drift'"),
        (("[sde]", "[sdes]"), "Did you mean 'sde'"),
        (("[functional]\n", ""), r"belongs under \[functional\]"),
        (("x0 = [2]", ""), "lacks x0"),
        (("x0 = [2]", "x0 = [2]\nX0 = [3]"), "given twice"),
        (("x0 = [2]", 'x0 = ["N"]'), "x0, entry 1: .*unknown name 'N'"),
        (("x0 = [2]", "x0 = [2]\nhorizon = 0"), "horizon must be positive"),
        (("x0 = [2]", 'x0 = [2]\ncalculus = "stratonovic"'), "Did you mean 'stratonovich'"),
        (("final(N)", "N"), r"say how to read it: final\(N\)"),
        (("final(N)", "at(N, 1.5)"), "between 0 and the horizon"),
        (("final(N)", "mean(N - final(N))"), "another reading"),
        (("rate*N", "mean(N)"), "unknown function 'mean'"),
        (("# Größe", "#" * 2**20), "larger than the limit"),
        (('["N"]', str([f"x{i}" for i in range(201)])), "201 states, past the limit"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_ambiguous_or_wrong_gets_the_key_the_place_and_the_mend(pairs, message, load):
    with pytest.raises((InputError, LimitError), match=message):
        load(edited(*pairs))


def test_a_parameter_can_be_set_and_those_that_use_it_follow(load):
    tied = edited("rate = 0.5", 'rate = "-2*µ"')
    assert load(tied, {"μ": "-1/2"}).formulas == load(edited("0.5", "1", "0.25", "0.5")).formulas
    with pytest.raises(InputError, match="Did you mean 'rate'"):
        load(CLEAN, {"rat": 1})


@pytest.mark.parametrize(
    "name", ["S", "E", "I", "gamma", "lambda", "σ", "pi", "exp", "x1", "y0", "c0", "None"]
)
def test_any_name_can_be_a_users(name):
    def run(state, parameter):
        problem = SDEProblem.from_expressions(
            state=state,
            x0=1,
            drift=f"exp(-{state})",
            diffusion=parameter,
            f=f"pathmax({state})*{parameter}",
            parameters={parameter: 0.7},
        )
        return multilevel(problem, Schedule([3, 3], 4)).estimate

    assert run(name, "p") == run("u", name) == run("u", "p")


def correlated(correlation):
    size = len(correlation)
    return SDEProblem.from_expressions(
        state=[f"u{i}" for i in range(size)],
        x0=[0] * size,
        drift=[0] * size,
        diffusion=np.diag(np.arange(1, size + 1)),
        correlation=correlation,
        f="final(u0)",
    )


@pytest.mark.parametrize(
    "matrix",
    [[[1, -0.5], [-0.5, 1]], [[1, 1], [1, 1]], [[1, -1, 0.3], [-1, 1, -0.3], [0.3, -0.3, 1]]],
)
def test_a_correlation_matrix_gives_the_covariance(matrix):
    (b,) = correlated(matrix).diffusion(np.zeros((1, len(matrix))), 0)
    scales = np.arange(1, len(matrix) + 1)
    assert b @ b.T == pytest.approx(np.outer(scales, scales) * matrix)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.5], [0.4, 1]], "mirror"),
        ([[2, 0], [0, 1]], "diagonal"),
        ([[1, 2], [2, 1]], "between -1 and 1"),
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "semidefinite"),
        ([[1, 1, 0], [1, 1, 0.5], [0, 0.5, 1]], "semidefinite"),
    ],
)
def test_what_is_no_correlation_matrix_is_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        correlated(matrix)


@pytest.mark.parametrize(
    ("diffusion", "x", "correction"),
    [
        ("0.3*x", 2, 0.09),
        ("0.3*sqrt(max(x, 0))", 0, 0),
        ("0.3*sqrt(max(x, 0))", 5, 0.09 / 4),
        ("x^0.7", 0, 0),
        ("abs(x)*(t > 0.5)", -3, -1.5),
        ("sin(x) + log2(x)", 2, (math.sin(2) + 1) * (math.cos(2) + 0.5 / math.log(2)) / 2),
        ("abs(sqrt(x) - 1)", 4, 1 / 8),
        ("0.3*sqrt(x)", 0, 0.09 / 4),
        ("2", 1, 0),
    ],
)
def test_a_stratonovich_equation_gains_its_correction(diffusion, x, correction):
    problem = scalar("final(x)", "1", diffusion, calculus="Stratonovich")
    assert problem.drift(np.array([[x]], float), 1.0)[0, 0] == pytest.approx(1 + correction)


def test_a_state_that_sympy_cannot_convert_leaves_the_others_as_they_are():
    problem = SDEProblem.from_expressions(
        state=["x", "y"],
        x0=[0, 4],
        drift=[0, 0],
        diffusion=[["sqrt(x)", 0], [0, "abs(sqrt(y) - 1)"]],
        calculus="stratonovich",
        f="final(x)",
    )
    assert problem.drift(np.array([[0.0, 4.0]]), 0)[0] == pytest.approx([1 / 4, 1 / 8])


def test_the_correction_of_a_system_uses_the_correlation():
    problem = SDEProblem.from_expressions(
        state=["u", "v"],
        x0=[0, 0],
        drift=[0, 0],
        diffusion=[["v", 0], [0, "3"]],
        correlation=[[1, 0.5], [0.5, 1]],
        calculus="stratonovich",
        f="final(u)",
    )
    assert problem.drift(np.ones((1, 2)), 0)[0] == pytest.approx([0.75, 0])
    with pytest.raises(InputError, match="no derivative"):
        scalar("final(x)", diffusion="x > 0", calculus="stratonovich")


def test_the_catalogue_keeps_exact_values_true_or_gives_them_up():
    assert load_problem("call").exact == pytest.approx(10.450584, abs=1e-6)
    assert load_problem("call", {"K": 1e-9}).exact == pytest.approx(100)
    assert load_problem("heston", {"xi": 0.5}).exact is None
    assert load_problem("call", {"sigma": 0}).exact is None
    assert any(len(entry.problem().x0) != entry.problem().noises for entry in CATALOGUE.values())
    with pytest.raises(InputError, match="Did you mean 'heston'"):
        load_problem("hestn")


def test_expression_coefficients_go_with_a_python_functional():
    schedule = Schedule([5, 5, 5], 6)
    mixed = multilevel(scalar(np.max, drift="-x"), schedule)
    assert mixed.engine == "numpy"
    assert mixed.estimate == pytest.approx(
        multilevel(scalar("pathmax(x)", drift="-x"), schedule).estimate
    )


@pytest.mark.parametrize("change", [{"horizon": 4}, {"x0": (3,)}, {"horizon": 0.75, "x0": (2.5,)}])
def test_an_evolved_problem_is_that_problem_on_both_engines_and_in_its_record(change, tmp_path):
    keys = {"f": "at(x, 0.6) + mean(x*t)", "drift": "t - x"}
    evolved = attrs.evolve(scalar(**keys, exact=1), **change)
    schedule, record = Schedule([9, 5, 3], 7), tmp_path / "record.json"
    expected = multilevel(scalar(**keys | change), schedule).estimate
    for engine in ENGINES:
        result = multilevel(evolved, schedule, engine=engine, record=record)
        assert result.estimate == pytest.approx(expected, rel=1e-13)
        assert replay(record).matches
    assert evolved.exact is None
    assert attrs.evolve(scalar(**keys, exact=1), **change, exact=2).exact == 2


@pytest.mark.filterwarnings("ignore::ibc.IbcWarning")
def test_a_problem_with_a_new_function_gives_up_its_formulas():
    evolved = attrs.evolve(scalar("final(x)", "1", "0"), drift=lambda x, t: 0 * x + 5)
    result = multilevel(evolved, Schedule([2], 3))
    assert (result.engine, result.estimate, evolved.definition) == ("numpy", 5, None)
    for change in ({"horizon": 0.5}, {"x0": (1, 2)}, {"noises": 2}):
        with pytest.raises(InputError):
            attrs.evolve(scalar("at(x, 0.6)"), **change)

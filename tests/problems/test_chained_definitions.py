"""A definition is computed once, however often it is used."""

import collections

import numpy as np
import pytest

from algorithms import Schedule, estimate, multilevel
from algorithms.schemes.choice import stepping_of
from algorithms.schemes.milstein import MILSTEIN
from ibc.expressions.numeric import NUMPY, Plan
from ibc.expressions.tree import Call, walk
from tests.support import ENGINES, scalar

SMALL = Schedule([40, 20, 10], 12)
# Cardano's root of y³ + y = x, to which Newton's steps converge.
HALF = "sqrt(x^2/4 + 1/27)"
ROOT = f"((x/2 + {HALF})^(1/3) - ({HALF} - x/2)^(1/3))"


def newton(steps):
    chain = {f"y{k + 1}": f"y{k} - (y{k}^3 + y{k} - x)/(3*y{k}^2 + 1)" for k in range(steps)}
    return {"y0": "x", **chain, "y": f"y{steps}"}


def problem(definitions, f="final(x)", **more):
    return scalar(f, "-0.1*y", "0.2*y", 1, definitions=definitions, **more)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("scheme", ["euler", "milstein"])
@pytest.mark.parametrize(
    "more", [{}, {"calculus": "stratonovich"}, {"f": "mean(y) + at(y, 0.3)", "stop": "y > 0.7"}]
)
def test_a_chain_that_is_a_trillion_long_written_out_gives_its_limit(more, scheme, engine):
    chained, closed = (
        multilevel(problem(each, **more), SMALL, engine=how, scheme=scheme).estimate
        for each, how in ((newton(20), engine), ({"y": ROOT}, "numpy"))
    )
    assert chained == pytest.approx(closed, rel=1e-9)


def test_the_search_takes_such_a_chain_too():
    assert estimate(problem(newton(20), "final(y) > 0.65"), 0.05, fast=True).converged


def test_a_step_computes_each_definition_and_its_derivative_once():
    chain = {f"y{k + 1}": f"sin(y{k}) + y{k}*y{k}/9" for k in range(12)}
    stepping = stepping_of(problem({"y0": "x", **chain, "y": "y12"}), MILSTEIN)
    calls = collections.Counter()

    def counted(name):
        return lambda *arguments: (calls.update([name]), NUMPY[name](*arguments))[1]

    names = {"x0": 1.0, "h": 0.1, "dw0": 0.2}
    for stage in stepping.fine:
        values = Plan(stage.values())(names, {name: counted(name) for name in NUMPY})
        names |= zip(stage, values, strict=True)
    assert (calls["sin"], calls["cos"], np.isfinite(names["x0"])) == (12, 12, True)


def test_chains_are_equal_only_if_they_are():
    def entry(definitions):
        return problem(definitions).formulas.coefficients.b[0][0]

    assert entry(newton(25)) == entry(newton(25)) != entry(newton(25) | {"y0": "x + 1"})
    assert sum(isinstance(each, Call) for each in walk(entry(newton(25)))) < 300


def test_a_chain_of_sums_is_seen_to_be_a_barrier():
    halves = {f"y{k + 1}": f"y{k}/2 + y{k}/2" for k in range(40)}
    chained, plain = (
        multilevel(problem(each, "stopped()", stop="y > 1.1"), SMALL, scheme="milstein").estimate
        for each in ({"y0": "x", **halves, "y": "y40"}, {"y": "x"})
    )
    assert chained == pytest.approx(plain)

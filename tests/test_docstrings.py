"""Every public name has its parameters, returns, errors and an example that runs."""

import ast
import doctest
import inspect
import re
import textwrap

import attrs
import pytest

import algorithms
import algorithms.strategies
import ibc
import problems
import proofs_check

PUBLIC = {
    f"{package.__name__}.{name}": thing
    for package in (ibc, problems, algorithms, algorithms.strategies, proofs_check)
    for name in package.__all__
    if inspect.isclass(thing := getattr(package, name)) or inspect.isfunction(thing)
}
# They refuse no argument of the stated type. Any other function must list its errors.
NEVER_RAISE = {"grid_cost", "least_cost", "paper_claims", "bit_strings", "schedules", "row_pairs"}
# Methods that are there for the library's own use.
INTERNAL = {
    "Analysis.of",
    "InfiniteCostError.at",
    "NotDeterministicError.on",
    *(f"BitSource.{name}" for name in ("take", "take_numbers", "require")),
    *(f"LevelProblem.{name}_on" for name in ("words", "cost", "values")),
}


def sections(thing):
    _, *parts = re.split(r"(?m)^(\w+)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(*texts):
    heads = re.findall(r"(?m)^([\w*][\w*, ]*?)(?: :.*)?$", "\n".join(texts))
    return {name.strip("* ") for head in heads for name in head.split(",")}


def arguments(function):
    return inspect.signature(function).parameters.keys() - {"self"}


def gaps_of_call(function):
    found, gaps = sections(function), []
    gaps += sorted(arguments(function) ^ entries(found.get("Parameters", "")))
    if function.__annotations__.get("return") not in (None, "None") and "Returns" not in found:
        gaps.append("Returns")
    return gaps


def gaps_of_class(cls):
    gaps = []
    if attrs.has(cls):
        own = {f.name for f in attrs.fields(cls) if not (f.inherited or f.name.startswith("_"))}
        texts = (sections(cls).get(name, "") for name in ("Parameters", "Attributes"))
        gaps += sorted(own - entries(*texts))
    for name, method in inspect.getmembers(cls, callable):
        is_ours = inspect.isfunction(getattr(method, "__func__", method)) and name[0] != "_"
        if is_ours and f"{cls.__name__}.{name}" not in INTERNAL:
            gaps += [f"{name}: a summary"] * (not method.__doc__)
            gaps += [f"{name}: {gap}" for gap in gaps_of_call(method) if arguments(method)]
    return gaps


def gaps_of(thing):
    """List what a docstring lacks, and the parameters that it has and the function has not."""
    found = sections(thing)
    gaps = gaps_of_class(thing) if inspect.isclass(thing) else gaps_of_call(thing)
    if inspect.isfunction(thing):
        tree = ast.parse(textwrap.dedent(inspect.getsource(thing)))
        raises = any(isinstance(node, ast.Raise) for node in ast.walk(tree))
        gaps += ["Raises"] * (
            "Raises" not in found and (raises or thing.__name__ not in NEVER_RAISE)
        )
    return gaps + ["Examples"] * (">>> " not in found.get("Examples", ""))


def test_no_public_name_lacks_a_section():
    assert {name: gaps for name, thing in PUBLIC.items() if (gaps := gaps_of(thing))} == {}


def test_what_is_lacking_is_noticed():
    def function(one, other) -> int:
        """Add.

        Parameters
        ----------
        one, gone : int
        """

    @attrs.frozen
    class Value:
        """A value."""

        size: int

        def times(self, factor):
            """Scale it."""

    assert gaps_of(function) == ["gone", "other", "Returns", "Raises", "Examples"]
    assert gaps_of(Value) == ["size", "times: factor", "Examples"]


@pytest.mark.parametrize("name", algorithms.strategies.__all__)
def test_the_examples_of_the_strategies_run(name, tmp_path, monkeypatch):
    """Those of the packages run in test_docs.py."""
    monkeypatch.chdir(tmp_path)
    (test,) = doctest.DocTestFinder().find(getattr(algorithms.strategies, name), globs={})
    assert not doctest.DocTestRunner().run(test).failed

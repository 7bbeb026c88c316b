"""The notebooks run from start to end, and what their text concludes is so.

Cells run in this process, so no kernel and no port is needed.
"""

import ast
from fractions import Fraction
from pathlib import Path

import nbformat
import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


def show(value):
    """Render a cell's last value in each form that Jupyter would ask of it."""
    forms = ("__repr__", "_repr_html_", "_repr_latex_", "_repr_png_", "_repr_mimebundle_")
    return [getattr(value, form)() for form in forms if hasattr(value, form)]


def executed(path):
    """Run all cells, and return the names that they define."""
    notebook, names = nbformat.read(path, as_version=4), {"__name__": "__main__"}
    nbformat.validate(notebook)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        assert (cell.outputs, cell.execution_count) == ([], None), "clear the outputs"
        tree, place = ast.parse(cell.source), f"{path.name}, {cell.id}"
        last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
        exec(compile(tree, place, "exec"), names)  # noqa: S102
        if last:
            show(eval(compile(ast.Expression(last.value), place, "eval"), names))  # noqa: S307
    return names


def audit(result, budget, plain, checked, best, plain_error, found, mended, fed, scores, **_):
    assert [
        each["function"] for each in found.lines if each["line"] == found.causes[0]["line"]
    ] == ["sklearn.train_test_split"]
    assert (len(found.causes), mended.reproducible, fed.reproducible) == (1, True, True)
    assert scores[0] == scores[1]
    assert result.ledger.bits <= budget
    assert checked.matches
    assert min(best, key=best.get) == "toeplitz"
    assert result.std_error < plain_error
    # Ten standard errors of the 100 plain paths, which leaves room for the bias of their grid.
    assert abs(result.estimate - plain.value.mean()) < plain.value.std()


def derandomise(worst, fixed, audits, sizes, size, left, edges, **_):
    assert sizes.mean() == 1500 < size == sum((a in left) != (b in left) for a, b in edges)
    assert worst.squared_error == Fraction(1, 12)
    assert fixed.squared_error == Fraction(5, 8) ** 2
    assert {each.value for each in audits.values()} == {Fraction(5, 8)}
    assert [each.ledger.evaluations for each in audits.values()] == [8, 72, 584, 4680]


def independence(eight, seven, triples, large, full, cheap, rows, **_):
    assert (eight.witness.members, seven.independent, triples.independent) == ((0, 2), True, False)
    assert large == {"2^61 - 1": True, "2^64": False}
    assert full.central_moment(2) == cheap.central_moment(2) == Fraction(10, 343)
    assert cheap.expected_bits == full.expected_bits * Fraction(2, 7)
    assert cheap.probability(1) == Fraction(2, 49)
    assert rows.pairwise


def orders(single, many, hope, any_dimension, **_):
    assert (single.order_text, many.order_text) == ("eps^(-7/2)", "eps^-2 * log(1/eps)^2")
    assert (hope.verdict, any_dimension.verdict) == ("refuted", "proved")
    assert {case.when: case.order_text for case in any_dimension.cases}["d < 3"] == "eps^-2"


CONCLUSIONS = {
    "1_audit": audit,
    "2_derandomise": derandomise,
    "3_independence": independence,
    "4_orders": orders,
}


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_its_conclusion_holds(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CONCLUSIONS[path.stem](**executed(path))

"""`ibc problems`."""

import json
from typing import Any

import click

from ibc import InputError
from ibc.core.errors import unknown
from ibc.showing.table_cells import number
from ibc_cli import options
from ibc_cli.output import print_json, print_table, print_text
from problems import CATALOGUE


def _describe(name: str) -> dict[str, Any]:
    entry = CATALOGUE[name]
    problem = entry.problem()
    assert problem.definition is not None
    return {
        "name": name,
        "summary": entry.summary,
        "r": len(problem.x0),
        "d": problem.noises,
        "exact": problem.exact,
        "assumptions_hold": entry.assumptions_hold,
        "assumptions": entry.assumptions,
        "definition": problem.definition.to_dict(),
    }


def _as_file(described: dict[str, Any]) -> str:
    sde = dict(described["definition"])
    named = {name: sde.pop(name, {}) for name in ("parameters", "definitions")}
    tables = {**named, "sde": sde, "functional": {"f": sde.pop("f")}}
    lines = [f"# {described['summary']}"]
    for name, table in tables.items():
        entries = [f"{key} = {json.dumps(value)}" for key, value in table.items() if value]
        lines += ["", f"[{name}]", *entries] if entries else []
    return "\n".join(lines)


@click.command()
@click.argument("name", required=False)
@options.json_option
def command(name: str | None, as_json: bool) -> None:
    """List the catalogue, or print one problem as a file to start from."""
    if name is not None and name not in CATALOGUE:
        raise InputError(unknown("problem", name, CATALOGUE))
    described = [_describe(each) for each in ([name] if name else CATALOGUE)]
    if as_json:
        print_json({"problems": described})
    elif name:
        print_text(_as_file(described[0]))
    else:
        rows = [
            [
                *(str(each[key]) for key in ("name", "summary", "r", "d")),
                number(each["exact"], 9),
                f"{'hold' if each['assumptions_hold'] else 'fail'}: {each['assumptions']}",
            ]
            for each in described
        ]
        headings = ["name", "problem", "r", "d", "exact value", "the paper's assumptions"]
        print_table(headings, rows, text_columns=(0, 1, 5))

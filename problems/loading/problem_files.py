"""Problem files: TOML, in whatever encoding and spelling people save it."""

import os
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import attrs

from ibc.core.errors import InputError, LimitError, quoted, unknown
from ibc.core.text_encodings import FilePath, read_text
from problems.loading.catalogue import CATALOGUE
from problems.parsing import syntax_hints
from problems.parsing.written_problem import Definition, define, with_settings
from problems.sde.problem import SDEProblem, interpret

MAX_FILE_BYTES = 1 << 20

_NAMED, _VERSION = ("parameters", "definitions"), "format_version"
_REQUIRED = {"sde": ("state", "x0", "drift", "diffusion"), "functional": ("f",)}
_OPTIONAL = {"sde": ("horizon", "correlation", "calculus", "stop"), "functional": ()}
_HOMES = {key: table for table in _REQUIRED for key in _REQUIRED[table] + _OPTIONAL[table]}
# What word processors put in, outside the quotes as well as inside.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–", "-")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff", "")
)
# TOML wants quotes around a key such as σ.
_BARE_KEY = re.compile(r"^([ \t]*)(\w*[^\W\x00-\x7f]\w*)(?=[ \t]*=(?!=))", re.MULTILINE)
# Nothing else gives the number of noises, so a decimal comma in the diffusion would pass for a
# further column:
# [0,25] for one state, and [[0,2], [0,3]] for more.
_COMMA_OR_COLUMN = re.compile(
    r"^[ \t]*diffusion *= *\[( *-?\d+,\d+ *|\[-?\d+,\d+\]|(\s*\[ *-?0,\d+ *\],?)+\s*)\]",
    re.MULTILINE | re.IGNORECASE,
)


def load_problem(problem: FilePath, parameters: Mapping[str, Any] | None = None) -> SDEProblem:
    """Load a problem file, or else the catalogue's problem of that name.

    Parameters
    ----------
    problem : path or str
        A TOML file, or a key of `CATALOGUE`.
    parameters : mapping, optional
        Other values for some of its parameters, as numbers or expressions.

    Returns
    -------
    SDEProblem

    Raises
    ------
    InputError
        If there is no such problem or parameter, or the file is malformed.
    LimitError
        If the problem is too large.

    Examples
    --------
    >>> from problems import load_problem
    >>> round(load_problem("call").exact, 2), round(load_problem("call", {"K": 110}).exact, 2)
    (10.45, 6.04)
    """
    if not isinstance(problem, str | os.PathLike):
        raise InputError(f"expected a file or a name in the catalogue, not {quoted(problem)}.")
    name = os.fspath(problem)
    if name in CATALOGUE and not os.path.isfile(name):
        return CATALOGUE[name].problem(parameters or {})
    if not os.path.exists(name) and name == Path(name).stem:
        raise InputError(
            f"there is no file {name!r}, and it is an {unknown('problem', name, CATALOGUE)}"
        )
    text = read_text(name, "problem file", MAX_FILE_BYTES)
    try:
        loaded = interpret(with_settings(_definition(_parse(text)), parameters or {}))
    except (InputError, LimitError) as error:
        raise type(error)(f"{name}: {error}") from None
    return attrs.evolve(loaded, name=Path(name).stem)


def _parse(text: str) -> dict[str, Any]:
    text = _BARE_KEY.sub(r'\1"\2"', text.translate(_TYPOGRAPHY))
    if doubtful := _COMMA_OR_COLUMN.search(text):
        number = text.count("\n", 0, doubtful.start()) + 1
        raise InputError(
            f"line {number}, {quoted(doubtful[0].strip())}, may hold a decimal comma or two "
            "columns. Write a decimal point, or put a space after a comma between entries."
        )
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its brackets nest too deeply. No entry needs more than two.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        line = lines[min(int(place[1]), len(lines)) - 1] if place else lines[-1]
        if re.search(r"=\s*[-+]?\d[\d.]*,\d", line):
            mend = "That looks like a decimal comma: write a decimal point, as in 0.5."
        elif "overwrite" in str(error) or "twice" in str(error):
            mend = "A key or a table is given twice: keep one."
        else:
            mend = 'Write key = value, with an expression in quotes, as in drift = ["r*S"].'
        raise InputError(f"not valid TOML: {error}, in {quoted(line.strip())}. {mend}") from None


def _by_known_key(table: Mapping[str, Any], known: Collection[str], where: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for typed, value in table.items():
        key = typed.strip().lower()
        if key not in known:
            if key in _HOMES:
                raise InputError(f"{typed} stands {where}, but belongs under [{_HOMES[key]}].")
            said = syntax_hints.of_a_key(key)
            fault = f"unknown key {quoted(typed)}: {said}" if said else unknown("key", typed, known)
            raise InputError(f"{where}: {fault}")
        if key in found:
            raise InputError(f"{key} is given twice {where}, in different cases. Keep one.")
        found[key] = value
    return found


def _definition(document: dict[str, Any]) -> Definition:
    tables = _by_known_key(document, (*_NAMED, *_REQUIRED, _VERSION), "at the top of the file")
    if (version := tables.pop(_VERSION, 1)) not in (1, "1"):
        raise InputError(
            f"it has format version {quoted(version)}, and this release reads version 1. Upgrade "
            "ibc-sim."
        )
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise InputError(f"{name} must be a table. Put its keys below a line [{name}].")
    entries: dict[str, Any] = {}
    for name, required in _REQUIRED.items():
        found = _by_known_key(tables.get(name, {}), required + _OPTIONAL[name], f"under [{name}]")
        if missing := [key for key in required if key not in found]:
            raise InputError(f"it lacks {', '.join(missing)}. Add that under [{name}].")
        entries |= found
    return define(**{name: tables.get(name) for name in _NAMED}, **entries)

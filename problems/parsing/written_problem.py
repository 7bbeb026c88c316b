"""A problem's definition, from a file or from Python, with its names and shapes checked.

What has one meaning is accepted however it is written. What has two is refused, with the key, the
place and the mend.
"""

import contextlib
import itertools
import math
import numbers
import warnings
from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import Any

import attrs
import numpy as np

from ibc.core.errors import IbcWarning, InputError, LimitError, quoted, unknown
from ibc.expressions import ExpressionError
from ibc.expressions.reader import MAX_LENGTH
from ibc.expressions.tokens import plain_name, tokenise
from problems.formulas.names import TIME
from problems.parsing import syntax_hints

MAX_DIMENSION = 200
MAX_PARAMETERS = 10_000

_HORIZONS = ("T", "horizon", "maturity", "expiry", "T_end", "t_end", "T_max", "t_max", "Tmax")
_CALCULI = ("ito", "stratonovich")


@attrs.frozen(kw_only=True)
class Definition:
    """A problem as it was written, with every entry as text. Records store this."""

    parameters: dict[str, str]
    state: list[str]
    x0: list[str]
    drift: list[str]
    diffusion: list[list[str]]
    horizon: str
    correlation: list[list[str]] | None
    calculus: str
    f: str | None
    definitions: dict[str, str] = attrs.field(factory=dict)
    stop: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of `define`. Those that the first format lacked appear only if used."""
        return {
            k: v for k, v in attrs.asdict(self).items() if v or k not in ("definitions", "stop")
        }


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _listed(value: Any) -> list[Any]:
    return list(value) if _is_list(value) else [value]


def _text(place: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping) and place.startswith("x0"):
        raise InputError(f"{place} {syntax_hints.of_a_key('x0_distribution')}")
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            if math.isfinite(value):
                return str(value)
        raise InputError(f"{place} is {quoted(value)}, but must be finite and below 1.8e308.")
    raise InputError(f"{place} must be a number or an expression in quotes, not {quoted(value)}.")


def check_dimension(what: str, size: int) -> None:
    """Refuse a number of states or of Brownian motions outside 1..MAX_DIMENSION."""
    if size < 1:
        raise InputError(f"the problem has no {what}. It needs at least one.")
    if size > MAX_DIMENSION:
        raise LimitError(f"the problem has {size} {what}, past the limit of {MAX_DIMENSION}.")


def _vector(key: str, value: Any, size: int, each: str) -> list[str]:
    entries = _listed(value)
    if len(entries) != size:
        numeric = all(isinstance(entry, int) for entry in entries) and len(entries) > size
        hint = " If a comma is a decimal comma, write a decimal point." if numeric else ""
        raise InputError(
            f"{key} has {len(entries)} entries, but needs {size}: one for each {each}. "
            f"Nothing is broadcast.{hint}"
        )
    return [_text(f"{key}, entry {index},", entry) for index, entry in enumerate(entries, 1)]


def _matrix(key: str, value: Any, height: int, width: int | None, each: str) -> list[list[str]]:
    rows = _listed(value)
    shape = f"a row for each {each} ({height}) and a column for each Brownian motion"
    if not any(map(_is_list, rows)):
        if height > 1:
            raise InputError(
                f"{key} is a flat list, which could be a column or a diagonal. Give it {shape}, "
                'as in [["a"], ["b"]] for one shared noise or [["a", "0"], ["0", "b"]] for two.'
            )
        rows = [rows]
    if len(rows) != height:
        raise InputError(
            f"{key} has the wrong shape: {len(rows)} rows. It needs {shape}; nothing is broadcast."
        )
    width = len(_listed(rows[0])) if width is None else width
    check_dimension("Brownian motions", width)
    return [
        _vector(f"{key}, row {index},", row, width, "Brownian motion")
        for index, row in enumerate(rows, 1)
    ]


def _names(kind: str, given: Collection[Any]) -> list[str]:
    names: dict[str, None] = {}
    for name in given:
        plain = plain_name(name.strip()) if isinstance(name, str) else None
        if plain is None:
            raise InputError(
                f"{quoted(name)} cannot name a {kind}. Use letters, digits and _, and start with "
                "a letter; give each name quotes of its own."
            )
        if plain in names:
            raise InputError(f"the {kind} {plain!r} is named twice. Rename one.")
        names[plain] = None
    return list(names)


def _table(kind: str, table: Any) -> dict[str, str]:
    table = {} if table is None else table
    if not isinstance(table, Mapping):
        raise InputError(f"{kind}s must map names to values, not {quoted(table)}.")
    if len(table) > MAX_PARAMETERS:
        raise LimitError(f"{len(table)} {kind}s are past the limit of {MAX_PARAMETERS}.")
    values = zip(_names(kind, table), table.values(), strict=True)
    return {name: _text(f"the {kind} {name}", value) for name, value in values}


def define(
    *,
    state: Any,
    x0: Any,
    drift: Any,
    diffusion: Any,
    f: Any,
    parameters: Mapping[str, Any] | None = None,
    horizon: Any = None,
    correlation: Any = None,
    calculus: Any = "ito",
    definitions: Mapping[str, Any] | None = None,
    stop: Any = None,
) -> Definition:
    """Check names and shapes, and write every entry as text. `f` may be None."""
    check_dimension("states", len(_listed(state)))
    states = _names("state", _listed(state))
    matrix = _matrix("diffusion", diffusion, len(states), None, "state")
    noises = len(matrix[0])
    if correlation is not None:
        correlation = _matrix("correlation", correlation, noises, noises, "Brownian motion")
    spelling = str(calculus).strip().lower().replace("ô", "o").replace("ō", "o")
    if spelling not in _CALCULI:
        raise InputError(unknown("calculus", calculus, _CALCULI))
    definition = Definition(
        parameters=_table("parameter", parameters),
        definitions=_table("definition", definitions),
        stop=None if stop is None else _text("stop", stop),
        state=states,
        x0=_vector("x0", x0, len(states), "state"),
        drift=_vector("drift", drift, len(states), "state"),
        diffusion=matrix,
        horizon=_text("horizon", 1 if horizon is None else horizon),
        correlation=correlation,
        calculus=spelling,
        f=None if f is None else _text("f", f),
    )
    definition = _with_parameters_as_used(definition)
    kinds = {
        "parameter": definition.parameters,
        "definition": definition.definitions,
        "state": states,
    }
    for (one, these), (other, those) in itertools.combinations(kinds.items(), 2):
        if shared := sorted({*these} & {*those}):
            raise InputError(f"{shared[0]!r} names both a {one} and a {other}. Rename one of them.")
    if any(TIME in names for names in kinds.values()):
        raise InputError("t is the time, and cannot name anything else. Rename yours.")
    for name in [each for each in _HORIZONS if each in definition.parameters and horizon is None][
        :1
    ]:
        warnings.warn(
            f"there is a parameter {name} but no horizon, so paths end at the time 1. If {name} is "
            f'the final time, add horizon = "{name}" under [sde]; if not, write horizon = 1.',
            IbcWarning,
            stacklevel=3,
        )
    return definition


def _with_parameters_as_used(definition: Definition) -> Definition:
    """Respell a parameter that nothing uses, if just one unknown name differs only in case."""
    if not definition.parameters:
        return definition
    texts = [*definition.parameters.values(), *definition.x0, *definition.drift, definition.horizon]
    texts += [*definition.definitions.values(), definition.stop or ""]
    for row in (*definition.diffusion, *(definition.correlation or ()), [definition.f or ""]):
        texts += row
    used: set[str] = set()
    for text in set(texts):
        with contextlib.suppress(ExpressionError):  # reading it will say what is wrong
            pairs = itertools.pairwise(tokenise(text[:MAX_LENGTH]))
            used |= {one.text for one, after in pairs if one.kind == "name" and after.text != "("}
    by_case: dict[str, list[str]] = {}
    for name in [
        *definition.parameters,
        *(used - {*definition.parameters, *definition.state, *definition.definitions, TIME}),
    ]:
        by_case.setdefault(name.casefold(), []).append(name)
    spelled = {}
    for name, value in definition.parameters.items():
        match by_case[name.casefold()]:
            case [_, other] if name not in used and other not in definition.parameters:
                message = f"the parameter {name} is taken to be the {other} of the expressions."
                warnings.warn(message, IbcWarning, stacklevel=4)
                spelled[other] = value
            case _:
                spelled[name] = value
    return attrs.evolve(definition, parameters=spelled)


def with_settings(definition: Definition, settings: Mapping[str, Any]) -> Definition:
    """Give some parameters other values. Parameters that depend on them follow."""
    parameters = dict(definition.parameters)
    for name, value in zip(_names("parameter", settings), settings.values(), strict=True):
        if name not in parameters:
            raise InputError(f"cannot set an {unknown('parameter', name, parameters)}")
        if said := syntax_hints.of_a_setting(name, str(value)):
            raise InputError(said)
        parameters[name] = _text(f"the parameter {name}", value)
    return attrs.evolve(definition, parameters=parameters)

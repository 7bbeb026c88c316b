"""Run an audit record again, and say whether it matches."""

import math
import os
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from algorithms.costs.limits import DEFAULT_MAX_COST, cost_limit
from algorithms.estimators.adaptive.estimation import estimate
from algorithms.estimators.fixed import multilevel
from algorithms.estimators.records import RECORD, versions
from algorithms.estimators.results import Result
from algorithms.levels.schedule import Schedule
from algorithms.running.runner import Progress
from ibc.bits import BitSource
from ibc.errors import InputError, LimitError, quoted
from ibc.text import FilePath
from problems.definition import define
from problems.sde import interpret

# Values match "to rounding" within this share of their size, or of the largest level's.
TOLERANCE = 1e-11


@attrs.frozen(kw_only=True)
class Replay:
    """The new result, and where it differs from the record: (key, recorded value, new value).

    `changed_versions` maps a package to its version in the record and now.
    """

    result: Result
    recorded_estimate: float
    differences: tuple[tuple[str, Any, Any], ...]
    changed_versions: dict[str, tuple[Any, Any]]

    @property
    def matches(self) -> bool:
        """Whether every count is the same, and every other value the same to rounding."""
        return not self.differences

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that `ibc replay` prints."""
        keys = ("key", "recorded", "replayed")
        return {
            "matches": self.matches,
            "differences": [dict(zip(keys, each, strict=True)) for each in self.differences],
            "changed_versions": self.changed_versions,
            "recorded_estimate": self.recorded_estimate,
            "estimate": self.result.estimate,
            "ledger": self.result.ledger.to_dict(),
        }


def replay(
    record: FilePath,
    *,
    tape: FilePath | None = None,
    max_cost: float = DEFAULT_MAX_COST,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Replay:
    """Run a record's request again. `tape` says where its tape is now, if it has moved."""
    document, name = RECORD.read(record), os.fspath(record)
    try:
        request, recorded, old_versions = (
            dict(document[k]) for k in ("request", "result", "versions")
        )
        recorded_estimate, recorded_total = (
            float(recorded["estimate"]),
            int(recorded["ledger"]["total"]),
        )
        problem = interpret(define(**request["problem"]))
        source = _source(request["source"], os.path.dirname(os.path.realpath(name)), tape)
        shared = {"variant": request["variant"], "source": source, "workers": workers}
        shared |= {key: request[key] for key in ("confidence", "engine")}
        if request["algorithm"] == "estimate":
            arguments = {key: request[key] for key in ("tol", "max_level", "max_cost")}
        elif request["algorithm"] == "multilevel":
            schedule = Schedule(request["schedule"]["samples"], request["schedule"]["q"])
            arguments = {
                "schedule": schedule,
                "replicates": request["replicates"],
                "max_cost": max_cost,
            }
        else:
            raise KeyError(request["algorithm"])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"the record {name!r} is damaged: an entry is missing or malformed ({error}). Restore "
            "it from a copy."
        ) from None
    if recorded_total > cost_limit(max_cost):
        raise LimitError(
            f"the recorded run has a total cost of {quoted(recorded_total)}, above the limit of "
            f"{cost_limit(max_cost):.4g}. Raise --max-cost (max_cost in Python)."
        )
    algorithm: Any = estimate if request["algorithm"] == "estimate" else multilevel
    result = algorithm(problem, **arguments, **shared, progress=progress)
    scale = max(abs(level.mean) + math.sqrt(level.variance or 0) for level in result.levels)
    now = versions()
    return Replay(
        result=result,
        recorded_estimate=recorded_estimate,
        differences=tuple(_differences("", recorded, _checked(result.to_dict()), scale)),
        changed_versions={k: (v, now.get(k)) for k, v in old_versions.items() if v != now.get(k)},
    )


def _source(described: dict[str, Any], folder: str, tape: FilePath | None) -> BitSource:
    if tape is not None and described["kind"] != "tape":
        raise InputError("a tape would have no effect: the recorded run used none. Leave it out.")
    if described["kind"] == "tape":
        path = os.path.join(folder, described["path"]) if tape is None else tape
        if tape is None and not os.path.exists(path):
            raise InputError(f"the record's tape is not at {path!r}. Say where it is with --tape.")
        source = BitSource.from_tape(path, described["format"])
        if source.describe()["sha256"] != described["sha256"]:
            raise InputError(
                f"{os.fspath(path)!r} is not the record's tape: its SHA-256 digest is not "
                f"{described['sha256']}. Say where the right one is with --tape."
            )
    elif described["kind"] == "bits":
        bits = np.unpackbits(np.frombuffer(bytes.fromhex(described["hex"]), np.uint8))
        source = BitSource.from_bits(bits[: described["length"]].tolist())
    elif described["kind"] == "seed":
        source = BitSource.from_seed(described["seed"])
    else:
        raise KeyError(described["kind"])
    source.take(described["position"])
    return source


def _checked(result: dict[str, Any]) -> dict[str, Any]:
    """Keep the keys that a replay vouches for: all of format version 1 but the diagnostics."""
    own = ("level", "samples", "mean", "variance", "ledger")
    levels = [{key: each[key] for key in own} for each in result["levels"]]
    kept = ["estimate", "std_error", "interval", "replicate_estimates", "ledger"]
    kept += ["variant", "L", "q", "replicates", "converged"]
    return {key: result[key] for key in kept if key in result} | {"levels": levels}


def _differences(key: str, old: Any, new: Any, scale: float) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(new, dict) and isinstance(old, dict):
        for name, value in new.items():
            yield from _differences(f"{key}.{name}".lstrip("."), old.get(name), value, scale)
    elif isinstance(new, list) and isinstance(old, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(f"{key}[{index}]", *pair, scale=scale)
    elif isinstance(new, float) and isinstance(old, float):
        size = scale * math.sqrt(new) if key.endswith("variance") else scale
        if not math.isclose(old, new, rel_tol=TOLERANCE, abs_tol=TOLERANCE * size):
            yield key, old, new
    elif old != new:
        yield key, old, new

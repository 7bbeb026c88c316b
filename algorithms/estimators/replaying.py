"""Run an audit record again, and say whether it matches."""

import math
import os
import warnings
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from algorithms.costs.limits import DEFAULT_MAX_COST, cost_limit
from algorithms.estimators.adaptive.estimation import searched
from algorithms.estimators.adaptive.progress import Forecast
from algorithms.estimators.adaptive.rounds import OutOfBudget, Rounds
from algorithms.estimators.adaptive.summarising import estimate_of, summary_of, with_recorded_budget
from algorithms.estimators.adaptive.target import Target
from algorithms.estimators.fixed import multilevel
from algorithms.estimators.results import Result
from algorithms.levels.schedule import Schedule
from algorithms.noise.variants import variant_named
from algorithms.running.runner import Progress, Runner
from algorithms.running.stored import RECORD, Document, versions
from algorithms.samplers.choice import described_problem, sampler_for
from ibc.core.errors import IbcWarning, InputError, LimitError, quoted
from ibc.core.text_encodings import FilePath
from ibc.ledger import ledger_table
from ibc.showing.pages import Facts, Page, Shown, Table, summary
from ibc.showing.progress import reporting
from ibc.showing.table_cells import number
from ibc.sources.bit_source import BitSource
from problems.sde.problem_summary import caption_of

# Values match "to rounding" within this share of their size, or of the largest level's.
TOLERANCE = 1e-11


@attrs.frozen(kw_only=True, repr=False)
class Replay(Shown):
    """What `replay` returns: the new result, and where it differs from the record.

    Attributes
    ----------
    result : Result or Estimate
    recorded_estimate : float
    differences : tuple of (key, recorded value, new value)
        It is empty if the replay `matches`.
    changed_versions : dict
        For each package that has changed, its version in the record and now.

    Examples
    --------
    >>> from problems import load_problem
    >>> first = multilevel(load_problem("call"), Schedule([9, 4], q=8), record="run.json")
    >>> again = replay("run.json")
    >>> again.differences, again.result == first
    ((), True)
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

    def __repr__(self) -> str:
        estimate = number(self.result.estimate, 8)
        return summary(
            self, matches=self.matches, estimate=estimate, differences=len(self.differences)
        )

    def _page(self) -> Page:
        width = len("recorded estimate")
        yield from (ledger_table({"replayed": self.result.ledger}), "")
        estimates = {"recorded": self.recorded_estimate, "replayed": self.result.estimate}
        yield Facts([(f"{which} estimate", repr(value)) for which, value in estimates.items()])
        for package, (then, now) in self.changed_versions.items():
            yield f"{package} was {then} and is {now}"
        yield Facts([("matches", "yes" if self.matches else "no")], width)
        if not self.matches:
            rows = [[key, quoted(old), quoted(new)] for key, old, new in self.differences]
            yield from ("", Table(["differs", "recorded", "replayed"], rows))


def replay(
    record: FilePath,
    *,
    tape: FilePath | None = None,
    max_cost: float = DEFAULT_MAX_COST,
    workers: int | None = None,
    progress: Progress | bool | None = None,
) -> Replay:
    """Run an audit record again, and say whether it matches.

    An estimate repeats the rounds that it recorded, and does not search.

    Parameters
    ----------
    record : path
        A file that `multilevel` or `estimate` wrote, in this release or an earlier one.
    tape : path, optional
        Where the record's tape is now, if it has moved.
    max_cost, workers, progress : optional
        As for `multilevel`.

    Returns
    -------
    Replay

    Raises
    ------
    InputError
        If the record is damaged, or the tape is not the record's.
    LimitError
        If the recorded run cost more than `max_cost`.

    Examples
    --------
    >>> from problems import load_problem
    >>> _ = multilevel(load_problem("call"), Schedule.from_eps(0.25), record="audit.json")
    >>> replay("audit.json").matches
    True
    """
    document, name = RECORD.read(record), os.fspath(record)
    try:
        request, recorded, old_versions = (
            dict(document[k]) for k in ("request", "result", "versions")
        )
        recorded_estimate, total = float(recorded["estimate"]), int(recorded["ledger"]["total"])
        if total > cost_limit(max_cost):
            raise LimitError(
                f"the recorded run has a total cost of {quoted(total)}, above the limit of "
                f"{cost_limit(max_cost):.4g}. Raise --max-cost (max_cost in Python)."
            )
        source = _source(request["source"], os.path.dirname(os.path.realpath(name)), tape)
        again = {"multilevel": _run_again, "estimate": _estimate_again}[request["algorithm"]]
        with reporting(progress, "steps") as report:
            result = again(document, source, max_cost, workers, report)
    except InputError:
        raise
    except (
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        OverflowError,
        OutOfBudget,
    ) as error:
        raise InputError(
            f"the record {name!r} is damaged: an entry is missing or malformed ({error!r}). "
            "Restore it from a copy."
        ) from None
    scale = max(abs(level.mean) + math.sqrt(level.variance or 0) for level in result.levels)
    caption = attrs.evolve(result.caption, name=document.get("name", "problem"))
    differences = tuple(_differences("", recorded, _checked(result.to_dict()), scale))
    if differences and document.get("before_the_correction") and _was_corrected(request):
        warnings.warn(
            "the record was written before Milstein's scheme was corrected for barriers and "
            "extremes of this form, so it cannot match, and its estimate may be wrong. Run the "
            "problem again.",
            IbcWarning,
            stacklevel=2,
        )
    now = versions()
    return Replay(
        result=attrs.evolve(result, caption=caption),
        recorded_estimate=recorded_estimate,
        differences=differences,
        changed_versions={k: (v, now.get(k)) for k, v in old_versions.items() if v != now.get(k)},
    )


def _choices(request: Document) -> Document:
    return {"brownian": request.get("brownian", "steps"), "scheme": request.get("scheme")}


def _was_corrected(request: Document) -> bool:
    problem = described_problem(request)
    return sampler_for(problem, "numpy", request["variant"], **_choices(request)).was_corrected


def _run_again(
    document: Document,
    source: BitSource,
    max_cost: float,
    workers: int | None,
    progress: Progress | None,
) -> Result:
    request = document["request"]
    return multilevel(
        described_problem(request),
        Schedule(request["schedule"]["samples"], request["schedule"]["q"]),
        source=source,
        max_cost=max_cost,
        workers=workers,
        progress=progress,
        **{key: request[key] for key in ("variant", "replicates", "confidence", "engine")},
        **_choices(request),
    )


def _estimate_again(
    document: Document,
    source: BitSource,
    max_cost: float,
    workers: int | None,
    progress: Progress | None,
) -> Result:
    request, search, forecast = document["request"], document["search"], Forecast(progress)
    problem = described_problem(request)
    caption = caption_of(problem)
    sampler = sampler_for(problem, request["engine"], request["variant"], **_choices(request))
    target = Target(**{key: request[key] for key in attrs.fields_dict(Target)})
    runner = Runner(sampler, source.stream, workers=workers, progress=forecast.report)
    # A record without rounds is searched for again, and its own limit steered that search.
    limit = target.max_cost if search is None else cost_limit(max_cost)
    rounds = Rounds(runner, variant_named(request["variant"]), source, limit, forecast)
    if search is None:
        found = estimate_of(searched(rounds, target, second_look=False), target.confidence)
        return attrs.evolve(found, caption=caption)
    batches = [batch for entry in search["rounds"] for batch in entry.get("batches", ())]
    forecast.expect(sum(each["samples"] << min(each["level"], 50) for each in batches))
    for entry in search["rounds"]:
        rounds.repeat(entry)
    forecast.finish()
    kept = [rounds.sampled[number] for number in search["kept"]]
    plain = attrs.evolve(summary_of(rounds, kept, target.confidence), caption=caption)
    return with_recorded_budget(document["result"] | {"tol": target.tol}, plain)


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
    kept += ["variant", "L", "q", "replicates", "converged", "tol", "brownian", "scheme"]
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

"""The cost of a run, predicted exactly and without running it."""

from collections.abc import Sequence
from typing import Any

import attrs

from algorithms.levels.arithmetic import EXACT, Arithmetic
from algorithms.levels.schedule import Batch, Schedule, batches_of
from algorithms.noise.variants import DEFAULT_VARIANT, LevelSize, Variant, variant_named, word_bits
from ibc.errors import InputError, quoted, whole_number
from ibc.ledger import Ledger


def level_counts(variant: Variant, size: LevelSize, math: Arithmetic = EXACT) -> dict[str, Any]:
    """The formula for each count of one level's ledger. `plan` and the prover both read it."""
    paths = [2**size.level, 2 ** (size.level - 1)] if size.coupled else [2**size.level]
    drawn = variant.randomness(size, math)
    return {
        "bits": drawn if variant.uses_bits else 0,
        "random_numbers": 0 if variant.uses_bits else drawn,
        "evaluations": size.samples * len(paths),
        "information_cost": size.samples * sum(steps + 1 for steps in paths),
        "drift_calls": size.samples * sum(paths),
        "diffusion_calls": size.samples * sum(paths),
        "quantile_calls": size.samples * size.d * paths[0],
    }


def predict(variant: Variant, batches: Sequence[Batch], q: int, d: int) -> list[Ledger]:
    """Return each batch's ledger. The batches must be the levels 0, 1, … of a schedule."""
    everything = sum(batch.samples for batch in batches)
    sizes = (
        LevelSize(**attrs.asdict(batch), all_samples=everything, q=q, d=d) for batch in batches
    )
    return [Ledger(**level_counts(variant, size)) for size in sizes]


@attrs.frozen(kw_only=True)
class Plan:
    """What a run will cost. `levels` holds a ledger for each level, over all replicates."""

    variant: str
    schedule: Schedule
    noises: int
    replicates: int
    levels: tuple[Ledger, ...]

    @property
    def q(self) -> int | None:
        """The bits of a word; None for `classical`."""
        return self.schedule.q if variant_named(self.variant).uses_bits else None

    @property
    def ledger(self) -> Ledger:
        """The whole run's ledger."""
        return sum(self.levels, Ledger())

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON object that `ibc plan` prints."""
        return {
            "variant": self.variant,
            "eps": None if self.schedule.eps is None else str(self.schedule.eps),
            "L": self.schedule.finest_level,
            "q": self.q,
            "d": self.noises,
            "replicates": self.replicates,
            "samples": list(self.schedule.samples),
            "ledger": self.ledger.to_dict(),
            "levels": [
                {"level": level, "samples": count * self.replicates, "ledger": ledger.to_dict()}
                for level, (count, ledger) in enumerate(
                    zip(self.schedule.samples, self.levels, strict=True)
                )
            ],
        }


def plan(
    schedule: Schedule, variant: str = DEFAULT_VARIANT, *, noises: int = 1, replicates: int = 1
) -> Plan:
    """Predict the ledger of a run on a problem with `noises` Brownian motions (the paper's d)."""
    if not isinstance(schedule, Schedule):
        raise InputError(
            f"expected a Schedule, not {quoted(schedule)}. Make one with Schedule.from_eps(eps) "
            "or Schedule(samples, q)."
        )
    chosen = variant_named(variant)
    noises = whole_number("the number of Brownian motions", noises, 1)
    replicates = whole_number("replicates", replicates, 1)
    levels = predict(chosen, batches_of(schedule), word_bits(chosen, schedule.q), noises)
    return Plan(
        variant=variant,
        schedule=schedule,
        noises=noises,
        replicates=replicates,
        levels=tuple(ledger * replicates for ledger in levels),
    )

"""The cost of a run, predicted exactly and without running it."""

from typing import Any

import attrs

from algorithms.costs.shapes import PathShape, Problem, checked_problem, shape_of, unusual
from algorithms.costs.wording import (
    drawn,
    drawn_heading,
    generator_json,
    generator_page,
    settings_of,
)
from algorithms.levels.arithmetic import EXACT, Arithmetic
from algorithms.levels.schedule import Schedule, batches_of
from algorithms.levels.shape import LevelSize, Shape
from algorithms.noise.nisan import generator_for
from algorithms.noise.variant import Variant
from algorithms.noise.variants import DEFAULT_VARIANT, variant_named, word_bits
from ibc.core.errors import InputError, approximately, quoted, whole_number
from ibc.ledger import COUNTS, Ledger, ledger_table
from ibc.showing.pages import Page, Shown, Table, Title, summary
from ibc.showing.table_cells import count
from ibc.stretching.generators import Nisan


def level_counts(variant: Variant, size: LevelSize, math: Arithmetic = EXACT) -> dict[str, Any]:
    """The formula for each count of one level's ledger. `plan` and the prover both read it."""
    drawn = {"bits" if variant.uses_bits else "random_numbers": variant.randomness(size, math)}
    each = size.shape.counts(size.level, size.coupled)
    return {**dict.fromkeys(COUNTS, 0), **drawn, **{k: size.samples * n for k, n in each.items()}}


@attrs.frozen(kw_only=True, repr=False)
class Plan(Shown):
    """What a run will cost, as `plan` returns it.

    Attributes
    ----------
    ledger : Ledger
        That of the whole run.
    levels : tuple of Ledger
        That of each level, over all replicates.
    variant, schedule, replicates, brownian, scheme
        The settings of the run.
    noises : int or None
        The number of Brownian motions. A level function has none.
    longest_word : int or None
        The bits of the longest word. A run allows 52.
    generator : Nisan or None
        That of each replicate of `nisan`.

    Examples
    --------
    >>> planned = plan(Schedule([100, 10], q=8), "bit")
    >>> [level.bits for level in planned.levels], planned.ledger.bits
    ([800, 160], 960)
    """

    variant: str
    schedule: Schedule
    noises: int | None
    replicates: int
    levels: tuple[Ledger, ...]
    brownian: str = "steps"
    scheme: str = "euler"
    longest_word: int | None = attrs.field(default=None, repr=False, eq=False)
    generator: Nisan | None = None
    _guesses_the_space: bool = attrs.field(default=False, eq=False)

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
            **unusual(self.brownian, self.scheme),
            **generator_json(self.generator),
            "samples": list(self.schedule.samples),
            "ledger": self.ledger.to_dict(),
            "levels": [
                {"level": level, "samples": n * self.replicates, "ledger": ledger.to_dict()}
                for level, (n, ledger) in enumerate(
                    zip(self.schedule.samples, self.levels, strict=True)
                )
            ],
        }

    def __repr__(self) -> str:
        bits, total = map(approximately, (self.ledger.bits, self.ledger.total))
        return summary(
            self, variant=self.variant, L=len(self.levels) - 1, q=self.q, bits=bits, total=total
        )

    def _page(self) -> Page:
        def cells(label: str, samples: int, ledger: Ledger) -> list[str]:
            counts = (samples * self.replicates, drawn(ledger), ledger.information_cost)
            return [label, *map(count, (*counts, ledger.total))]

        levels = enumerate(zip(self.schedule.samples, self.levels, strict=True))
        table = Table(
            ["level", "samples", drawn_heading(self.q), "information cost", "total"],
            [cells(str(level), samples, ledger) for level, (samples, ledger) in levels],
            footer=cells("all", sum(self.schedule.samples), self.ledger),
        )
        settings = settings_of(self, len(self.levels) - 1, self.replicates)
        title = Title(f"plan: {settings}, d = {self.noises}")
        yield from (title, "", table, "", *generator_page(self.generator, self.replicates))
        if self._guesses_the_space:
            yield from (
                "The space is that of d states and one reading. Give the problem for its own.",
                "",
            )
        yield ledger_table({"predicted": self.ledger})


def plan_for(shape: Shape, schedule: Schedule, variant: str, replicates: int = 1) -> Plan:
    """Predict the ledger of a run on levels of this shape."""
    if not isinstance(schedule, Schedule):
        raise InputError(
            f"expected a Schedule, not {quoted(schedule)}. Make one with Schedule.from_eps(eps) "
            "or Schedule(samples, q)."
        )
    chosen, replicates = variant_named(variant), whole_number("replicates", replicates, 1)
    schedule = attrs.evolve(schedule, q=shape.q_for(schedule))
    q, all_samples = word_bits(chosen, schedule.q), sum(schedule.samples)
    batches = batches_of(schedule)
    generator = generator_for(shape, batches, q) if chosen.reads_once else None
    all_bits = generator.bits if generator else None
    sizes = (
        LevelSize(
            **attrs.asdict(batch), shape=shape, all_samples=all_samples, all_bits=all_bits, q=q
        )
        for batch in batches
    )
    return Plan(
        variant=variant,
        schedule=schedule,
        noises=shape.noises if isinstance(shape, PathShape) else None,
        replicates=replicates,
        longest_word=shape.longest_word(schedule.finest_level, q),
        generator=generator,
        guesses_the_space=chosen.reads_once and getattr(shape, "followed", 0) is None,
        **shape.to_dict(),
        levels=tuple(Ledger(**level_counts(chosen, size)) * replicates for size in sizes),
    )


def plan(
    schedule: Schedule,
    variant: str = DEFAULT_VARIANT,
    *,
    noises: int | None = None,
    replicates: int = 1,
    problem: Problem | None = None,
    brownian: str | None = None,
    scheme: str | None = None,
) -> Plan:
    """Predict the ledger of a run exactly, without running it.

    Parameters
    ----------
    schedule : Schedule
    variant : str, optional
        How rows are made: one of `VARIANTS`, "sobol" or "nisan".
    noises : int, optional
        The number of Brownian motions, the paper's d, which is all that an SDE's counts depend
        on, except under `nisan`. It is 1 if neither this nor `problem` is given.
    replicates : int, optional
        Independent repeats of the run.
    problem : SDEProblem or LevelProblem, optional
    brownian, scheme : str, optional
        As for `multilevel`. Without a problem, `milstein` is planned for one Brownian motion and
        an f that reads no extreme and no stop.

    Returns
    -------
    Plan

    Raises
    ------
    InputError
        If an argument is out of range, or `noises` contradicts `problem`.

    Examples
    --------
    >>> plan(Schedule.from_eps(0.01), "toeplitz").ledger.bits
    9437203
    """
    d = whole_number("the number of Brownian motions", 1 if noises is None else noises, 1)
    shape = shape_of(d if problem is None else checked_problem(problem), variant, brownian, scheme)
    if noises is not None and getattr(shape, "noises", None) != d:
        raise InputError(f"noises = {d} is not what the problem has. Give only the problem.")
    return plan_for(shape, schedule, variant, replicates)

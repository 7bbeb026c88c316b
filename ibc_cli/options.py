"""Options that several commands share, and the objects that they stand for."""

from collections.abc import Callable
from typing import Any, TypeVar

import attrs
import click

import problems
from algorithms import Schedule
from algorithms.internal import ALL_VARIANTS, BROWNIANS, DEFAULT_VARIANT, SCHEMES, variant_named
from ibc import BitSource, InputError
from ibc.core.errors import quoted
from ibc.expressions import read_constant, read_rational
from ibc.sources.tapes import FORMATS

Function = TypeVar("Function", bound=Callable[..., Any])


def together(*decorators: Callable[[Any], Any]) -> Callable[[Function], Function]:
    """Join several options into one decorator, in the order in which help lists them."""

    def apply(function: Function) -> Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def given(name: str) -> bool:
    """Say whether the user typed the option whose Python name is `name`."""
    source = click.get_current_context().get_parameter_source(name)
    return source is click.core.ParameterSource.COMMANDLINE


def refuse(names: tuple[str, ...], reason: str) -> None:
    """Raise if one of these options was given."""
    for option in click.get_current_context().command.params:
        if option.name in names and given(option.name):
            raise without_effect(option.opts[0], reason)


def without_effect(option: str, reason: str) -> InputError:
    """Make the error for an option that would change nothing."""
    return InputError(f"{option} would have no effect: {reason}. Leave it out.")


def read_count(name: str, text: str) -> int:
    """Read a whole number, which may be written like 1e6 or 2^20."""
    value = read_rational(name, text)
    if value.denominator != 1:
        raise InputError(f"{name} must be a whole number, not {quoted(text)}.")
    return int(value)


class _Count(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "integer"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        try:
            return int(value)
        except ValueError:
            return read_count(param.opts[0], value)


def count_option(
    name: str, meaning: str, default: int | None = None
) -> Callable[[Function], Function]:
    """Make an option that takes a whole number, which may be written like 1e6 or 2^20."""
    return click.option(name, type=_Count(), default=default, show_default=True, help=meaning)


def read_assignments(option: str, assignments: tuple[str, ...]) -> dict[str, str]:
    """Read the values of an option that takes NAME=VALUE and may be repeated."""
    values: dict[str, str] = {}
    for assignment in assignments:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not (name and equals and value):
            raise InputError(f"{option} takes NAME=VALUE, not {quoted(assignment)}.")
        if name in values:
            raise InputError(f"{option} gives {quoted(name)} twice. Keep one.")
        values[name] = value
    return values


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")

variant_option = click.option(
    "--variant",
    default=DEFAULT_VARIANT,
    metavar="NAME",
    callback=lambda context, option, name: variant_named(name).name,
    help=f"{', '.join(ALL_VARIANTS)}.  [default: {DEFAULT_VARIANT}]",
)

brownian_option = click.option(
    "--brownian",
    metavar="NAME",
    help=f"How a row becomes a path: {', '.join(BROWNIANS)}.  [default: steps; for sobol, bridge]",
)

scheme_option = click.option(
    "--scheme", metavar="NAME", help=f"{', '.join(SCHEMES)}.  [default: euler]"
)

method_options = together(variant_option, brownian_option, scheme_option)

replicates_option = count_option("--replicates", "Independent repeats of the run.", default=1)

set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help="Give a parameter of the problem another value. May be repeated.",
)

problem_options = together(click.argument("problem"), set_option)


exact_option = click.option(
    "--exact", metavar="VALUE", help="E f(X), to measure errors against, as in sqrt(2/pi)."
)


def read_problem(
    problem: str, settings: tuple[str, ...], exact: str | None = None
) -> "problems.SDEProblem":
    """Load what `problem_options` name, a file or a name in the catalogue, with `exact_option`."""
    loaded = problems.load_problem(problem, read_assignments("--set", settings))
    return loaded if exact is None else attrs.evolve(loaded, exact=read_constant("--exact", exact))


schedule_options = together(
    click.option("--eps", metavar="E", help="Use the paper's schedule for this accuracy."),
    click.option("--samples", metavar="N0,N1,…", help="Samples on each level, instead of --eps."),
    count_option("--q", "Bits of a word, 1..52; goes with --samples."),
)


def check_q_has_effect(q_given: bool, variant: str) -> None:
    """Refuse --q for a variant that has no words."""
    if not variant_named(variant).uses_bits and q_given:
        raise without_effect("--q", f"{variant} draws random numbers, not words of q bits")


def read_schedule(eps: str | None, samples: str | None, q: int | None, variant: str) -> Schedule:
    """Make the schedule that `schedule_options` describe."""
    check_q_has_effect(q is not None, variant)
    if eps is not None:
        if samples is not None or q is not None:
            raise InputError("--eps fixes the samples and q. Give --eps, or --samples with --q.")
        return Schedule.from_eps(eps)
    if samples is None:
        raise InputError("no schedule was given. Give --eps E, or --samples N0,N1,… with --q Q.")
    if q is None and variant_named(variant).uses_bits:
        raise InputError("--samples needs --q, the bits of a word.")
    counts = [read_count(f"N_{level}", text) for level, text in enumerate(samples.split(","))]
    return Schedule(counts, q)


schedules_options = together(
    click.option("--eps", metavar="E1,E2,…", help="The paper's schedule for each accuracy."),
    click.option(
        "--samples", metavar="N0,N1,…", help="One schedule of your own, instead of --eps."
    ),
    count_option("--q", "Bits of a word; goes with --samples."),
)


def read_schedules(
    eps: str | None, samples: str | None, q: int | None, variant: str
) -> list[Schedule]:
    """Make the schedules that `schedules_options` describe."""
    accuracies = [None] if eps is None else eps.split(",")
    return [read_schedule(each, samples, q, variant) for each in accuracies]


seed_option = count_option("--seed", "Seed of the bit source.  [default: 0]")

other_source_options = together(
    click.option("--tape", metavar="FILE", help="Take the bits from a file."),
    click.option(
        "--tape-format",
        metavar="FORMAT",
        help=f"{', '.join(FORMATS)}, or several as in gzip+hex. Left out, it is recognised.",
    ),
    click.option("--entropy", is_flag=True, help="Take the bits from the operating system."),
)

source_options = together(seed_option, other_source_options)


def read_source(
    seed: int | None,
    tape: str | None,
    tape_format: str | None,
    entropy: bool,
    variant: str = DEFAULT_VARIANT,
) -> BitSource:
    """Make the bit source that `source_options` describe."""
    if (seed is not None) + (tape is not None) + entropy > 1:
        raise InputError("a run has one bit source. Give only one of --seed, --tape and --entropy.")
    if tape is None:
        if tape_format is not None:
            raise without_effect("--tape-format", "there is no --tape")
        return BitSource.from_entropy() if entropy else BitSource.from_seed(seed or 0)
    if not variant_named(variant).uses_bits:
        raise InputError(
            f"{variant} draws random numbers and takes no --tape. Use --seed or another variant."
        )
    return BitSource.from_tape(tape, tape_format)

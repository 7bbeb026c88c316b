"""`ibc derandomise`."""

import click

from algorithms import derandomise_multilevel
from algorithms.exact.enumeration import check_uses_bits
from ibc_cli import options
from ibc_cli.output import count, number, print_json, print_table, print_text, progress_bar
from ibc_cli.tables import describe_schedule


@click.command()
@options.problem_options
@options.schedule_options
@options.variant_option
@options.exact_option
@options.json_option
def command(
    problem: str,
    settings: tuple[str, ...],
    eps: str | None,
    samples: str | None,
    q: int | None,
    variant: str,
    exact: str | None,
    as_json: bool,
) -> None:
    """Set a variant beside its derandomisation.

    The deterministic algorithm runs the variant on every bit string and takes the mean, so the
    schedule must be tiny: at most 24 bits, as in --samples 9,2 --q 1.
    """
    check_uses_bits(variant)
    loaded = options.read_problem(problem, settings, exact)
    schedule = options.read_schedule(eps, samples, q, variant)
    with progress_bar("bit strings") as progress:
        both = derandomise_multilevel(loaded, schedule, variant, progress=progress)
    if as_json:
        print_json(
            {"problem": loaded.name, "variant": variant, "exact": loaded.exact, **both.to_dict()}
        )
        return
    print_text(f"{loaded.name}: {describe_schedule(variant, schedule.finest_level, schedule.q)}\n")
    ledgers = (both.random_ledger, both.deterministic_ledger)
    rows = [
        [key.replace("_", " "), *(count(getattr(ledger, key)) for ledger in ledgers)]
        for key in ("bits", "evaluations", "information_cost", "total")
    ]
    rows += [
        ["mean", number(both.mean, 12), number(both.mean, 12)],
        ["variance", number(both.variance), "0"],
        ["RMS error", number(both.random_error), number(both.deterministic_error)],
    ]
    print_table(["", "random-bit", "derandomised"], rows)
    if loaded.exact is None:
        print_text("\nThe errors need the exact value of E f(X): give it with --exact.")

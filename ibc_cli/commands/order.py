"""`ibc order`."""

import click

from ibc.showing.pages import Facts, page_of
from ibc_cli import options
from ibc_cli.output import print_json, show
from ibc_cli.proofs import EXIT_CODES, latex_option, print_steps


@click.command()
@click.argument("expression")
@click.option(
    "--let",
    "lets",
    multiple=True,
    metavar="NAME=EXPR",
    help="Name a formula. It may use the other names and a sum's index. May be repeated.",
)
@click.option(
    "--assume",
    multiple=True,
    metavar="RELATION",
    help="A linear relation like 'a > 0'. Its names are fixed constants. May be repeated.",
)
@click.option("--var", metavar="NAME", help="The variable that tends to infinity, if not n.")
@click.option(
    "--claim",
    metavar="ORDER",
    help="An order to decide: EXPR, O(EXPR), Omega(EXPR), o(EXPR), omega(EXPR) or ~EXPR.",
)
@click.option("--time-limit", default=20.0, show_default=True, help="Seconds until undecided.")
@latex_option
@options.json_option
def command(
    expression: str,
    lets: tuple[str, ...],
    assume: tuple[str, ...],
    var: str | None,
    claim: str | None,
    time_limit: float,
    latex: bool,
    as_json: bool,
) -> int:
    """Find the exact order of a formula as eps tends to 0, or n to infinity.

    EXPRESSION may use sum(term, index, low, high), and lambda for log(1/eps). It may be a
    recurrence. The exit code is 0 for proved, 1 for refuted and 3 for undecided.

    \b
    ibc order 'sum(1/l, l, 1, L)' --let 'L=ceil(log2(1/eps))'
    ibc order 'log(n!)' --claim '~n*log(n)'
    ibc order 'T(n) = a*T(n/2) + n' --assume 'a >= 1'
    """
    from proofs_check import order_of_text

    if latex and as_json:
        raise options.without_effect("--latex", "the JSON holds the LaTeX too")
    named = options.read_assignments("--let", lets)
    finding = order_of_text(expression, named, claim, var=var, assume=assume, time_limit=time_limit)
    if as_json:
        print_json(finding.to_dict())
    elif latex:
        print_steps(finding, latex)
        (facts,) = (part for part in page_of(finding) if isinstance(part, Facts))
        show(["", Facts([(f"% {label}", text) for label, text in facts.rows])])
    else:
        show(finding)
    return EXIT_CODES[finding.verdict]

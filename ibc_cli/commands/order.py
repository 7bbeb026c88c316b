"""`ibc order`."""

import click

from ibc_cli import options
from ibc_cli.output import print_json, print_text
from ibc_cli.proofs import EXIT_CODES, latex_option, print_steps


@click.command()
@click.argument("expression")
@click.option(
    "--let",
    "lets",
    multiple=True,
    metavar="NAME=EXPR",
    help="Name a formula. It may use earlier names and a sum's index. May be repeated.",
)
@click.option("--claim", metavar="ORDER", help="An order to decide: EXPR, O(EXPR) or Omega(EXPR).")
@click.option("--time-limit", default=20.0, show_default=True, help="Seconds until undecided.")
@latex_option
@options.json_option
def command(
    expression: str,
    lets: tuple[str, ...],
    claim: str | None,
    time_limit: float,
    latex: bool,
    as_json: bool,
) -> int:
    """Find the exact order of a formula as eps tends to 0.

    EXPRESSION may use sum(term, index, low, high), and lambda for log(1/eps). The exit code is 0
    for proved, 1 for refuted and 3 for undecided.

    \b
    ibc order 'sum(1/l, l, 1, L)' --let 'L=ceil(log2(1/eps))'
    """
    from proofs_check import order_of_text

    if latex and as_json:
        raise options.without_effect("--latex", "the JSON holds the LaTeX too")
    named = options.read_assignments("--let", lets)
    finding = order_of_text(expression, named, claim, time_limit=time_limit)
    if as_json:
        print_json(finding.to_dict())
    else:
        print_steps(finding, latex)
        comment = "% " if latex else ""
        print_text(f"\n{comment}order    {finding.order_text or 'none found'}")
        print_text(f"{comment}verdict  {finding.verdict}")
    return EXIT_CODES[finding.verdict]

"""`ibc prove`."""

import click

from ibc_cli import options
from ibc_cli.output import print_json, print_table, print_text, progress_bar
from ibc_cli.proofs import EXIT_CODES, latex_option, print_steps


@click.command()
@click.option("--steps", is_flag=True, help="Print each claim's proof.")
@latex_option
@options.json_option
def command(steps: bool, latex: bool, as_json: bool) -> int:
    """Prove the paper's asymptotic claims.

    The cost formulas are those that `ibc plan` evaluates. What the paper takes from elsewhere, and
    its probabilistic arguments, are listed as assumptions.
    """
    from proofs_check import ASSUMPTIONS, paper_claims

    if as_json and (steps or latex):
        raise options.without_effect("--steps or --latex", "the JSON holds all steps in both forms")
    claims, checked = paper_claims(), []
    with progress_bar("claims") as progress:
        for claim in claims:
            checked.append((claim, claim.check()))
            progress(len(checked), len(claims))
    if as_json:
        print_json(
            {
                "claims": [{"name": c.name, "source": c.source, **f.to_dict()} for c, f in checked],
                "assumptions": [{"name": name, "reason": reason} for name, reason in ASSUMPTIONS],
            }
        )
    elif steps or latex:
        for claim, finding in checked:
            print_text(f"\n{'% ' if latex else ''}{claim.name} ({claim.source}): {finding.verdict}")
            print_steps(finding, latex)
    else:
        rows = [
            [c.name, c.source, (f.order_text or "").replace("log(1/eps)", "λ"), f.verdict]
            for c, f in checked
        ]
        print_table(
            ["claim", "source", "order, λ = ln(1/eps)", "verdict"], rows, text_columns=range(4)
        )
        print_text()
        print_table(["assumed, not proved", "why"], ASSUMPTIONS, text_columns=(0, 1))
    verdicts = {finding.verdict for _, finding in checked}
    return EXIT_CODES[next(v for v in ("refuted", "undecided", "proved") if v in verdicts)]

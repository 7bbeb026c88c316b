"""`ibc prove`."""

import click

from ibc.showing.progress import progress_bar
from ibc_cli import options
from ibc_cli.output import print_json, print_table, print_text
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
    verdicts = {finding.verdict for _, finding in checked}
    code = EXIT_CODES[next(v for v in ("refuted", "undecided", "proved") if v in verdicts)]
    if as_json:
        results = [
            {"name": c.name, "source": c.source, "weaker": c.weaker, **f.to_dict()}
            for c, f in checked
        ]
        assumed = [{"name": name, "reason": reason} for name, reason in ASSUMPTIONS]
        print_json({"claims": results, "assumptions": assumed})
        return code
    comment = "% " if latex else ""
    if steps or latex:
        for claim, finding in checked:
            print_text(f"{comment}{claim.name} ({claim.source}): {finding.verdict}")
            print_steps(finding, latex)
            print_text()
    else:
        rows = [
            [c.name, c.source, (f.order_text or "").replace("log(1/eps)", "λ"), f.verdict]
            for c, f in checked
        ]
        print_table(
            ["claim", "source", "order, λ = ln(1/eps)", "verdict"], rows, text_columns=range(4)
        )
        print_text()
    sources: dict[str, list[str]] = {}
    for claim in (claim for claim in claims if claim.weaker):
        sources.setdefault(str(claim.weaker), []).append(claim.source)
    weaker = [(", ".join(dict.fromkeys(names)), how) for how, names in sources.items()]
    _print_pairs(("weaker than the paper", "how"), weaker, latex)
    print_text()
    _print_pairs(("assumed, not proved", "why"), list(ASSUMPTIONS), latex)
    return code


def _print_pairs(headings: tuple[str, str], rows: list[tuple[str, str]], latex: bool) -> None:
    if latex:
        print_text("\n".join([f"% {headings[0]}:", *(f"%   {what}: {why}" for what, why in rows)]))
    else:
        print_table(headings, rows, text_columns=(0, 1))

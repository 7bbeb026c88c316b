"""What `prove` and `order` share."""

from typing import TYPE_CHECKING

import click

from ibc.showing.pages import page_of
from ibc_cli.output import NO, UNDECIDED, print_text, show

if TYPE_CHECKING:
    from proofs_check import Finding

EXIT_CODES = {"proved": 0, "refuted": NO, "undecided": UNDECIDED}

latex_option = click.option("--latex", is_flag=True, help="Print the steps as LaTeX.")


def print_steps(finding: "Finding", latex: bool) -> None:
    """Print the steps as a numbered list."""
    if latex:
        items = [rf"\item {step.latex}" for step in finding.steps]
        print_text("\n".join([r"\begin{enumerate}", *items, r"\end{enumerate}"]))
    else:
        show(page_of(finding)[: len(finding.steps)])

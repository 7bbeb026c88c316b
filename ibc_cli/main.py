"""The entry point: finds the subcommand, and turns errors into messages and exit codes."""

import gc
import importlib
import logging
import os
import re
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any

import click

import algorithms
from ibc.core.errors import ABSOLUTE, IbcError, IbcWarning, InputError, unknown
from ibc.showing.table_cells import printable
from ibc_cli.output import FAILED, INTERRUPTED, show
from ibc_cli.streams import make_fail_safe

# Each is a module of `ibc_cli.commands`. The summaries stand here so that help imports none.
_SUMMARIES = {
    "run": "Estimate E f(X) on a schedule, counting every bit.",
    "estimate": "Estimate E f(X) to a tolerance, at the least cost.",
    "plan": "Give a run's exact counts without running it.",
    "replay": "Run an audit record again.",
    "problems": "List the ready-made problems.",
    "compare": "Compare the variants' bits, costs, times and errors.",
    "diagnose": "Report multilevel convergence, and the effect of q.",
    "profile": "Show where any Python program's randomness goes.",
    "audit": "Run your own algorithm, and count its bits and evaluations.",
    "analyse": "Find the exact law and expected cost of your own algorithm.",
    "derandomise": "Set a variant, or your algorithm, beside its derandomisation.",
    "adversary": "Fix a variant's bits, and fool it with a Lipschitz f.",
    "independence": "Decide whether a variant's rows are independent.",
    "order": "Find the exact order of a formula in eps or n, or of a recurrence.",
    "prove": "Prove the paper's asymptotic claims.",
}

# Options by which a user might ask for a relative tolerance.
_RELATIVE = re.compile(r"--?(r.?tol|tol.?rel|rel($|[-_]|ative|tol))", re.IGNORECASE)


class _Commands(click.Group):
    """Loads a subcommand's module only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_SUMMARIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _SUMMARIES:
            if ctx.resilient_parsing:  # a shell is completing the name
                return None
            raise click.UsageError(unknown("command", cmd_name, _SUMMARIES), ctx)
        command: click.Command = importlib.import_module(f"ibc_cli.commands.{cmd_name}").command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command is not None:
            trial = click.Context(command, ctx, name, resilient_parsing=True)
            typed = command.make_parser(trial).parse_args(list(rest))[2]
            for option in typed:
                if typed.count(option) > 1 and not option.multiple:
                    raise InputError(f"{option.opts[0]} is given twice. Keep one.")
        return name, command, rest

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_SUMMARIES.items()))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="ibc-sim")
def ibc() -> None:
    """Exact costs of randomised algorithms, in random bits and in function evaluations.

    Start with: ibc run call --eps 0.01
    """


def _say(kind: str, message: object) -> None:
    click.echo(f"{kind}: {printable(str(message))}", err=True)


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    _say("warning", message)


class _Notes(logging.Handler):
    """Prints what the library logs, each message once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self._said:
            self._said.add(record.getMessage())
            _say("note", record.getMessage())


def invoke(arguments: Sequence[str], is_alone: bool = False) -> int:
    """Run the command, and return its exit code. A subcommand returns its own, or None for 0.

    If it `is_alone`, the process ends with it.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("always", IbcWarning)
        warnings.showwarning = _show_warning
        try:
            return int(ibc.main(arguments, "ibc", standalone_mode=False, obj=is_alone) or 0)
        except click.ClickException as error:
            if isinstance(error, click.NoSuchOption) and _RELATIVE.match(error.option_name):
                error = click.UsageError(
                    f"No such option: {error.option_name}. {ABSOLUTE}", error.ctx
                )
            error.show()
        except click.Abort:
            _say("error", "interrupted.")
            return INTERRUPTED
        except algorithms.CostLimitError as error:
            show(error.plan, err=True)
            _say("error", error)
        except (IbcError, OSError) as error:
            _say("error", error)
        except MemoryError:
            _say("error", "the machine ran out of memory. Ask for less work or fewer workers.")
    return FAILED


def main() -> None:
    """The console script."""
    if sys.argv[1:2] == ["profile"]:  # the user's program gets the process as Python set it up
        sys.exit(invoke(sys.argv[1:], is_alone=True))
    out, _ = make_fail_safe("stdout"), make_fail_safe("stderr")
    logging.getLogger("algorithms").addHandler(_Notes())
    logging.getLogger("algorithms").setLevel(logging.INFO)
    # Loading numba makes many objects and no garbage. Collecting, then or at exit, wastes time.
    gc.set_threshold(200_000)
    code = invoke(sys.argv[1:])
    sys.stdout.flush()
    # A reader such as `head` may well leave early. Any other fault has lost the answer.
    if out.fault and not isinstance(out.fault, BrokenPipeError):
        _say("error", f"cannot write to standard output: {out.fault.strerror}.")
        code = FAILED
    # A normal exit would wait for threads that users' code left running at its time limit.
    if code == FAILED and sum(not each.daemon for each in threading.enumerate()) > 1:
        sys.stderr.flush()
        os._exit(code)
    gc.freeze()
    sys.exit(code)

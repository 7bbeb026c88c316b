"""The entry point: finds the subcommand, and turns errors into messages and exit codes."""

import importlib
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from algorithms import CostLimitError
from ibc.errors import IbcError, IbcWarning, unknown
from ibc_cli import commands
from ibc_cli.output import FAILED, INTERRUPTED, printable
from ibc_cli.tables import print_plan


class _Commands(click.Group):
    """Loads a subcommand's module only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in self.list_commands(ctx):
            raise click.UsageError(unknown("command", cmd_name, self.list_commands(ctx)), ctx)
        command: click.Command = importlib.import_module(f"{commands.__name__}.{cmd_name}").command
        return command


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


def invoke(arguments: Sequence[str]) -> int:
    """Run the command, and return its exit code. A subcommand returns its own, or None for 0."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", IbcWarning)
        warnings.showwarning = _show_warning
        try:
            return int(ibc.main(arguments, "ibc", standalone_mode=False) or 0)
        except click.ClickException as error:
            error.show()
        except click.Abort:
            _say("error", "interrupted.")
            return INTERRUPTED
        except CostLimitError as error:
            print_plan(error.plan, err=True)
            _say("error", error)
        except (IbcError, OSError) as error:
            _say("error", error)
        except MemoryError:
            _say("error", "the machine ran out of memory. Ask for less work or fewer workers.")
    return FAILED


def main() -> None:
    """The console script."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    sys.exit(invoke(sys.argv[1:]))

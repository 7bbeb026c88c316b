"""`ibc profile`."""

import contextlib
import json
import os
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import click

from ibc import InputError, Profile
from ibc.hooks.replacing import Function, Hooks
from ibc.model.algorithm_as_maps import Interruption
from ibc.showing.pages import page_of
from ibc_cli import options
from ibc_cli.programs import Program, wind_up

_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _Stopped(Interruption):
    """Ends the program at its limit. It is no `Exception`, so that its handlers let it pass."""


def _checked_output(output: str, *inputs: str | None) -> Path:
    path = Path(output).absolute()
    is_an_input = path.exists() and any(
        each and os.path.exists(each) and path.samefile(each) for each in inputs
    )
    if is_an_input or path.suffix == ".py":
        raise InputError(f"--output would write over {output}. Name a file for the JSON.")
    path.open("a").close()  # a file that cannot be written is refused before the program runs
    return path


def _report(found: Profile, output: Path | None, errors: IO[str]) -> None:
    from ibc.showing.terminal import print_page

    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):  # the program may have closed or replaced them
            stream.flush()
    with contextlib.suppress(OSError):
        print_page(["", *page_of(found)], errors)
    if output:
        output.write_text(json.dumps(found.to_dict(), indent=2) + "\n", encoding="utf-8")


@contextlib.contextmanager
def _before_a_sudden_end(report: Callable[[], None]) -> Iterator[None]:
    """Report also if the program ends by os._exit, by os.exec… or by a signal."""
    process = os.getpid()

    def ending(listener: object, original: Function, /, *arguments: Any, **more: Any) -> Any:
        if os.getpid() == process:
            report()
        return original(*arguments, **more)

    def terminate(number: int, _: object) -> None:
        restore()
        ending(None, signal.raise_signal, number)

    def restore() -> None:
        for number in _ENDING_SIGNALS:
            if signal.getsignal(number) is terminate:
                signal.signal(number, signal.SIG_DFL)

    for number in _ENDING_SIGNALS:
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, terminate)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=restore)
    with Hooks(lambda: ((os, name, ending) for name in ("_exit", "execv", "execve")), object):
        yield
    restore()


@click.command(context_settings={"allow_interspersed_args": False})
@click.option("-m", "is_a_module", is_flag=True, help="SCRIPT is a module, as for python -m.")
@click.option("--output", metavar="FILE", help="Also write the profile to this file, as JSON.")
@options.count_option("--seed", "Feed the program from this seed.")
@options.other_source_options
@options.count_option("--max-bits", "Stop the program at the line that passes this many bits.")
@click.argument("script")
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
@click.pass_obj
def command(
    is_alone: bool,
    is_a_module: bool,
    output: str | None,
    seed: int | None,
    tape: str | None,
    tape_format: str | None,
    entropy: bool,
    max_bits: int | None,
    script: str,
    arguments: tuple[str, ...],
) -> int:
    """Show where any Python program's randomness goes.

    This runs SCRIPT as Python would, so give it only code that you trust. It gets the numbers that
    it would get anyway, and keeps its output and its exit code. The table goes to standard error.

    With --seed, --tape or --entropy, all its generators draw from that source instead, and its own
    seeds have no effect. Our options stand before SCRIPT, and all that follows is the program's.
    """
    is_fed = entropy or (seed, tape, tape_format) != (None, None, None)
    source = options.read_source(seed, tape, tape_format, entropy) if is_fed else None
    program, process = Program(script, arguments, is_a_module), os.getpid()
    text, path = program.text(), _checked_output(output, script, tape) if output else None
    own = script.partition(".")[0] if is_a_module else os.path.join(os.getcwd(), script)
    found = Profile(source, max_bits, frozenset({own}), _Stopped)
    with contextlib.ExitStack() as stack:
        errors = sys.stderr
        if is_alone and errors:
            # The program may close or redirect its own.
            file = os.fdopen(os.dup(2), "w", encoding=errors.encoding, errors="backslashreplace")
            errors = stack.enter_context(file)
            stack.enter_context(
                _before_a_sudden_end(lambda: _report(found._so_far(), path, errors))
            )
        try:
            with found, program.surroundings(text is not None):
                code = program.run(text)
                if is_alone:
                    wind_up()
        finally:
            if os.getpid() == process:  # a child that it forked may come this far too
                _report(found, path, errors)
    return code

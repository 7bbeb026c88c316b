"""FILE.py:NAME: run a user's file, take an object from it, and show their exceptions as theirs."""

import contextlib
import importlib.machinery
import importlib.util
import os
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import click

from ibc import IbcError, InputError, Oracle
from ibc.core.errors import quoted, unknown
from ibc.core.package_shadowing import OURS, ROOT
from ibc.core.text_encodings import open_file
from ibc_cli.name_clashes import ClashingModules
from ibc_cli.options import count_option, together
from ibc_cli.output import print_text

oracle_option = click.option(
    "--oracle", metavar="FILE.py:NAME", help="f, as an Oracle or as a function of cost 1."
)

algorithm_options = together(click.argument("algorithm", metavar="FILE.py:NAME"), oracle_option)

time_limit_option = click.option(
    "--time-limit",
    type=float,
    default=60,
    show_default=True,
    metavar="SECONDS",
    help="The time allowed to walk the algorithm's tree.",
)

limit_options = together(
    count_option("--max-bits", "The most bits of a path, since its last state.  [default: 64]"),
    count_option("--max-evaluations", "The same limit for evaluations.  [default: 10000]"),
    count_option("--max-runs", "The most paths to follow.  [default: 2^17]"),
    count_option("--max-states", "The most states of a chain.  [default: 2^14]"),
    time_limit_option,
)


def names_code(argument: str) -> bool:
    """Say whether an argument is meant as FILE.py:NAME."""
    return argument.lower().endswith(".py") or ".py:" in argument.lower()


class UsersCode:
    """Loads users' files, each once."""

    def __init__(self) -> None:
        self._modules: dict[Path, ModuleType] = {}
        self.clashing = ClashingModules()

    def load(self, argument: str) -> Any:
        """Return the object that FILE.py:NAME names. NAME may have dots."""
        file, colon, name = argument.rpartition(":")
        if not (colon and file and all(part.isidentifier() for part in name.split("."))):
            raise InputError(
                f"expected FILE.py:NAME, a file and a function in it, not {quoted(argument)}."
            )
        found: Any = self._module(file)
        for part in name.split("."):
            if not hasattr(found, part):
                known = [each for each in dir(found) if not each.startswith("_")]
                raise InputError(f"in {file}: {unknown('name', part, known)}")
            found = getattr(found, part)
        return found

    def oracle(self, argument: str | None) -> Oracle | None:
        """Return the oracle that --oracle names, if it was given."""
        if argument is None:
            return None
        found = self.load(argument)
        if not (isinstance(found, Oracle) or callable(found)):
            raise InputError(f"--oracle must name an Oracle or a function, not {quoted(found)}.")
        return found if isinstance(found, Oracle) else Oracle(found)

    def _module(self, file: str) -> ModuleType:
        with open_file(file, "Python file") as opened:
            text, path = opened.read(), Path(file).resolve()
        if path not in self._modules:
            self.clashing.look_in(path.parent)
            sys.path.insert(0, str(path.parent))  # as for a script
            if path.stem in OURS and path.suffix == ".py" and path.parent != ROOT:
                return self.clashing.load(path.stem)
            # It keeps its own name, so that files beside it import it and not a second copy.
            is_free = path.stem.isidentifier() and path.stem not in sys.modules
            name = path.stem if is_free else f"_users_file_{len(self._modules)}"
            if getattr(sys.modules.get(path.stem), "__file__", None) == str(path):
                return sys.modules[path.stem]
            loader = importlib.machinery.SourceFileLoader(name, str(path))
            spec = importlib.util.spec_from_file_location(name, path, loader=loader)
            assert spec is not None
            module = self._modules[path] = sys.modules[name] = importlib.util.module_from_spec(spec)
            exec(loader.source_to_code(text, file), vars(module))  # noqa: S102 (as the help says)
        return self._modules[path]

    def forget(self) -> None:
        """Take the files out of Python's modules again."""
        for module in self._modules.values():
            sys.modules.pop(module.__name__, None)


@contextlib.contextmanager
def users_code() -> Iterator[UsersCode]:
    """Run users' code. What it prints goes to standard error, apart from the result."""
    code, folders, directory = UsersCode(), list(sys.path), os.getcwd()
    try:
        with contextlib.redirect_stdout(sys.stderr), code.clashing.redirecting_imports():
            yield code
    except (Exception, SystemExit) as error:
        shown = traceback.TracebackException.from_exception(error)
        if not _keep_users_frames(shown) and not isinstance(error, SyntaxError):
            raise
        if isinstance(error, IbcError):  # our message follows
            print_text("".join(shown.stack.format()).rstrip(), err=True)
            raise
        print_text("".join(shown.format()).rstrip(), err=True)
        raise IbcError(f"your code raised {type(error).__name__}, as shown above.") from None
    finally:
        code.forget()
        sys.path[:] = folders
        os.chdir(directory)


def _keep_users_frames(shown: traceback.TracebackException) -> bool:
    """Take our own frames out of a traceback, and say whether any are left."""
    folders = [os.path.join(each, "") for name in OURS for each in _folders_of(name)]
    ours = (*folders, "<frozen ", "<attrs ", contextlib.__file__)
    shown.stack[:] = [frame for frame in shown.stack if not frame.filename.startswith(ours)]
    for earlier in (shown.__cause__, shown.__context__):
        if earlier is not None:
            _keep_users_frames(earlier)
    return bool(shown.stack)


def _folders_of(package: str) -> list[str]:
    return list(getattr(sys.modules.get(package), "__path__", ()))

"""Run a script or a module in this process, as `python` would run it."""

import atexit
import builtins
import contextlib
import importlib.machinery
import os
import pkgutil
import runpy
import sys
import threading
import types
import warnings
from collections.abc import Iterator
from pathlib import Path

import attrs

from ibc.core.text_encodings import open_file
from ibc.hooks.replacing import HOOKING
from ibc.model.algorithm_as_maps import Interruption
from ibc.uncounted.reachable_generators import attributes_of
from ibc_cli.output import FAILED, INTERRUPTED


@attrs.frozen
class Program:
    """`target` is a module's name if it `is_a_module`, and else a file, a folder or a zip file."""

    target: str
    arguments: tuple[str, ...]
    is_a_module: bool

    def text(self) -> bytes | None:
        """Read the script. A module, a folder or a zip file has no text of its own."""
        if self.is_a_module or pkgutil.get_importer(self.target) is not None:
            return None
        with open_file(self.target, "script") as opened:
            return opened.read()

    @contextlib.contextmanager
    def surroundings(self, is_a_file: bool) -> Iterator[None]:
        """Give it its arguments, its import path and a new `__main__`, and then restore ours."""
        before = sys.argv, sys.path, list(sys.path), warnings.showwarning
        if is_a_file:
            folder = str(Path(self.target).resolve().parent)
        else:
            folder = os.getcwd() if self.is_a_module else os.path.abspath(self.target)
        sys.argv = ["-m" if self.is_a_module else self.target, *self.arguments]
        sys.path[: not sys.flags.safe_path] = [folder] * (not sys.flags.safe_path)
        hidden = _without_hidden_modules()
        sys.modules["__main__"] = types.ModuleType("__main__")
        warnings.showwarning = warnings._showwarning_orig  # type: ignore[attr-defined]
        try:
            yield
        finally:
            sys.argv, sys.path, sys.path[:], warnings.showwarning = before
            sys.modules.update(hidden)

    def run(self, text: bytes | None) -> int:
        """Run it within its `surroundings`, and return its exit code."""
        names = vars(sys.modules["__main__"])
        names |= {"__builtins__": builtins, "__annotations__": {}}
        try:
            if text is None:
                module = self.target if self.is_a_module else "__main__"
                runpy._run_module_as_main(module, self.is_a_module)  # type: ignore[attr-defined]
            else:
                file = os.path.join(os.getcwd(), self.target)
                loader = importlib.machinery.SourceFileLoader("__main__", file)
                names |= {"__file__": file, "__cached__": None, "__loader__": loader}
                exec(loader.source_to_code(text, file), names)  # noqa: S102 (as the help says)
        except SystemExit as stop:
            if stop.code is None or isinstance(stop.code, int):
                return stop.code or 0
            print(stop.code, file=sys.stderr)
            return 1
        except Interruption:
            return FAILED
        except BaseException as error:
            error.__traceback__ = _without_our_frames(error.__traceback__)
            sys.excepthook(type(error), error, error.__traceback__)
            return INTERRUPTED if isinstance(error, KeyboardInterrupt) else 1
        return 0


def wind_up() -> None:
    """Do what Python does before it exits: wait for threads, and call the functions of `atexit`."""
    with contextlib.suppress(KeyboardInterrupt):
        threading._shutdown()  # type: ignore[attr-defined]
    atexit._run_exitfuncs()


def _without_hidden_modules() -> dict[str, types.ModuleType]:
    """Take out `__main__`, and each of our modules for which the program would find its own."""

    def is_hidden(name: str) -> bool:
        loaded = getattr(attributes_of(sys.modules[name]).get("__spec__"), "origin", None)
        if loaded is None or not os.path.isabs(loaded):  # it is built in, or frozen
            return False
        found = importlib.machinery.PathFinder.find_spec(name)
        return bool(found and found.origin and not os.path.samefile(found.origin, loaded))

    packages = {name for name in list(sys.modules) if "." not in name and is_hidden(name)}
    names = [name for name in sys.modules if name.partition(".")[0] in {"__main__", *packages}]
    return {name: sys.modules.pop(name) for name in names}


def _without_our_frames(trace: types.TracebackType | None) -> types.TracebackType | None:
    """Drop the frames of the command and the hooks, and those that compiled a faulty script."""
    kept: list[types.TracebackType] = []
    while trace is not None:
        module = str(trace.tb_frame.f_globals.get("__name__"))
        is_ours_too = module.startswith((*HOOKING, "ibc_cli."))
        if not is_ours_too and (kept or not module.startswith(("importlib", "_frozen"))):
            kept.append(trace)
        trace = trace.tb_next
    for each in reversed(kept):
        trace = types.TracebackType(trace, each.tb_frame, each.tb_lasti, each.tb_lineno)
    return trace

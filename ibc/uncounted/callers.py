"""Find the line of the user's own code that a draw belongs to, and the function that it called."""

import os
import sys
import sysconfig
from collections.abc import Iterable
from types import CodeType, FrameType, FunctionType
from typing import Any, NamedTuple

from ibc.hooks.listeners import Inherited
from ibc.uncounted.reachable_generators import is_ours, is_users

_PYTHONS_FOLDER = os.path.join(sysconfig.get_path("stdlib"), "")
# Modules that draw only for names, keys and orders on which no result rests.
_HOUSEKEEPING = {
    "tempfile",
    "multiprocessing.connection",
    "multiprocessing.shared_memory",
    "rich.style",
    "sympy.core.assumptions",
}
_MOST_CODES = 1 << 14


# Flags for what lies between the user's line and a draw.
LIBRARY, IMPORT, UUID, HOUSEKEEPING = 1, 2, 4, 8


class Caller(NamedTuple):
    """`function` is the outermost public one of a library, or "". `through` has the flags."""

    file: str
    line: int
    function: str = ""
    through: int = 0

    @property
    def makes_a_name(self) -> bool:
        """Whether a library is drawing for a unique name."""
        both = UUID | LIBRARY
        return bool(self.through & HOUSEKEEPING) or self.through & both == both


NOWHERE = Caller("", 0)


class Callers:
    """Code is the user's unless it is installed, or Python's. `own` packages and files are too."""

    def __init__(self, own: frozenset[str] = frozenset()) -> None:
        self._own, self.default = own, NOWHERE
        # By the id of a code object: its flags or None if it is the user's, its name, and itself.
        self._codes: dict[int, tuple[int | None, str, CodeType]] = {}
        self._kept: dict[int, CodeType] = {}

    @classmethod
    def of(cls, functions: Iterable[Any]) -> "Callers":
        """Take the files of these functions for the user's, unless they are ours or Python's."""
        own = (each for each in functions if type(each) is FunctionType)
        packages = ((each, str(each.__module__).partition(".")[0]) for each in own)
        return cls(
            frozenset(
                each.__code__.co_filename
                for each, package in packages
                if not is_ours(package) and package not in sys.stdlib_module_names
            )
        )

    def with_own(self, frame: FrameType) -> Caller:
        """Take the frame's file for the user's, unless it is ours, and return its place."""
        if is_ours(str(frame.f_globals.get("__name__")).partition(".")[0]):
            return NOWHERE
        if frame.f_globals.get("__name__") not in sys.stdlib_module_names:
            self._own |= {frame.f_code.co_filename}
        return self.now(2)

    def now(self, skipped: int = 1, within: CodeType | None = None) -> Caller:
        """Return the caller of the running code. In a library's thread, that started the thread.

        The callers of the code `within` are not looked at.
        """
        try:
            frame: FrameType | None = sys._getframe(skipped)
        except ValueError:  # compiled code has called from a thread of its own
            frame = None
        function, through, codes = "", 0, self._codes
        while frame is not None:
            flags, name, code = codes.get(id(frame.f_code)) or self._described(frame)
            if flags is None:
                return tuple.__new__(Caller, (code.co_filename, frame.f_lineno, function, through))
            if flags < 0 or code is within:
                break
            function, through, frame = name or function, through | flags, frame.f_back
        start = STARTED_BY.get() or self.default
        return Caller(start.file, start.line, start.function or function, through)

    def is_the_users(self, code: CodeType) -> bool:
        """Say so of code that `now` has met. It is then kept, so that its id stays its own."""
        if self._codes.get(id(code), (0,))[0] is None and len(self._kept) < _MOST_CODES:
            self._kept[id(code)] = code
        return id(code) in self._kept

    def is_users(self, frame: FrameType) -> bool:
        """Say whether a frame runs the user's code."""
        return (self._codes.get(id(frame.f_code)) or self._described(frame))[0] is None

    def _described(self, frame: FrameType) -> tuple[int | None, str, CodeType]:
        if len(self._codes) > _MOST_CODES:
            self._codes.clear()
        code, module = frame.f_code, str(frame.f_globals.get("__name__"))
        package, flags = module.partition(".")[0], self._flags(code.co_filename, module)
        is_hidden = any(part[0] in "_<" for part in code.co_qualname.split(".")[:-1])
        is_hidden |= code.co_name[0] in "_<" and code.co_name not in ("__init__", "__call__")
        is_hidden |= package in ("threading", "concurrent") or code.co_filename[:1] == "<"
        name = f"{package}.{code.co_qualname.removesuffix('.__init__')}"
        is_named = bool(flags) or package in sys.stdlib_module_names
        self._codes[id(code)] = found = flags, name if is_named and not is_hidden else "", code
        return found

    def _flags(self, file: str, module: str) -> int | None:
        """Return None for the user's code, and −1 for the command's, beyond which there is none."""
        package = module.partition(".")[0]
        if file in self._own or package in self._own:
            return None
        if is_ours(package):
            return -1 if package == "ibc_cli" else 0
        if file.startswith("<frozen importlib"):
            return IMPORT
        is_generated = file.startswith("<") and (module == "None" or not is_users(module))
        is_installed = "-packages" + os.sep in file
        if not (is_generated or is_installed or file.startswith(_PYTHONS_FOLDER)):
            return None
        return int(
            LIBRARY * is_installed
            | UUID * (module == "uuid")
            | HOUSEKEEPING * (module in _HOUSEKEEPING)
        )


STARTED_BY = Inherited[Caller](lambda listener: listener.callers.now())


def place_of(file: str, line: int) -> str:
    """Write a place briefly: relative to the working folder if it lies in that."""
    if not file:
        return "(library code)"
    try:
        short = file.removeprefix(os.path.join(os.getcwd(), ""))
    except OSError:  # the program has removed the folder
        short = file
    return f"{os.path.basename(short) if len(short) > 40 else short}:{line}"

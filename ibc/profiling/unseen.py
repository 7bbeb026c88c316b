"""Notice what may draw without being counted: other processes, and generators in compiled code."""

import builtins
import ctypes
import io
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from typing import Any

from ibc.hooks.replacing import Function, Row
from ibc.profiling.counting import NUMBA, Counting
from ibc.sources.bit_source import BitSource
from ibc.uncounted.callers import IMPORT, place_of
from ibc.uncounted.generator_states import state_of

# Libraries with generators of their own.
_LIBRARIES = (
    *("torch", "jax", "tensorflow", "cupy", "mlx", "paddle", "taichi", "warp"),
    *("xgboost", "lightgbm", "catboost", "cv2", "faiss", "polars", "duckdb", "rustworkx"),
    *("nacl", "QuantLib", "mpi4py", "ray", "rpy2"),
)
_STARTING = ("system", "posix_spawn", "posix_spawnp")
_DEVICES = ("/dev/urandom", "/dev/random", "/dev/hwrng")
_C_GENERATORS = ("rand", "getentropy")


def _numba_state() -> object:
    return state_of(sys.modules.get("numba._helperlib"))


class Unseen:
    """The hooks that note such things in the tally."""

    def __init__(self, counting: Counting) -> None:
        self._counting, self._numba = counting, _numba_state()
        self.has_threads = False
        pools = sys.modules.get("multiprocessing")
        if pools and pools.active_children():
            self._counting.tally.has_children = True
            self._counting.tally.unseen["child processes that are older than the profile"] = None

    def _note(self, what: str) -> bool:
        """Note it unless an import does it, and say whether it was noted."""
        if is_noted := not (caller := self._counting.callers.now()).through & IMPORT:
            self._counting.tally.unseen[f"{what} at {place_of(*caller[:2])}"] = None
        return is_noted

    def _note_a_child(self) -> None:
        self._counting.tally.has_children |= self._note("a child process, started")

    def process(self, original: Function, /, *arguments: Any, **more: Any) -> Any:
        """A process is started."""
        self._note_a_child()
        return original(*arguments, **more)

    def fork(self) -> None:
        """The process is about to fork, so a child gets each generator that there is."""
        self._note_a_child()
        for own in [each for known in self._counting.known for each in list(known.values())]:
            self._counting.tally.hand_on(own.seeding)

    def opened(self, original: Function, /, *arguments: Any, **more: Any) -> Any:
        """A file is opened."""
        path = arguments[0] if arguments else more.get("file", more.get("path"))
        if isinstance(path, str | bytes | os.PathLike) and os.fsdecode(path) in _DEVICES:
            self._note(f"{os.fsdecode(path)}, opened")
        return original(*arguments, **more)

    def symbol(self, original: Function, library: Any, name: Any) -> Any:
        """A function is looked up in a C library."""
        if any(part in str(name).lower() for part in _C_GENERATORS):
            self._note(f"the C function {name}, loaded")
        return original(library, name)

    def source(self, original: Function, source: BitSource, bits: int) -> Any:
        """A bit source is drawn from."""
        if source is not self._counting.source:
            self._counting.tally.unseen["a BitSource, which keeps its own ledger"] = None
        return original(source, bits)

    def thread(self, original: Function, thread: Any) -> Any:
        """A thread is started. It has a generator of numba's to itself."""
        self.has_threads = True
        return original(thread)

    def of_libraries(self) -> Iterator[str]:
        """Yield a phrase for each library that is loaded, and may have drawn."""
        is_parallel = getattr(sys.modules.get("numba.np.ufunc.parallel"), "_is_initialized", 0)
        if is_parallel and self._counting.feed and self._counting.has_compiled_draws:
            self._counting.tally.shares_between_threads = True
        # If numba was loaded since, it asked the system for a seed when it first drew.
        if self._numba is not None and (
            self.has_threads or is_parallel or _numba_state() != self._numba
        ):
            yield NUMBA
        for name in _LIBRARIES:
            if name in sys.modules:
                yield f"{name}, which is loaded and has generators of its own"


def hooks() -> Iterator[Row]:
    """Yield the hooks whose listener is an `Unseen`."""
    yield subprocess.Popen, "_execute_child", Unseen.process
    yield from ((os, name, Unseen.process) for name in _STARTING if hasattr(os, name))
    if forking := sys.modules.get("_posixsubprocess"):  # multiprocessing and joblib call it
        yield forking, "fork_exec", Unseen.process
    if windows := sys.modules.get("_winapi"):
        yield windows, "CreateProcess", Unseen.process
    yield from ((module, "open", Unseen.opened) for module in (builtins, io, os))
    yield ctypes.CDLL, "__getitem__", Unseen.symbol
    yield BitSource, "require", Unseen.source
    yield threading.Thread, "start", Unseen.thread

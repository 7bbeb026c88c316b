"""Keep compiled code in the user's cache folder, and do without it where that cannot be written.

numba caches a function beside its source file, and misses edits to the files that it calls. So
each function is compiled as if it stood in an empty file of the cache folder, named by a digest of
everything that goes into it. That file is made once and never changed, and numba replaces its own
files atomically, so processes that start at the same time cannot harm each other.
"""

import contextlib
import functools
import hashlib
import logging
import os
import types
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import platformdirs

from algorithms.schemes import scheme
from ibc.expressions import numeric
from problems import formulas

_COMPILING = "compiling for this problem, which takes a few seconds the first time"


def cache_folder() -> Path:
    """Return the folder of IBC_CACHE_DIR, or else the platform's cache folder for this user."""
    return Path(os.environ.get("IBC_CACHE_DIR") or platformdirs.user_cache_dir("ibc-sim"))


@functools.cache
def _toolchain() -> bytes:
    # Schemes and readings reach the stepper as expressions, which are in its key.
    folders = Path(__file__).parent, Path(formulas.__file__).parent
    sources = [file for folder in folders for file in sorted(folder.glob("*.py"))]
    sources += [Path(module.__file__ or "") for module in (numeric, scheme)]
    versions = f"{numba.__version__} {llvmlite.binding.get_host_cpu_name()}"
    return b"".join(source.read_bytes() for source in sources) + versions.encode()


def compile_cached(
    function: Callable[..., Any],
    signature: Any,
    key: str = "",
    replaced: Mapping[str, Any] | None = None,
    *,
    as_c_function: bool = False,
) -> Any:
    """Compile `function` with some globals `replaced`, which `key` must describe in full."""
    digest = hashlib.sha256(_toolchain() + key.encode()).hexdigest()[:32]
    name = f"{function.__name__.strip('_')}_{digest}"

    def standing_in(filename: str) -> Any:
        # The name is part of the machine code's symbols, which must differ between problems.
        code = function.__code__.replace(co_filename=filename, co_name=name, co_qualname=name)
        return types.FunctionType(code, {**function.__globals__, **(replaced or {})})

    def build(filename: str, cache: bool) -> Any:
        copy = standing_in(filename)
        if as_c_function:
            return numba.cfunc(signature, cache=cache, error_model="numpy")(copy)
        return numba.njit(signature, cache=cache, nogil=True, error_model="numpy")(copy)

    source = cache_folder() / f"{name}.py"
    store = source.parent / "__pycache__"
    for _ in range(2):
        try:
            store.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(FileExistsError):
                source.touch(exist_ok=False)
            # NUMBA_CACHE_DIR moves numba's files, so it is asked where they are.
            store = Path(numba.njit(cache=True)(standing_in(str(source))).stats.cache_path)
            if not (checksums := _checksum_files(source, store)) or not all(
                map(Path.exists, checksums)
            ):
                _discard(source, store)
                logging.getLogger("algorithms").info(_COMPILING)
            compiled = build(str(source), cache=True)
        except Exception:  # a damaged cache fails in many ways; a real fault recurs below
            _discard(source, store)
            continue
        with contextlib.suppress(OSError):
            for checksum in _checksum_files(source, store):
                checksum.touch()
        return compiled
    logging.getLogger("algorithms").info(_COMPILING)
    return build(function.__code__.co_filename, cache=False)


def _checksum_files(source: Path, store: Path) -> list[Path]:
    """Return an empty file's name for the digest of each of numba's files.

    numba loads its files unchecked. One whose digest has no such file is damaged, or unfinished.
    """
    contents = (file.read_bytes() for file in store.glob(f"{source.stem}.*.nb[ic]"))
    return [source.with_suffix(f".{hashlib.sha256(each).hexdigest()[:32]}") for each in contents]


def _discard(source: Path, store: Path) -> None:
    with contextlib.suppress(OSError):
        for file in store.glob(f"{source.stem}.*.nb[ic]"):
            file.unlink()

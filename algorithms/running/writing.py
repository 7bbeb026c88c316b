"""Write a file whole or not at all, by renaming a temporary draft."""

import contextlib
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from ibc.core.errors import InputError
from ibc.core.text_encodings import FilePath

_DRAFTS = f".ibc-{'[0-9a-f]' * 12}.tmp"
_SECONDS_FOR_THE_LOCK = 2
# The age after which a draft counts as left over, in a folder that cannot be locked.
_SECONDS_UNTIL_STALE = 600


def check_writable(path: FilePath, kind: str) -> None:
    """Raise now if `write_atomically` would fail later. The file itself is not touched.

    Drafts that a killed process has left in its folder are removed.
    """
    if os.path.exists(path) and not (os.path.isfile(path) and os.access(path, os.W_OK)):
        raise InputError(
            f"cannot write the {kind} {os.fspath(path)!r}: it is read-only, or not an ordinary "
            "file. Choose another path."
        )
    with _draft_for(path, kind) as (draft, _, locked):
        for left in draft.parent.glob(_DRAFTS):
            with contextlib.suppress(OSError):
                if locked or time.time() - left.stat().st_mtime > _SECONDS_UNTIL_STALE:
                    left.unlink()
        draft.touch(exist_ok=False)


def write_atomically(
    path: FilePath, kind: str, data: bytes, check: Callable[[], None] = lambda: None
) -> None:
    """Replace the file in one step, so that a kill leaves the old content or the new.

    No other run writes in the folder between `check`, which may raise, and that step.
    """
    with _draft_for(path, kind) as (draft, target, _):
        check()
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)


@contextlib.contextmanager
def _lock(folder: Path) -> Iterator[bool]:
    """Hold the folder against other runs, where the system allows that. Yield whether it does."""
    with contextlib.ExitStack() as stack:
        deadline, locked = time.monotonic() + _SECONDS_FOR_THE_LOCK, False
        if sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):
                stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                while not locked and time.monotonic() < deadline:
                    try:
                        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        locked = True
                    except BlockingIOError:
                        time.sleep(0.005)
        yield locked


@contextlib.contextmanager
def _draft_for(path: FilePath, kind: str) -> Iterator[tuple[Path, Path, bool]]:
    """Yield a new name beside the file, the file's real path, and whether its folder is locked."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".ibc-{secrets.token_hex(6)}.tmp"
    with _lock(target.parent) as locked:
        try:
            with contextlib.suppress(FileNotFoundError):
                target.stat()  # a name that is too long fails here
            if os.fspath(path)[-1:] in ("", os.sep):
                raise IsADirectoryError(0, "it names no file")
            yield draft, target, locked
        except OSError as error:
            raise InputError(
                f"cannot write the {kind} {os.fspath(path)!r}: {error.strerror}. Choose a path in "
                "a folder that exists and that you may write to."
            ) from None
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()

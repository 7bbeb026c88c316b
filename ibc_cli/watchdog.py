"""End the command when users' code is stuck in a call that Python cannot interrupt."""

import contextlib
import faulthandler
import os
import sys
import threading
import traceback
from collections.abc import Iterator
from types import FrameType

from ibc.uncounted.reachable_generators import is_users
from ibc_cli.output import FAILED

# The seconds past the time limit after which a call that has not returned counts as stuck.
_GRACE_SECONDS = 4


def _runs_users_code(frame: FrameType) -> bool:
    modules = {each.f_globals.get("__name__") for each, _ in traceback.walk_stack(frame)}
    return any(map(is_users, modules - {"__main__"}))


@contextlib.contextmanager
def ending_when_stuck(limit: float) -> Iterator[None]:
    """Exit if, after `limit` seconds, this thread stays in one call for the grace period."""
    thread, done = threading.get_ident(), threading.Event()

    def watch() -> None:
        wait, place, seconds = limit, None, 0
        while seconds < _GRACE_SECONDS:
            # A call that holds the GIL blocks this thread too. faulthandler's timer runs anyway.
            with contextlib.suppress(OSError, ValueError, RuntimeError, OverflowError):
                faulthandler.dump_traceback_later(wait + 2 * _GRACE_SECONDS, file=2, exit=True)
            if done.wait(min(wait, threading.TIMEOUT_MAX)):
                return
            frame = sys._current_frames()[thread]
            is_stuck = place == (frame, frame.f_lasti) and _runs_users_code(frame)
            seconds = seconds + 1 if is_stuck else 0
            wait, place = 1, (frame, frame.f_lasti)
        print(
            f"\nerror: the call in {frame.f_code.co_filename}, line {frame.f_lineno}, went on past "
            "the time limit, and could not be interrupted. Shorten it, or raise --time-limit.",
            file=sys.stderr,
            flush=True,
        )
        os._exit(FAILED)

    watcher = threading.Thread(target=watch, daemon=True)
    if limit > 0:  # the analysis itself refuses any other limit
        watcher.start()
    try:
        yield
    finally:
        done.set()
        if watcher.ident:
            watcher.join()
            faulthandler.cancel_dump_traceback_later()

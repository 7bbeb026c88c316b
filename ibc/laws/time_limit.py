"""Raise an exception in code that has run for too long."""

import contextlib
import ctypes
import signal
import threading
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_CHECKS = 1.0
# A timer takes no longer delay than about this, which is three years.
_LONGEST_DELAY = 1e8


def interrupting(
    delay: float, is_due: Callable[[], bool], exception: type[BaseException]
) -> contextlib.AbstractContextManager[None]:
    """After the delay, ask every second whether to raise the exception in this thread.

    On the main thread of a POSIX system, if nothing else uses the alarm, this is done by a signal,
    which also ends a call that waits, such as `time.sleep`. Otherwise another thread does it, which
    can interrupt only Python code.
    """
    delay = min(max(delay, 0), _LONGEST_DELAY) + 0.01
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and hasattr(signal, "setitimer") and not signal.getitimer(signal.ITIMER_REAL)[0]:
        return _by_the_alarm(delay, is_due, exception)
    return _by_a_thread(delay, is_due, exception)


@contextlib.contextmanager
def _by_the_alarm(
    delay: float, is_due: Callable[[], bool], exception: type[BaseException]
) -> Iterator[None]:
    def on_alarm(*_: object) -> None:
        if is_due():
            raise exception

    before = signal.signal(signal.SIGALRM, on_alarm)
    signal.setitimer(signal.ITIMER_REAL, delay, _SECONDS_BETWEEN_CHECKS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL if before is None else before)


@contextlib.contextmanager
def _by_a_thread(
    delay: float, is_due: Callable[[], bool], exception: type[BaseException]
) -> Iterator[None]:
    thread, done = ctypes.c_ulong(threading.get_ident()), threading.Event()

    def poll() -> None:
        wait = min(delay, threading.TIMEOUT_MAX)
        while not done.wait(wait):
            wait = _SECONDS_BETWEEN_CHECKS
            if is_due():
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(exception))

    poller = threading.Thread(target=poll, daemon=True)
    poller.start()
    try:
        yield
    finally:
        done.set()
        poller.join()

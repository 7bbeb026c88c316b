"""Connect to a Dask scheduler, with prompt and clear errors. Only this file imports Dask."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

from ibc.core.errors import IbcError, InputError

_SECONDS_TO_CONNECT = 4
_SECONDS_FOR_A_WORKER = 10


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """Yield a client of the scheduler at `address`, which must have a worker."""
    # Dask and asyncio log tracebacks for what they also raise, which we report ourselves.
    before = logging.root.manager.disable
    logging.disable()
    try:
        with _client(address) as client:
            yield client
    finally:
        logging.disable(before)


@contextlib.contextmanager
def _client(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a scheduler needs Dask. Install ibc-sim with its extra: pip install '.[dask]'."
        ) from None
    if not address.strip():
        raise InputError("the scheduler's address is empty. Give one like tcp://127.0.0.1:8786.")
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except Exception as error:  # a bad address fails in as many ways as there are transports
        raise IbcError(
            f"cannot reach a Dask scheduler at {address!r} ({error}). Check the address, which "
            "looks like tcp://127.0.0.1:8786, and that `dask scheduler` runs there."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError:
            raise IbcError(
                f"the scheduler at {address!r} has no workers. Start one with `dask worker "
                f"{address}`, in an environment that has ibc-sim."
            ) from None
        try:
            yield client
        except (IbcError, MemoryError):
            raise
        except Exception as error:
            raise IbcError(
                f"the cluster failed: {type(error).__name__}: {error} Check that the scheduler "
                "is up and that every worker has this release of ibc-sim."
            ) from error

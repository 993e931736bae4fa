"""The connection that `--scheduler` asks for."""

import contextlib
import logging
from pathlib import Path
from typing import Any

from .printing import note


def connected(scheduler: str | None) -> Any:
    """A context that gives the Dask client, or None."""
    from ensemble import InputError

    if scheduler is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install the `dask` extra.") from None
    is_file = scheduler.endswith(".json")
    if is_file and not Path(scheduler).is_file():
        raise InputError(f"There is no scheduler file {scheduler}. Has the scheduler started?")
    try:
        client = (
            Client(scheduler_file=scheduler, timeout=10)
            if is_file
            else Client(scheduler, timeout=10)
        )
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
    # The loss of the scheduler is told in one line, and not in Dask's tracebacks.
    for name in ("distributed", "distributed.client", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    if not client.nthreads():
        note("The scheduler has no workers yet. Waiting for some to join.")
    return client

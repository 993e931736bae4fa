"""One writer at a time. A lock dies with its process, so a killed sweep leaves none behind."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

import filelock

from ..definition import InputError


@contextlib.contextmanager
def locked(store: Path, *, old_format: bool) -> Iterator[None]:
    """The lock file stands beside the store, where no reader of Zarr meets it."""
    store = store.resolve()
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(filelock.FileLock(store.with_name(f".{store.name}.lock"), timeout=0))
            # Release 0.1 locks zarr.json, and writes only the old format. That lock stops readers
            # on some shared disks, so otherwise it is only tried.
            with contextlib.ExitStack() as tried:
                (held if old_format else tried).enter_context(_flock(store / "zarr.json"))
        except (filelock.Timeout, BlockingIOError):
            raise InputError(
                f"{store} is in use by another process. Wait for it, or stop it."
            ) from None
        yield


@contextlib.contextmanager
def _flock(path: Path) -> Iterator[None]:
    with path.open("rb+") as file:
        if sys.platform != "win32":  # where release 0.1 could write no store
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield

"""One writer at a time, by a lock that a killed sweep does not keep.

A `flock` dies with its process. Some disks of clusters have none, and there the writer holds a
lease instead: a file that it touches every few seconds, and that lapses when it stops doing so.
"""

import contextlib
import errno
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import filelock

from ..definition import InputError

_LEASE_SECONDS = 30.0  # filelock needs all writers to agree on it, so it must not change
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)


@contextlib.contextmanager
def locked(store: Path, *, old_format: bool) -> Iterator[Callable[[], None]]:
    """Gives a function to call before each write, which raises an error if the lock was lost.

    The lock's file stands beside the store, where no reader of Zarr meets it.
    """
    store = store.resolve()
    lock = _by_flock(store, old_format) if _has_flock(store.parent) else _by_lease(store)
    with contextlib.ExitStack() as held:
        try:
            require_lock = held.enter_context(lock)
        except (filelock.Timeout, BlockingIOError):
            raise InputError(
                f"{store} is in use by another process. Wait for it, or stop it."
            ) from None
        yield require_lock


@contextlib.contextmanager
def _by_flock(store: Path, old_format: bool) -> Iterator[Callable[[], None]]:
    with (
        filelock.FileLock(store.with_name(f".{store.name}.lock"), timeout=0),
        (store / "zarr.json").open("rb+") as metadata,
    ):
        # Release 0.1 locks zarr.json, and writes only the old format. That lock stops readers
        # on some shared disks, so otherwise it is only tried.
        _flock(metadata)
        if not old_format:
            metadata.close()
        yield lambda: None  # a flock cannot be lost


@contextlib.contextmanager
def _by_lease(store: Path) -> Iterator[Callable[[], None]]:
    lease = filelock.SoftFileLease(
        store.with_name(f".{store.name}.lease"),
        lease_duration=_LEASE_SECONDS,
        timeout=1.25 * _LEASE_SECONDS,  # only waiting can tell a killed writer from a live one
        thread_local=False,  # any of the sweep's threads may write
    )

    def require_lease() -> None:
        owner = lease.owner
        if owner is None or owner.token != lease.token:
            raise InputError(
                f"This process has lost its lock on {store}, perhaps to another while it was "
                "suspended. It has stopped writing. Run the same command again to continue."
            )

    with lease:
        yield require_lease


def _has_flock(folder: Path) -> bool:
    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            _flock(file)
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            return False
    return True


def _flock(file: IO[bytes]) -> None:
    """Until the file is closed."""
    if sys.platform != "win32":  # where release 0.1 could write no store
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

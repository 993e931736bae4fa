"""A sweep's result as a Zarr store, which is filled in as members finish and can be continued.

A member counts as done once its `regime` is no longer "pending". Each chunk is replaced in one
step, and `regime` is written last, so no interruption can leave a result that is only half there.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..backends import joined, rows
from ..definition import InputError, explaining_callbacks
from ..measurement import WORDS
from ._checking import Results
from ._design import Grid
from ._files import check_output
from ._fingerprint import fingerprint
from ._labels import label_of
from ._lock import locked
from ._plan import Plan
from ._store_format import (
    PENDING,
    attributes_of,
    create,
    list_notes,
    names_in,
    note_in,
    require_same,
)

_SECONDS = 2.0  # between writes


class Store:
    """Each chunk holds a run of consecutive members, whatever the shape of the design."""

    def __init__(self, path: Path, plan: Plan, require_lock: Callable[[], None]) -> None:
        self._require_lock = require_lock
        self._plan, group = plan, zarr.open_group(path, mode="r+", use_consolidated=False)
        self._group, disk = group, names_in(attributes_of(path))
        self._varied = (
            {}
            if isinstance(plan.design, Grid)
            else {label_of(plan.model, n): n for n in plan.design.names}
        )
        self._arrays: dict[str, Any] = {
            name: group[disk.get(name, name)] for name in (*self._varied, *plan.variables[::-1])
        }
        regime, dims = self._arrays["regime"], len(plan.dims)
        self._shape, self._chunk = regime.shape[:dims], regime.chunks[:dims]
        self._each = plan.settings.replicates or 1
        self._held: list[tuple[np.ndarray, dict[str, np.ndarray]]] = []
        self._notes: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
        self._written = time.monotonic()
        self._open: dict[int, dict[str, np.ndarray]] = {}  # just written, so no need to read them

    def pending(self) -> Iterator[np.ndarray]:
        """The members that are not done, chunk by chunk."""
        first = 0
        while first < self._plan.design.size:
            regime = self._arrays["regime"][self._region(first)].reshape(-1, self._each)
            yield first + np.flatnonzero(regime[:, 0] == PENDING)
            first += len(regime)

    def add(self, results: Results) -> None:
        if len(results.member):
            self._held.append((results.member, self._plan.columns(results)))
            for name, words in self._plan.notes(results).items():
                self._notes.setdefault(name, []).append((results.member, words))
        if time.monotonic() - self._written > _SECONDS:
            self.flush()

    def flush(self) -> None:
        self._require_lock()
        while self._notes:
            name, parts = self._notes.popitem()
            members, words = map(np.concatenate, zip(*parts, strict=True))
            note_in(self._group, name, len(self._shape)).set_coordinate_selection(
                np.unravel_index(members, self._shape), words
            )
        if self._held:
            members, columns = joined(*self._held)
            index = np.array(np.unravel_index(members, self._shape))
            firsts = np.ravel_multi_index(
                index - index % np.array(self._chunk)[:, None], self._shape
            )
            self._open = {
                first: self._write(
                    first, members[firsts == first] - first, rows(columns, firsts == first)
                )
                for first in np.unique(firsts).tolist()
            }
        self._held, self._written = [], time.monotonic()

    def _write(
        self, first: int, places: np.ndarray, new: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        region = self._region(first)
        new["regime"] = WORDS[new["regime"].astype(int)]
        chunk = self._open.get(first)
        if chunk is None:
            chunk = {name: np.ascontiguousarray(self._arrays[name][region]) for name in new}
            values = self._plan.design.values(first, first + chunk["regime"].size // self._each)
            for label, name in self._varied.items():
                self._arrays[label][region] = values[name]
        for name in self._plan.variables[::-1]:
            chunk[name].reshape(-1, *new[name].shape[1:])[places] = new[name]
            self._arrays[name][region] = chunk[name]
        return chunk

    def _region(self, first: int) -> tuple[slice, ...]:
        corner = np.unravel_index(first, self._shape)
        return tuple(
            slice(int(i), int(i) + size) for i, size in zip(corner, self._chunk, strict=True)
        )


@contextlib.contextmanager
def open_store(path: Any, plan: Plan) -> Iterator[Store]:
    """Create the store, or continue it if it is this sweep's, and lock it."""
    path = check_output(path, [".zarr"])
    with explaining_callbacks():
        model = fingerprint(plan.model)
    if not plan.dims:
        raise InputError("A store needs a design that varies something.")
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        create(path, plan, model)
    require_same(path, plan, model)
    with locked(path, old_format=attributes_of(path)["format_version"] == 1) as require_lock:
        for leftover in path.rglob("*.partial"):
            leftover.unlink()
        store = Store(path, plan, require_lock)
        try:
            yield store
        finally:
            store.flush()
            list_notes(path)

"""A sweep's result as a Zarr store, which is filled in as members finish and can be continued.

A member counts as done once its `regime` is no longer "pending". Each chunk is replaced in one
step, and `regime` is written last, so no interruption can leave a result that is only half there.
"""

import contextlib
import dataclasses
import json
import math
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ..definition import InputError
from ..measurement import WORDS, probe_names
from ._checking import Results
from ._design import Grid
from ._files import check_output
from ._fingerprint import fingerprint, same_model
from ._labels import label_of
from ._plan import NOTES, Plan

FORMAT, VERSION = "popcycles sweep", 1
PENDING = "pending"
_CHUNK = 16_384  # members, at most
_SECONDS = 2.0  # between writes


class Store:
    """Each chunk holds a run of consecutive members, whatever the shape of the design."""

    def __init__(self, path: Path, plan: Plan) -> None:
        self._plan, group = plan, zarr.open_group(path, mode="r+", use_consolidated=False)
        self._group = group
        self._varied = (
            {}
            if isinstance(plan.design, Grid)
            else {label_of(plan.model, n): n for n in plan.design.names}
        )
        self._arrays: dict[str, Any] = {
            name: group[name] for name in (*self._varied, *plan.variables[::-1])
        }
        self._shape, self._chunk = self._arrays["regime"].shape, self._arrays["regime"].chunks
        self._held: list[tuple[np.ndarray, np.ndarray]] = []
        self._notes: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
        self._written = time.monotonic()
        self._open: dict[int, dict[str, np.ndarray]] = {}  # just written, so no need to read them

    def pending(self) -> Iterator[np.ndarray]:
        """The members that are not done, chunk by chunk."""
        first = 0
        while first < self._plan.design.size:
            regime = self._arrays["regime"][self._region(first)].ravel()
            yield first + np.flatnonzero(regime == PENDING)
            first += len(regime)

    def add(self, results: Results) -> None:
        if len(results.member):
            self._held.append((results.member, self._plan.rows(results)))
            for name, words in self._plan.notes(results).items():
                self._notes.setdefault(name, []).append((results.member, words))
        if time.monotonic() - self._written > _SECONDS:
            self.flush()

    def flush(self) -> None:
        while self._notes:
            name, parts = self._notes.popitem()
            members, words = map(np.concatenate, zip(*parts, strict=True))
            self._note(name).set_coordinate_selection(np.unravel_index(members, self._shape), words)
        if self._held:
            members, rows = (
                np.concatenate(part, axis=-1) for part in zip(*self._held, strict=True)
            )
            index = np.array(np.unravel_index(members, self._shape))
            firsts = np.ravel_multi_index(
                index - index % np.array(self._chunk)[:, None], self._shape
            )
            self._open = {
                first: self._write(
                    first, members[firsts == first] - first, rows[:, firsts == first]
                )
                for first in np.unique(firsts).tolist()
            }
        self._held, self._written = [], time.monotonic()

    def list_notes(self) -> None:
        """So that readers see them. This replaces the file that is locked, so it comes last."""
        listed = zarr.open_group(self._group.store, mode="r")
        if any(name in self._group and name not in listed for name in NOTES):
            _consolidate(self._group.store)

    def _note(self, name: str) -> Any:
        if name not in self._group:
            like = self._arrays["regime"]
            self._group.create_array(
                name,
                shape=like.shape,
                chunks=like.chunks,
                dtype=str,
                fill_value=NOTES[name],
                attributes=dict(like.attrs),
                dimension_names=self._plan.dims,
            )
        return self._group[name]

    def _write(self, first: int, places: np.ndarray, rows: np.ndarray) -> dict[str, np.ndarray]:
        region, new = self._region(first), dict(zip(self._plan.variables, rows, strict=True))
        new["regime"] = WORDS[new["regime"].astype(int)]
        chunk = self._open.get(first)
        if chunk is None:
            chunk = {name: np.ascontiguousarray(self._arrays[name][region]) for name in new}
            values = self._plan.design.values(first, first + chunk["regime"].size)
            for label, name in self._varied.items():
                self._arrays[label][region] = values[name]
        for name in self._plan.variables[::-1]:
            chunk[name].reshape(-1)[places] = new[name]
            self._arrays[name][region] = chunk[name]
        return chunk

    def _region(self, first: int) -> tuple[slice, ...]:
        corner = np.unravel_index(first, self._shape)
        return tuple(
            slice(int(i), int(i) + size) for i, size in zip(corner, self._chunk, strict=True)
        )


def continuing(path: Any, plan: Plan) -> Plan:
    """`plan`, to suit a store from release 0.1: with fixed steps, and no rates of totals."""
    path = check_output(path, [".zarr"])
    stored = _attributes(path)
    if stored.get("format") != FORMAT:
        return plan
    rates = tuple(name for name in probe_names(plan.model) if name.endswith("_rate"))
    plan = dataclasses.replace(
        plan, omitted=() if all((path / x).exists() for x in rates) else rates
    )
    if "backend" in stored or plan.settings.solver != "auto":
        return plan
    return dataclasses.replace(plan, settings=dataclasses.replace(plan.settings, solver="fixed"))


@contextlib.contextmanager
def open_store(path: Any, plan: Plan) -> Iterator[Store]:
    """Create the store, or continue it if it is this sweep's, and lock it."""
    import fcntl

    path, model = check_output(path, [".zarr"]), fingerprint(plan.model)
    if not plan.dims:
        raise InputError("A store needs a design that varies something.")
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        _create(path, plan, model)
    _require_same(path, plan, model)
    # The lock dies with the process, so a killed sweep leaves none behind.
    with (path / "zarr.json").open("rb+") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{path} is in use by another process. Wait for it, or stop it."
            ) from None
        for leftover in path.rglob("*.partial"):
            leftover.unlink()
        store = Store(path, plan)
        try:
            yield store
        finally:
            store.flush()
            store.list_notes()


def _create(path: Path, plan: Plan, model: dict[str, Any]) -> None:
    shape, chunk = tuple(plan.design.dims.values()), list[int]()
    for i, size in reversed(list(enumerate(shape))):  # whole trailing axes, then part of one
        chunk.insert(0, max(1, min(size, _CHUNK // math.prod(shape[i + 1 :]))))
    attributes = {"format": FORMAT, "format_version": VERSION, "fingerprint": json.dumps(model)}
    is_grid = isinstance(plan.design, Grid)
    coordinates = plan.coordinates(dict.fromkeys(plan.design.names))
    listed = {} if is_grid else {"coordinates": " ".join(coordinates)}
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
        new = Path(folder, path.name)
        group = zarr.create_group(new, zarr_format=3, attributes=plan.attributes | attributes)

        def create(name: str, dtype: Any, about: dict[str, Any]) -> None:
            blank = PENDING if dtype is str else np.nan
            layout: dict[str, Any] = {
                "shape": shape,
                "chunks": tuple(chunk),
                "dimension_names": plan.dims,
            }
            group.create_array(name, dtype=dtype, fill_value=blank, attributes=about, **layout)

        for name in plan.variables:
            create(
                name,
                str if name == "regime" else plan.settings.precision,
                plan.variable_attributes(name) | listed,
            )
        for name, (dim, values, about) in coordinates.items():
            if is_grid:
                group.create_array(
                    name, data=values, dimension_names=[dim], attributes=about, fill_value=np.nan
                )
            else:
                create(name, "float64", about)
        _consolidate(new)
        try:
            new.rename(path)
        except OSError:
            if not path.exists():  # otherwise another process has just made it
                raise


def _consolidate(store: Any) -> None:
    with warnings.catch_warnings(action="ignore"):  # that this is an extension of the format
        zarr.consolidate_metadata(store)


def _attributes(path: Path) -> dict[str, Any]:
    try:
        return json.loads((path / "zarr.json").read_text(encoding="utf-8"))["attributes"]
    except (OSError, ValueError, KeyError):
        return {}


def _require_same(path: Path, plan: Plan, model: dict[str, Any]) -> None:
    remedy = "It is left as it is. Choose another name, or delete it."
    stored = _attributes(path)
    if stored.get("format") != FORMAT:
        raise InputError(f"{path} exists, and is not the store of a sweep. {remedy}")
    if stored["format_version"] > VERSION:
        raise InputError(
            f"{path} has format version {stored['format_version']}, and this release reads up to "
            f"{VERSION}. Upgrade popcycles."
        )
    if difference := next(_differences(path, stored, plan, model), None):
        raise InputError(f"{path} was made for another sweep: {difference}. {remedy}")


def _differences(
    path: Path, stored: dict[str, Any], plan: Plan, model: dict[str, Any]
) -> Iterator[str]:
    if stored["model"] != plan.model.name:
        yield f"its model is {stored['model']}"
    for kind in ("choices", "design", "params", "settings"):
        old, new = json.loads(stored[kind]), json.loads(plan.attributes[kind])
        # A setting that a later release adds is not in an older store, and is no difference.
        for key in [key for key in old if old[key] != new.get(key)]:
            both = f"it has {key} = {old[key]}, not {new.get(key)}"
            yield "its design differs" if kind == "design" else both
    if not same_model(json.loads(stored["fingerprint"]), model):
        yield "the model's equations have been edited since"
    varied = {label_of(plan.model, name) for name in plan.design.names}
    if {about.parent.name for about in path.glob("*/zarr.json")} - varied - set(NOTES) != set(
        plan.variables
    ):
        yield "it has other variables"

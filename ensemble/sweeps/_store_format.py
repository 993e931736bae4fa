"""What a store holds on disk: making one, opening one, and telling whether it is this sweep's."""

import dataclasses
import itertools
import json
import math
import re
import tempfile
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..definition import InputError
from ..measurement import WORDS, probe_names
from ._design import Grid
from ._files import PathLike, check_output
from ._fingerprint import same_model
from ._labels import label_of
from ._plan import NOTES, Plan

if TYPE_CHECKING:
    import xarray as xr

FORMAT, VERSION = "popcycles sweep", 2
PENDING = "pending"
_CHUNK = 16_384  # members, at most
_NOTE = "U200"
_CONVERTED = 10**7  # members of a store of version 1, up to which its words are read when it opens
_DEVICES = re.compile(
    r"con|prn|aux|nul|com\d|lpt\d"
)  # which Windows does not let a folder be called


def load(path: PathLike) -> "xr.Dataset":
    """Open a sweep's store, to be read as it is needed, with each variable under its own name."""
    import xarray as xr

    path = Path(path).expanduser()
    _require_readable(path, stored := attributes_of(path), "")
    result = xr.open_zarr(path, chunks=None)
    result = result.rename({disk: own for own, disk in names_in(stored).items()})
    if result.regime.size > _CONVERTED:
        return result
    # xarray cannot mix version 1's strings with NaN, as `where` must.
    words = {k: x.astype(object) for k, x in result.items() if x.dtype.kind == "T"}
    return result.assign(words)


def attributes_of(path: Path) -> dict[str, Any]:
    try:
        return json.loads((path / "zarr.json").read_text(encoding="utf-8"))["attributes"]
    except (OSError, ValueError, KeyError):
        return {}


def names_in(stored: dict[str, Any]) -> dict[str, str]:
    """What each variable is called on disk, where that differs."""
    return json.loads(stored.get("names", "{}"))


def continuing(path: Any, plan: Plan) -> Plan:
    """`plan`, to suit a store from release 0.1: with fixed steps, and no rates of totals."""
    path = check_output(path, [".zarr"])
    stored = attributes_of(path)
    if stored.get("format") != FORMAT:
        return plan
    rates = tuple(name for name in probe_names(plan.model) if name.endswith("_rate"))
    plan = dataclasses.replace(
        plan,
        omitted=() if all((path / names_in(stored).get(x, x)).exists() for x in rates) else rates,
    )
    if "backend" in stored or plan.settings.solver != "auto":
        return plan
    return dataclasses.replace(plan, settings=dataclasses.replace(plan.settings, solver="fixed"))


def create(path: Path, plan: Plan, model: dict[str, Any]) -> None:
    import zarr

    shape, chunk = tuple(plan.design.dims.values()), list[int]()
    most = _CHUNK // (plan.settings.replicates or 1)
    for i, size in reversed(list(enumerate(shape))):  # whole trailing axes, then part of one
        chunk.insert(0, max(1, min(size, most // math.prod(shape[i + 1 :]))))
    is_grid, coordinates = (
        isinstance(plan.design, Grid),
        plan.coordinates(dict.fromkeys(plan.design.names)),
    )
    disk = _on_disk([*NOTES, *plan.variables, *coordinates])
    attributes = {"format": FORMAT, "format_version": VERSION, "fingerprint": json.dumps(model)}
    attributes["names"] = json.dumps({own: name for own, name in disk.items() if own != name})
    listed = {} if is_grid else {"coordinates": " ".join(disk[name] for name in coordinates)}
    layout: dict[str, Any] = {"shape": shape, "chunks": tuple(chunk)}
    layout["dimension_names"] = [disk.get(dim, dim) for dim in plan.dims]
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder, _quietly():
        new = Path(folder, path.name)
        group = zarr.create_group(new, zarr_format=3, attributes=plan.attributes | attributes)
        for name in plan.variables:
            dtype, blank = (
                (WORDS.dtype, PENDING) if name == "regime" else (plan.settings.precision, np.nan)
            )
            about: Any = plan.variable_attributes(name) | listed
            own = plan.own_dims(name)
            more = {"shape": own.values(), "chunks": own.values(), "dimension_names": own}
            whole: Any = {key: (*layout[key], *more[key]) for key in layout}
            group.create_array(disk[name], dtype=dtype, fill_value=blank, attributes=about, **whole)
        for name, (dim, values, about) in coordinates.items():
            if values is None:  # written with the members
                group.create_array(
                    disk[name], dtype="float64", fill_value=np.nan, attributes=about, **layout
                )
            else:
                blank = "" if name in plan.labels else np.nan
                known = {
                    "data": values,
                    "dimension_names": [disk.get(dim, dim)],
                    "fill_value": blank,
                }
                group.create_array(disk[name], attributes=about, **known)
        zarr.consolidate_metadata(new)
        try:
            new.rename(path)
        except OSError:
            if not path.exists():  # otherwise another process has just made it
                raise


def note_in(group: Any, name: str, dims: int) -> Any:
    """The array for one of the `NOTES`, over so many `dims`. It is made when it is first needed."""
    if name not in group:
        like = group["regime"]
        layout = {
            "shape": like.shape[:dims],
            "chunks": like.chunks[:dims],
            "dimension_names": like.metadata.dimension_names[:dims],
        }
        with _quietly():
            group.create_array(
                name, dtype=_NOTE, fill_value=NOTES[name], attributes=dict(like.attrs), **layout
            )
    return group[name]


def list_notes(path: Path) -> None:
    """So that readers see them. This replaces the file that release 0.1 locks, so it comes last."""
    import zarr

    listed = zarr.open_group(path, mode="r")
    if any((path / name).exists() and name not in listed for name in NOTES):
        with _quietly():
            zarr.consolidate_metadata(path)


def _quietly() -> Any:
    """Zarr warns that text of a fixed length, and the list of arrays, extend its format."""
    return warnings.catch_warnings(action="ignore")


def _on_disk(names: list[str]) -> dict[str, str]:
    """Names that differ on any disk, even one that ignores case, and that hold no space."""
    found, taken = dict[str, str](), set[str]()

    def folded(name: str) -> str:
        return unicodedata.normalize("NFKC", name).casefold()

    for name in dict.fromkeys(names):
        plain = re.sub(r"\W", "_", name)
        numbered = (x for i in itertools.count(2) if (x := f"{plain}_{i}") not in names)
        found[name] = next(
            x
            for x in itertools.chain([plain], numbered)
            if folded(x) not in taken and not _DEVICES.fullmatch(folded(x))
        )
        taken.add(folded(found[name]))
    return found


def _require_readable(path: Path, stored: dict[str, Any], remedy: str) -> None:
    if stored.get("format") != FORMAT:
        fault = "exists, and is not the store of a sweep" if path.exists() else "does not exist"
        raise InputError(f"{path} {fault}. {remedy}".strip())
    if stored["format_version"] > VERSION:
        raise InputError(
            f"{path} has format version {stored['format_version']}, and this release reads up to "
            f"{VERSION}. Upgrade popcycles."
        )


def require_same(path: Path, plan: Plan, model: dict[str, Any]) -> None:
    remedy = "It is left as it is. Choose another name, or delete it."
    _require_readable(path, stored := attributes_of(path), remedy)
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
    own = {disk: name for name, disk in names_in(stored).items()}
    present = {own.get(about.parent.name, about.parent.name) for about in path.glob("*/zarr.json")}
    varied = {label_of(plan.model, name) for name in plan.design.names}
    if present - varied - set(NOTES) != {*plan.variables, *plan.labels}:
        yield "it has other variables"

"""Output files, which appear whole or not at all."""

import contextlib
import os
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..definition import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

PathLike = str | os.PathLike[str]
TABLES = (".csv", ".nc")
PICTURES = (".png", ".svg", ".pdf")


def check_output(path: PathLike, suffixes: Collection[str]) -> Path:
    """Refuse a file that could not be written, so that no work is wasted on it."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: its name must end in {' or '.join(suffixes)}.")
    try:
        if path.is_dir() and path.suffix.lower() != ".zarr":
            raise InputError(f"Cannot write {path}: it is a folder.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only.")
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    return path


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Gives a file to write, which takes the place of `path` only once it is complete."""
    path = Path(path).resolve()
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
        partial = Path(folder, path.name)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            partial.chmod(path.stat().st_mode)
        partial.replace(path)


def save(result: "xr.Dataset", path: PathLike) -> None:
    """Write a sweep or a simulation as NetCDF (`.nc`), or as CSV with a row for each point."""
    path = check_output(path, TABLES)
    if words := {
        k: x.astype(object) for k, x in result.items() if x.dtype.kind in "TUO" and x.encoding
    }:
        result = result.assign(words).drop_encoding()  # as a store gives them
    if path.suffix.lower() == ".nc":
        with replacing(path) as partial:
            result.to_netcdf(partial, engine="h5netcdf")
        return
    if (
        "peaks" in result.data_vars and "peak" in result.peaks.dims
    ):  # a column for each, to keep one row for each member
        each = {f"peak_{i + 1}": result.peaks.isel(peak=i) for i in range(result.sizes["peak"])}
        result = result.drop_vars("peaks").assign(each)
    labels = [*(name for name in result.dims if name in result.coords), *result.coords]
    columns = list(dict.fromkeys([*labels, *result.data_vars]))
    order = [str(dim) for dim in next(iter(result.data_vars.values())).dims]
    order += [str(dim) for dim in result.dims if dim not in order]
    if "replicate" in result.dims and "replicate" not in columns:
        columns.insert(len(dict.fromkeys(labels)), "replicate")
    flat = result.to_dataframe(order) if order else result.expand_dims("member").to_dataframe()
    save_table(flat.reset_index()[columns], path)


def save_table(table: "pd.DataFrame", path: PathLike) -> None:
    """Write CSV in which a spreadsheet takes no text for a formula."""
    table = table.rename(columns=_inert)
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(_inert)
    with replacing(check_output(path, [".csv"])) as partial:
        table.to_csv(partial, index=False)


def _inert(value: Any) -> Any:
    risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{value}" if risky else value

"""One `save` and one `load`, for results of every kind."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import ensemble
import fitting
from ensemble import InputError, Model
from ensemble.sweeps import PathLike, save_table
from fitting.likelihood import read_tree


def save(result: Any, path: PathLike) -> None:
    """Write a result. The file appears whole or not at all.

    A sweep or a simulation goes to `.nc` or `.csv`, a fit to `.json`, a posterior to `.nc`, a
    target to `.toml`, a table to `.csv`, and a figure to `.png`, `.svg` or `.pdf`.
    """
    if isinstance(result, xr.Dataset):
        ensemble.save(result, path)
    elif isinstance(result, fitting.Target):
        result.save(path)
    elif isinstance(result, pd.DataFrame):
        unnamed = isinstance(result.index, pd.RangeIndex) and result.index.name is None
        save_table(result.reset_index(drop=unnamed), path)
    elif hasattr(result, "savefig"):
        ensemble.plot.save(result, path)
    else:
        fitting.save(result, path)


def load(path: PathLike, model: Model | Sequence[Model] | None = None) -> Any:
    """Open a sweep's store, a `.nc` file, a fit or a target.

    A fit needs its `model`, unless that is built in. For files of counts, use `series.load`.
    """
    path = Path(path).expanduser()
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    if path.is_dir():
        return ensemble.load(path)
    match path.suffix.lower():
        case ".json":
            return fitting.load(path, model)
        case ".toml":
            return fitting.targets.load(path)
        case ".nc":
            tree = read_tree(path)
            return tree if tree.children else tree.to_dataset()
    raise InputError(
        f"{path} is no store, and no .nc, .json or .toml file. Read counts with `series.load`, "
        "and other tables with pandas."
    )

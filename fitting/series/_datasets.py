"""Published series by name, with their credit and terms."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ensemble import InputError
from ensemble.definition import unknown
from ensemble.sweeps import PathLike

from . import _gpdd
from ._sources import ISLE_ROYALE, fetch
from .reading import matching, read


class DataSet(NamedTuple):
    about: str
    credit: str
    terms: str
    load: Callable[[], pd.DataFrame]
    notes: tuple[str, ...] = ()


def _file(name: str, **renamed: str) -> pd.DataFrame:
    table = read(fetch(name))
    return table[list(renamed.values())].set_axis(list(renamed), axis=1) if renamed else table


def _kluane() -> pd.DataFrame:
    lynx, coyote = (read(fetch(f"Chan_2017_{x}h.csv"), time="rows") for x in "lc")
    table = pd.DataFrame({"hare": lynx.Nprey, "lynx": lynx.Npredator, "coyote": coyote.Npredator})
    return table.set_axis(np.arange(1987.0, 1997)) / 1e4


def _maclulich() -> pd.DataFrame:
    return _file("Hare.rda", hare="Hare").join(_file("Lynx.rda", lynx="Lynx"))


def _blowflies() -> pd.DataFrame:
    table = pd.read_csv(fetch("blowflies.csv"), sep=";", dtype=float).query("set == 4")
    return pd.DataFrame({"adults": table.set_index("day")["count"]})


def _from_database(**numbers: int) -> Callable[[], pd.DataFrame]:
    return lambda: pd.DataFrame({name: _gpdd.series(n).iloc[:, 0] for name, n in numbers.items()})


_ISLE_ROYALE = "The Wolves and Moose of Isle Royale project (Vucetich and Peterson)"
_ELTON = f"Elton and Nicholson 1942; from {_gpdd.CREDIT}"
_REGIONS = (
    "west mackenzie athabasca west_central upper_saskatchewan winnipeg north_central james_bay "
    "lakes gulf"
)

DATA_SETS = {
    "isle-royale": DataSet(
        "wolves and moose, kill rates and more, 1959-2019",
        *(_ISLE_ROYALE, "from a GPL-3 repository; cite the project"),
        functools.partial(_file, ISLE_ROYALE),
    ),
    "isle-royale-2008": DataSet(
        "the census to 2008, before the moose counts were revised",
        *(f"{_ISLE_ROYALE}; from the R package MARSS", "GPL-2"),
        functools.partial(_file, "isleRoyal_MARSS1.0.rda", wolves="Wolf", moose="Moose"),
    ),
    "kluane": DataSet(
        "hares, lynx and coyotes per hectare, in ten winters",
        *("Chan et al. 2017, Ecology 98:1787", "from an MIT repository; cite the study"),
        _kluane,
        (
            "The files give no years or units. 1987/88 to 1996/97, and per 100 km2, are "
            "inferred from other series.",
        ),
    ),
    "hudson-bay": DataSet(
        "hare and lynx pelts in thousands, 1900-1920",
        *("Hudson's Bay Company records; from Stan's example models", "not stated"),
        functools.partial(_file, "hudson-bay-lynx-hare.csv", hare="Hare", lynx="Lynx"),
    ),
    "hudson-bay-maclulich": DataSet(
        "hare and lynx pelts in thousands, 1845-1935",
        *("MacLulich, by way of Odum; from the R package astsa", "GPL-2 or later"),
        _maclulich,
    ),
    "hudson-bay-leigh": DataSet(
        "hare and lynx pelts, 1847-1903",
        *(f"Leigh 1968; from {_gpdd.CREDIT}", "CC0"),
        _from_database(hare=2721, lynx=2722),
        (
            "The hares are from James Bay and the lynx from all of Canada, so their lag is "
            "not that of one place.",
        ),
    ),
    "mackenzie-lynx": DataSet("lynx pelts, 1821-1934", _ELTON, "CC0", _from_database(lynx=9371)),
    "lynx-regions": DataSet(
        "lynx pelts in ten regions, 1821-1939",
        *(_ELTON, "CC0"),
        _from_database(**dict(zip(_REGIONS.split(), range(9370, 9380), strict=True))),
    ),
    "barrow-lemmings": DataSet(
        "brown lemmings at Point Barrow, 1955-1974",
        _gpdd.CREDIT,
        "CC0",
        _from_database(lemming=9954),
    ),
    "blowflies": DataSet(
        "adult sheep blowflies in one cage, every other day",
        *("Nicholson 1957; from the R package pomp", "from a GPL-3 repository; cite the study"),
        _blowflies,
    ),
}


def load(source: PathLike, columns: Sequence[str] | None = None, **reading: Any) -> pd.DataFrame:
    """A name in `DATA_SETS`, a series of the database as `gpdd:ID`, or a file that `read` takes.

    Published series carry `attrs["credit"]` and `attrs["terms"]`.
    """
    name = str(source)
    is_named = name in DATA_SETS and not Path(name).is_file()
    is_published = is_named or name.lower().startswith("gpdd:")
    if is_published and (reading.get("missing") is not None or reading.get("add_up")):
        raise InputError(f"--missing and --add-up are for files, and {name} is a published series.")
    if is_named:
        found = DATA_SETS[name]
        table = found.load().sort_index().rename_axis("time")
        table.attrs = {
            "name": name,
            "credit": found.credit,
            "terms": found.terms,
            "notes": list(found.notes),
        }
    elif name.lower().startswith("gpdd:"):
        if not name[5:].isdecimal():
            raise InputError(f"{name} needs a number. Find it with `series --search {name[5:]}`.")
        table = _gpdd.series(int(name[5:]))
    elif Path(name).expanduser().exists() or Path(name).suffix:
        return read(name, columns, **reading)
    else:
        raise InputError(unknown("file or data set", name, DATA_SETS))
    return table[matching(columns, table.columns)]

"""The Global Population Dynamics Database."""

import functools

import numpy as np
import pandas as pd

from ensemble import InputError

from ._sources import fetch
from .reading import r_objects

CREDIT = (
    "The Global Population Dynamics Database (NERC Centre for Population Biology, Imperial College)"
)


@functools.cache
def _table(name: str) -> pd.DataFrame:
    path = fetch(f"gpdd_{name}.rda")
    return r_objects(path.read_bytes(), path)[f"gpdd_{name}"].rename(columns=str)


@functools.cache
def _catalogue() -> pd.DataFrame:
    spans = _table("data").groupby("MainID").DecimalYearBegin.agg(n="size", start="min", end="max")
    table = _table("main")[["MainID", "TaxonID", "LocationID", "DataSourceID", "SourceTransform"]]
    for name, own, key in (
        ("taxon", "TaxonID", "TaxonID"),
        ("location", "LocationID", "LocationID"),
        ("datasource", "DataSourceID", "DatasourceID"),
    ):
        table = table.join(_table(name).drop(columns="Notes").set_index(key), on=own)
    words = table.set_index("MainID").astype(object).fillna("").astype(str)
    described = {
        "species": words.TaxonName,
        "common_name": words.CommonName,
        "place": words.ExactName + ", " + words.Country,
        "source": words.Author + " " + words.Year + ", " + words.Reference,
        "terms": words.Availability,
        "transform": words.SourceTransform,
    }
    return spans.join(pd.DataFrame(described)).rename_axis("id")


def search(words: str = "") -> pd.DataFrame:
    """The database's series whose species or place holds all of `words`. Load one as `gpdd:ID`."""
    table = _catalogue()
    text = (table.species + " " + table.common_name + " " + table.place).str.casefold()
    found = np.ones(len(table), bool)
    for word in words.casefold().split():
        found &= text.str.contains(word, regex=False).to_numpy(bool)
    return table[found].copy()


def series(number: int) -> pd.DataFrame:
    if number not in _catalogue().index:
        raise InputError(
            f"The database has no series {number}. Find one with `series --search WORDS`."
        )
    about, data = _catalogue().loc[number], _table("data")
    rows = data[data.MainID.to_numpy(int) == number].dropna(subset="DecimalYearBegin")
    times, notes = rows.DecimalYearBegin.to_numpy(float), []
    if pd.Index(times).has_duplicates and rows.Generation.notna().all():
        times = times + (rows.Generation.to_numpy(float) - 1) / 2
        notes.append("A year's second generation is placed half a year after its first.")
    if pd.Index(times).has_duplicates:
        notes.append("Counts that share a time are averaged.")
    if about["transform"] != "None":
        notes.append(
            f"The source's values were transformed ({about['transform']}); the database's "
            f"untransformed ones are used."
        )
    name = about.common_name if about.common_name not in ("", "None", "Unknown") else about.species
    frame = (
        pd.DataFrame({name: rows.PopulationUntransformed.to_numpy(float)}, times)
        .groupby(level=0)
        .mean()
    )
    frame.attrs = {
        "name": f"{about.species}, {about.place}",
        "credit": f"{about.source}; from {CREDIT}",
        "terms": f"CC0; the source is listed as {about.terms.lower()}",
        "notes": notes,
    }
    return frame.rename_axis("time")

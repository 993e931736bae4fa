"""A file's own codes for a gap, and single records that are added up, in Python and commands."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fitting
from ensemble import InputError
from popcycles.covariates import with_covariates
from popcycles.parsing import load_model


def notes(table):
    return " ".join(table.attrs["notes"])


@pytest.mark.parametrize("code", ["9999", "99.9", "-9", "-1"])
def test_a_likely_code_is_noted_until_it_is_named(text, code):
    content = f"day,n / 1,12 / 2,{code} / 3,30"
    table = text(content)
    assert table.n[2] == float(code) and f"--missing {code}." in notes(table)
    for missing in ([float(code)], [code], float(code), np.array([7, float(code)])):
        table = text(content, missing=missing)
        assert list(table.n.isna()) == [0, 1, 0] and not notes(table)


def test_nines_among_like_counts_are_no_code(text):
    assert not notes(text("day,n,growth / 1,70,-1 / 2,99,-0.5 / 3,85,2"))


def test_a_code_is_a_gap_only_among_counts(text):
    table = text("site,day,n / 0,0,5 / 0,1,0.0 / 1,0,0 / 1,1,8", missing=[0])
    assert table.fillna(-1).to_dict() == {"0": {0: 5, 1: -1}, "1": {0: -1, 1: 8}}


def test_codes_may_be_words(text):
    content = "when,a,b / 1990,lost,Lost / 1991,lost,4 / 1992,lost,5 / 1993,2,6"
    table = text(content, missing=["lost"])
    assert table.count().to_dict() == {"a": 1, "b": 3} and table.index[0] == 1990


CATCHES = (
    "catchID,year,date,GPS north,species,caught"
    " / 1,1990,1990-01,61.2,stoat,2 / 2,1990,1990-01,61.2,stoat,2 / 3,1990,1990-01,61.4,mink,1"
    " / 4,1990,1990-07,61.3,mink,6 / 5,1991,1991-01,61.2,stoat,3 / 6,1991,1991-01,61.5,mink,4"
)


def test_single_records_are_refused_or_added_up(text):
    with pytest.raises(InputError, match=r"single records.*--add-up"):
        text(CATCHES.replace("mink", "stoat"))
    table = text(CATCHES, add_up=True)
    assert table.to_dict() == {"caught": {1990: 5, 1990.5: 6, 1991: 7}}
    assert "1 to 3 for each count" in notes(table) and "'species'" in notes(table)
    table = text(CATCHES, time="year", by=["species"], add_up=True)
    assert table.to_dict("list") == {"stoat": [4, 3], "mink": [7, 4]}


def test_records_with_no_id(text):
    with pytest.raises(InputError, match=r"line 3.*--add-up"):
        text("year,n / 1990,1 / 1990,2 / 1991,4")
    alike = "year,n / 1990,1 / 1990,1 / 1991,1"
    assert "--add-up" in notes(text(alike)) and list(text(alike, add_up=True).n) == [2, 1]


def test_records_with_no_count_are_tallied(text):
    table = text("id,year,sex / 7,1990,f / 8,1990,m / 9,1991,f", add_up=True)
    assert table.to_dict("list") == {"records": [2, 1]} and "counts as one" in notes(table)


def test_a_sum_with_a_missing_part_is_a_gap(text):
    table = text("year,n / 1990,1 / 1990,777 / 1991,4 / 1991,5", add_up=True, missing=[777])
    np.testing.assert_array_equal(table.n, [np.nan, 9])
    assert "the sum for its time is a gap" in notes(table)


def test_a_total_among_records_is_not_added(text):
    table = text("year,trap,n / 1990,a,1 / 1990,b,2 / 1990,Total,3 / 1991,a,4", add_up=True)
    assert list(table.n) == [3, 4] and "line 4" in notes(table)


@pytest.mark.parametrize("content", ["n / 1 / 5 / 2", "plot,1990,1991,1992 / a,1,2,3"])
def test_adding_up_needs_a_column_of_times(text, content):
    with pytest.raises(InputError, match="--add-up"):
        text(content, add_up=True)


def test_a_published_series_takes_no_codes():
    with pytest.raises(InputError, match="are for files"):
        fitting.series.load("blowflies", missing=[0])


RECORDS = "yr,trip,n\n1990,spring,2\n1990,spring,3\n1990,fall,-7\n1991,spring,4\n1991,fall,8"
OPTIONS = "--time yr --time trip --missing -7 --add-up"
SUMS = {1990.25: 5, 1991.25: 4, 1991.75: 8}


def test_the_series_command_takes_the_options(command):
    Path("a.csv").write_text(RECORDS)
    assert "--add-up" in command("series a.csv").stderr
    assert json.loads(command(f"series a.csv {OPTIONS} --json --out b.csv").stdout)["n"] == 3
    assert pd.read_csv("b.csv", index_col=0).n.dropna().to_dict() == SUMS


def test_the_fit_command_takes_the_options(command, monkeypatch):
    def stop(model, table, **_):
        raise InputError(str(table.n.dropna().to_dict()))

    monkeypatch.setattr(fitting, "fit_data", stop)
    Path("a.csv").write_text(RECORDS)
    done = command(f"fit lemming-stoat --data a.csv --free tau {OPTIONS}")
    assert "{1990.25: 5.0, 1991.25: 4.0, 1991.75: 8.0}" in done.stderr
    assert "need --data" in command("fit lemming-stoat --target kluane --free tau --add-up").stderr


def test_a_column_of_several_series_is_not_taken_for_its_first(command):
    Path("a.csv").write_text("year,site,n\n1990,a,1\n1991,a,2\n1990,b,3\n1991,b,4")
    done = command("fit lemming-stoat --data a.csv --free tau --observe n=lemming")
    assert "Choose from: a, b" in done.stderr
    assert "--split takes one series" in command("series a.csv --split n").stderr


def test_a_covariate_takes_the_options_after_its_file(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(RECORDS)
    model = load_model("lemming-stoat")
    with pytest.raises(InputError, match="For a covariate, write the option after the file"):
        with_covariates(model, {"theta": str(path)}, dated=True)
    spelt = f"{path}:n:time=yr:time=trip:missing=-7:add-up:step"
    found = with_covariates(model, {"theta": spelt}, dated=True).covariates["theta"]
    assert dict(zip(found.times, found.values, strict=True)) == SUMS

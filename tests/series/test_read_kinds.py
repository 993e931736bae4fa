"""The kinds of file that people keep: nothing is dropped or moved without a word."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr
from rdata.parser import RObjectType

import fitting
from ensemble import InputError
from fitting.series import read, read_table


def notes(table):
    return " ".join(table.attrs["notes"])


def test_sites_may_be_called_anything(text):
    sites = ["NA", "Mean Creek", "SD", "nd", "Total Pond"]
    table = text(
        "lake,yr,n / " + " / ".join(f"{s},{y},{y % 7}" for s in sites for y in (1991, 1992))
    )
    assert list(table) == sites and (table.loc[1991] == 3).all() and not notes(table)


def test_what_is_left_out_is_named(text):
    table = text(
        "id,year,owls,lat,who / ,,(pairs),, / 1,1990,5,60,Ann"
        " / 2,1991,7,60,Bo / Sum,,12,, / See the log"
    )
    assert list(table) == ["owls"]
    assert all(word in notes(table) for word in ("2 ('(pairs)')", "5 ('Sum')", "6 ('See the log')"))
    assert "not read: 'id', 'lat', 'who'" in table.attrs["reading"]
    assert list(text("year,owls,lat / 1990,5,60 / 1991,7,61", ["lat"]).lat) == [60, 61]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year,a,b / 1990,>50,~3 / 1991,4,5 / 1992,6,7", "line 2"),
        ("n / 1.5 / 2.5 / 3.5 / 4,,5x", "line 5"),
        ("year,week,n / 1990,3,1 / 1990,60,2 / 1991,3,4", "line 3.*no week"),
        ("plot,1990,1991,1992 / a,1,2,3 / b,4,five,6", "line 3, column 'b'"),
    ],
)
def test_a_bad_row_at_either_end_is_refused(text, content, message):
    with pytest.raises(InputError, match=message):
        text(content)


def test_odd_gaps_and_unreadable_columns(text, command):
    table = text("year,a,ice,r / 1990,1,X,-Inf / 1991,2,5,0.1 / 1992,3,6,0.2")
    assert list(table.isna().sum()) == [0, 1, 1] and "'X' on line 2" in notes(table)
    Path("b.csv").write_text("year,a,ice\n1990,1,thin\n1991,2,5\n1992,3,6")
    assert "'ice' is left out" in command("series b.csv").stdout
    assert "line 2" in command("series b.csv --column ice").stderr
    assert list(text("n / 4 / NA / 6 /  / 8 / 9 / NA").n.isna()) == [0, 1, 0, 1, 0, 0, 1]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            "year,season,n / 1990,1,1 / 1990,2,1 / 1990,3,1 / 1991,1,1",
            [1990, 1990 + 1 / 3, 1990 + 2 / 3, 1991],
        ),
        ("Year,Week,n / 1990,1,1 / 1990,27,1 / 1991,14,1", [1990, 1990.5, 1991.25]),
        ("year,doy,n / 1991,1,1 / 1991,74,1 / 1992,184,1", [1991, 1991.2, 1992.5]),
        ("when,n / 199911,1 / 199912,1 / 200001,1", [1999 + 10 / 12, 1999 + 11 / 12, 2000]),
        ("date,n / autumn 1990,1 / winter 1990,1 / spring 1991,1", [1990.75, 1991, 1991.25]),
        ("date,n / winter 1990,1 / autumn 1990,1 / winter 1991,1", [1990, 1990.75, 1991]),
        ("winter,n / 98/99,1 / 99/00,1 / 00/01,1", [1998, 1999, 2000]),
        ("year,n / 98,1 / 99,1 / 00,1 / 01,1", [1998, 1999, 2000, 2001]),
        ("year,n / 1,1 / 2,1 / 3,1", [1, 2, 3]),
        ("date,n / 1.7.22,1 / 1.7.35,1 / 1.7.48,1", [1922.5, 1935.5, 1948.5]),
        ("winter,day,n / 1990/91,1990-10-01,1 / 1990/91,1991-01-01,2", [1990.75, 1991]),
    ],
)
def test_times(text, content, expected):
    np.testing.assert_allclose(text(content).index, expected, rtol=1e-14)


def test_replicates_by_any_name_and_tables_side_by_side(text):
    table = text(
        "tube,day,batch,cells / k1,0,7,10 / k2,0,9,11 / k3,2,7,30 / k4,2,9,35 / k5,4,7,8 / k6,4,9,9"
    )
    assert table.to_dict("list") == {"7": [10, 30, 8], "9": [11, 35, 9]}
    table = text("t,algae,t2,rotifers / 0,5,1,2 / 2,6,3,4 / 4,7,,")
    assert (table.algae.dropna().to_dict(), table.rotifers.dropna().to_dict()) == (
        {0: 5, 2: 6, 4: 7},
        {1: 2, 3: 4},
    )


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("year,depth,n / 1990,0.5,1 / 1990,2.5,2 / 1991,0.5,3", "--by depth"),
        ("date,n / 01/02/2001,1 / 01/03/2001,2 / 01/04/2001,3", "--dates dmy"),
        ("year;n / 2001;1,234 / 2002;950 / 2003;2,100", "--decimal ."),
        ("year,day,n / 1990,100,1 / 1990,300,2 / 1991,500,4", "--time day"),
        ("year,a,b / 1990,few,1 / 1991,2,2 / 1992,3,4", "--column b"),
    ],
)
def test_each_remedy_works(command, content, remedy):
    Path("a.csv").write_text(content.replace(" / ", "\n"))
    assert remedy.split()[0] in command("series a.csv").stderr
    done = command(f"series a.csv {remedy}")
    assert done.returncode == 0 and "Times from" in done.stdout


def r_file(path, value, edit=lambda _: None):
    data = rdata.conversion.convert_python_to_r_data(value, file_type=path.suffix[1:])
    edit(data.object)
    rdata.unparser.unparse_file(path, data, file_type=path.suffix[1:])
    return path


def give(thing, **attributes):
    """Set R attributes that the library cannot write by itself."""
    listed = {
        name: np.array(value, ndmin=1) if name != "dimnames" else value
        for name, value in attributes.items()
    }
    thing.attributes = rdata.conversion.convert_python_to_r_data(listed, file_type="rda").object
    thing.info = dataclasses.replace(thing.info, object=True, attributes=True)


def test_what_r_means(tmp_path):
    path, frame = tmp_path / "a.rds", pd.DataFrame({"when": [0.0, 181, 365], "n": [1.0, 2, 3]})
    frame.index += 1
    table = read(r_file(path, frame, lambda x: give(x.value[0], **{"class": "Date"})))
    assert list(table.index) == [1970, 1970.5, 1971]
    clock = {"class": ["POSIXct", "POSIXt"], "tzone": "Etc/GMT-2"}
    table = read(
        r_file(
            path, frame.assign(when=86400 * frame.when - 7200), lambda x: give(x.value[0], **clock)
        )
    )
    assert list(table.index) == [1970, 1970.5, 1971]
    assert list(
        read(r_file(path, frame[["n"]].set_axis(pd.Index(["1990", "1991", "1995"], object)))).index
    ) == [
        1990,
        1991,
        1995,
    ]

    gappy = np.ma.array([4, 5, 6, 7], mask=[0, 1, 0, 0], dtype=np.int32)
    assert list(read(r_file(path, gappy)).a.isna()) == [0, 1, 0, 0]
    table = read(
        r_file(path, gappy, lambda x: give(x, tsp=[1990.5, 1996.5, 0.5], **{"class": "ts"}))
    )
    assert table.a.dropna().to_dict() == {1990.5: 4, 1994.5: 6, 1996.5: 7}
    both = {
        "dim": np.int32([2, 2]),
        "dimnames": [None, np.array(["vole", "owl"])],
        "tsp": [1990.0, 1991, 1],
    }
    table = read(
        r_file(path, np.arange(4.0), lambda x: give(x, **both, **{"class": ["mts", "ts"]}))
    )
    assert table.to_dict() == {"vole": {1990: 0, 1991: 1}, "owl": {1990: 2, 1991: 3}}


def test_a_workspace_with_other_things(tmp_path, monkeypatch):
    convert = rdata.conversion.SimpleConverter.convert

    def unable(converter, data):
        """As the library is with a function."""
        assert data.object.info.type != RObjectType.LGL
        return convert(converter, data)

    frame = pd.DataFrame({"year": [1990.0, 1991, 1992], "n": [1.0, 2, 3]}, [1, 2, 3])
    path = r_file(tmp_path / "a.rda", {"odd": True, "k": 3.0, "counts": frame})
    monkeypatch.setattr(rdata.conversion.SimpleConverter, "convert", unable)
    assert list(read(path).n) == [1, 2, 3] and "odd, k" in notes(read(path))


def test_a_table_of_members_keeps_its_labels_and_its_last_row(command):
    Path("t.csv").write_text("name,tau,period\nfirst,0.2,=short\nmean,0.25,\n")
    for out in ("a.nc", "a.zarr", "a.zarr"):
        assert (
            command(f"sweep lemming-stoat --table t.csv --out {out} --plot a.png").returncode == 0
        )
    for found in (xr.load_dataset("a.nc"), xr.open_zarr("a.zarr")):
        assert list(found["name"].values) == ["first", "mean"] and found.label_period[0] == "=short"
        np.testing.assert_allclose(found.period, [3.22994, 4.40693], rtol=1e-4)
    Path("t.csv").write_text("tau\n0.2\n0.3\n0.4.1\n")
    with pytest.raises(InputError, match="line 4"):
        read_table("t.csv")
    Path("t.csv").write_text("tau,theta\n0.2,low\n0.3,high\n")
    assert "theta must be numbers" in command("sweep lemming-stoat --table t.csv").stderr


def test_a_range_above_the_probes_is_refused(tmp_path):
    (tmp_path / "t.toml").write_text('source = "ours"\nperiod = "9 to 11"\n[probes]\nrise = [1, 2]')
    with pytest.raises(InputError, match="'period' stands outside"):
        fitting.targets.load(tmp_path / "t.toml")


@pytest.mark.parametrize("separator", " |,")
def test_too_many_cells_in_any_format(text, separator):
    with pytest.raises(InputError, match="limit of 5,000,000 cells"):
        text((separator.join("1234567890") + "\n") * 600_000)


def test_a_series_that_is_too_long_says_so_once(command):
    Path("a.csv").write_text("t,a,b\n" + "".join(f"{i},{i % 9},{i % 5}\n" for i in range(20_001)))
    assert (
        len(
            [x for x in json.loads(command("series a.csv --json").stdout)["notes"] if "20,000" in x]
        )
        == 1
    )


def random_table(random):
    """The text of a file, and the counts that it holds."""
    sites = list(
        random.choice(["NA", "Max Lake", "SD", "north", "Å 2", "7"], random.integers(1, 4), False)
    )
    years = np.sort(random.choice(np.arange(1950, 2020), random.integers(5, 12), False))
    counts = pd.DataFrame(random.integers(0, 9000, (len(years), len(sites))) / 10, years, sites)
    counts = counts.mask(np.eye(*counts.shape, k=-2, dtype=bool))
    separator, gap = random.choice(list(",;\t|")), random.choice(["", "NA", "-", "-999"])
    mark = "," if separator == ";" else "."
    when = [str, "{}-01-01".format, lambda y: f"{y}/{(y + 1) % 100:02}"][random.integers(3)]

    def cell(x):
        return gap if np.isnan(x) else str(x).replace(".", mark)

    layout = random.choice(["wide", "long", "across"] if len(sites) > 1 else ["across"])
    if layout == "wide":
        counts.columns = [f"at {site}" for site in sites]
        rows = [["year", *counts], *([when(y), *map(cell, counts.loc[y])] for y in years)]
    elif layout == "long":
        rows = [
            ["site", "year", "n"],
            *([s, when(y), cell(counts[s][y])] for s in sites for y in years),
        ]
    else:
        rows = [["site", *map(when, years)], *([s, *map(cell, counts[s])] for s in sites)]
    lines = [separator.join(rows[i]) for i in [0, *(1 + random.permutation(len(rows) - 1))]]
    for clutter, place in (
        ("Counts by the station", 0),
        ("# checked", 3),
        ("", 2),
        ("Source: our log", 999),
    ):
        if random.random() < 0.4:
            lines.insert(place, clutter)
    return random.choice(["\n", "\r\n"]).join(lines), counts


def test_random_tables_give_back_every_count_at_its_time(tmp_path):
    for seed in range(300):
        content, counts = random_table(np.random.default_rng(seed))
        (tmp_path / "a.csv").write_bytes(content.encode())
        found = read(tmp_path / "a.csv")
        assert sorted(found) == sorted(counts), content
        np.testing.assert_array_equal(
            found[list(counts)].reset_index(), counts.reset_index(), content
        )


def test_damaged_files_give_a_result_or_a_refusal(tmp_path):
    frame = pd.DataFrame({"year": [1990.0, 1991, 1992], "n": [1.0, 2, 3]}, [1, 2, 3])
    frame.to_excel(tmp_path / "a.xlsx")
    data = rdata.conversion.convert_python_to_r_data(frame)
    others = {"rds": rdata.unparser.unparse_data(data), "xlsx": (tmp_path / "a.xlsx").read_bytes()}
    refused = 0
    for seed in range(600):
        random = np.random.default_rng(seed)
        suffix = random.choice(["csv", "csv", "csv", "csv", *others])
        content = bytearray(others.get(suffix) or random_table(random)[0].encode())
        for place in random.integers(len(content), size=random.integers(1, 6)):
            content[place : place + random.integers(3)] = bytes(
                [random.choice(list(b',;\n"-/ .:0912x#'))]
            )
        (tmp_path / f"b.{suffix}").write_bytes(
            content[: None if seed % 5 else random.integers(len(content))]
        )
        for reader in (read, read_table):
            try:
                assert len(reader(tmp_path / f"b.{suffix}"))
            except InputError:
                refused += 1
    assert 100 < refused < 1100


def test_years_across_with_the_labels_last(text):
    table = text("1992,1991,1990,plot / 3,2,1,a / 6,5,4,b")
    assert table.to_dict("list") == {"a": [1, 2, 3], "b": [4, 5, 6]}


def test_the_remedies_for_sheets_and_encodings_work(command):
    with pd.ExcelWriter("a.xlsx") as book:
        for name in ("east", "west"):
            table = pd.DataFrame({"year": [1990, 1991, 1992], name: [4, 5, 6]})
            table.to_excel(book, sheet_name=name, index=False)
    assert "--sheet" in command("series a.xlsx").stderr
    assert command("series a.xlsx --sheet west").stdout.startswith("west: 3 counts")
    Path("a.csv").write_bytes("year,лемминг\n1990,4\n1991,5\n1992,6".encode("cp1251"))
    assert "--encoding" in command("series a.csv").stdout
    assert command("series a.csv --encoding cp1251").stdout.startswith("лемминг: 3 counts")

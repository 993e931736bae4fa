"""The reader: files as people save them give the clean file's result, or name their fault."""

import datetime

import numpy as np
import pandas as pd
import pytest

from ensemble import InputError
from fitting.series import read

YEARS, HARES, LYNX = (
    [1987, 1988, 1989, 1990, 1991],
    [30.5, 1247.25, np.nan, 0, 12],
    [4, 6.1, 9.8, 35, 2],
)
CLEAN = "year,hare,lynx\n1987,30.5,4\n1988,1247.25,6.1\n1989,,9.8\n1990,0,35\n1991,12,2\n"
HEAD, *ROWS = CLEAN.splitlines()
FILLED = CLEAN.replace(",,", ",NA,")
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def with_times(form):
    return "\n".join([HEAD, *(form(year) + row[4:] for year, row in zip(YEARS, ROWS, strict=True))])


SAME = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": FILLED.replace(",", "   "),
    "spaces and decimal commas": FILLED.replace(",", " ").replace(".", ","),
    "semicolons": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "thousands": CLEAN.replace("1247.25", '"1,247.25"'),
    "european thousands": SEMICOLONS.replace("1247", "1.247"),
    "titles": "Counts at the lake, 1987,,\nExported:,2024-01-05,\n,,\n" + CLEAN,
    "units row": CLEAN.replace("lynx\n", "lynx\n,(/ha),(/km2)\n"),
    "comments": "# from the field book\n" + CLEAN.replace("1989", "# a hard winter\n\n1989"),
    "header in a comment": "# " + FILLED.replace(",", "\t"),
    "footer": CLEAN + "Total,1289.75,56.9\n\nSource: our own counts\n",
    "upper case and padding": CLEAN.upper().replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "shuffled": "\n".join([HEAD, *(ROWS[i] for i in (3, 0, 4, 2, 1))]),
    "repeated row": CLEAN + ROWS[1],
    "row names": "\n".join(f'"{i or ""}",{row}' for i, row in enumerate([HEAD, *ROWS])),
    "winters": with_times(lambda y: f"{y}/{(y + 1) % 100}"),
    "dates": with_times(lambda y: f"{y}-01-01"),
    "long": "Species,Year,n\n"
    + "".join(
        f"{name},{y},{v}\n"
        for name, vs in (("hare", HARES), ("lynx", LYNX))
        for y, v in zip(YEARS, vs, strict=True)
    ),
    "years across": "\n".join(
        ",".join(map(str, [name, *row]))
        for name, row in (("species", YEARS), ("hare", HARES), ("lynx", LYNX))
    ),
} | {
    word: CLEAN.replace(",,", f",{word},")
    for word in ("N/A", "nan", "-", ".", "#N/A", "NULL", "-999")
}


def assert_clean(table):
    assert [name.lower() for name in table] == ["hare", "lynx"]
    np.testing.assert_array_equal(table.reset_index().T, [YEARS, HARES, LYNX])


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_forms(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, newline="")
    assert_clean(read(tmp_path / "a.csv"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    (tmp_path / "a.txt").write_text(CLEAN.replace("hare", "lièvre").replace("\n", "\r\n"), encoding)
    np.testing.assert_array_equal(read(tmp_path / "a.txt", ["LIÈVRE"])["lièvre"], HARES)


def test_excel(tmp_path):
    table = pd.DataFrame(
        {"date": [datetime.date(y, 1, 1) for y in YEARS], "hare": HARES, "lynx": LYNX}
    )
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"about": ["our counts"]}).to_excel(book, sheet_name="notes", index=False)
        table.to_excel(book, sheet_name="counts", startrow=2, startcol=1, index=False)
    assert_clean(read(tmp_path / "a.xlsx"))


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["Fall 2013", "spring 2014", "Winter 2014/15"], [2013.75, 2014.25, 2015]),
        (["2011-10", "2011-12", "2012-01"], [2011.75, 2011 + 11 / 12, 2012]),
        (["1999/00", "2000/01", "2001/2002"], [1999, 2000, 2001]),
        (["01/07/2001", "01/07/2002", "16/07/2003"], [2001.5, 2002.5, 2003.5 + 15 / 31 / 12]),
        (["1 Apr 2001", '"July 1, 2001"', "Oct 2001"], [2001.25, 2001.5, 2001.75]),
        (["20010101", "20010401", "20020101"], [2001, 2001.25, 2002]),
        (["0", "0.95", "2.26"], [0, 0.95, 2.26]),
    ],
)
def test_times(tmp_path, times, expected):
    (tmp_path / "a.csv").write_text("when,n\n" + "".join(f"{t},7\n" for t in times))
    np.testing.assert_allclose(read(tmp_path / "a.csv").index, expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("9.8", "many"), "line 4, column 'lynx': 'many' is not a number"),
        (CLEAN.replace("30.5", "3O.5"), "line 2, column 'hare'"),
        (CLEAN.replace("9.8", "inf"), "line 4"),
        (CLEAN + "1988,5,6.1", "line 7.*differs from line 3"),
        (CLEAN.replace("1989", ""), "line 4.*needs a time"),
        (CLEAN.replace("9.8", "9,8"), "line 4: 4 fields"),
        (CLEAN.replace("9.8", '"9.8'), "line 4.*never closed"),
        ("year;n\n2001;1,234\n2002;950\n2003;2,100", "line 2.*thousands or decimals"),
        ("date,n\n01/02/2001,1\n01/03/2001,2\n01/04/2001,3", "line 2.*day or the month"),
        ("", "no numbers"),
        ("\0\1\2\0\0\7" * 9, "not text"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.csv")


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(InputError, match="limit of 20 MB"):
        read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("name", "shape", "start", "end"),
    [
        ("C1.csv", (366, 6), 0, 373.95),
        ("Chan_2017_ch.csv", (10, 4), 1, 10),
        ("Chan_2017_lh.csv", (10, 4), 1, 10),
        ("Data_wolves_moose_Isle_Royale_June2019--Tab1.csv", (61, 32), 1959, 2019),
        ("Hare.rda", (91, 1), 1845, 1935),
        ("Lynx.rda", (91, 1), 1845, 1935),
        ("Hare_density_longterm.csv", (18, 3), 2013.75, 2022.25),
        ("harelynxcarrot.txt", (21, 3), 1900, 1920),
        ("hudson-bay-lynx-hare.csv", (21, 2), 1900, 1920),
        ("isleRoyal_MARSS1.0.rda", (50, 2), 1959, 2008),
        ("lynx.csv", (114, 1), 1821, 1934),
        ("table-4.csv", (119, 12), 1821, 1939),
        ("veilleux_subset.txt", (65, 2), 0, 32),
    ],
)
def test_published_files(data, name, shape, start, end):
    table = read(data / name)
    assert (table.shape, table.index[0], table.index[-1]) == (shape, start, end)
    assert not any(column.startswith("column") for column in table)


def test_published_files_agree_where_they_overlap(data):
    np.testing.assert_allclose(
        read(data / "harelynxcarrot.txt").hare, 1000 * read(data / "hudson-bay-lynx-hare.csv").Hare
    )
    difference = read(data / "table-4.csv").mackenzie_river - read(data / "lynx.csv").lynx
    assert (difference == 0).sum() == 113  # the sources differ in one year, by two swapped digits

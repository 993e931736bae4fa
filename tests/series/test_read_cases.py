"""Files of the kinds that users have brought, which are kept beside the repository."""

from pathlib import Path

import pytest

from ensemble import InputError
from fitting.series import describe, read

CASES = Path(__file__).parents[3] / "shared" / "cases"


@pytest.fixture
def cases():
    if not CASES.is_dir():
        pytest.skip("the folder ../shared/cases is not beside the repository")
    return CASES


@pytest.mark.parametrize(
    ("name", "options", "shape", "start"),
    [
        ("prefixed-times.csv", {}, (10, 2), 0),
        (
            "blank-label-takes-the-name.csv",
            {"columns": ["organismQuantity"], "time": "year", "by": ["municipality"]},
            (3, 2),
            2011,
        ),
        ("list-of-records.csv", {"add_up": True}, (3, 1), 2018),
        ("year-with-empty-day.csv", {"time": "YEAR"}, (3, 2), 1991),
        ("pick-the-count-column.csv", {"columns": ["Individuals"]}, (3, 2), 1),
        ("site-codes-with-letters.csv", {"columns": ["Harvest"]}, (3, 4), 2001),
        ("season-under-another-name.csv", {}, (6, 1), 2001.25),
        ("season-under-another-name.csv", {"time": ["year", "seas"]}, (6, 1), 2001.25),
    ],
)
def test_files_that_are_read(cases, name, options, shape, start):
    table = read(cases / name, **options)
    assert (table.shape, table.index[0]) == (shape, start)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("list-of-records.csv", "single records.*--add-up"),
        ("lowestoft.dat", "header in a format"),
        ("year-with-empty-day.csv", "--time YEAR"),
    ],
)
def test_files_that_are_refused(cases, name, message):
    with pytest.raises(InputError, match=message):
        read(cases / name)


def test_a_file_with_its_own_code(cases):
    options = {"time": "column 2", "by": ["column 1"]}
    assert "--missing 999" in read(cases / "own-missing-code.dat", **options).attrs["notes"][0]
    assert read(cases / "own-missing-code.dat", missing=[999], **options).isna().sum().sum() == 3


def test_half_yearly_counts_give_a_period_in_years(data):
    found = describe(read(data / "Hare Density_simple.csv")).to_dict()
    assert (found["n"], found["start"]) == (92, 1976.75) and 8.5 < found["period"] < 10


def test_a_site_called_total_gets_a_note(tmp_path):
    rows = [f"{year},{site},{n}" for year in (2001, 2002) for site, n in (("Fen", 3), ("Total", 3))]
    (tmp_path / "long.csv").write_text("\n".join(["year,site,voles", *rows]))
    notes = read(tmp_path / "long.csv").attrs["notes"]
    assert any("'Total' under 'site'" in note for note in notes)

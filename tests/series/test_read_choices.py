"""What the caller names wins over a guess, and a guess that may be wrong is refused."""

import numpy as np
import pytest

from ensemble import InputError


def counts(table):
    return {name: series.dropna().to_dict() for name, series in table.items()}


def notes(table):
    return " ".join(table.attrs["notes"])


MITES = {"mite_n": {0: 9, 3: 20, 6: 7, 9: 4}, "thrips_n": {1: 2, 5: 6, 8: 11}}
SIDE_BY_SIDE = "mite_day,mite_n,thrips_day,thrips_n / 0,9,1,2 / 3,20,5,6 / 6,7,8,11 / 9,4,,"


@pytest.mark.parametrize(
    "content",
    [
        SIDE_BY_SIDE,
        "mite_n,miteDay,thrips_n,thripsDay / 9,0,2,1 / 20,3,6,5 / 7,6,11,8 / 4,9,,",
        "day_mite,day_thrips,mite_n,thrips_n / 0,1,9,2 / 3,5,20,6 / 6,8,7,11 / 9,,4,",
        "day,mite_n,thrips day,thrips_n / 0,9,1,2 / 3,20,5,6 / 6,7,8,11 / 9,4,,",
        SIDE_BY_SIDE.replace(" / ", ",seen / ") + ",seen",
        "mite_day,mite_n,thrips_day,thrips_n / 0,9,5,6 / 3,20,1,2 / 6,7,8,11 / 9,4,,",
        "Tag,mite_n,Tag,thrips_n / 0,9,1,2 / 3,20,5,6 / 6,7,8,11 / 9,4,,",
    ],
)
def test_each_series_keeps_its_own_times(text, content):
    assert counts(text(content)) == MITES


def test_two_columns_of_times_with_no_clear_owners_are_refused(text):
    content = SIDE_BY_SIDE.replace("mite_day", "first_day").replace("thrips_day", "second_day")
    with pytest.raises(InputError, match=r"'second_day' may hold times.*--time.*--column"):
        text(content)
    assert counts(text(content, ["thrips_n"], time="second_day")) == {"thrips_n": MITES["thrips_n"]}
    forced = text(content, time="first_day")
    assert counts(forced)["thrips_n"] == {0: 2, 3: 6, 6: 11}
    assert "'second_day' may hold times" in notes(forced)


@pytest.mark.parametrize("first", ["mite_day", "day"])
def test_shuffled_tables_side_by_side_are_refused(text, first):
    content = f"{first},mite_n,thrips_day,thrips_n / 3,20,5,6 / 0,9,1,2 / 9,4,, / 6,7,8,11"
    with pytest.raises(InputError, match="'thrips_day' may hold times"):
        text(content)
    assert counts(text(content, ["thrips_n"], time="thrips_day")) == {"thrips_n": MITES["thrips_n"]}


def test_a_duration_is_no_second_clock(text):
    table = text("time,prey,handling_time,handling_cost / 1,5,0.4,2 / 2,6,0.1,3 / 3,7,0.3,4")
    assert list(table.index) == [1, 2, 3] and table.shape[1] == 3


def test_replicates_in_tables_side_by_side_keep_both_tables(text):
    table = text("rep,t,algae,t2,fleas / 1,0,5,1,2 / 1,2,6,3,4 / 2,0,7,1,8 / 2,2,9,3,3")
    assert counts(table) == {
        "1 algae": {0: 5, 2: 6},
        "2 algae": {0: 7, 2: 9},
        "1 fleas": {1: 2, 3: 4},
        "2 fleas": {1: 8, 3: 3},
    }


PONDS = (
    "panel,species,week,adults,eggs / 2b,flea,1,10,3 / 2b,flea,2,30,8"
    " / 2b,newt,1,1,0 / 2b,newt,2,4,2"
)


def test_a_column_of_counts_stands_for_its_series(text):
    assert counts(text(PONDS, ["Adults"])) == {"flea": {1: 10, 2: 30}, "newt": {1: 1, 2: 4}}
    assert list(text(PONDS, ["eggs", "adults"])) == [
        "flea eggs",
        "newt eggs",
        "flea adults",
        "newt adults",
    ]
    assert counts(text(PONDS, ["newt eggs"])) == {"newt eggs": {1: 0, 2: 2}}
    assert "counts from 'eggs' (--column)" in text(PONDS, ["eggs"]).attrs["reading"]
    with pytest.raises(InputError, match="line 2, column 'species'"):
        text("year,species,n / 1990,flea,1 / 1991,flea,2", ["species"])


def test_a_column_that_is_asked_for_is_no_time_and_no_label(text):
    assert counts(text("owls,voles / 1,50 / 2,20 / 4,70", ["owls"])) == {"owls": {1: 1, 2: 2, 3: 4}}
    assert counts(text("year,day,night / 1990,40,3 / 1991,90,5", ["day"])) == {
        "day": {1990: 40, 1991: 90}
    }
    with pytest.raises(InputError, match=r"'year' is asked for as counts.*--time rows"):
        text("year,owls / 1990,4 / 1995,2", ["year", "owls"])
    nutrients = "t,variable,value / 1,T,20 / 2,T,22 / 1,N,5 / 2,N,6"
    assert counts(text(nutrients, ["T"])) == {"T": {1: 20, 2: 22}}


def test_a_row_with_no_label_is_left_out_with_a_note(text):
    rows = [f"{y},{moor},{y % 9}" for moor in ("Ash", "Elm") for y in (1990, 1991, 1992)]
    content = " / ".join(["year,moor,grouse", *rows, "1991,,50"])
    for table in (text(content, ["grouse"], by=["moor"]), text(content)):
        assert table.to_dict("list") == {"Ash": [1, 2, 3], "Elm": [1, 2, 3]}
        assert "nothing in 'moor'" in notes(table) and "line 8" in notes(table)


def test_labels_in_merged_cells_are_refused(text):
    with pytest.raises(InputError, match=r"line 3, column 'moor'.*every row"):
        text("moor,year,n / Ash,1990,1 / ,1991,2 / Elm,1992,3 / ,1993,4", by=["moor"])


def test_site_codes_may_hold_letters(text):
    table = text("unit,year,deer / 1,1990,5 / 1,1991,6 / 2B,1990,7 / 2B,1991,8")
    assert counts(table) == {"1": {1990: 5, 1991: 6}, "2B": {1990: 7, 1991: 8}}
    irregular = "unit,year,deer / 1,1990,5 / 1,1991,6 / 2-B,1990,7 / 2-B,1991,8"
    with pytest.raises(InputError, match="--by"):
        text(irregular)
    assert list(text(irregular, by=["unit"])) == ["1", "2-B"]


def test_a_year_that_is_named_stands_alone(text):
    content = "site,year,month,n / a,1990,,4 / a,1991,,5 / b,1990,7,6 / b,1991,8,7"
    with pytest.raises(InputError, match=r"line 2.*--time year"):
        text(content)
    expected = {"a": {1990: 4, 1991: 5}, "b": {1990: 6, 1991: 7}}
    assert counts(text(content, time="year")) == expected
    assert counts(text(content.replace(",,", ",6,"), time="year")) == expected


def test_sites_that_share_no_time_are_not_merged_in_silence(text):
    content = "site,day,n / a,1,4 / b,2,50 / a,3,5 / b,4,60"
    assert "--by site" in notes(text(content))
    assert counts(text(content, by=["site"])) == {"a": {1: 4, 3: 5}, "b": {2: 50, 4: 60}}


def test_a_named_year_with_several_counts(text):
    content = "year,month,n / 1990,1,4 / 1990,7,5 / 1991,1,6 / 1991,7,9"
    table = text(content, time="year")
    assert list(table.index) == [1990, 1990.5, 1991, 1991.5] and "also use 'month'" in notes(table)
    assert counts(text(content, time="year", add_up=True)) == {"n": {1990: 9, 1991: 15}}
    by_month = {"1": {1990: 4, 1991: 6}, "7": {1990: 5, 1991: 9}}
    assert counts(text(content, time="year", by=["month"])) == by_month
    assert counts(text(content, by=["month"])) == by_month
    with pytest.raises(InputError, match="has the same time"):
        text(content.replace(",7,", ",13,"), time="year")


def test_seasons_under_any_name(text):
    content = "yr,trip,n / 1990,Autumn,9 / 1990,Summer,4 / 1991,Autumn,7 / 1991,Summer,2"
    expected = {"n": {1990.5: 4, 1990.75: 9, 1991.5: 2, 1991.75: 7}}
    assert counts(text(content)) == counts(text(content, time=["yr", "trip"])) == expected
    assert (
        list(text(content, by=["trip"])) == list(text(content, time="yr")) == ["Autumn", "Summer"]
    )
    assert counts(text(content, ["summer"])) == {"Summer": {1990: 4, 1991: 2}}


def test_a_misspelt_season_is_refused(text):
    with pytest.raises(InputError, match=r"line 4, column 'trip'.*--time yr"):
        text("yr,trip,n / 1990,fall,9 / 1990,summer,4 / 1991,fal,7 / 1991,summer,2")


@pytest.mark.parametrize("year", ["1990.0", '"1,990"'])
def test_whole_numbers_may_be_written_in_any_way(text, year):
    table = text(f"year,month,n / {year},1.0,4 / {year},7.0,5")
    assert counts(table) == {"n": {1990: 4, 1990.5: 5}}
    assert list(text(f"Jahr,date,n / {year},1990-01,4 / {year},1990-07,5")) == ["n"]


def test_years_across_need_no_labels_before_them(text):
    assert counts(text("1992,1991,1990,moor / 3,2,1,Ash")) == {"Ash": {1990: 1, 1991: 2, 1992: 3}}
    assert text("1990,1991,1992 / 1,2,3 / 7,5,6").to_numpy().T.tolist() == [[1, 2, 3], [7, 5, 6]]
    assert list(text("1990,1995,2030 / 1991,40,50 / 1992,60,70").index) == [1990, 1991, 1992]


def test_a_last_row_of_totals_has_no_year(text):
    table = text("who,n,year / Ann,4,1990 / Bo,5,1991 / Total,9,")
    assert counts(table) == {"n": {1990: 4, 1991: 5}} and "4 ('Total')" in notes(table)


def test_several_columns_of_times(text):
    content = "Jahr,Monat,Tag,Runde,n / 1990,4,1,1,5 / 1990,10,1,2,6 / 1991,4,1,1,7"
    assert list(text(content, ["n"], time=["Jahr", "Monat", "Tag"]).index) == [
        1990.25,
        1990.75,
        1991.25,
    ]
    rounds = text(content, ["n"], time=["Jahr", "Runde"])
    assert list(rounds.index) == [1990, 1990.5, 1991] and "2 equal parts" in notes(rounds)
    with pytest.raises(InputError, match="may be months, weeks or days"):
        text(content, time=["Jahr", "Monat"])
    with pytest.raises(InputError, match="first must hold years"):
        text(content, time=["Monat", "Jahr"])
    with pytest.raises(InputError, match="both --time and --by"):
        text(content, time=["Jahr", "Runde"], by=["Runde"])


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (["Summer 98", "Fall '99", "Spring 2000"], [1998.5, 1999.75, 2000.25]),
        (["Fall 1899", "Spring 00", "Fall 01"], [1899.75, 1900.25, 1901.75]),
        (["Oct-99", "Apr-01", "Jul-02", "Jan-03"], [1999.75, 2001.25, 2002.5, 2003]),
        (["Winter 98/99", "Winter 99/00"], [1998, 1999]),
    ],
)
def test_seasons_and_months_with_short_years(text, times, expected):
    table = text(" / ".join(["trip,n", *(f"{time},7" for time in times)]))
    np.testing.assert_allclose(table.index, expected, rtol=1e-14)
    assert "two digits" in notes(table)


def test_sites_named_like_seasons_are_no_times(text):
    rows = [f"Spring {site},{year},{site}" for site in (11, 12) for year in (1990, 1991)]
    assert list(text(" / ".join(["site,year,n", *rows]))) == ["Spring 11", "Spring 12"]


@pytest.mark.parametrize("times", [("May 12", "May 19", "Jun 02"), ("wet 1", "dry 1", "wet 2")])
def test_times_that_cannot_be_read_are_not_replaced_by_rows(text, times):
    content = " / ".join(["date,n", *(f"{time},7" for time in times)])
    with pytest.raises(InputError, match=r"line 2, column 'date'.*--time rows"):
        text(content)
    assert list(text(content, time="rows").index) == [1, 2, 3]


def test_a_named_time_wins_over_the_layout(text):
    traps = text("week,1601,1602,1603 / 1,5,6,7 / 2,8,9,4", time="week")
    assert counts(traps)["1602"] == {1: 6, 2: 9}
    assert list(text("index,n / 0,5 / 1,6 / 4,7", time="index").index) == [0, 1, 4]


def test_by_labels_the_rows_of_years_across(text):
    content = "site,name,1990,1991,1992 / 1,Ash,5,6,7 / 2,Elm,8,9,4"
    assert list(text(content)) == ["1", "2"] and list(text(content, by=["name"])) == ["Ash", "Elm"]


@pytest.mark.parametrize(
    ("last", "summaries"),
    [
        ("Total,9,8,12", ["Total"]),
        ("TOTAL:,10,8,12", ["TOTAL:"]),  # even if it is miscounted
        ("Total of both moors,9,8,12", ["Total of both moors"]),
        ("Mean,4.5,4,6 / SD,0.7,2.8,1.4", ["Mean", "SD"]),
    ],
)
def test_totals_under_years_across_are_no_series(text, last, summaries):
    content = f"moor,1990,1991,1992 / Ash,5,6,7 / Elm,4,2,5 / {last}"
    table = text(content)
    assert list(table) == ["Ash", "Elm"] and all(repr(x) in notes(table) for x in summaries)
    assert list(text(content, summaries)) == summaries


def test_rows_that_may_be_totals_are_kept(text):
    moors = "moor,1990,1991,1992 / Ash,5,6,7 / Elm,4,2,5 / "
    table = text(moors + "Gesamt,9,8,12")
    assert table.shape[1] == 3 and "'Gesamt' is read as a series, but it may be" in notes(table)
    table = text(moors + "SD,1,1,3 / Mean Creek,2,2,2")
    assert table.shape[1] == 4 and not notes(table)
    assert list(text("moor,1990,1991,1992 / Total,5,6,7")) == ["Total"]


@pytest.mark.parametrize("separator", " ,")
@pytest.mark.parametrize("title", ["Made-up sprat", "Made-up sprat by age"])
def test_a_header_in_another_format_is_refused_as_such(text, separator, title):
    lines = ["1 4", "1990 1993", "1", *(f"{i}.5 7.25 3.5 9.5" for i in range(4))]
    with pytest.raises(InputError, match=r"up to line 4, seem to be a header in a format"):
        text(" / ".join([title, *(line.replace(" ", separator) for line in lines)]))


def test_short_first_rows_are_no_header(text):
    content = "year a b / 1990 4 / 1991 5 6 / 1992 7 8 / 1993 9 1"
    with pytest.raises(InputError, match="line 2: 2 fields, where 3 are expected"):
        text(content)
    assert list(text(content.replace(" ", ",").replace(",/,", " / ")).b.isna()) == [1, 0, 0, 0]

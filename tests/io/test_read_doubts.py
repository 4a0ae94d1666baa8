"""Files that could pass for another series: each is read rightly, or asked about."""

from pathlib import Path

import numpy as np
import pytest
from reading_files import check, dates, read, refusal, squares, table

MONTHS = dates("2001-01", 24)
LABELS = list(MONTHS.astype("M8[M]").astype(str))
RAIN = [round(1.37 * (n * 7 % 11) + 0.01 * n, 2) for n in range(24)]
NAMES = "Oct,Nov,Dec,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep"


def rain(cells):
    return table(LABELS, [cells.get(n, value) for n, value in enumerate(RAIN)])


@pytest.mark.parametrize(
    "cells",
    [
        {5: -8888},
        {5: 8888},
        {5: 99.99},
        {5: -1e34},
        {5: -7777, 9: -9999},
        {22: -9.9, 23: -9.9},
        {5: -1, 9: -1, 23: -2},
        {23: -1},
    ],
)
def test_codes_of_other_publishers(cells):
    assert "looks like a code" in refusal(rain(cells))
    x = read(rain(cells), missing_code=list(cells.values()), missing="drop")
    assert x.values.tolist() == [value for n, value in enumerate(RAIN) if n not in cells]


@pytest.mark.parametrize(
    ("cells", "code"), [({5: -1}, None), ({0: -999, 5: 9999}, -999), ({0: "M", 5: -1, 9: -1}, "M")]
)
def test_a_value_that_is_only_possibly_a_code_is_kept_with_a_note(cells, code):
    x = read(rain(cells), missing_code=code)
    assert x.sel(time="2001-06-01") == cells[5]
    assert f"--missing-code {cells[5]}" in x.attrs["notes"]


def test_a_rate_that_has_lately_been_negative_is_no_code():
    assert read(rain({22: -0.1, 23: -0.1}))[-1] == -0.1


@pytest.mark.parametrize("mark", ["-", "nil"])
def test_a_mark_that_may_be_zero_is_not_kept_as_a_gap_unasked(mark):
    text = rain({5: mark})
    assert f"--replace {mark}=0" in refusal(text, missing="keep")
    assert read(text, missing="keep", replace={mark: 0})[5] == 0
    assert np.isnan(read(text, missing="keep", missing_code=mark)[5])
    assert np.isnan(read(table(LABELS[:4], [101, mark, 103, 102]), missing="keep")[1])


@pytest.mark.parametrize("words", [["analyze"], ["disaggregate", "--m", "1"]])
def test_the_commands_ask_about_a_dash(command, words):
    Path("x.csv").write_text(rain({5: "-"}))
    done = command(*words, "x.csv")
    assert done.code != 0
    assert "If it means zero" in " ".join(done.err.split())


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (table([*LABELS[:-1], "2003-12"]), "2003-12-01 (line 25) stands alone"),
        ("x\n" + "\n\n".join(["1\n5\n2"] * 4), "evenly spaced"),
        (table([f"{y}{w:02}" for y in (2018, 2019) for w in range(1, 53)]), "their pattern"),
    ],
    ids=["a mistyped year", "blocks of values", "weeks as numbers"],
)
def test_what_only_looks_like_a_gap_is_not_kept(text, phrase):
    assert phrase in refusal(text, missing="keep")


@pytest.mark.parametrize("label", ["Week {}", "T{:04}", "{}h30", "0 days {:02}:00:00", "wave 1-{}"])
def test_times_without_a_year_are_counted(label):
    text = table([label.format(n) for n in range(1, 21)], header="time,x")
    check(read(text), range(1, 21), squares(20), "x")


@pytest.mark.parametrize(("label", "pattern"), [("2019 {}", "%Y %q"), ("19KW0{}", "%yKW%q")])
def test_times_with_a_year_need_their_pattern(label, pattern):
    text = table([f"{n},{label.format(n)}" for n in range(1, 5)], header="ID,Period,x")
    assert "--date-format" in refusal(text)
    check(read(text, date_format=pattern), dates("2019-01", 4, 3), squares(4))


@pytest.mark.parametrize(
    ("years", "options"),
    [
        (("99/00", "00/01"), {}),
        (("WY2000", "WY2001"), {}),
        (("FY00", "FY01"), {"year_start": "previous-oct"}),
    ],
)
def test_other_names_of_years_that_begin_in_october(years, options):
    rows = [",".join(map(str, row)) for row in np.reshape(squares(24), (2, 12))]
    check(read(table(years, rows, f"Season,{NAMES}"), **options), dates("1999-10", 24), squares(24))


def test_fiscal_years_within_the_labels():
    labels = [f"{year} {month}" for year in ("1999/00", "2000/01") for month in NAMES.split(",")]
    check(read(table(labels)), dates("1999-10", 24), squares(24))
    text = table([f"Q{n} FY19" for n in range(1, 5)])
    assert "--year-start" in read(text).attrs["notes"]
    check(read(text, year_start="previous-jul"), dates("2018-07", 4, 3), squares(4))
    text = table([f"2019,{n}" for n in range(1, 13)], header="Fiscal Year,Fiscal Month,x")
    check(read(text, year_start="previous-jul"), dates("2018-07", 12), squares(12))


@pytest.mark.parametrize("years", ["2018,,,,2019,,,", "2018,2018,2018,2018,2019,2019,2019,2019"])
def test_quarters_under_their_years(years):
    text = f",{years}\n,Q1,Q2,Q3,Q4,Q1,Q2,Q3,Q4\nGDP,{','.join(map(str, squares(8)))}\n"
    check(read(text), dates("2018-01", 8, 3), squares(8), "GDP")


def test_tables_that_share_one_date_are_not_offered_as_repeats():
    text = f"Old basis\n{table(LABELS[:12])}\nNew basis\n{table(LABELS[11:])}"
    assert "--repeated" not in refusal(text)
    check(read(text, table=2), MONTHS[11:], squares(13))

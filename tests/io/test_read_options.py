"""The general options for rare forms, and the kinds of table that call for them."""

import numpy as np
import pandas as pd
import pytest
from reading_files import check, dates, read, refusal, squares, table

VALUES = squares(36)


def fiscal(layout, name, label, first):
    """Three years of months from `first`, labelled by `label` of the year in which each begins."""
    index = pd.date_range(first, periods=36, freq="MS")
    years = [label(year) for year in index.year[::12].repeat(12)]
    frame = pd.DataFrame({name: years, "Month": index.strftime("%b"), "x": VALUES})
    wide = pd.DataFrame(np.reshape(VALUES, (3, 12)), years[::12], frame.Month[:12])
    forms = {
        "long": frame,
        "newest first": frame[::-1],
        "en dashes": frame.replace("-", "\u2013", regex=True),
        "numbered": frame.assign(Month=index.month),
        "wide": wide.reset_index(names=name),
        "wide, numbered": wide.set_axis(index.month[:12], axis=1).reset_index(names=name),
        "months down": wide.T.reset_index(),
    }
    return forms[layout].to_csv(index=False)


@pytest.mark.parametrize(
    "layout",
    ["long", "newest first", "en dashes", "numbered", "wide", "wide, numbered", "months down"],
)
@pytest.mark.parametrize("first", ["2009-04", "2009-07", "2009-12"])
def test_years_that_do_not_begin_in_january(layout, first):
    months, name = dates(first, 36), pd.Timestamp(first).strftime("%b").lower()
    for span in (lambda y: f"{y}/{y - 1999}", lambda y: f"{y}-{y + 1}"):
        check(read(fiscal(layout, "Season", span, first)), months, VALUES)
    for word, label in (("same", str), ("previous", lambda year: year + 1)):
        text = fiscal(layout, "Year", label, first)
        assert f"--year-start {word}-{name}" in refusal(text)
        check(read(text, year_start=f"{word}-{name}"), months, VALUES)


def test_a_water_year_whose_rows_do_not_show_its_start():
    index = pd.date_range("2018-10", "2020-09-30")
    frame = pd.DataFrame(
        {"WY": index.year + (index.month > 9), "month": index.month, "day": index.day}
    ).assign(x=squares(731))
    check(read(frame.to_csv(index=False)), index, frame.x)
    text = frame.sort_values(["WY", "month", "day"]).to_csv(index=False)
    assert "--year-start" in refusal(text)
    check(read(text, year_start=10), index, frame.x)


def test_fiscal_quarters_and_years():
    check(
        read(table(["2018/19 Q4", "2019/20 Q1"]), year_start=4), dates("2019-01", 2, 3), squares(2)
    )
    text = table(["2018 Nov", "2018 Dec", "2018 Jan", "2018 Feb"])
    assert "2017-11 with --year-start previous-nov" in refusal(text)
    check(read(text, year_start="previous-nov"), dates("2017-11", 4), squares(4))
    text = table(
        [f"{y}/{y - 1999},Q{q}" for y in (2018, 2019) for q in range(1, 5)], header="a,b,x"
    )
    assert "--year-start" in read(text).notes
    check(read(text, year_start="April"), dates("2018-04", 8, 3), squares(8))
    check(
        read(table(["FY2019", "FY2020"]), year_start="previous-10"),
        dates("2018-10", 2, 12),
        squares(2),
    )
    assert "not years" in refusal(table(dates("2019-01-01", 3)), year_start=4)


@pytest.mark.parametrize(
    ("pattern", "index"),
    [
        ("%Y%j", pd.date_range("2019-12-20", periods=30)),
        ("%y%m", pd.date_range("1967-06", periods=30, freq="MS")),
        ("%d%m%Y", pd.date_range("2019-12-20", periods=30)),
        ("%Hh%M on %d|%m|%Y", pd.date_range("2019-12-31", periods=30, freq="90min")),
        ("week %V of %G", pd.date_range("2020-11-02", periods=30, freq="7D")),
        ("crop of %Y", pd.date_range("1950", periods=30, freq="YS")),
    ],
)
def test_a_pattern(pattern, index):
    labels = index.strftime(pattern)
    check(read(table(labels), date_format=pattern), index, squares(30))
    across = pd.DataFrame([squares(30)], ["x"], labels).to_csv()
    check(read(across, date_format=pattern), index, squares(30), "x")


def test_a_pattern_over_several_columns_and_among_other_frequencies():
    text = table(["19 P12", "20 P1", "20 P2"], header="a b x", delimiter=" ")
    check(read(text, time="a,b", date_format="%y P%m"), dates("2019-12", 3), squares(3))
    text = table(["2019KW03", "2019KW04", "2019JJ00", "2020KW01"], [4, 2, 99, 7])
    assert "'2019JJ00' (line 4" in refusal(text, date_format="%YKW%q")
    check(read(text, date_format="%YKW%q", rows="quarterly"), dates("2019-07", 3, 3), [4, 2, 7])


def test_lines_and_header():
    text = (
        'an " opens\n' * 2500 + "year;x\nyear;tonnes\n1995;1\n1996;5\n1997;oops\n1998;2\n1999;7\n"
    )
    check(read(text, lines=(2502, 2504)), dates("1995", 2), [1, 5], "tonnes")
    check(read(text, header=2501, lines="2506-"), dates("1998", 2), [2, 7], "x")
    assert "'oops' (line 2505" in refusal(text, header=2501)
    assert "none of the 2,507 lines" in refusal(text, lines="3000-")
    check(read("7,8\n4,1\n9,5\n", header=1, column="8"), [1, 2], [1, 5], "8")
    check(read("1995,1996,1997\n4,1,9\n", header=0, column=2), [1, 2], [1996, 1])


def test_replacements():
    text = table(range(1995, 2000), ["T", "1,5", "-1", "-", "2,25"], "year;x", ";")
    x = read(text, replace={"T": 0.005, "-": 0, -1: None}, missing="keep")
    check(x, dates("1995", 5), [0.005, 1.5, np.nan, 0, 2.25])
    check(read("x\n<1\n<1\n<1\n4\n", replace={"<1": 0.5}), [1, 2, 3, 4], [0.5, 0.5, 0.5, 4])
    check(read("x\n1%\n-\n4%\n", replace={"-": 0}), [1, 2, 3], [1, 0, 4])
    text = table(["1995,spring", "1995,summer"], header="year,season,x")
    check(read(text, replace={"spring": "Q2", "summer": "Q3"}), dates("1995-04", 2, 3), squares(2))


@pytest.mark.parametrize(
    ("start", "frequency", "step"),
    [
        (1995, None, "YS"),
        ("1995Q2", None, "QS"),
        ("1995-11", None, "MS"),
        ("1995", "quarterly", "QS"),
        (pd.Timestamp("2024-02-27"), "daily", "D"),
        ("2024-03-01", "business-daily", "B"),
        ("2024-03-01 22:00", "hourly", "h"),
    ],
)
def test_a_start_dates_undated_rows(start, frequency, step):
    x = read("x\nNA\n4\n1\n5\n", start=start, frequency=frequency)
    check(x, pd.date_range(str(start).replace("Q2", "-04"), periods=4, freq=step)[1:], [4, 1, 5])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"start": "1990"}, "dates of its own"),
        ({"start": "soon", "date_format": "none"}, "like 1995"),
        ({"start": "1990-01-01", "date_format": "none"}, "--frequency"),
        ({"frequency": "monthly"}, "--start"),
        ({"lines": "7"}, "5-120"),
        ({"table": 0}, "from 1"),
        ({"header": -1}, "--header"),
        ({"replace": ["-"]}, "map cells"),
        ({"year_start": 13}, "give a month"),
        ({"date_format": "iso"}, "pattern"),
        ({"date_format": "%Q"}, "does not fit"),
    ],
)
def test_bad_options(options, expected):
    assert expected in refusal(table([1995, 1996, 1997]), **options)


def test_gaps_can_be_kept():
    x = read(table([1995, 1996, 1997, 1999, 2000], [4, "", 1, 5, 9]), missing="keep")
    check(x, dates("1995", 6), [4, np.nan, 1, np.nan, 5, 9])


@pytest.mark.parametrize(
    ("values", "refused"),
    [
        ([*range(12), -1, -1], True),
        ([*squares(6), -9, *squares(12), -9, 3], True),
        ([*squares(12), -1], True),
        ([*squares(12), 9.96921e36], True),
        ([3, -1, *range(12), -1, 4], False),
        ([*squares(12), -2.5, -1, -1], False),
        ([-3, *squares(12)], False),
    ],
)
def test_a_lone_negative_value_may_be_a_code(values, refused):
    text = table(range(1990, 1990 + len(values)), values)
    if refused:
        assert "looks like a code" in refusal(text)
    else:
        assert read(text).values.tolist() == values


def test_drifting_times_are_rounded_and_uneven_ones_are_not():
    hours = dates("2020-01-01T00", 500)
    for drift in (3, -5):
        x = read(table(hours + np.arange(500) * np.timedelta64(drift, "ms")))
        check(x, hours, squares(500))
        assert "rounded" in x.notes
    check(read(table(np.round(43831 + np.arange(500) / 24, 4))), hours, squares(500))
    assert "not evenly spaced" in refusal(table(hours + np.arange(500) % 7 * 100))


def test_days_of_the_year_and_full_fixed_width_fields():
    index = pd.date_range("2020-12-20", periods=30)
    for header in ("year,day,x", ""):
        check(read(table(index.strftime("%Y,%j"), header=header)), index, squares(30))
    assert "'366' (line 3" in refusal(table(["2019,365", "2019,366"], header="year,doy,x"))
    text = "year a b\n1995 1.25-10.50\n1996 2.50 -9.25\n"
    check(read(text, column="b"), dates("1995", 2), [-10.5, -9.25])

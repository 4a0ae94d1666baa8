"""The ways of writing time, its order, and its gaps."""

import numpy as np
import pandas as pd
import pytest
from reading_files import check, dates, read, refusal, squares, table

DAYS = pd.date_range("1999-12-25", periods=30)
MONTHS = pd.date_range("1998-11-01", periods=30, freq="MS")


@pytest.mark.parametrize("delimiter", [";", " "])
@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"),
        *("%d.%m.%y", "%m/%d/%y", "%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%d%b%Y", "%Y年%m月%d日"),
        *("%a, %d %b %Y", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00Z", "%m/%d/%Y 12:00:00 AM"),
    ],
)
def test_days(form, delimiter):
    text = table(DAYS.strftime(form), header=f"when{delimiter}x", delimiter=delimiter)
    check(read(text), DAYS, squares(30), "x")


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m", "%YM%m", "%Y-M%m", "%Y %b", "%Y%b", "%b %Y", "%B %Y", "%b-%y", "%m/%Y", "%Y%m"),
        *("%Y.%m", "%m.%Y", "%Y:%m", "%d/%m/%Y", "%m/%d/%Y"),
    ],
)
def test_months(form, delimiter):
    text = table(MONTHS.strftime(form), header=f"month{delimiter}x", delimiter=delimiter)
    check(read(text.upper()), MONTHS, squares(30), "X")


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("1995|1996|1997", dates("1995", 3)),
        ("1995.0|1996.0|1997.0", dates("1995", 3)),
        ("1995|1996|1997*", dates("1995", 3)),
        ("1500|1501|1502", dates("1500", 3)),
        ("1990|2000|2010", dates("1990", 3, 10)),
        ("1998/99|1999/00|2000/01", dates("1998", 3)),
        ("1998-1999|1999-2000|2000-2001", dates("1998", 3)),
        ("1659-11-01|1659-12-01|1660-01-01", dates("1659-11", 3)),
        ("1995Q4|1996Q1|1996Q2", dates("1995-10", 3, 3)),
        ("1995-Q4|1996-Q1|1996-Q2", dates("1995-10", 3, 3)),
        ("1995 q4|1996 q1|1996 q2", dates("1995-10", 3, 3)),
        ("Q4 1995|Q1 1996|Q2 1996", dates("1995-10", 3, 3)),
        ("4Q95|1Q96|2Q96", dates("1995-10", 3, 3)),
        ("1995.4|1996.1|1996.2", dates("1995-10", 3, 3)),
        ("1995.75|1996|1996.25", dates("1995-10", 3, 3)),
        ("1995.917|1996|1996.083|1996.167", dates("1995-12", 4)),
        ("1995.9583|1996.0417|1996.125", dates("1995-12", 3)),
        ("1995-S2|1996-S1|1996-S2", dates("1995-07", 3, 6)),
        ("2020-W52|2020-W53|2021-W01", dates("2020-12-21", 3, 7)),
        ("Dez 1995|Januar 1996|févr. 1996|März 1996", dates("1995-12", 4)),
        ("1996-01-31|1996-02-29|1996-03-31", ["1996-01-31", "1996-02-29", "1996-03-31"]),
        ("34700|34731|34759|34790", dates("1995-01", 4)),
        ("2020-03-29T01:00+01:00|2020-03-29T03:00+02:00", dates("2020-03-29T00", 2)),
        ("2020-03-29 00:00:00+01:00|2020-03-30 00:00:00+02:00", dates("2020-03-29", 2)),
        ("1600000000|1600003600|1600007200", dates("2020-09-13T12:26:40", 3, 3600)),
        (
            "2020-01-01 00:00:00.25|2020-01-01 00:00:00.5",
            np.datetime64("2020", "ms") + np.r_[250, 500],
        ),
        ("0|1|2", [0, 1, 2]),
        ("10|20|30", [10, 20, 30]),
        ("0.1|0.2|0.3", [1, 2, 3]),
    ],
)
def test_periods(labels, expected):
    check(read(table(labels.split("|"), header="time,x")), expected, squares(len(expected)))


def test_numbers_as_time_follow_the_name_or_the_option():
    serials = [34700, 34701, 34702]
    check(read(table(serials)), dates("1995-01-01", 3), squares(3))
    check(read(table(serials), date_format="counter"), serials, squares(3))
    counted = table(serials, header="day,x")
    assert "--date-format excel" in read(counted).notes
    check(read(counted, date_format="excel"), dates("1995-01-01", 3), squares(3))
    check(read(table([622, 623, 624], header="Year,x")), dates("0622", 3), squares(3))
    check(read(table([1, 2, 3], header="Year,x")), [1, 2, 3], squares(3))
    check(read(table([1001, 1002, 1003], header="t,x")), [1001, 1002, 1003], squares(3))
    check(read(table(["1995-03", "1995-01"]), date_format="none"), [1, 2], squares(2))


@pytest.mark.parametrize(
    ("header", "form", "index"),
    [
        ("Year,Month,x", "%Y,%m", MONTHS),
        ("Monat,Jahr,x", "%B,%Y", MONTHS),
        ("year,period,x", "%Y,M%m", MONTHS),
        ("", "%Y,%m", MONTHS),
        ("year,month,day,x", "%Y,%m,%d", DAYS),
        ("", "%Y,%m,%d", DAYS),
        ("year,week,x", "%G,%V", pd.date_range("2020-11-02", periods=30, freq="7D")),
        ("date,time,x", "%Y-%m-%d,%H:%M", pd.date_range("2020", periods=30, freq="h")),
        ("date,hour,x", "%Y-%m-%d,%H", pd.date_range("2020", periods=30, freq="h")),
    ],
)
@pytest.mark.parametrize("delimiter", [",", " "])
def test_dates_in_several_columns(header, form, index, delimiter):
    text = table(index.strftime(form), header=header).replace(",", delimiter)
    check(read(text), index, squares(30))


def test_named_parts_and_a_year_written_once():
    text = "a,b,x\n1995,3,5\n,4,9\n1996,1,2\n,2,7\n"
    for time in (["a", "b"], "a,b"):
        check(read(text, time=time), dates("1995-07", 4, 3), [5, 9, 2, 7])


def test_day_or_month_first_is_refused_until_named():
    text = table(["01/02/2024", "01/03/2024", "01/04/2024"])
    message = refusal(text)
    for part in ("'01/02/2024' (line 2", "--date-format dmy", "date_format='mdy'"):
        assert part in message
    check(read(text, date_format="dmy"), dates("2024-02", 3), squares(3))
    check(read(text, date_format="mdy"), dates("2024-01-02", 3), squares(3))
    assert "--date-format" in read(table(MONTHS.strftime("%d/%m/%Y"))).notes


@pytest.mark.parametrize("row", [0, 2, 4])
@pytest.mark.parametrize("bad", ["1995-02-30", "1995-13-01", "1995-O1-01", "1995Q5"])
def test_a_bad_date_is_named_with_its_line(bad, row):
    labels = list(DAYS[:5].strftime("%Y-%m-%d"))
    labels[row] = bad
    assert f"{bad!r} (line {row + 2}," in refusal(table(labels))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (table(["13/01/2024", "01/14/2024"]), "has the month first"),
        (table(["1995-01", "1995-02", ""]), "(line 4, 'date') is an empty date"),
        (table(["1995-01", "", "1995-03"]), "(line 3, 'date') is an empty date"),
        (table(["winter 1995", "spring 1995"]), "is not a date"),
        (table(["1995,12", "1995,13"], header="year,month,x"), "'13' (line 3"),
        ("start,end,x\n1995-01-01,1995-01-31,5\n1995-02-01,1995-02-28,3\n", "--time start"),
        (table(["1995-01-01", "1995-02-01", "1995-02-02", "1995-03-01"]), "not evenly spaced"),
    ],
)
def test_refusals(text, expected):
    assert expected in refusal(text)


def test_two_frequencies_in_full_dates():
    labels = [*dates("1995", 4), *dates("1999-01", 3)]
    text = table(labels)
    assert "--rows" in refusal(text, missing="interpolate")
    check(read(text, rows="monthly"), labels[4:], squares(7)[4:])
    check(read(text, rows="annual"), labels[:5], squares(5))


def test_order():
    x = read(table([1997, 1996, 1995], [3, 9, 4]))
    check(x, dates("1995", 3), [4, 9, 3])
    assert "reversed" in x.notes
    x = read(table(["1995-02", "1995-03", "1995-01"], [3, 9, 4]))
    check(x, dates("1995-01", 3), [4, 3, 9])
    assert "sorted" in x.notes


@pytest.mark.parametrize(("how", "value"), [("first", 2), ("last", 8), ("mean", 5), ("sum", 10)])
def test_repeated_dates(how, value):
    text = table(["1995-03", "1995-02", "1995-02", "1995-01"], [7, 2, 8, 1])
    message = refusal(text)
    assert all(part in message for part in ("1995-02-01 (line 3)", "line 4", "--repeated"))
    check(read(text, repeated=how), dates("1995-01", 3), [1, value, 7])


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "NaN", ".", "..", ":", ": c", "-", "#N/A"])
def test_missing_values(mark):
    text = table(range(1994, 2000), [mark, 1, mark, 5, 6, mark])
    message = refusal(text)
    for part in ("1996-01-01 (line 4)", "--missing interpolate", "missing='drop'"):
        assert part in message
    filled = read(text, missing="interpolate")
    check(filled, dates("1995", 4), [1, 3, 5, 6])
    assert "from the start" in filled.notes and "Interpolated" in filled.notes
    assert "spacing" not in filled.time.attrs
    dropped = read(text, missing="drop")
    check(dropped, ["1995", "1997", "1998"], [1, 5, 6])
    assert dropped.time.spacing == "position"


def test_an_empty_line_in_a_lone_column_is_a_gap():
    assert "at 3 (line 4)" in refusal("x\n4\n1\n\n5\n")
    check(read("x\n4\n1\n\n5\n", missing="interpolate"), [1, 2, 3, 4], [4, 1, 3, 5])


@pytest.mark.parametrize(("cell", "code"), [("-999.0", -999), ("0", "0"), ("k.A.", ["?", "k.A."])])
def test_named_codes(cell, code):
    text = table(range(1995, 1999), [1, cell, 5, 6])
    check(read(text, missing_code=code, missing="interpolate"), dates("1995", 4), [1, 3, 5, 6])


def test_a_likely_code_is_refused_until_named():
    text = table(range(1995, 1999), [1, 5, 6, -99.99])
    assert "--missing-code -99.99" in refusal(text)
    assert read(text, missing_code="none")[-1] == -99.99
    assert read(table(range(1995, 1999), [950, 1020, 999, 980]))[2] == 999


def test_skipped_dates():
    text = table(["1996-01-31", "1996-04-30", "1996-05-31", "1996-06-30"], [1, 7, 2, 3])
    assert "1996-02-29 to 1996-03-31 (after line 2)" in refusal(text)
    ends = pd.date_range("1996", periods=6, freq="ME")
    check(read(text, missing="interpolate"), ends, [1, 3, 5, 7, 2, 3])
    assert "1 skipped time, at 3" in refusal(table([1, 2, 4, 5], header="t,x"))


def test_business_days():
    days = pd.bdate_range("2024-03-18", periods=20)
    check(read(table(days.date)), days, squares(20))
    traded = days.delete(9)
    assert "1 skipped date, at 2024-03-29" in refusal(table(traded.date))
    check(read(table(traded.date), missing="drop"), traded, squares(19))
    np.testing.assert_array_equal(read(table(traded.date), missing="interpolate").time, days)
    padded = pd.Series(squares(20), days).asfreq("D")
    check(read(table(padded.index.date, padded)), days, squares(20))


def test_a_quarterly_series_in_a_monthly_table():
    values = [value if n % 3 == 0 else "" for n, value in enumerate(squares(30))]
    check(read(table(MONTHS.date, values)), MONTHS[::3], squares(30)[::3])

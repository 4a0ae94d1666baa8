"""Following a refusal's advice gives the right series, or another question."""

import ast
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from reading_files import check, dates, read, refusal, squares, table

import aggstudy as ag
from aggstudy.labelled.clock import show_time

LAYOUTS = Path(__file__).parent / "layouts"
EXPECTED = json.loads((LAYOUTS / "expected.json").read_text())
ADVICE = re.compile(r"""(--[a-z-]+ (?:'[^']*'|"[^"]*"|[^\s(]+)) \((\w+)=(.+?) in Python\)""")


def advice(message):
    """Every option that a message spells out with a value. Both spellings must agree."""
    found = []
    for typed, name, text in ADVICE.findall(message):
        value = ast.literal_eval(text)
        word = "=".join(map(str, *value.items())) if isinstance(value, dict) else str(value)
        assert shlex.split(typed) == ["--" + name.replace("_", "-"), word]
        found.append((name, value))
    return found


def follow(content, depth=4, **options):
    """Take each piece of advice in turn. Yield the options and the series of every way through."""
    try:
        yield options, read(content, **options)
    except ag.InputError as error:
        assert depth, f"the advice goes round in a circle: {error}"
        for name, value in advice(str(error)):
            more = options.get(name, {}) | value if isinstance(value, dict) else value
            if name == "missing_code":
                more = [*options.get(name, []), value]
            yield from follow(content, depth - 1, **options | {name: more})


def states_a_fact(options):
    """Tell the answers by which a user asserts something false of these files."""
    return "missing" in options or "none" in options.get("missing_code", [])


@pytest.mark.parametrize("name", EXPECTED)
def test_a_publisher_s_layout_gives_its_answer(name):
    expected = EXPECTED[name]
    ways = follow((LAYOUTS / name).read_bytes(), **expected["options"])
    found = [x for options, x in ways if not states_a_fact(options)]
    assert found
    for x in found:
        ends = [show_time(label)[:10] for label in x.time.values[[0, -1]]]
        assert ends == [expected["first_date"], expected["last_date"]]
        assert (len(x), x.values[0]) == (expected["length"], expected["first_value"])
        assert x.name == expected.get("name", x.name)
        if "year" in name and "doy" not in name:
            np.testing.assert_array_equal(np.diff(x), 1)


def test_a_row_of_codes_names_no_column():
    content = (LAYOUTS / "transform-row.csv").read_bytes()
    assert "no column '5'" in refusal(content, column="5")
    assert "'OUTPUT', 'SALES', 'JOBS'" in refusal(content)


MONTHS = dates("2001-01", 12)
LABELS = MONTHS.astype("M8[M]")
FIRST, SECOND = squares(12), [500 - value for value in squares(12)]
ONE, TWO = table(LABELS, FIRST), table(LABELS, SECOND)


def matrix(values):
    return "year,Q1,Q2,Q3,Q4,total\n" + "".join(
        f"{2001 + n},{','.join(map(str, row))},{row.sum()}\n"
        for n, row in enumerate(np.reshape(values, (3, 4)))
    )


def across(values, first=2001):
    return f"item,{','.join(map(str, range(first, first + 12)))}\nx,{','.join(map(str, values))}\n"


STACKS = {
    "headers": ONE + TWO,
    "titles": f"North\n{ONE}\nSouth\n{TWO}",
    "one header": f"{ONE}South\n{TWO.partition(chr(10))[2]}",
    "an empty row": f"{ONE}\n{TWO.partition(chr(10))[2]}",
    "other names": ONE + "\n" + TWO.replace("date,value", "month,cost"),
    "later dates": ONE + "\n" + table(LABELS + 12, SECOND, "month,value"),
    "blanks": f"North\n{ONE}\nSouth\n{TWO}".replace(",", "   "),
    "years by quarters": f"North\n{matrix(FIRST)}\nSouth\n{matrix(SECOND)}",
    "periods as columns": f"North\n{across(FIRST)}\nSouth\n{across(SECOND, 1990)}",
}


@pytest.mark.parametrize("form", STACKS)
def test_stacked_tables(form):
    text = STACKS[form]
    assert "repeated" not in refusal(text)
    assert [(o, x.values.tolist()) for o, x in follow(text)] == [({"table": 1}, FIRST)]
    second = read(text, table=2)
    assert second.values.tolist() == SECOND
    assert second.name == {"other names": "cost", "periods as columns": "x"}.get(form, "value")
    assert "has 2 tables" in refusal(text, table=3)


def test_tables_with_nothing_between_them():
    ((options, x),) = follow(ONE + TWO.partition("\n")[2])
    assert options == {"lines": "1-13"}
    check(x, MONTHS, FIRST)
    assert "no table 2" in refusal(ONE, table=2)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("station,lat,date,a,b", "4711,40.46,{:%Y-%m},{},{}"),
        ("date,stamp,a,b", "{0:%Y-%m},{0:%Y%m%d},{1},{2}"),
        ("date,frac,a,b", "{0:%Y-%m},{0:%Y}.{0:%j},{1},{2}"),
        ("", "{0:%Y},{0:%m},{0:%Y}.{0:%j},99,{1},{2}"),
        ("ID,Water Year,date,a,b", "{0:%m},2001,{0:%Y-%m},{1},{2}"),
    ],
)
def test_only_a_series_is_offered_as_the_column(header, row):
    rows = (row.format(*cells) for cells in zip(MONTHS.tolist(), FIRST, SECOND, strict=True))
    ((_, x),) = follow("\n".join([header, *rows]))
    check(x, MONTHS, FIRST)


def test_a_yearly_total_is_not_offered_as_a_label():
    rows = [
        f"{site},{line}"
        for site, v in zip("ab", (FIRST, SECOND), strict=True)
        for line in matrix(v).split()[1:]
    ]
    ((options, x),) = follow("\n".join(["site,year,Q1,Q2,Q3,Q4,total", *rows]))
    assert options == {"where": {"site": "a"}}
    check(x, dates("2001-01", 12, 3), FIRST)


def test_naming_one_code_does_not_hide_another():
    text = table(LABELS, [-999, *FIRST[1:-1], -99.9])
    (x,) = [x for options, x in follow(text) if not states_a_fact(options)]
    check(x, MONTHS[1:-1], FIRST[1:-1])


@pytest.mark.parametrize("cell", [">100", "about 5", "5 k"])
def test_a_cell_that_holds_a_number_is_not_offered_as_missing(cell):
    text = table(LABELS, [cell, *FIRST[1:]])
    assert not list(follow(text))
    check(read(text, replace={cell: 0.5}), MONTHS, FIRST)


def test_a_header_over_a_row_of_formats_and_parts_named_with_a_suffix():
    rows = [f"0123,{day.year},{day.month}" for day in MONTHS.tolist()]
    check(
        read(table(rows, header="site_no,year_nu,month_nu,flow\n15s,4s,2s,12n")),
        MONTHS,
        FIRST,
        "flow",
    )


@pytest.mark.parametrize("name", ["label", "Perioden"])
def test_dates_in_an_unknown_spelling_are_not_passed_over_for_a_counter(name):
    text = table([f"{n},2019KW0{n}" for n in range(1, 5)], header=f"ID,{name},x")
    assert "'2019KW01' (line 2" in refusal(text)
    assert not list(follow(text))
    check(read(text, date_format="%YKW%q"), dates("2019-01", 4, 3), squares(4))

"""Encodings, delimiters, the rows round a table, and the ways of writing numbers."""

import gzip

import numpy as np
import pytest
from reading_files import check, dates, read, refusal, table

CLEAN = "date,sales\n1995-01-01,10.5\n1995-02-01,-3\n1995-03-01,1200.25\n1995-04-01,7\n"
BODY = CLEAN.partition("\n")[2]
MONTHS, SALES = dates("1995-01", 4), [10.5, -3, 1200.25, 7]


def each_line(pattern, text=CLEAN):
    return "".join(pattern.format(*line.split(",")) + "\n" for line in text.splitlines())


SAME = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": each_line("{}\t{}"),
    "bars": each_line("{}|{}"),
    "aligned": each_line("  {:12} {:>9} "),
    "decimal commas": each_line("{};{}").replace(".", ","),
    "decimal commas and blanks": each_line("{} {}").replace(".", ","),
    "quoted decimal commas": each_line('{},"{}"').replace(".", ","),
    "declared delimiter": "sep=;\n" + each_line("{};{}"),
    "quoted": each_line('"{}", "{}"'),
    "padded": each_line(" {} , {} "),
    "trailing commas": each_line("{},{},,") + ",,,\n,,,\n",
    "trailing commas on rows only": "date,sales\n" + each_line("{},{},", BODY),
    "leading empty column": each_line(",{},{}"),
    "swapped": each_line("{1},{0}"),
    "text column": each_line('{},"Leeds, UK",{}'),
    "cell of two lines": each_line('{},{},"one\ntwo"'),
    "title": "Sales, by month, 1995\n\n" + CLEAN,
    "title of a year": "1995\n" + CLEAN,
    "date of export": "2024-05-01\n\n" + CLEAN,
    "metadata": "Exported,2024-05-01\nRows,4\nSource,Office\n" + CLEAN,
    "comments": '# 12" records, 1995\n#\n' + CLEAN + "# end, 4\n",
    "commented header": "# About\n# " + CLEAN,
    "commented row": CLEAN.replace("1995-03", "#1995-03-01,99\n1995-03"),
    "units": "date,sales\n,GBP m\n" + BODY,
    "groups": ",Shop\n" + CLEAN,
    "notes": CLEAN + "\nSource: the office, 2024\n1) Provisional\n2024-05-01\n",
    "numbered note": CLEAN + "\nFootnotes\n1,Provisional\n",
    "total": CLEAN + "Total,1214.75\n",
    "sentences round blanks": "1995 sales of 3 shops\n"
    + each_line("{} {}")
    + "1995 was a year of 4 months\n",
    "empty rows": CLEAN.replace("\n", "\n\n").replace("-3\n", "-3\n  \n,\n"),
    "repeated header": CLEAN.replace("1995-03", "date,sales\n1995-03"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "row numbers": ",date,sales\n" + "".join(f"{n},{r}\n" for n, r in enumerate(BODY.split())),
    "R's table": '"date" "sales"\n'
    + "".join(each_line(f'"{n}" "{{}}" {{}}', r) for n, r in enumerate(BODY.split(), 1)),
}


@pytest.mark.parametrize("form", SAME)
def test_a_saved_form_gives_the_clean_series(form):
    check(read(SAME[form]), MONTHS, SALES, "sales")


def test_a_clean_file_needs_no_notes_and_skipped_rows_are_quoted():
    assert read(CLEAN).notes == ""
    assert "line 6: 'Total,1214.75'" in read(SAME["total"]).notes


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Umsätze in €", "cp1252"), ("Объём продаж за месяц", "cp1251"), ("月間の売上高", "cp932")],
)
def test_code_pages(name, encoding):
    x = read(CLEAN.replace("sales", name).encode(encoding))
    check(x, MONTHS, SALES, name)
    assert encoding in x.notes and "--encoding" in x.notes


def test_utf_8_with_a_stray_byte_and_decomposed_accents():
    text = table(
        ["Zu\u0308rich,1995", "Genève,1995", "Zu\u0308rich,1996"], [4, 5, 6], "lieu,année,x"
    )
    x = read(text.encode() + b"\xa9 office\n", where={"lieu": "Zürich"}, time="année")
    check(x, dates("1995", 2), [4, 6])


def test_a_named_encoding():
    content = CLEAN.replace("sales", "sprzedaż").encode("cp1250")
    assert read(content, encoding="cp1250").name == "sprzedaż"
    assert "line 1 is not utf-8" in refusal(content, encoding="utf-8")
    assert "read as cp1252" in refusal(content, column="sprzedaż")
    assert "not a known encoding" in refusal(content, encoding="klingon")


@pytest.mark.parametrize("name", ["<script>", "=1+1", "2024 sales", "1001"])
def test_names_stay_as_written(name):
    check(read(CLEAN.replace("sales", name)), MONTHS, SALES, name)


@pytest.mark.parametrize("column", ["Net Sales", "net sales", "NET_SALES", 3, "3"])
def test_columns_by_loose_name_or_position(column):
    text = " DATE ,cost, Net Sales \n" + each_line("{},1,{}", BODY)
    check(read(text, column=column, time="date"), MONTHS, SALES, "Net Sales")


def test_names_with_spaces_in_aligned_text():
    text = "date         net sales\n" + each_line("{}   {}", BODY)
    check(read(text), MONTHS, SALES, "net sales")


def test_no_header():
    x = read(BODY)
    check(x, MONTHS, SALES, "value")
    assert "no header" in x.notes


@pytest.mark.parametrize(
    "text",
    [
        "10.5\n-3\n1200.25\n7\n",
        "sales\n10.5\n-3\n1200.25\n7\n\n\n",
        "Sales of the shop\nsales\n10.5\n-3\n1200.25\n7\n\nSource: office\n",
        "sales\n10,5\n-3\n1200,25\n7\n",
        "sales\n10,5\n-3,0\n1200,25\n7,0\n",
        "10,5\n-3\n1200,25\n7\n",
        'sales\n10.5\n-3\n"1,200.25"\n7\n',
        "sales\n10.5\n-3\n1 200.25\n7\n",
        "shop,sales\na,10.5\nb,-3\nc,1200.25\nd,7\nTotal,1214.75\n",
        "10.5 -3 1200.25 7\n",
        '"","x"\n"1",10.5\n"2",-3\n"3",1200.25\n"4",7\n',
        "10.5\n\n-3\n\n1200.25\n\n7\n",
    ],
)
def test_no_dates(text):
    check(read(text), [1, 2, 3, 4], SALES)


def test_blanks_that_could_be_part_of_a_number_or_a_date():
    check(read("t x\n1 101,95\n2 109,41\n3 107,5\n"), [1, 2, 3], [101.95, 109.41, 107.5])
    check(read("1995 Jan 3,04\n1995 Feb 2,92\n"), dates("1995-01", 2), [3.04, 2.92])
    check(read("1995 Jan 3\n1995 Feb -2\n"), dates("1995-01", 2), [3, -2])


def test_unnamed_periods_need_not_come_first():
    text = "x,ID,\n4.5,1,199511\n2,2,199512\n7,3,199601\n"
    check(read(text), dates("1995-11", 3), [4.5, 2, 7])


def test_lone_pairs_of_numbers():
    check(read("1,5\n2,7\n3,4\n"), [1, 2, 3], [5, 7, 4])
    check(read('"","x"\n"1",5\n"2",7\n"3",4\n'), [1, 2, 3], [5, 7, 4], "x")
    assert "--decimal ," in refusal("8,5\n2,7\n6,4\n")
    check(read("8,5\n2,7\n6,4\n", decimal=","), [1, 2, 3], [8.5, 2.7, 6.4])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "987", "1,234,567"], [1234.5, 987, 1234567]),
        (["1.234,5", "987", "1.234.567"], [1234.5, 987, 1234567]),
        (["1 234,5", "1\u00a0000", "2\u202f000,25"], [1234.5, 1000, 2000.25]),
        (["1'234.5", "12,34,567.5", "5"], [1234.5, 1234567.5, 5]),
        (["1,120", "963", "1,210"], [1120, 963, 1210]),
        (["1.120", "963", "1.210"], [1120, 963, 1210]),
        (["0,125", "1,250", "2,500"], [0.125, 1.25, 2.5]),
        (["0.125", "1.250", "2.500"], [0.125, 1.25, 2.5]),
        (["1,5E+03", "+2e-1", ",5"], [1500, 0.2, 0.5]),
        (["\u22121.5", "(2.5)", "3."], [-1.5, -2.5, 3]),
        (["$1,200.50", "-$3", "$-4"], [1200.5, -3, -4]),
        (["1.5%", "2 %", "-3%"], [1.5, 2, -3]),
        (["1.5 p", "2 be", "3.5(r)", "4*", "5 e"], [1.5, 2, 3.5, 4, 5]),
        (["\uff11\uff12.5", "3", "4"], [12.5, 3, 4]),
    ],
)
def test_numbers(cells, values):
    text = table(range(1995, 1995 + len(cells)), cells, "year;value", ";")
    check(read(text), dates("1995", len(cells)), values)


@pytest.mark.parametrize(
    ("delimiter", "cells", "point", "comma"),
    [
        ("\t", ["1,234", "2,345"], [1234, 2345], [1.234, 2.345]),
        (";", ["1.234", "2.345"], [1.234, 2.345], [1234, 2345]),
        ("\t", ["1.034", "987"], [1.034, 987], [1034, 987]),
    ],
)
def test_an_ambiguous_mark_is_refused_until_named(delimiter, cells, point, comma):
    text = table([1995, 1996], cells, f"year{delimiter}value", delimiter)
    message = refusal(text)
    assert all(part in message for part in (cells[0], "line 2", "--decimal ,", "decimal=','"))
    assert read(text, decimal=".").values.tolist() == point
    assert read(text, decimal=",").values.tolist() == comma


@pytest.mark.parametrize("line", [2, 4, 5])
@pytest.mark.parametrize("cell", ["about 5", "inf", "1e999", "5 k", "5 bn", "<5", "1.2.3", "5%"])
def test_a_bad_value_is_named_with_its_line(cell, line):
    lines = CLEAN.splitlines()
    lines[line - 1] = lines[line - 1][:11] + cell
    assert f"{cell!r} (line {line}," in refusal("\n".join(lines))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("year;x\n1995;1,5\n1996;2.5\n", "has a decimal comma"),
        (CLEAN.replace("1200", "1,200"), "line 4 has 3 cells"),
        ("year,x\n1995,1,5\n1996,2,5\n", "line 2 has 3 cells"),
        ("year a b\n1995 1 2\n1996 4\n1997 5 6\n", "line 3 has 2 cells"),
        (CLEAN.replace("-3", '"-3'), "line 3 opens a quote"),
        ("x\n1\n5\nabc\n2\n", "'abc' (line 4"),
        ("x\n1\n5\n2\n4o\n", "'4o' (line 5"),
        ("x\n4o\n1\n5\n2\n", "'4o' (line 2"),
        (CLEAN + "\ndate,costs\n1995-05-01,3\n", "line 7 begins a second table"),
        ("shop,x\n" + "a,1\nb,50\n" * 3, "--where shop=a"),
        ("", "empty"),
        ("date,sales\n", "no rows of numbers"),
        ("date,sales\n1995-01,\n1995-02,NA\n", "no column of values"),
        ("<!DOCTYPE html><p>1</p>", "web page"),
        ('{"a": [1, 2]}', "JSON"),
        (b"\xd0\xcf\x11\xe0 1", "xls"),
        (bytes(range(256)), "not text"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
    ],
)
def test_refusals(text, expected):
    assert expected in refusal(text)


def test_lines_are_counted_through_cells_of_several_lines():
    assert "(line 6," in refusal(
        SAME["cell of two lines"].replace("-3", "oops").replace("date", "\ndate")
    )


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize("seed", range(3))
def test_any_float_comes_back_exactly(seed, delimiter):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=3000) * 10.0 ** rng.integers(-20, 20, 3000)
    days = dates("1600-01-01", 3000)
    text = table(days.astype("M8[D]"), values, f"date{delimiter}x", delimiter)
    check(read(text), days, values)
    if delimiter != ",":
        check(read(text.replace(".", ",")), days, values)


def test_a_minus_after_the_number_is_its_sign():
    x = read(table(range(2001, 2005), ["0.28-", "1.5", "3-", '"1,200.5-"']))
    check(x, dates("2001", 4), [-0.28, 1.5, -3, -1200.5])
    assert "negative" in x.attrs["notes"]
    assert "not a finite number" in refusal(table(range(2001, 2005), [1, "-2-", 3, 4]))


def long_table(first_label):
    labels = [first_label, *["Côte d'Ivoire"] * 3]
    rows = [f'"{label}",{2001 + i},{i}\nFrance,{2001 + i},9' for i, label in enumerate(labels)]
    return "\n".join(["country,year,gdp", *rows])


@pytest.mark.parametrize(
    "label", ["Côte\u00a0d'Ivoire", "Côte d\u2019Ivoire", "Côte\td'Ivoire", "Co\u0302te d'Ivoire"]
)
def test_a_label_that_is_typed_another_way_loses_no_row(label):
    x = read(long_table(label), where={"country": "Côte d'Ivoire"})
    check(x, dates("2001", 4), [0, 1, 2, 3])


def test_a_damaged_label_at_an_end_is_not_left_out_silently():
    rows = [f"{'<b>France</b>' if year == 1990 else 'France'},{year}" for year in range(1990, 2000)]
    assert "<b>France" in read(table(rows, header="geo,year,x"), where={"geo": "France"}).notes


def test_rows_of_a_label_that_nearly_matches_are_not_left_out_silently():
    x = read(long_table("COTE D'IVOIRE"), where={"country": "Côte d'Ivoire"})
    check(x, dates("2002", 3), [1, 2, 3])
    assert "COTE D'IVOIRE" in x.attrs["notes"]


def test_an_insee_series_is_named_by_its_title():
    head = (
        '"Libellé";"Indice"\n"idBank";"001759970"\n"Mise à jour";"15/11/2024 08:45"\n"Période";""'
    )
    x = read(table(["2020-T1", "2020-T2", "2020-T3"], [1, 5, 2], head, ";"))
    check(x, dates("2020-01", 3, 3), [1, 5, 2], "Indice")

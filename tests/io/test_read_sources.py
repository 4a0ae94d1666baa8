"""Workbooks, netCDF, standard input, size limits, and the options of the command line."""

import datetime
import gzip
import inspect
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
import typer
import xarray as xr
from reading_files import check, dates, read, refusal, squares, table
from typer.testing import CliRunner

import aggstudy as ag
from aggstudy.cli import reading
from aggstudy.io.reading import source

VALUES = [1.125, 25, 3.875]
ROWS = [[datetime.date(1995, month, 1), value] for month, value in enumerate(VALUES, 1)]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def pipe(monkeypatch, data):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))


def test_a_workbook_with_a_cover_sheet():
    rows = [["Sales in 1995"], [], ["date", "sales"], *ROWS, [], ["Source: office"]]
    x = read(workbook(About=[["Read me"], ["Made in", 2024]], Data=rows))
    check(x, dates("1995-01", 3), VALUES, "sales")
    assert "'Data'" in x.notes


def test_several_sheets():
    book = workbook(North=ROWS, South=[[None, "shop", 1995, 1996, 1997], [None, "a", 4, 2, 9]])
    assert "'North', 'South': give --sheet (sheet= in Python)" in refusal(book)
    for sheet in ("south", 2):
        check(read(book, sheet=sheet), dates("1995", 3), [4, 2, 9])
    assert "no sheet 'West'" in refusal(book, sheet="West")
    assert "only a workbook" in refusal("1\n2\n", sheet="West")


def test_archives_that_are_no_workbook():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("data.csv", "1\n")
    assert "'data.csv': unpack it" in refusal(buffer.getvalue())
    assert "cut short" in refusal(workbook(Data=ROWS)[:-100])


@pytest.fixture
def cube(tmp_path):
    values = np.arange(6.0).reshape(2, 3) ** 2
    data = xr.Dataset(
        {"rain": (("site", "time"), values, {"units": "mm"}), "sun": ("time", VALUES)},
        {"site": ["a", "b"], "time": dates("1500-01", 3)},
    )
    data.to_netcdf(tmp_path / "cube.nc")
    return (tmp_path / "cube.nc").read_bytes()


def test_netcdf(cube):
    assert "--column rain" in refusal(cube)
    assert "--where site=a" in refusal(cube, column="rain")
    x = read(cube, column="Rain", where={"site": "b"})
    check(x, dates("1500-01", 3), [9, 16, 25], "rain")
    assert x.units == "mm"
    assert "damaged" in refusal(cube[:200])


@pytest.mark.parametrize(
    ("coords", "expected"),
    [
        ({}, [1, 2, 3]),
        ({"time": [5, 6, 7]}, [5, 6, 7]),
        ({"year": ("time", [1995, 1996, 1997])}, dates("1995", 3)),
        ({"time": ["1995Q1", "1995Q2", "1995Q3"]}, dates("1995-01", 3, 3)),
        (
            {"time": ("time", [0.5, 1.5, 2.5], {"units": "months since 1960-01-01"})},
            dates("1960-01", 3),
        ),
        (
            {
                "time": (
                    "time",
                    [0, 30, 60],
                    {"units": "days since 1960-01-01", "calendar": "360_day"},
                )
            },
            dates("1960-01", 3),
        ),
    ],
)
def test_netcdf_times(coords, expected, tmp_path):
    xr.Dataset({"x": ("time", VALUES)}, coords).to_netcdf(tmp_path / "x.nc")
    check(ag.read_series(tmp_path / "x.nc"), expected, VALUES)


def test_a_series_survives_netcdf(tmp_path):
    x = read(table([1995, 1996, 1998]), missing="drop")
    x.to_netcdf(tmp_path / "x.nc")
    back = ag.read_series(tmp_path / "x.nc")
    check(back, x.time, x)
    assert back.time.spacing == "position"


def test_standard_input(monkeypatch, cube):
    text = table(dates("1500-01", 3), VALUES, "date,sun")
    for data in (text.encode("utf-16"), cube):
        pipe(monkeypatch, data)
        check(ag.read_series("-", "sun"), dates("1500-01", 3), VALUES)
    pipe(monkeypatch, workbook(Data=ROWS))
    check(ag.read_series("-"), dates("1995-01", 3), VALUES)


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(source.MAX_BYTES + 1)
    with pytest.raises(ag.InputError, match="limit of 500,000,000 bytes"):
        ag.read_series(tmp_path / "big.csv")
    lines = b"1\n" * (2 * source.MAX_ROWS)
    assert "limit of 10,000,000 rows" in refusal(gzip.compress(lines, 1))
    pipe(monkeypatch, lines)
    with pytest.raises(ag.InputError, match=r"standard input: .* 10,000,000 rows"):
        ag.read_series("-")
    assert sys.stdin.buffer.tell() < len(lines)
    monkeypatch.setattr(source, "MAX_WORKBOOK_BYTES", 1000)
    assert "limit of 1,000 unpacked bytes" in refusal(workbook(Data=ROWS))


def test_bad_paths_and_options(tmp_path):
    for path, expected in (
        (tmp_path / "no.csv", "check the path"),
        (tmp_path, "folder"),
        (5, "path"),
    ):
        with pytest.raises(ag.InputError, match=expected):
            ag.read_series(path)
    assert "'error', 'interpolate', 'drop'" in refusal("1\n", missing="fill")
    assert "map columns to values" in refusal("1\n", where="a=b")
    assert "one name" in refusal("1\n", column=["a", "b"])


def test_the_options_of_a_command():
    app, found = typer.Typer(), []

    @app.command()
    @reading.with_flags(missing="keep")
    def command(file: reading.File, frequency: str = "daily", *, read: reading.Reader):
        found.append(read(file))

    def run(text, *flags):
        error = CliRunner().invoke(app, ["-", *flags], input=text).exception
        return str(error) if error else found.pop()

    rows = [f"{key},{year}" for key in ("a=1", "b") for year in range(1995, 2000)]
    text = table(rows, [-1, "<=2", "", "-", *squares(6)], "key,year,x")
    flags = ["--where", "key=a=1", "--missing-code", "-1", "--replace", "<=2=1", "--replace", "-=0"]
    check(run(text, *flags), dates("1996", 4), [1, np.nan, 0, 0.5])
    check(run("4\n2\n", "--start", "1995-01-31"), dates("1995-01-31", 2), [4, 2])
    assert "KEY=VALUE" in run(text, "--where", "key")
    assert "two values" in run(text, "--where", "a=1", "--where", "a=2")


def test_every_option_has_a_flag():
    @reading.with_flags()
    def command(path: str, *, read: reading.Reader): ...

    flags, options = (inspect.signature(f).parameters for f in (command, ag.read_series))
    assert list(flags) == list(options)


def test_the_options_import_nothing_heavy():
    code = "import sys, aggstudy.cli.reading; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

"""What netCDF, workbooks, Stata and Parquet say about their values and dates."""

import datetime
import io
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from reading_files import check, dates, read, refusal, squares

import aggstudy as ag

LAYOUTS = Path(__file__).parent / "layouts"


@pytest.fixture
def stored(tmp_path):
    def write(values, dtype, form="NETCDF4", unlimited=False, **attrs):
        with netCDF4.Dataset(tmp_path / "x.nc", "w", format=form) as file:
            file.createDimension("time", None if unlimited else 5)
            file.createVariable("time", "i2", ("time",))[:] = range(1, 6)
            variable = file.createVariable("x", dtype, ("time",))
            variable.set_auto_maskandscale(False)
            variable.setncatts(attrs)
            variable[: len(values)] = values
        return (tmp_path / "x.nc").read_bytes()

    return write


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "i4", "u2"])
def test_values_that_were_never_written(stored, dtype):
    check(read(stored([4, 1, 5], dtype)), [1, 2, 3], [4, 1, 5])


@pytest.mark.parametrize(
    ("dtype", "attrs", "expected"),
    [
        ("f4", {"valid_range": [0.0, 50.0]}, [4, np.nan, np.nan, 6, 8]),
        ("f4", {"valid_min": 0}, [4, np.nan, 90, 6, 8]),
        ("i2", {"valid_max": np.int16(50), "scale_factor": 0.5}, [2, -3.5, np.nan, 3, 4]),
        (
            "i2",
            {"valid_range": [100.0, 150.0], "add_offset": 100.0},
            [104, np.nan, np.nan, 106, 108],
        ),
        ("i1", {"valid_range": np.int8([0, -10]), "_Unsigned": "true"}, [4, np.nan, 90, 6, 8]),
    ],
)
def test_values_outside_the_valid_range(stored, dtype, attrs, expected):
    content = stored([4, -7, 90, 6, 8], dtype, **attrs)
    assert "gaps" in refusal(content)
    check(read(content, missing="keep"), range(1, 6), expected)


@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("unlimited", [False, True])
def test_a_classic_file_that_is_cut_short(stored, form, unlimited, monkeypatch):
    content = stored(squares(5), "f8", f"NETCDF3_{form}", unlimited, history="odd" * 1001)
    check(read(content), range(1, 6), squares(5))
    for length in (len(content) - 1, len(content) - 20, 100):
        assert "cut short" in refusal(content[:length])
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    check(ag.read_series("-"), range(1, 6), squares(5))


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize("stamp", [0.5, 1])
def test_months_are_dated_by_their_bounds(tmp_path, calendar, stamp):
    edges = xr.date_range("2000", periods=37, freq="MS", calendar=calendar, use_cftime=True)
    days = netCDF4.date2num(edges.values, "days since 2000-01-01", calendar) - np.eye(37)[0] / 48
    attrs = {"units": "days since 2000-01-01", "calendar": calendar, "bounds": "edges"}
    xr.Dataset(
        {
            "x": ("time", np.repeat([1.0, 2, 3], 12)),
            "edges": (("time", "n"), np.c_[days[:-1], days[1:]]),
        },
        {"time": ("time", days[:-1] + stamp * np.diff(days), attrs)},
    ).to_netcdf(tmp_path / "x.nc")
    x = ag.read_series(tmp_path / "x.nc")
    np.testing.assert_array_equal(x.time.values.astype("M8[M]"), dates("2000-01", 36))
    assert set(x.time.dt.day.values) == (
        {15, 16} if (calendar, stamp) == ("standard", 0.5) else {1}
    )
    assert ag.aggregate(x, "year").dropna("time").values.tolist() == [12, 24, 36]


EDGES = (dates("2000-01", 13) - np.datetime64("2000")) / np.timedelta64(1, "D")
MONTHS, DAYS = np.c_[EDGES[:-1], EDGES[1:]], np.arange(12.0)


@pytest.mark.parametrize(
    ("stamps", "bounds", "attrs", "first"),
    [
        (EDGES[1:], MONTHS, {}, "2000-01-01"),
        (EDGES[1:], 24 * MONTHS, {"units": "hours since 2000-01-01"}, "2000-01-01"),
        (EDGES[1:] - 1, MONTHS - 1, {}, "2000-01-31"),  # not the last day of December
        (DAYS, DAYS[:, None] + [-0.5, 0.5], {}, "2000-01-01"),
        (DAYS + 1, DAYS[:, None] + [0, 1], {}, "2000-01-01"),
        (EDGES[:-1], np.full((12, 2), 9.97e36), {}, "2000-01-01"),
    ],
)
def test_bounds_move_only_a_stamp_that_lies_in_the_next_period(
    tmp_path, stamps, bounds, attrs, first
):
    xr.Dataset(
        {"time_bnds": (("time", "n"), bounds, attrs), "x": ("time", squares(12))},
        {"time": ("time", stamps, {"units": "days since 2000-01-01"})},
    ).to_netcdf(tmp_path / "x.nc")
    x = ag.read_series(tmp_path / "x.nc")
    assert (x.time.values[0], x.values.tolist()) == (np.datetime64(first), squares(12))


@pytest.mark.parametrize(
    ("dtype", "last", "attrs"),
    [
        ("f4", -9.99, {"missing_value": -9.99}),
        ("f4", -5, {"missing_value": "-5"}),
        ("i2", -25, {"missing_value": -50.0, "scale_factor": 2.0}),
    ],
)
def test_a_missing_value_declared_in_another_type(stored, dtype, last, attrs):
    assert len(read(stored([4, -1, 5, 2, last], dtype, **attrs))) == 4


def test_a_models_hours_in_single_precision(tmp_path):
    attrs = {"units": "days since 2000-01-01", "calendar": "noleap"}
    time = ("time", (7300 + np.arange(48) / 24).astype("f4"), attrs)
    xr.DataArray(squares(48), {"time": time}, "time").to_netcdf(tmp_path / "x.nc")
    hours = xr.date_range("2020", periods=48, freq="h", calendar="noleap")
    assert ag.read_series(tmp_path / "x.nc").indexes["time"].equals(hours)


def test_a_workbook_whose_days_end_at_24_hours():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Date", "Time", "x"])
    for n, value in enumerate(squares(48)):
        book.active.append([datetime.date(2020, 1, 1 + n // 24), (n % 24 + 1) / 24, value])
        book.active.cell(n + 2, 2).number_format = "[h]:mm"
    book.save(file)
    check(read(file.getvalue()), dates("2020-01-01T01", 48), squares(48))


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_days_stay_in_their_own_calendar(tmp_path, calendar):
    days = xr.date_range("2020-02-01", "2020-03-30", calendar=calendar)
    whole = xr.DataArray(np.arange(len(days), dtype=float), {"time": days}, name="x")
    whole.drop_isel(time=27)[::-1].to_netcdf(tmp_path / "x.nc")
    with pytest.raises(ag.InputError, match="1 skipped date, at 2020-02-28"):
        ag.read_series(tmp_path / "x.nc")
    xr.testing.assert_equal(ag.read_series(tmp_path / "x.nc", missing="interpolate"), whole)


def test_a_coordinate_is_found_by_its_first_digits(tmp_path):
    values = np.arange(12.0).reshape(2, 2, 3)
    coords = {"lat": np.float32([39.06, 40.463648]), "lon": [1.40625, 355.78125]}
    xr.DataArray(values, coords, ("lat", "lon", "time")).to_netcdf(tmp_path / "x.nc")
    content = (tmp_path / "x.nc").read_bytes()
    x = read(content, where={"lat": 40.46, "lon": -4.2})
    check(x, [1, 2, 3], values[1, 1])
    assert "40.46365" in x.notes
    assert "the nearest is --where lat=40.46365" in refusal(content, where={"lat": 40.3})


def test_threads_read_netcdf_at_once():
    files = [LAYOUTS / f"daily-{name}.nc" for name in ("noleap", "360_day")] * 12
    with ThreadPoolExecutor(4) as pool:
        assert {(len(x), x.values[0]) for x in pool.map(ag.read_series, files)} == {(20, 280.5)}


def workbook(rows, epoch=None, **cells):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize("index", [pd.date_range("2020", periods=9, freq=f) for f in ("D", "ME")])
def test_the_epoch_of_1904(index):
    epoch = datetime.datetime(1904, 1, 1)
    for labels in ((index - epoch).days, index.date):
        rows = [["date", "x"], *zip(labels, squares(9), strict=True)]
        check(read(workbook(rows, epoch)), index, squares(9))


def test_hours_that_drift_in_a_workbook():
    hours = pd.date_range("2020", periods=300, freq="h")
    drifted = hours - pd.to_timedelta(np.arange(300) * 5, "ms")
    check(read(workbook(zip(drifted, squares(300), strict=True))), hours, squares(300))


def test_lines_of_a_sheet_and_a_stray_cell_far_away():
    rows = [[], [], ["year", "x"], [1995, 4], [1996, 1], [1997, "oops"]]
    assert "(line 6," in refusal(workbook(rows))
    check(read(workbook(rows), lines="3-5"), dates("1995", 2), [4, 1], "x")
    assert "size limit" in refusal(workbook(rows, XFD9000="stray"))


@pytest.mark.parametrize("name", ["serials-1904.xls", "dates.ods"])
def test_other_workbooks(name):
    content = (LAYOUTS / name).read_bytes()
    check(read(content), dates("2020-01", 4), squares(4), "x")
    assert "cut short" in refusal(content[:700])


FRAME = pd.DataFrame(
    {
        "when": dates("1995-01", 3).repeat(2),
        "site": pd.Categorical(["a, b", "c"] * 3),
        "x": [1.125, 0, 987, 0, 1e-7 / 3, 0],
    }
)


@pytest.mark.parametrize(
    "write",
    [
        lambda file: FRAME.to_stata(file, convert_dates={"when": "tm"}, write_index=False),
        lambda file: FRAME.to_stata(file, version=118),
        FRAME.to_parquet,
        FRAME.set_index(["site", "when"]).to_parquet,
        FRAME.set_index("when").to_period("M").to_parquet,
    ],
)
def test_stata_and_parquet(write):
    write(file := io.BytesIO())
    check(read(file.getvalue(), where={"site": "a, b"}), dates("1995-01", 3), FRAME.x[::2], "x")
    assert "cut short" in refusal(file.getvalue()[:300])


def test_parquet_without_pyarrow(monkeypatch):
    content = FRAME.to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    assert "aggstudy[parquet]" in refusal(content)


CAPPED = """
import resource, sys
from aggstudy import InputError, read_series
read_series(sys.argv[3])  # loads the libraries
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + int(sys.argv[2]), -1))
try:
    print(len(read_series(sys.argv[1])))
except InputError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
@pytest.mark.parametrize(("cap", "expected"), [(200, "^500000"), (40, "big.csv: .*memory")])
def test_memory_under_a_cap_in_bytes_a_row(tmp_path, cap, expected):
    times = dates("2000-01-01T00:00", 500_000).astype(str).tolist()
    (tmp_path / "big.csv").write_text("date,x\n" + ",1.2345\n".join([*times, ""]))
    command = [sys.executable, "-c", CAPPED, tmp_path / "big.csv", str(cap * len(times))]
    command.append(LAYOUTS / "yyyyq.csv")
    assert re.search(expected, subprocess.check_output(command, text=True, timeout=120))

"""`read_series`: the steps from a file to a series, in order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.io.files import PathLike
from aggstudy.io.reading import source
from aggstudy.io.reading.decoding import decode
from aggstudy.io.reading.gaps import settle_gaps
from aggstudy.io.reading.grid import Grid
from aggstudy.io.reading.layout import find_table, head_rows
from aggstudy.io.reading.netcdf import read_netcdf
from aggstudy.io.reading.numbers import read_numbers
from aggstudy.io.reading.ordering import (
    Observations,
    check_one_series,
    check_undated,
    in_order,
    one_frequency,
)
from aggstudy.io.reading.request import Request, option, shown
from aggstudy.io.reading.selection import choose_rows, find_column, series_name, value_column
from aggstudy.io.reading.splitting import split
from aggstudy.io.reading.timeline import read_times, time_columns
from aggstudy.io.reading.wide import wide_table, year_matrix
from aggstudy.io.reading.workbook import read_workbook


def read_series(
    path: PathLike,
    column: str | int | None = None,
    time: str | int | Sequence[str | int] | None = None,
    where: Mapping[str, object] | None = None,
    missing: str = "error",
    *,
    missing_code: str | float | Sequence[str | float] | None = None,
    repeated: str = "error",
    rows: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> xr.DataArray:
    """Read one time series from a file as people really save it.

    The file may be CSV, TSV or blank-separated text (gzipped or not), xlsx or netCDF, with up to
    10 million rows, 50 million cells and 500 MB (100 MB unpacked for xlsx).

    Parameters
    ----------
    path
        The file, or ``"-"`` for standard input.
    column
        The column or netCDF variable with the values: its name, or its position from 1.
        Needed only if there are several. In a wide table, the label of a row.
    time
        The column with the dates, or those with their parts, as in ``["year", "month"]``.
    where
        Columns and the values that they must have, to pick a series from a long or wide table.
    missing : {"error", "interpolate", "drop"}
        What to do about missing values and skipped dates inside the series: refuse them, fill
        them along straight lines, or treat the remaining values as consecutive.
    missing_code
        A code for a missing value, or several, besides empty cells, ``NA``, ``.``, ``..``, ``:``.
    repeated : {"error", "first", "last", "mean", "sum"}
        What to do about several rows with the same time.
    rows : {"annual", "half-yearly", "quarterly", "monthly", "weekly", "daily"}, optional
        The rows to keep, where one column mixes labels such as 1995, 1995 Q1 and 1995 JAN.
    date_format : {"dmy", "mdy", "ymd", "excel", "counter", "none"}, optional
        The order within 01/02/03; or that numbers are Excel dates, or a mere counter; or that
        any dates are to be ignored.
    decimal : {".", ","}, optional
        The decimal mark. The other one then marks thousands.
    encoding
        The encoding of text without a byte-order mark, such as ``"cp1250"``.
    sheet
        The sheet of a workbook: its name, or its position from 1.

    Returns
    -------
    xarray.DataArray
        The values over ``time``, oldest first, named after their column. A period is dated by its
        first day; without dates, ``time`` is the file's counter or 1..n. ``attrs["notes"]`` says,
        a line each, what the reader did. If gaps were dropped, ``time.attrs["spacing"]`` is
        ``"position"``.

    Raises
    ------
    InputError
        If the file is unreadable, too large, ambiguous or has gaps. The message names the option
        that settles it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import aggstudy as ag
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "sales.csv")
    ...     _ = file.write_text("Quartal;Umsatz\\n1995-Q3;1.204,5\\n1995-Q2;..\\n1995-Q1;998,5\\n")
    ...     x = ag.read_series(file, missing="interpolate")
    >>> x.name, x.values.tolist()
    ('Umsatz', [998.5, 1101.5, 1204.5])
    >>> print(x.attrs["notes"])
    The decimal mark is a comma.
    The file is newest first: its order was reversed.
    Interpolated linearly: 1 missing value, at 1995-04-01 (line 3).
    """
    codes = np.asarray([] if missing_code is None else missing_code, object).ravel()
    request = Request(
        column=int(column) if isinstance(column, np.integer) else column,
        time=time,
        where={} if where is None else where,
        missing=missing,
        missing_codes=[str(code).strip() for code in codes],
        repeated=repeated,
        rows=rows,
        date_format=date_format,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    label = source.label(path)
    try:
        return _read(path, request)
    except InputError as error:
        # A wrong code page is the likely cause when a name is not found.
        doubts = "".join(f". {note}" for note in request.notes if option("encoding") in note)
        raise InputError(f"{label}: {error}{doubts}") from error.__cause__


def _read(path: PathLike, request: Request) -> xr.DataArray:
    kind, data = source.fetch(path)
    if request.sheet is not None and kind != "xlsx":
        raise InputError(f"only a workbook has sheets: leave out {option('sheet')}")
    attrs: dict[str, Any] = {}
    by_position = False
    if kind == "netcdf" or not isinstance(data, bytes):
        series, variable = read_netcdf(data, request)
        name = "value" if str(variable.name).startswith("__xarray") else str(variable.name)
        attrs = {
            key: variable.attrs[key] for key in ("long_name", "units") if key in variable.attrs
        }
        by_position = variable[variable.dims[0]].attrs.get("spacing") == "position"
    elif kind == "xlsx":
        series, name = _from_grid(read_workbook(data, request), request)
    else:
        series, name = _from_grid(split(decode(data, request), request), request)
    if by_position and request.missing == "error" and not np.isnan(series.values).any():
        request = replace(request, missing="drop")  # as it was when the file was saved
    series, by_position = settle_gaps(in_order(series, request), request)
    time = ("time", series.labels, {"spacing": "position"} if by_position else {})
    attrs["notes"] = "\n".join(request.notes)
    return xr.DataArray(series.values, {"time": time}, "time", name, attrs)


def _from_grid(grid: Grid, request: Request) -> tuple[Observations, str]:
    head = head_rows(grid)
    table = wide_table(grid, head, request)
    if table is None:
        found = find_table(grid, head, request)
        table = year_matrix(found, request)
    if table is None:
        table = choose_rows(found, request)
    else:  # the selection is made, and the columns are no longer the file's
        request = replace(request, column=len(table.names), time=None, where={})
    clock = time_columns(table, request)
    named = [] if request.column is None else [find_column(request.column, table, "column")]
    if set(named) & set(clock):
        raise InputError(
            f"{shown(table.title(named[0]))} cannot hold both the dates and the values: "
            f"change {option('column')} or {option('time')}"
        )
    times = read_times(table, clock, request)
    keep = one_frequency(times, table, clock, request)
    table, labels = table.take(keep), times.labels[keep]
    others = [j for j in range(len(table.names)) if j not in clock + named]
    check_one_series(labels, table, others, request)
    if not clock:
        check_undated(table, others, request)
    index = value_column(table, clock, request)
    values = read_numbers(table.column(index), request, grid.delimiter)
    return Observations(labels, values, table.grid.lines), series_name(table, index, request)

"""One series out of a netCDF file."""

from pathlib import Path

import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.io.reading.dates import Times
from aggstudy.io.reading.grid import Column
from aggstudy.io.reading.names import find_name
from aggstudy.io.reading.numbers import apply_codes
from aggstudy.io.reading.ordering import Observations
from aggstudy.io.reading.periods import calendar_days
from aggstudy.io.reading.request import Request, listed, option, shown, where_option
from aggstudy.io.reading.selection import matching_labels
from aggstudy.io.reading.serials import read_time_column
from aggstudy.io.reading.source import MAX_ROWS, check_size
from aggstudy.io.reading.words import role
from aggstudy.kernels.compiled import Array


def read_netcdf(source: bytes | Path, request: Request) -> tuple[Observations, xr.DataArray]:
    """Return the observations, and the variable that they came from."""
    import netCDF4

    try:
        if isinstance(source, Path):
            file = netCDF4.Dataset(source)
        else:
            file = netCDF4.Dataset("input", memory=source)
        with file:
            sizes = [len(dimension) for dimension in file.dimensions.values()]
            check_size(max(sizes, default=0), MAX_ROWS, "rows")
            store = xr.backends.NetCDF4DataStore(file)
            data = xr.open_dataset(store, decode_times=False, decode_timedelta=False)
            variable = _variable(data, request)
            variable = _one_series(variable, _time_dimension(variable, request), request).load()
    except (OSError, RuntimeError) as error:
        raise InputError(f"the netCDF file is damaged ({error}): save it again") from error
    values = variable.to_numpy().astype(np.float64)
    column = Column(str(variable.name), variable.to_numpy(), np.arange(1, len(values) + 1), "item")
    if np.isinf(values).any():
        raise InputError(f"{column.at(np.isinf(values).argmax())} is not finite: correct it")
    values = apply_codes(values, column, request)
    return Observations(_labels(variable, request), values, None), variable


def _variable(data: xr.Dataset, request: Request) -> xr.DataArray:
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    names = [
        str(name)
        for name, variable in data.data_vars.items()
        if variable.ndim and variable.size and variable.dtype.kind in "fiub" and name not in bounds
    ]
    if not names:
        raise InputError("the file has no variable that holds a series of numbers: give another")
    if request.column is not None:
        return data[names[find_name(request.column, names, "variable", "column")]]
    likely = [name for name in names if not _is_time(data[name])] or names
    if len(likely) > 1:
        raise InputError(
            f"several variables could be the series: {listed(likely, 20)}. "
            f"Choose one, as in {option('column', likely[0])}"
        )
    return data[likely[0]]


def _is_time(variable: xr.DataArray) -> bool:
    named = role(str(variable.name)) in ("time", "year") or str(variable.name).lower() == "date"
    return named or " since " in str(variable.attrs.get("units", ""))


def _time_dimension(variable: xr.DataArray, request: Request) -> str:
    dimensions = [str(name) for name in variable.dims]
    if request.time is not None:
        wanted = (
            request.time
            if isinstance(request.time, str | int)
            else ",".join(map(str, request.time))
        )
        return dimensions[find_name(wanted, dimensions, "dimension", "time")]
    likely = [name for name in dimensions if _is_time(variable[name])] or dimensions
    if len(likely) > 1:
        raise InputError(
            f"time could be any of the dimensions {listed(likely)}: "
            f"choose one, as in {option('time', likely[0])}"
        )
    return likely[0]


def _one_series(variable: xr.DataArray, time: str, request: Request) -> xr.DataArray:
    for name, value in request.where.items():
        known = [
            str(label)
            for label in dict.fromkeys([*variable.dims, *variable.coords])
            if variable[label].ndim == 1 and variable[label].dims != (time,)
        ]
        coordinate = variable[known[find_name(name, known, "coordinate", "where")]]
        found = matching_labels(value, _texts(coordinate))
        if not found:
            raise InputError(
                f"{shown(name)} has no label {shown(value)}: for {option('where')}, "
                f"choose among {listed(_texts(coordinate), 20)}"
            )
        variable = variable.isel({coordinate.dims[0]: found})
    for dimension, size in variable.sizes.items():
        if dimension != time and size > 1:
            labels = _texts(variable[dimension])
            raise InputError(
                f"{shown(variable.name)} holds several series: {shown(dimension)} is "
                f"{listed(labels, 6)}. Choose one, as in {where_option(str(dimension), labels[0])}"
            )
    return variable.squeeze([dimension for dimension in variable.dims if dimension != time])


def _texts(coordinate: xr.DataArray) -> list[str]:
    return [
        label.decode(errors="replace") if isinstance(label, bytes) else str(label)
        for label in coordinate.to_numpy()
    ]


def _labels(variable: xr.DataArray, request: Request) -> Array:
    name = variable.dims[0]
    positions = np.arange(1, variable.size + 1)
    along = [label for label in variable.coords.values() if label.dims == (name,)]
    time = next((label for label in along if _is_time(label)), variable.coords.get(name))
    if time is None or not along or request.date_format == "none":
        request.note("No dates were read: the values are numbered from 1, in the file's order.")
        return positions
    if " since " in str(time.attrs.get("units", "")):
        return _calendar_dates(time, request).labels
    cells = np.array(
        _texts(time) if time.dtype.kind in "SO" else time.to_numpy().astype(str), object
    )
    return read_time_column(Column(str(time.name), cells, positions, "item"), request).labels


def _calendar_dates(time: xr.DataArray, request: Request) -> Times:
    units, offsets = str(time.attrs["units"]), time.to_numpy()
    try:
        if units.startswith(("months", "years")):  # not CF, but common in climate archives
            year, month = (int(part) for part in [*units.split()[2].split("-"), "1"][:2])
            steps = np.floor(offsets * (12 if units.startswith("years") else 1) + 1e-6)
            dates = calendar_days(np.array([year]), month, 1).astype("M8[M]") + steps.astype(
                np.int64
            )
            request.note(f"Times in {shown(units)} were dated by the first days of their months.")
        else:
            dates = _decoded(time, request)
    except (ValueError, OverflowError, IndexError) as error:
        raise InputError(
            f"the times in {shown(units)} cannot be read as dates ({error}): "
            f"give {option('date_format', 'none')} to number the values instead"
        ) from error
    if np.isnat(dates).any():
        raise InputError(
            f"item {np.isnat(dates).argmax() + 1} of {shown(time.name)} is no date of the usual "
            f"calendar: give {option('date_format', 'none')} to number the values instead"
        )
    seconds = dates.astype("M8[s]")
    return Times(seconds if (seconds == dates).all() else dates)


def _decoded(time: xr.DataArray, request: Request) -> Array:
    variable = time.variable.to_base_variable()
    try:
        return xr.coders.CFDatetimeCoder(False, "s").decode(variable).to_numpy()
    except (ValueError, OverflowError):
        dates = xr.coders.CFDatetimeCoder(True).decode(variable).to_numpy()
    request.note(f"Dates of the {dates[0].calendar} calendar were kept as they are written.")
    year, month, day, seconds = np.array(
        [(d.year, d.month, d.day, d.hour * 3600 + d.minute * 60 + d.second) for d in dates]
    ).T
    return np.asarray(calendar_days(year, month, day).astype("M8[s]") + seconds)

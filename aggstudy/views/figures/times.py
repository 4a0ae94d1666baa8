"""Time along an axis: numbers and dates as they are, durations in seconds, names by position."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes

from aggstudy.errors import InputError
from aggstudy.kernels.compiled import Array, Floats
from aggstudy.labelled.series import clock_of, groups


def observed(x: xr.DataArray, dim: str) -> tuple[Array, Floats]:
    """The times and values of one series, with a NaN wherever a gap interrupts it."""
    values, clock = np.array(x, dtype=float), clock_of(x, dim)
    group = next(groups(values[None], clock))
    times = on_axis(clock.labels, clock.labels)
    gaps = np.flatnonzero(np.diff(group.clock.slots) > 1) + 1
    times, values = times[group.positions], values[group.positions]
    values[np.isinf(values)] = np.nan
    return np.insert(times, gaps, times[gaps]), np.insert(values, gaps, np.nan)


def on_axis(times: Any, clock: Array) -> Array:
    """Where the `times` that are not missing lie along the axis of a series with this `clock`."""
    given = in_seconds(xr.DataArray(np.ravel(times)).dropna("dim_0").to_numpy())
    if clock.dtype.kind not in "iufMm":
        return np.flatnonzero(np.isin(clock, given)) + 1
    try:
        if given.size and (given.dtype.kind in "iuf") != (clock.dtype.kind != "M"):
            raise ValueError
        return given.astype(clock.dtype if clock.dtype.kind == "M" else float)
    except (TypeError, ValueError):
        kind = "dates, such as '1898-01-01'" if clock.dtype.kind == "M" else "numbers"
        raise InputError(f"the time {given[0]} is not on the series' clock: give {kind}") from None


def in_seconds(times: Array) -> Array:
    """Durations as numbers, since Matplotlib has no axis for them. Other times stay."""
    return times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times


def time_title(clock: xr.DataArray) -> str:
    """Name the time axis, which dates do not need."""
    if clock.dtype.kind in "iuf":
        return str(clock.name)
    return {"M": "", "m": f"{clock.name}, in seconds"}.get(clock.dtype.kind, "position")


def date_axis(ax: Axes, times: Array) -> None:
    """Give dates short labels that do not collide."""
    if times.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=4, maxticks=9)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]

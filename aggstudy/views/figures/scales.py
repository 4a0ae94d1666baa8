"""The scales of a cube's figure: ticks, logarithms, limits and the value to measure against."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from aggstudy.kernels.compiled import Array, Floats
from aggstudy.views import cube as cubes
from aggstudy.views.figures import text
from aggstudy.views.figures.sheet import date_axis

# Values that span this ratio go on a logarithmic scale.
_WIDE = 50


def finite(array: Any) -> Floats:
    """The values, with NaN for an infinite one."""
    values = np.asarray(array, dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def is_continuous(coordinate: xr.DataArray) -> bool:
    """Whether the labels lie on a scale, as numbers and dates do and names do not."""
    return coordinate.dtype.kind in "iufM" and bool(np.isfinite(coordinate.to_numpy()).all())


def positions(coordinate: xr.DataArray) -> Array:
    """Where each label lies along an axis."""
    return coordinate.to_numpy() if is_continuous(coordinate) else np.arange(coordinate.size)


def expected(cube: xr.Dataset, name: str, shown: xr.Dataset) -> xr.DataArray | None:
    """The value that a figure is measured against, named if the legend should explain it."""
    if cubes.has_nominal_level(shown["value"].rename(name)):
        return shown["alpha"].rename("nominal level")
    section = cubes.json_attribute(cube, "study").get("forecast")
    if name == "coverage" and isinstance(section, dict) and "level" in section:
        return xr.DataArray(section["level"], name="nominal level")
    if "efficiency" in name or name == "relative_mse":
        return xr.DataArray(1.0)
    return (
        xr.DataArray(0.0)
        if "bias" in (name.rpartition("_")[2], text.described(cube[name]))
        else None
    )


def is_wide(name: str, values: Floats) -> bool:
    """Whether only a logarithmic scale shows both the usual values and the largest."""
    known = values[np.isfinite(values)]
    if not known.size or known.min() <= 0 or (known.max() <= 1 and "efficiency" not in name):
        return False
    return bool(known.max() > _WIDE * known.min())


def set_x(ax: Axes, coordinate: xr.DataArray) -> None:
    """Put ticks at the labels themselves if there is room, and spread geometric ones evenly."""
    at, names = positions(coordinate), [text.tick(label) for label in coordinate[:200]]
    inches = ax.bbox.width / ax.figure.dpi
    if not is_continuous(coordinate):
        name_ticks(ax, "x", coordinate)
        ax.set_xlim(-0.5, len(at) - 0.5)
        ax.grid(False, axis="x")
    elif at.dtype.kind == "M":
        date_axis(ax, at)
    elif len(at) > 3 and at[0] > 0 and at[-1] >= _WIDE * at[0] and np.median(at) < at[-1] / 4:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    elif (
        len(at) == 1
        or np.diff(at).min() / np.ptp(at) * inches > 0.055 * max(map(len, names)) + 0.02
    ):
        ax.set_xticks(at, names) if len(at) <= 13 else None
    else:
        steps = [1, 2, 5, 10]
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=steps, integer=at.dtype.kind != "f"))


def name_ticks(ax: Axes, side: str, coordinate: xr.DataArray) -> None:
    """Label the positions 0, 1, ... along the `side` x or y, as many as there is room for."""
    inches = (ax.bbox.width if side == "x" else ax.bbox.height) / ax.figure.dpi
    at = np.arange(0, coordinate.size, int(np.ceil(coordinate.size * 0.17 / inches)))
    names = [text.tick(coordinate[i]) for i in at]
    crowded = side == "x" and 0.065 * max(map(len, names)) * len(at) > inches
    turned: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axis = ax.xaxis if side == "x" else ax.yaxis
    axis.set_ticks(at, list(map(text.plain, names)), **(turned if crowded else {}))


def set_y(ax: Axes, name: str, shown: xr.Dataset, guide: xr.DataArray | None) -> None:
    """Choose the vertical scale, which is the same in every panel."""
    values = finite(shown["value"])
    if is_wide(name, values):
        low, high = np.nanmin(values), np.nanmax(values)
        margin = (high / low) ** 0.06
        ax.set_yscale("log")
        ax.set_ylim(low / margin, high * margin)
        if high > 1e5 * low:
            ax.yaxis.set_minor_locator(NullLocator())
        return
    ax.ticklabel_format(axis="y", useOffset=False)
    if cubes.is_rejection_rate(shown["value"].rename(name)) and np.isfinite(values).any():
        top = np.nanmax(
            [
                *(values + 2 * np.nan_to_num(shown["mcse"])).flat,
                *np.ravel(0 if guide is None else guide),
            ]
        )
        top = 1.0 if top > 0.6 else max(1.15 * top, 0.01)
        ax.set_ylim(-0.03 * top, 1.03 * top)

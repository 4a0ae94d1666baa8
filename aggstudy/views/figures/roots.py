"""The roots of a model's aggregates."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from aggstudy.errors import InputError
from aggstudy.models.arima import ARIMA
from aggstudy.views.figures import scales, text
from aggstudy.views.figures.sheet import GUIDE, AxesLike, FigureLike, open_sheet, styles
from aggstudy.views.figures.slices import counted, few_dims, split

_SIDES = {"ar": "AR roots", "ma": "MA roots"}
# Rounding splits a repeated real root into a pair about this far from the real line.
_REAL = 1e-4


def roots(
    model: ARIMA,
    m: list[int],
    how: str = "sum",
    weights: Any = None,
    *,
    plane: bool | None = None,
    ax: AxesLike = None,
    figure: FigureLike = None,
) -> Figure:
    """Draw the inverse AR and MA roots of the aggregates' exact models, as m grows.

    Parameters
    ----------
    model : ARIMA
        The model of the original series. It may have one axis.
    m, how, weights
        As in `ARIMA.aggregate`.
    plane : bool, optional
        Draw the complex plane, with a colour for each m and a row for each label of the axis.
        Otherwise the roots go against m. By default the plane is drawn if any root is complex.
    ax, figure
        As in `curves`. The AR roots and the MA roots have a panel each.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import aggstudy as ag
    >>> ag.plot.roots(ag.ARIMA(ar=[0.8]), [1, 2, 3]).axes[0].lines[0].get_ydata()
    array([0.8  , 0.64 , 0.512])
    """
    if not isinstance(model, ARIMA):
        raise InputError(f"model must be an ARIMA, not a {type(model).__name__}")
    orders = m if isinstance(m, xr.DataArray) or np.ndim(m) else [m]
    along = str(orders.dims[0]) if isinstance(orders, xr.DataArray) and orders.ndim else "m"
    found = counted(model.aggregate(orders, how, weights).roots()).sortby(along)
    dims = few_dims(found["ar"], [along, "root"], 1)
    found = found.where(found != 0).transpose(..., along, "root")  # zeros are padding
    complex_ = any((abs(found[side].imag) > _REAL).any() for side in _SIDES)
    if plane is False and complex_:
        raise InputError("some roots are complex, so they need the plane: leave plane= out")
    in_plane = complex_ if plane is None else plane
    rows = split(found, dims) if in_plane else [found]
    sheet = open_sheet(2 * len(rows), ax, figure, columns=2, height=3.4 if in_plane else 2.4)
    legend: dict[str, Artist] = {}
    titles = []
    for axes, (row, side) in zip(sheet.axes, ((r, s) for r in rows for s in _SIDES), strict=True):
        draw = _in_plane if in_plane else _against_order
        legend |= draw(axes, row[side], along)
        name = _SIDES[side] if row[side].notnull().any() else f"No {_SIDES[side]}"
        titles.append(text.sentence(name, text.place(row, dims if in_plane else [])))
    names = (text.axis_title(along, 2), "inverse root")
    sheet.label(*(("real part", "imaginary part") if in_plane else names))
    kind = how if weights is None else "weighted sum"
    title = text.sentence(f"inverse roots of the aggregate's model ({kind})", text.place(found))
    return sheet.finish(title, titles, legend)


def _against_order(ax: Axes, found: xr.DataArray, along: str) -> dict[str, Artist]:
    dims = [str(dim) for dim in found.dims[:-2]]
    lines, legend = split(found, dims), dict[str, Artist]()
    for line, look in zip(lines, styles(len(lines)), strict=True):
        look |= {"linestyle": "-", "linewidth": 0.8, "markersize": 3.6}
        drawn = ax.plot(line[along], line.real, **look) if line.size else []
        if dims and drawn:
            legend[text.entry(line, dims)] = drawn[0]
    ax.axhline(0, zorder=1.5, **GUIDE)
    scales.set_x(ax, found[along])
    return legend


def _in_plane(ax: Axes, found: xr.DataArray, along: str) -> dict[str, Artist]:
    orders, legend = split(found, [along]), dict[str, Artist]()
    for order, look in zip(orders, styles(len(orders)), strict=True):
        look |= {"linestyle": "none", "markersize": 5}
        (legend[text.entry(order, [along])],) = ax.plot(order.real, order.imag, **look)
    ax.add_patch(Circle((0, 0), 1, fill=False, **GUIDE))
    ticks = [-1, -0.5, 0, 0.5, 1]
    ax.set(xlim=(-1.08, 1.08), ylim=(-1.08, 1.08), xticks=ticks, yticks=ticks, aspect="equal")
    return legend

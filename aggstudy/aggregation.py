"""Temporal aggregation of series."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.kernels.aggregate import aggregate_rows
from aggstudy.kernels.compiled import Array, Floats, Ints, floats, ints
from aggstudy.labelled import checks
from aggstudy.labelled.axes import require_matching
from aggstudy.labelled.calendar import ALIGN, require_length, whole_blocks
from aggstudy.labelled.clock import Clock
from aggstudy.labelled.series import Group, SeriesLike, as_series, clock_of, groups
from aggstudy.models.weights import block_orders, block_weights, over_series


def aggregate(
    x: SeriesLike,
    m: int | str | list[int] | list[str] | xr.DataArray,
    how: str = "sum",
    weights: Any = None,
    align: str = "start",
    *,
    dim: str = "time",
) -> xr.DataArray:
    """Combine each block of `m` observations into one.

    The result keeps the clock of `x`: an aggregate sits at the last time of its block, with NaN
    between. Only whole blocks count, so a block with a gap is NaN. For the aggregates alone, add
    ``.dropna("time")``.

    Parameters
    ----------
    x : DataArray, Series, list or 1-D array
    m : int, str or list
        Observations per block, or for dated series ``"day"``, ``"week"``, ``"month"``,
        ``"quarter"`` or ``"year"``, in the series' own calendar and time zone. A list adds the
        dimension ``m``.
    how : {"sum", "mean", "first", "last"}
    weights : array, optional
        In place of `how`: shape (m,), oldest first. Shape (m, k) adds the k series along
        ``series`` too, and so does a DataArray over ``series``, which leaves time to `how`.
    align : {"start", "end", "calendar"}
        Count blocks from the first observation, from the last, or as the calendar does: months
        in threes make quarters, and days in sevens make weeks from Monday.
    dim : str
        The time dimension.

    Examples
    --------
    >>> import aggstudy as ag
    >>> ag.aggregate([1, 2, 3, 4, 5], 2).values
    array([nan,  3., nan,  7., nan])
    >>> years = ag.aggregate(ag.datasets.el_nino(), "year", how="mean").dropna("time")
    >>> years.sizes["time"]
    61
    """
    x = as_series(x, dim)
    checks.choice("align", align, ALIGN)
    labels, orders = block_orders(m)
    if labels.ndim and labels.dims[0] in x.dims:
        raise InputError(
            f"x already has a dimension {labels.dims[0]!r}: select one value of it, or give the "
            "new orders as an axis with another name"
        )
    if "m" in x.coords and x["m"].ndim == 0:
        x = x.drop_vars("m")
    clock = clock_of(x, dim)
    for order in orders:
        _check_order(order, clock, how, weights, align, x.sizes.get("series"))

    if over_series(weights):
        return _over_series(x, m, how, weights, align, dim)

    at = x.dims.index("replicate") if "replicate" in x.dims else x.ndim - 1
    block = _Block(clock, orders, how, copy.deepcopy(weights), align, at)
    if x.chunks is None:
        data = block(x.values)
    else:
        chunks = (*x.chunks[:at], (len(orders),), *x.chunks[at:])
        meta = np.empty((0,) * (x.ndim + 1))
        data = x.data.map_blocks(block, new_axis=at, chunks=chunks, meta=meta)
    dims = (*x.dims[:at], *labels.dims, *x.dims[at:])
    totals = xr.DataArray(data if labels.ndim else data.squeeze(at), x.coords, dims, attrs=x.attrs)
    totals.name = x.name  # given None, the constructor would take the Dask array's name
    return totals.assign_coords(labels.coords) if labels.ndim else totals


def _check_order(
    m: int | str, clock: Clock, how: str, weights: Any, align: str, k: int | None
) -> None:
    if isinstance(m, str):
        if weights is not None:
            raise InputError(f"weights need blocks of one length: give m as a number, not {m!r}")
        block_weights(1, how)
    elif m > len(clock.labels):
        raise InputError(
            f"m = {m} is larger than n = {len(clock.labels)}, the length of the series: "
            f"m must be from 1 to {len(clock.labels)}"
        )
    else:
        block_weights(m, how, weights, k)
    if not isinstance(m, str) and align != "calendar":
        return
    blocks = whole_blocks(clock, m, align)
    if weights is not None:
        require_length([block.shape[1] for block in blocks], m)
    if not blocks:
        raise InputError(
            f"no calendar block of m = {m!r} has all its observations: use a longer series or a "
            "shorter block. If dates are skipped on purpose, as holidays are, set "
            "x.time.attrs['spacing'] = 'position'"
        )


def _over_series(
    x: xr.DataArray, m: Any, how: str, weights: Any, align: str, dim: str
) -> xr.DataArray:
    """Aggregate each series with its own weights, and add them."""
    if isinstance(weights, xr.DataArray):
        require_matching(x["series"], weights)
        if weights.ndim == 1:
            total = (x * weights).sum("series", skipna=False)
            return aggregate(total, m, how, align=align, dim=dim)
        weights = weights.transpose(..., "series")
    # Every series must use the same blocks, so a time counts only if all of them have it.
    x = x.where(x.notnull().all("series"))
    parts = [
        aggregate(x.isel(series=i, drop=True), m, weights=column, align=align, dim=dim)
        for i, column in enumerate(np.asarray(weights, dtype=float).T)
        if column.any()
    ]
    return sum(parts[1:], parts[0]).drop_attrs(deep=False)


@dataclass(frozen=True, eq=False)
class _Block:
    """Aggregates a NumPy block at each order, along a new axis number `at`."""

    clock: Clock
    orders: list[int | str]
    how: str
    weights: Any
    align: str
    at: int

    def __call__(self, x: Array) -> Floats:
        rows = floats(x.reshape(-1, x.shape[-1]))
        inner = int(np.prod(x.shape[self.at : -1]))
        out = np.full((len(rows) * len(self.orders), rows.shape[1]), np.nan)
        for group in groups(rows, self.clock):
            outer, within = np.divmod(group.members, inner)
            for k, m in enumerate(self.orders):
                targets = (outer * len(self.orders) + k) * inner + within
                for blocks in self._positions(group, m):
                    w = block_weights(blocks.shape[1], self.how, self.weights)
                    aggregate_rows(
                        rows, group.members, ints(blocks), w.values, w.divisor, out, targets
                    )
        return out.reshape(*x.shape[: self.at], len(self.orders), *x.shape[self.at :])

    def _positions(self, group: Group, m: int | str) -> list[Ints]:
        if isinstance(m, str) and group.clock.unit == "position" and group.clock.skipped:
            # Only the full clock tells a missing value from a date that is left out on purpose.
            return whole_blocks(self.clock, m, self.align)
        return [group.positions[blocks] for blocks in whole_blocks(group.clock, m, self.align)]

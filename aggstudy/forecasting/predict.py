"""`forecast`: the labelled forecasts of a series or of its aggregates."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.forecasting import vector
from aggstudy.forecasting.targets import STEP_ATTRS, Blocks, Targets, shared_block, step_labels
from aggstudy.forecasting.tiles import forecast_aggregated, forecast_tile, shortest_history
from aggstudy.kernels.compiled import Array, Ints, floats
from aggstudy.labelled import checks
from aggstudy.labelled.axes import require_free, require_matching
from aggstudy.labelled.batch import Batch, Method, Output, Results
from aggstudy.labelled.bridge import map_series
from aggstudy.labelled.calendar import ALIGN
from aggstudy.labelled.clock import Clock
from aggstudy.labelled.series import as_series, clock_of, groups
from aggstudy.models.aggregate import without_order
from aggstudy.models.arima import model_table
from aggstudy.models.varma import VARMA
from aggstudy.models.weights import block_orders, over_series

APPROACHES = ("disaggregate", "aggregate", "individual")

_LONG_NAMES = {
    "forecast": "forecast",
    "variance": "variance of the forecast error",
    "lower": "lower end of the prediction interval",
    "upper": "upper end of the prediction interval",
}


def forecast(
    x: Any,
    model: Any,
    steps: int | list[int],
    m: int | str | list[int] | list[str] | xr.DataArray = 1,
    how: str = "sum",
    weights: Any = None,
    *,
    approach: str = "disaggregate",
    level: float = 0.95,
    align: str = "start",
    dim: str = "time",
) -> xr.Dataset:
    """Forecast a series, or its aggregates, from a model of the series.

    The forecasts and their variances are exact in finite samples, given the model. The blocks
    continue those of `aggregate` with the same arguments: step 1 is the first block that `x` does
    not complete.

    Parameters
    ----------
    x : DataArray, Series, list or 1-D array
        The original series. For a VARMA, a DataArray over ``series``, a Dataset or a DataFrame.
    model : ARIMA, VARMA or fit
        The model of `x` itself, whatever `m` is. A lazy fit stays lazy.
    steps : int or list
        How many blocks ahead, or which.
    m, how, weights, align, dim
        As in `aggregate`. With ``align="end"``, step 1 starts right after the last observation.
    approach : {"disaggregate", "aggregate", "individual"}
        Forecast `x` and aggregate the forecasts, using the observed part of a block; or forecast
        from the whole blocks alone, by their exact model; or, for a VARMA, forecast each series
        from its own past alone and aggregate those.
    level : float
        The coverage of the interval from ``lower`` to ``upper``, for normal innovations.

    Returns
    -------
    Dataset
        ``forecast``, ``variance``, ``lower`` and ``upper`` over ``step``, and ``status``. The
        coordinate ``time`` is the last time of each block, for each series.

    References
    ----------
    Pino & Morettin (1984), Forecasting linear combinations of time series, Theorems 2.1 and 2.2.

    Examples
    --------
    >>> import aggstudy as ag
    >>> result = ag.forecast([1.0, 3.0, 2.0, 4.0], ag.ARIMA(ar=[0.5]), steps=2, m=2)
    >>> result.forecast.values, result.variance.values, result.time.values
    (array([3.  , 0.75]), array([3.25    , 3.953125]), array([6., 8.]))
    """
    checks.choice("approach", approach, APPROACHES)
    checks.choice("align", align, ALIGN)
    z, wanted, (labels, orders) = half_width(level), step_labels(steps), block_orders(m)

    dims: dict[str, Any] = {"step": wanted}
    if isinstance(model, VARMA):
        problem = vector.Problem.of(x, model, weights, approach, dim)
        x, inputs, shortest, k = problem.x, problem.inputs, 1, len(problem.series)
        solve: Callable[[Batch, Targets], Results] = problem.solver
        dims = dims if over_series(weights) else {"series": problem.series, **dims}
    else:
        x, table = as_series(x, dim), model_table(model)
        inputs, k = {"model": table}, None
        solve = _aggregate_first if approach == "aggregate" else _model_first
        known = table.chunks is None and approach != "aggregate"
        shortest = int(shortest_history(table.values).min()) if known else 1
    require_free([*_LONG_NAMES, "step", "status"], x, *inputs.values())
    require_matching(x, *inputs.values())
    if labels.ndim or orders != [1]:
        x = without_order(x, labels)
        inputs = {name: without_order(item, labels) for name, item in inputs.items()}

    outputs = {name: Output(text, dims=dims) for name, text in _LONG_NAMES.items()}
    parts = []
    for order in orders:
        blocks = Blocks(order, how, weights, align, int(wanted.max()), k)
        _check_blocks(blocks, x, dim, approach)
        method = Method(_Compute(solve, blocks, wanted, z), outputs, shortest, allow_constant=True)
        part = map_series(method, x, dim=dim, inputs=inputs)
        parts.append(part.assign_coords({dim: _dates(x, dim, blocks, wanted)}))
    result = _join(parts, labels, dim)
    result["step"].attrs = dict(STEP_ATTRS)
    return result.assign_attrs(approach=approach, level=float(level))


def half_width(level: Any) -> float:
    """How many standard deviations a normal interval of this coverage reaches to each side."""
    if np.ndim(level):
        raise InputError(f"level = {level!r} is not allowed: give one fraction, such as 0.95")
    return -NormalDist().inv_cdf((1 - float(checks.fractions("level", level))) / 2)


def _model_first(batch: Batch, targets: Targets) -> Results:
    return forecast_tile(batch.values, batch.inputs["model"], targets)


def _aggregate_first(batch: Batch, targets: Targets) -> Results:
    return forecast_aggregated(batch.values, batch.inputs["model"], targets)


@dataclass(frozen=True, eq=False)
class _Compute:
    solve: Callable[[Batch, Targets], Results]
    blocks: Blocks
    steps: Ints
    z: float

    def __call__(self, batch: Batch) -> Results:
        assert batch.clock is not None
        results = self.solve(batch, self.blocks.targets(batch.clock))
        point, variance = (results[name][..., self.steps - 1] for name in ("forecast", "variance"))
        half = self.z * np.sqrt(variance)
        interval = {"lower": point - half, "upper": point + half}
        return {**results, "forecast": point, "variance": variance, **interval}


def _check_blocks(blocks: Blocks, x: xr.DataArray, dim: str, approach: str) -> None:
    """Raise now what would otherwise be raised only when a lazy result is computed."""
    if isinstance(blocks.m, int):
        blocks.of_length(blocks.m)
    elif blocks.weights is not None and getattr(blocks.weights, "dims", ()) != ("series",):
        raise InputError(f"weights need blocks of one length: give m as a number, not {blocks.m!r}")
    if x.chunks is not None:
        targets = blocks.targets(clock_of(x, dim))
        if approach == "aggregate":
            shared_block(targets)


def _dates(x: xr.DataArray, dim: str, blocks: Blocks, steps: Ints) -> xr.Variable:
    """The last time of each block. Series may end at different times, so each has its own."""
    clock = clock_of(x, dim)
    timed = clock.unit != "position" and clock.labels.dtype.kind in "Mm"
    dtype = clock.labels.dtype if timed else np.dtype(float)
    dates: xr.Variable = xr.apply_ufunc(
        _block_ends,
        x.variable,
        kwargs={"clock": clock, "blocks": blocks, "steps": steps, "kind": dtype},
        input_core_dims=[[dim]],
        output_core_dims=[["step"]],
        dask="parallelized",
        output_dtypes=[dtype],
        dask_gufunc_kwargs={"output_sizes": {"step": len(steps)}},
    )
    dates.attrs = {"long_name": "last time of the block"}
    return dates


def _block_ends(x: Array, clock: Clock, blocks: Blocks, steps: Ints, kind: np.dtype[Any]) -> Array:
    rows = floats(x.reshape(-1, x.shape[-1]))
    out = np.full((len(rows), len(steps)), np.nan if kind.kind == "f" else "NaT", kind)
    for group in groups(rows, clock):
        n, own = len(group.positions), group.clock
        # One observation of a longer clock does not tell how far apart its successors are.
        if own.skipped or not (n > 1 or n == len(clock.labels)):
            continue
        slots = n - 1 + blocks.targets(own).ends[steps - 1]
        if own.unit == "position":
            out[group.members] = clock.at(group.positions[0] + slots * own.step)
        else:
            out[group.members] = own.at(slots)
    return out.reshape(*x.shape[:-1], len(steps))


def _join(parts: list[xr.Dataset], labels: xr.DataArray, dim: str) -> xr.Dataset:
    """The results for each order, along the dimension of `labels` if it has one."""
    if labels.ndim == 0:
        return parts[0]
    name = labels.dims[0]
    joined = xr.concat(parts, name, data_vars="all", coords=[dim], compat="override", join="exact")
    inner = [d for d in ("replicate", "series", "step") if d in joined.dims]
    return joined.assign_coords(labels.coords).transpose(..., name, *inner)

"""Placing aggregates, in whichever form they come, on the clock of the original series."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.kernels.compiled import Floats, Ints
from aggstudy.labelled import checks
from aggstudy.labelled.calendar import PERIODS, step_in_days
from aggstudy.labelled.clock import Clock, as_index
from aggstudy.labelled.finer import finer
from aggstudy.labelled.observations import Observations
from aggstudy.labelled.regressors import Regressors
from aggstudy.labelled.series import clock_of
from aggstudy.labelled.spans import read_spans, spread, widened
from aggstudy.models.weights import LONGEST


def on_finer_clock(
    x: xr.DataArray, m: int | str, span: Any, dated: str | None, dim: str
) -> tuple[xr.DataArray, Any]:
    """The series with each value at the last finer time of its block, and the argument ``span``."""
    clock = clock_of(x, dim)
    if isinstance(m, str):
        if _steps_by(clock, m):
            return x, span
    elif m == 1 or span is not None:
        return x, m if span is None else span
    if span is not None:
        raise InputError(f"with span, x must lie on the finer clock, but its steps are no {m}s")
    if "m" in x.dims and x.sizes["m"] > 1:
        raise InputError("x holds aggregates for several m: select one, as x.sel(m=...)")

    held = _held(x, dim) if x.chunks is None or not isinstance(m, str) else np.arange(x.sizes[dim])
    distances = np.diff(clock.slots[held])
    if not isinstance(m, str) and len(distances):
        if np.gcd.reduce(distances) == m:
            return x, m
        if distances.max() == m and read_spans(clock, clock.slots[held]) is not None:
            return x, None
    if len(distances) and distances.min() > 1:
        if x.chunks is not None:
            raise InputError(
                f"x has NaN between its values, but they are not {m} times apart: pass "
                f"x.dropna({dim!r}, how='all')"
            )
        x, clock = x.isel({dim: held}), clock.take(held)
    if not isinstance(m, str):
        checks.require("m", m, m * x.sizes[dim] <= LONGEST, f"at most {LONGEST // x.sizes[dim]:,}")
    fine, edges = finer(clock, m, dated)
    ends, spans = edges[clock.slots + 1] - 1, np.full(len(fine.labels), np.nan)
    spans[ends] = np.diff(edges)[clock.slots]
    return spread(x, dim, ends, xr.Variable(dim, as_index(fine.labels))), spans


def _steps_by(clock: Clock, period: str) -> bool:
    """Whether the times of a clock are the given periods already."""
    if clock.unit in ("position", "business"):
        return period == "day" and clock.dates is not None and clock.step == 1
    return clock.dated and abs(step_in_days(clock) / PERIODS[period] - 1) < 0.05


def _held(x: xr.DataArray, dim: str) -> Ints:
    """The times at which any series has a value. Of a lazy `x`, the first series tells them."""
    others = [name for name in x.dims if name != dim]
    if x.chunks is not None:
        found = np.flatnonzero(x.isel(dict.fromkeys(others, 0)).notnull().values)
        if len(found) > 1:
            return found
    return np.flatnonzero(x.notnull().any(others).values)


def with_regressors(data: Observations, regressors: Regressors) -> Observations:
    """`data` with these regressors, on a clock that runs on as far as they do."""
    clock, labels = clock_of(data.x, data.dim), regressors.table.indexes.get(data.dim)
    n = len(clock.labels)
    last = 0 if labels is None else int(np.nan_to_num(clock.slots_of(labels)).max())
    if last < n:
        return replace(data, regressors=regressors)
    x = spread(data.x, data.dim, clock.slots, widened(clock, 0, last + 1, data.x[data.dim]))
    spans: Floats | None = data.spans
    if spans is not None:
        spans = np.append(spans, np.full(last + 1 - n, np.nan))
    return replace(data, x=x, regressors=regressors, spans=spans)

"""Placing aggregates, in whichever form they come, on the clock of the original series."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from aggstudy.engine.observations import Observations
from aggstudy.errors import InputError, SeriesError
from aggstudy.kernels.compiled import Floats, Ints
from aggstudy.labelled import checks
from aggstudy.labelled.calendar import MONTHS, PERIODS, step_in_days
from aggstudy.labelled.clock import Clock, as_index
from aggstudy.labelled.finer import finer
from aggstudy.labelled.regressors import Regressors
from aggstudy.labelled.series import SeriesLike, as_series, clock_of
from aggstudy.labelled.spans import IN_DOUBT, read_spans, spread, widened
from aggstudy.models.weights import LONGEST


def on_finer_clock(
    given: SeriesLike, m: int | str, span: Any, dated: str | None, dim: str
) -> tuple[xr.DataArray, Any]:
    """The series with each value at the last finer time of its block, and the argument ``span``."""
    x = _years_as_dates(as_series(given, dim), dim) if isinstance(m, str) else as_series(given, dim)
    clock = clock_of(x, dim)
    is_fine = _steps_by(clock, m) if isinstance(m, str) else m == 1 or span is not None
    if span is not None and not is_fine:
        raise InputError(f"with span, x must lie on the finer clock, but its steps are no {m}s")
    if span is not None and dated == "start":
        raise InputError("with span, each value must be at the end of its block: leave dated out")
    if m == 1 or (is_fine and dated != "start"):
        return x, 1 if m == 1 and span is None else span
    if "m" in x.dims and x.sizes["m"] > 1:
        raise InputError("x holds aggregates for several m: select one, as x.sel(m=...)")

    in_years = clock.unit == "month" and clock.step >= 12
    if x.chunks is not None and isinstance(m, str) and in_years:
        return _split_alone(given, x, m, dated, dim)
    held = _held(x, dim)
    distances = np.diff(clock.slots[held])
    if len(distances) and dated != "start":
        if (gap := int(np.gcd.reduce(distances))) == m:
            return x, m
        if distances.max() == m and read_spans(clock, clock.slots[held]) is not None:
            return x, None
        padded = 1 < gap == distances.min() and gap <= held[0] + 1 and not clock.skipped
        if padded and clock.unit == "month" and not in_years:
            # The NaN before each value show its block, which its date alone would leave open.
            divides = clock.step % MONTHS.get(m, 1) == 0 if isinstance(m, str) else m % gap == 0
            if divides:
                x, spans = _split(x, m if isinstance(m, str) else m // gap, None, dim)
                ends = np.flatnonzero(spans > 0)
                spans[ends] = np.convolve(spans[ends], np.ones(gap))[: len(ends)]
                return x, spans
    if len(distances) and distances.min() > 1 and len(held) < x.sizes[dim]:
        if x.chunks is not None:
            raise InputError(
                f"x has NaN between its values, but they do not end blocks of m = {m!r}: pass "
                f"x.dropna({dim!r}, how='all')"
            )
        if in_years:
            warnings.warn(
                f"x has a value only every {distances.min()} times, so each counts as the "
                "aggregate of that many. Drop the NaN to confirm it. If the others are missing, "
                "put x on the finer clock and give span",
                stacklevel=3,
            )
        return on_finer_clock(x.isel({dim: held}), m, None, dated, dim)
    if is_fine or _holds_periods(clock, distances):
        x = _mixture(x, held, dated, dim)
        return x if is_fine or distances.max() == m else _split(x, m, dated, dim)[0], None
    return _split_alone(given, x, m, dated, dim)


def _split(
    x: xr.DataArray, m: int | str, marks: str | None, dim: str
) -> tuple[xr.DataArray, Floats]:
    """`x` on the clock of its steps' parts, and at the last part of each the number of them."""
    if not isinstance(m, str):
        checks.require("m", m, m * x.sizes[dim] <= LONGEST, f"at most {LONGEST // x.sizes[dim]:,}")
    clock = clock_of(x, dim)
    fine, edges = finer(clock, m, marks)
    ends, spans = edges[clock.slots + 1] - 1, np.full(len(fine.labels), np.nan)
    spans[ends] = np.diff(edges)[clock.slots]
    return spread(x, dim, ends, xr.Variable(dim, as_index(fine.labels))), spans


def _years_as_dates(x: xr.DataArray, dim: str) -> xr.DataArray:
    """`x` with dates in place of labels that are plainly the numbers of years."""
    years = x[dim].values
    if years.dtype.kind not in "iuf" or not np.isin(years, np.arange(1000, 3000)).all():
        return x
    return x.assign_coords({dim: (years.astype(int) - 1970).astype("M8[Y]").astype("M8[s]")})


def _split_alone(
    given: SeriesLike, x: xr.DataArray, m: int | str, dated: str | None, dim: str
) -> tuple[xr.DataArray, Floats]:
    """As `_split`, for aggregates alone, whose kind of index may say what their dates mark."""
    index = given.index if isinstance(given, pd.Series) else x.indexes.get(dim)
    opening = isinstance(getattr(index, "freq", None), pd.offsets.YearBegin)
    if dated is None and (opening or isinstance(index, pd.PeriodIndex)):
        dated = "start"
    dates = x.indexes.get(dim)
    october = isinstance(dates, pd.DatetimeIndex) and set(dates.strftime("%m-%d")) == {"10-01"}
    if dated is None and october:
        warnings.warn(
            "1 October is taken for the last quarter of a calendar year, as aggregate() dates it. "
            "If it opens a fiscal year, say dated='start' (--dated start). If not, date the years "
            "by 1 January, or keep the NaN that aggregate() leaves",
            stacklevel=4,
        )
        x = x.assign_coords({dim: x.indexes[dim] - pd.DateOffset(months=9)})
    return _split(x, m, dated, dim)


def _holds_periods(clock: Clock, distances: Ints) -> bool:
    """Whether some values in a row are years or quarters apart, on a clock that is finer."""
    if clock.unit != "month":
        return False
    wide = (distances > 1) & np.isin(distances * clock.step, (3, 12))
    return bool((wide[1:] & wide[:-1]).any())


def _mixture(x: xr.DataArray, held: Ints, dated: str | None, dim: str) -> xr.DataArray:
    """Blocks of several lengths, each at its last time, on a clock that holds them all whole."""
    clock = clock_of(x, dim)
    ends = clock.slots[held]
    if dated == "start" and len(ends) > 1:
        if (x.notnull() != x[dim].isin(x[dim][held])).any():
            raise InputError(
                "with dated='start', all series of a mixture must have values at the same times: "
                "disaggregate them one by one"
            )
        ends = np.append(ends[1:], 2 * ends[-1] - ends[-2]) - 1
    if (spans := read_spans(clock, ends) if len(ends) else None) is None:
        raise SeriesError(IN_DOUBT)
    x, slots = (x.isel({dim: held}), ends) if dated == "start" else (x, clock.slots)
    low, high = min(ends[0] - spans[0] + 1, 0), max(ends[-1], clock.slots[-1]) + 1
    return spread(x, dim, slots - low, widened(clock, low, high, x[dim]))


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
    clock = clock_of(data.x, data.dim)
    regressors = _redated(regressors, clock, data.dim)
    n, labels = len(clock.labels), regressors.table.indexes.get(data.dim)
    last = 0 if labels is None else int(np.nan_to_num(clock.slots_of(labels)).max())
    if last < n:
        return replace(data, regressors=regressors)
    x = spread(data.x, data.dim, clock.slots, widened(clock, 0, last + 1, data.x[data.dim]))
    spans: Floats | None = data.spans
    if spans is not None:
        spans = np.append(spans, np.full(last + 1 - n, np.nan))
    return replace(data, x=x, regressors=regressors, spans=spans)


def _redated(regressors: Regressors, clock: Clock, dim: str) -> Regressors:
    """Regressors that are dated by one end of the months or quarters, dated as the `clock` is."""
    both = [regressors.table.indexes.get(dim), as_index(clock.labels)]
    period = {1: "M", 3: "Q"}.get(clock.step) if clock.unit == "month" else None
    if period is None or not all(isinstance(index, pd.DatetimeIndex) for index in both):
        return regressors
    given, own = (pd.DatetimeIndex(index).tz_localize(None) for index in both)

    def at(end: Any, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return dates.to_period(period).to_timestamp(how=end).normalize()

    for theirs, ours in (("start", "end"), ("end", "start")):
        if (at(theirs, given) == given).all() and (at(ours, own) == own).all():
            return replace(regressors, table=regressors.table.assign_coords({dim: at(ours, given)}))
    return regressors

"""The series as it is analysed: without gaps, perhaps in calendar periods, perhaps in logs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.aggregation import aggregate
from aggstudy.errors import InputError, SeriesError
from aggstudy.io.reading.gaps import settle_gaps
from aggstudy.io.reading.ordering import Observations
from aggstudy.io.reading.request import Request, counted, option
from aggstudy.kernels.compiled import Array, Floats, Ints
from aggstudy.labelled.calendar import period_numbers
from aggstudy.labelled.clock import Clock, read_clock, show_time
from aggstudy.labelled.series import SeriesLike, as_series

FEWEST, MOST = 20, 50_000
# Sums of fourth powers, and of squared forecast errors, must stay in range.
_SMALLEST, _LARGEST = 1e-60, 1e60


@dataclass(frozen=True)
class Subject:
    """One series.

    Attributes
    ----------
    values
        What is tested and modelled: the logs of `series`, if `log`.
    clock
        The grid of the times. It skips slots where gaps were dropped, so seasons stay in step.
    """

    series: xr.DataArray
    values: Floats
    clock: Clock
    log: bool
    notes: list[str]

    def slots(self, ahead: int = 0) -> Ints:
        """The slot of each observation, and of as many future ones."""
        return np.append(self.clock.slots, self.clock.slots[-1] + 1 + np.arange(ahead))

    def last_of(self, counts: Any) -> Array:
        """The time of the last of so many observations, future ones too; missing for NaN."""
        counts = np.asarray(counts, float)
        index = np.nan_to_num(counts, nan=1).astype(np.int64) - 1
        n, labels = len(self.values), self.clock.labels
        future = self.clock.at(self.slots(max(index.max(initial=0) + 1 - n, 0))[n:])
        times = np.append(labels, future)[index]
        if labels.dtype.kind == "M":
            return np.where(np.isnan(counts), np.array("NaT", labels.dtype), times)
        return np.where(np.isnan(counts), np.nan, times)

    def in_units(self, values: Floats) -> Floats:
        """`values` in the units of the series."""
        with np.errstate(over="ignore"):
            return np.exp(values) if self.log else values


def subject_of(
    x: SeriesLike, dim: str, missing: str, calendar: str | None, how: str, log: bool
) -> Subject:
    """Check `x`, and prepare it as the options ask."""
    x = as_series(x, dim)
    if x.size > x.sizes[dim]:
        others = [str(name) for name in x.dims if name != dim and x.sizes[name] > 1]
        raise InputError(
            f"analyze takes one series, and x holds several along {', '.join(others)}: pick one, "
            f"as x.isel({others[0]}=0)"
        )
    request = Request(missing=missing, notes=str(x.attrs.get("notes", "")).splitlines())
    series = _without_gaps(x, dim, request)
    if calendar:
        series = _by_calendar(series, calendar, how, request)
    values = series.to_numpy()
    _check(values, series.time.to_numpy(), log)
    clock = _grid(series.time.to_numpy(), request)
    return Subject(series, np.log(values) if log else values, clock, log, request.notes)


def _without_gaps(x: xr.DataArray, dim: str, request: Request) -> xr.DataArray:
    labels, values = x[dim].to_numpy(), x.to_numpy().ravel()
    if labels.dtype.kind not in "iufM":
        request.note("The times are neither dates nor numbers, so observations are counted from 1.")
        labels = np.arange(1, len(values) + 1)
    if np.isinf(values).any():
        at = show_time(labels[np.isinf(values).argmax()])
        raise SeriesError(f"the series is infinite at {at}: correct that value, or make it missing")
    if np.isnan(values).all():
        raise SeriesError("every value of the series is missing: choose another")
    by_position = x[dim].attrs.get("spacing") == "position"
    if not by_position or np.isnan(values).any():
        (labels, values, _), by_position = settle_gaps(Observations(labels, values, None), request)
    attrs = {key: str(x.attrs[key]) for key in ("long_name", "units") if key in x.attrs}
    time = ("time", labels, {"spacing": "position"} if by_position else {})
    name = "value" if x.name is None else str(x.name)
    return xr.DataArray(values, {"time": time}, "time", name, attrs)


def _by_calendar(x: xr.DataArray, period: str, how: str, request: Request) -> xr.DataArray:
    """The whole calendar periods of `x`, each dated by its first day."""
    if x.time.dtype.kind != "M":
        raise InputError(f"{option('calendar')} needs dates, and this series has none")
    whole = aggregate(x, period, how).dropna("time")
    numbers = period_numbers(whole.time.to_numpy(), period)
    left_out = int((~np.isin(period_numbers(x.time.to_numpy(), period), numbers)).sum())
    if period == "week":
        starts = np.datetime64("1969-12-29") + 7 * numbers
    else:
        starts = (numbers * {"month": 1, "quarter": 3, "year": 12}[period]).astype("M8[M]")
    request.note(f"Each value is the {how} of a calendar {period}.")
    if left_out:
        request.note(f"Left out {counted(left_out, 'observation')} in incomplete {period}s.")
    if how == "sum" and x.time.attrs.get("spacing") == "position":
        request.note(f"Dropped dates add nothing to the sum of their {period}.")
    attrs = {"spacing": "position"} if (np.diff(numbers) > 1).any() else {}
    return whole.drop_vars("time").assign_coords(time=("time", starts.astype("M8[s]"), attrs))


def _check(values: Floats, labels: Array, log: bool) -> None:
    if len(values) < FEWEST:
        raise SeriesError(
            f"the series has {counted(len(values), 'observation')}, and an analysis needs at "
            f"least {FEWEST}: use a longer series, or one of a higher frequency"
        )
    if len(values) > MOST:
        raise InputError(
            f"the series has {len(values):,} observations, and an analysis takes at most {MOST:,}: "
            f"take it to weeks or months with {option('calendar')}, or aggregate it first"
        )
    if np.ptp(values) == 0:
        raise SeriesError("the series is constant: there is nothing to test or to forecast")
    if log and values.min() <= 0:
        at = int((values <= 0).argmax())
        raise SeriesError(
            f"logs need positive values, and the series is {values[at]:g} at "
            f"{show_time(labels[at])}: leave out {option('log')}"
        )
    if not log and not _SMALLEST < np.ptp(values) < _LARGEST:
        raise SeriesError(f"the series spans {np.ptp(values):g}: express it in other units")


def _grid(labels: Array, request: Request) -> Clock:
    clock = read_clock(labels)
    if 4 * clock.skipped <= len(labels):
        return clock
    request.note("The times are irregular, so those of the forecasts are only approximate.")
    step = (labels[-1] - labels[0]) / (len(labels) - 1)
    return Clock(labels, "number", step, np.arange(len(labels)))

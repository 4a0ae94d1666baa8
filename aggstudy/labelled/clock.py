"""What the labels of a time axis say: its frequency, its skipped times and its future."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from aggstudy.errors import InputError
from aggstudy.kernels.compiled import Array, Floats, Ints

Unit = Literal["number", "month", "business", "duration", "position"]

_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Clock:
    """Time labels, placed on an evenly spaced grid of slots. The first label is slot 0.

    Attributes
    ----------
    unit
        What `step` counts: the labels' own numbers, months, business days, a fixed duration (a
        ``timedelta64``), or mere positions.
    """

    labels: Array
    unit: Unit
    step: Any
    slots: Ints

    @property
    def skipped(self) -> int:
        """How many slots between the first and the last have no label."""
        return int(self.slots[-1]) + 1 - len(self.slots) if len(self.slots) else 0

    @property
    def dated(self) -> bool:
        """Whether the slots are dates."""
        return self.unit in ("month", "business", "duration")

    def at(self, slots: Any) -> Array:
        """The labels of any slots, past the ends too. By position, they are numbers from 1."""
        slots = np.asarray(slots, dtype=np.int64)
        if self.unit == "position":
            return np.asarray(slots + 1)
        first = self.labels[0]
        if self.unit in ("number", "duration"):
            return np.asarray(first + slots * self.step)
        day = first.astype("M8[D]")
        if self.unit == "business":
            days = np.busday_offset(day, slots * self.step)
        else:
            days = _like_days(self.labels, first.astype("M8[M]") + slots * self.step)
        return np.asarray(days + (first - day)).astype(self.labels.dtype)


def read_clock(labels: Any, *, by_position: bool = False) -> Clock:
    """The coarsest grid that holds all `labels`, which must increase.

    Dates are tried as months, as fixed durations and as business days, and the reading that skips
    the fewest slots wins. Labels that are neither numbers nor dates count by position.
    """
    labels = np.asarray(labels)
    kind = labels.dtype.kind
    if kind in "iufMm" and not (labels[1:] > labels[:-1]).all():
        at = int(np.argmin(labels[1:] > labels[:-1]))
        raise InputError(
            f"time must increase, but {show_time(labels[at + 1])} follows {show_time(labels[at])}: "
            "sort the series by time, and remove repeated or missing times"
        )
    positions = np.arange(len(labels))
    if by_position or kind not in "iufMm" or len(labels) == 0:
        return Clock(labels, "position", 1, positions)
    if len(labels) == 1:
        return Clock(labels, "number" if kind in "iuf" else "position", 1, positions)
    if kind == "f":
        return _fractional(labels)
    if kind == "M":
        return min(_readings(labels), key=lambda clock: clock.skipped)
    clock = _from_ticks(labels, "number", labels.astype(np.int64))
    return Clock(labels, "number", (labels[1] - labels[0]) // clock.slots[1], clock.slots)


def show_time(label: Any) -> str:
    """A time label as people write it."""
    if isinstance(label, np.datetime64) and not np.isnat(label):
        return str(np.datetime_as_string(label, "D" if label == label.astype("M8[D]") else "s"))
    return str(label)


def location_dtype(clock: Clock) -> np.dtype[Any]:
    """The type that holds a label of `clock`, or the lack of one."""
    kind = clock.labels.dtype.kind
    return clock.labels.dtype if kind in "Mm" else np.dtype(float if kind in "iuf" else object)


def time_labels(positions: Floats, clock: Clock) -> Array:
    """The labels at `positions`, which are NaN where there is none."""
    dtype = location_dtype(clock)
    labels = np.full(positions.shape, "NaT" if dtype.kind in "Mm" else np.nan, dtype)
    found = ~np.isnan(positions)
    labels[found] = clock.labels[positions[found].astype(np.int64)]
    return labels


def plain_dates(index: pd.Index) -> Array:
    """The labels of a pandas index, with periods and time zones turned into plain dates."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        # Daily data follows the wall clock across daylight saving; finer data follows UTC.
        local = index.tz_localize(None)
        index = local if len(set(local.time)) == 1 else index.tz_convert(None)
    if index.inferred_type in ("date", "datetime"):
        index = pd.DatetimeIndex(index)
    return np.asarray(index)


def _readings(dates: Array) -> Iterator[Clock]:
    months = dates.astype("M8[M]").astype(np.int64)
    monthly = bool((np.diff(months) > 0).all())
    into = _days_into_month(dates)
    if monthly and (into.min() == into.max() or _at_month_end(dates)):
        yield _from_ticks(dates, "month", months)
    fixed = _from_ticks(dates, "duration", dates.astype(np.int64))
    yield Clock(dates, "duration", (dates[1] - dates[0]) // fixed.slots[1], fixed.slots)
    days = dates.astype("M8[D]")
    if (days[1:] > days[:-1]).all() and np.is_busday(days).all():
        yield _from_ticks(dates, "business", np.busday_count(days[0], days))
    # Such as the last Friday or the first trading day of each month.
    if monthly and np.diff(days).min() >= 25 * _DAY:
        yield _from_ticks(dates, "month", months)


def _from_ticks(labels: Array, unit: Unit, ticks: Ints) -> Clock:
    # Unsigned, because more than 292 years of nanoseconds overflow a signed difference.
    offsets = (ticks - ticks[0]).astype(np.uint64)
    step = np.gcd.reduce(offsets)
    return Clock(labels, unit, int(step), (offsets // step).astype(np.int64))


def _fractional(labels: Array) -> Clock:
    """Numbers such as 1995.083, 1995.167, whose steps are equal only to their rounding."""
    steps = np.diff(labels)
    ratios = steps / np.median(steps[steps < 1.25 * steps.min()])
    counts = np.round(ratios)
    counts = np.where(np.abs(ratios - counts) > 0.13, np.maximum(counts, 2), counts)
    slots = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    return Clock(labels, "number", (labels[-1] - labels[0]) / slots[-1], slots)


def _like_days(dates: Array, months: Array) -> Array:
    """The day of each of `months` that corresponds to the days on which `dates` fall."""
    into = _days_into_month(dates)
    at_end, fixed = _at_month_end(dates), into.min() == into.max()
    days: Array = (months + 1).astype("M8[D]") - _DAY
    late = at_end or (not fixed and into.min() > 20)
    if not late:
        days = np.minimum(months.astype("M8[D]") + into.min() * _DAY, days)
    if not at_end and not fixed and np.is_busday(dates.astype("M8[D]")).all():
        days = np.busday_offset(days, 0, roll="backward" if late else "forward")
    return np.asarray(days)


def _days_into_month(dates: Array) -> Ints:
    return np.asarray((dates.astype("M8[D]") - dates.astype("M8[M]")).astype(np.int64))


def _at_month_end(dates: Array) -> bool:
    return bool((_days_into_month(dates + _DAY) == 0).all())

"""Which observations form a block: counted from an end of the series, or by the calendar."""

import numpy as np

from aggstudy.errors import InputError
from aggstudy.kernels.compiled import Array, Ints
from aggstudy.labelled.clock import Clock

ALIGN = ("start", "end", "calendar")
# Calendar periods, whose number of observations may vary, and their length in days.
PERIODS = {"week": 7.0, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_MONDAY = np.datetime64("1969-12-29")
_DAY = np.timedelta64(1, "D")


def block_numbers(clock: Clock, slots: Ints, m: int | str, align: str) -> Ints:
    """The block of each slot, for slots outside the series too."""
    if isinstance(m, str):
        if not clock.dated or step_in_days(clock) > PERIODS[m] * 1.001:
            raise InputError(
                f"m = {m!r} needs a series with dates at least once a {m}: give m as a number"
            )
        return period_numbers(clock.at(slots), m)
    if align == "start" or m == 1:
        return slots // m
    if align == "end":
        return np.asarray((slots - clock.slots[-1] - 1) // m)
    return (slots + _calendar_offset(clock, m)) // m


def whole_blocks(clock: Clock, m: int | str, align: str) -> list[Ints]:
    """The blocks that have all their observations, as indices into the clock's labels.

    There is one (block, observation) array for each length of block.
    """
    count = len(clock.slots)
    if count == 0 or (count == 1 and m != 1):
        return []
    if clock.unit == "position" and clock.labels.dtype.kind == "M" and isinstance(m, str):
        numbers = period_numbers(clock.labels, m)
        before, after = _neighbouring_periods(clock.labels, m)
    else:
        numbers = block_numbers(clock, clock.slots, m, align)
        before = block_numbers(clock, clock.slots - 1, m, align)
        after = block_numbers(clock, clock.slots + 1, m, align)
    starts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
    ends = np.append(starts[1:], count) - 1
    whole = (before[starts] != numbers[starts]) & (after[ends] != numbers[ends])
    whole &= clock.slots[ends] - clock.slots[starts] == ends - starts
    starts, lengths = starts[whole], (ends - starts + 1)[whole]
    return [starts[lengths == length, None] + np.arange(length) for length in np.unique(lengths)]


def period_numbers(dates: Array, period: str) -> Ints:
    """The calendar period of each date. Weeks run from Monday to Sunday."""
    if period == "week":
        return np.asarray((dates.astype("M8[D]") - _MONDAY) // (7 * _DAY))
    return np.asarray(dates.astype("M8[M]").astype(np.int64) // _MONTHS[period])


def ends_periods(labels: Array, positions: Ints) -> bool:
    """Whether `positions` are the last `labels` of consecutive weeks, months, quarters or years."""
    for period in PERIODS if labels.dtype.kind == "M" else ():
        numbers = period_numbers(labels, period)
        last = np.append(np.diff(numbers) > 0, True)
        if last[positions].all() and (np.diff(numbers[positions]) == 1).all():
            return True
    return False


def step_in_days(clock: Clock) -> float:
    """The usual distance between the observations of a dated clock."""
    if clock.unit == "duration":
        return float(clock.step / _DAY)
    return float(clock.step * (PERIODS["month"] if clock.unit == "month" else 7 / 5))


def _neighbouring_periods(dates: Array, period: str) -> tuple[Ints, Ints]:
    """The periods of the observations before and after each, where dates may be dropped.

    Beyond the ends, the neighbour is the next business day, or the next day if weekends occur.
    """
    days = dates.astype("M8[D]")
    week = "1111100" if np.is_busday(days).all() else "1111111"
    first = np.busday_offset(days[:1], -1, weekmask=week)
    last = np.busday_offset(days[-1:], 1, weekmask=week)
    numbers = period_numbers(np.concatenate([first, days, last]), period)
    return numbers[:-2], numbers[2:]


def _calendar_offset(clock: Clock, m: int) -> int:
    """How many slots into its calendar block the first observation lies."""
    first = clock.labels[0]
    if clock.unit == "month":
        span = clock.step * m
        if 12 % span == 0 or span % 12 == 0:
            since_year_zero = int(first.astype("M8[M]").astype(np.int64)) + 1970 * 12
            return int(since_year_zero % span // clock.step)
    elif clock.unit == "business":
        if clock.step * m == 5:
            return int(np.busday_count(_MONDAY, first.astype("M8[D]")) % 5)
    elif clock.unit == "duration":
        span = clock.step * m
        if span == 7 * _DAY or _DAY % span == np.timedelta64(0):
            return int((first - _MONDAY) % span // clock.step)
    else:
        raise InputError(
            "align='calendar' needs evenly spaced dates along time: use align='start' or 'end'"
        )
    raise InputError(
        f"{m} observations of this series do not make a calendar period: with align='calendar', "
        f"use an m that fills a day, a week or a divisor or multiple of a year, or one of "
        f"{', '.join(map(repr, PERIODS))}"
    )

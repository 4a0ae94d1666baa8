"""Missing values and skipped times: named and refused, filled, or dropped."""

import numpy as np

from aggstudy.errors import InputError
from aggstudy.io.reading.ordering import Observations
from aggstudy.io.reading.request import Request, counted, option
from aggstudy.labelled.clock import Clock, read_clock, show_time

_FEWEST_FOR_A_PATTERN = 8


def settle_gaps(series: Observations, request: Request) -> tuple[Observations, bool]:
    """Return a series without gaps, and whether its times are no longer evenly spaced."""
    series = _without_pattern(_trimmed(series, request), request)
    clock = read_clock(series.labels)
    if clock.unit == "business":
        request.note("The dates are business days: weekends are not gaps.")
    known = ~np.isnan(series.values)
    absent = int((~known).sum()) + clock.skipped
    if not absent:
        return series, False
    gaps = _describe(series, clock)
    if request.missing == "drop":
        request.note(f"Dropped {gaps}. The remaining values count as consecutive.")
        return series.take(known), True
    drop = f"{option('missing', 'drop')} to treat the other values as consecutive"
    if absent > known.sum():
        row = int(np.diff(clock.slots).argmin())  # where a stray date or a finer frequency begins
        step = f"The shortest step is from {series.at(row)} to {series.at(row + 1)}. "
        raise InputError(
            f"the times are not evenly spaced, or most values are absent: there are {gaps}. "
            f"{step * bool(clock.skipped)}Correct the dates, keep one of two frequencies with "
            f"{option('rows')}, or give {drop}"
        )
    if request.missing == "error":
        raise InputError(
            f"the series has gaps: {gaps}. Give {option('missing', 'interpolate')} "
            f"to fill them along straight lines, or {drop}"
        )
    labels, slots = clock.grid(), np.arange(clock.slots[-1] + 1)
    values = np.interp(slots, clock.slots[known], series.values[known])
    if request.missing == "keep":
        values[~np.isin(slots, clock.slots[known])] = np.nan
    done = "Kept as NaN" if request.missing == "keep" else "Interpolated linearly"
    request.note(f"{done}: {gaps}.")
    return Observations(labels, values, None), False


def _trimmed(series: Observations, request: Request) -> Observations:
    known = np.flatnonzero(~np.isnan(series.values))
    if len(known) == 0:
        raise InputError(
            f"every value of the series is missing: choose another with {option('column')} "
            f"or {option('where')}"
        )
    for count, end in ((known[0], "start"), (len(series.values) - 1 - known[-1], "end")):
        if count:
            request.note(f"Trimmed {counted(count, 'missing value')} from the {end}.")
    return series.take(slice(known[0], known[-1] + 1))


def _without_pattern(series: Observations, request: Request) -> Observations:
    """Remove empty weekends, and the empty rows of a series coarser than its table."""
    known = ~np.isnan(series.values)
    if known.all() or known.sum() < _FEWEST_FOR_A_PATTERN:
        return series
    steps = np.diff(np.flatnonzero(known))
    if steps.min() > 1 and read_clock(series.labels[known]).skipped == 0:
        request.note("The series is coarser than its table: the empty rows between were left out.")
        return series.take(known)
    if series.labels.dtype.kind == "M":
        days = series.labels.astype("M8[D]")
        weekend = ~np.is_busday(days)
        daily = np.diff(days).min() == np.timedelta64(1, "D")
        if daily and weekend.sum() >= 4 and not known[weekend].any():
            request.note("Weekends have no values, and were left out.")
            return series.take(~weekend)
    return series


def _describe(series: Observations, clock: Clock) -> str:
    """Count the gaps, and name the first few of each kind."""
    empty, jumps = np.flatnonzero(np.isnan(series.values)), np.flatnonzero(np.diff(clock.slots) > 1)
    skips = [_skip(series, clock, row) for row in jumps[:6]]
    kinds = {
        counted(len(empty), "missing value"): [series.at(row) for row in empty[:6]],
        counted(clock.skipped, "skipped date" if clock.dated else "skipped time"): skips,
    }
    named = {n: ", ".join(at[:5]) + " and later" * (len(at) > 5) for n, at in kinds.items() if at}
    return "; and ".join(f"{count}, at {places}" for count, places in named.items())


def _skip(series: Observations, clock: Clock, row: int) -> str:
    first, last = map(show_time, clock.at([clock.slots[row] + 1, clock.slots[row + 1] - 1]))
    line = "" if series.lines is None else f" (after line {series.lines[row]})"
    return (first if first == last else f"{first} to {last}") + line

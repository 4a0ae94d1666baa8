"""Evenly spaced dates for rows that have none, or whose times have drifted."""

import numpy as np

from aggstudy.errors import InputError
from aggstudy.io.reading.cells import Cells
from aggstudy.io.reading.dates import read_dates
from aggstudy.io.reading.grid import Column
from aggstudy.io.reading.periods import DAILY, PER_YEAR
from aggstudy.io.reading.request import FREQUENCIES, Request, option
from aggstudy.kernels.compiled import Array
from aggstudy.labelled.clock import read_clock, show_time

_HOURS = {"weekly": 168, "daily": 24, "hourly": 1}


def from_start(labels: Array, request: Request) -> Array:
    """Date the rows of a counter, from the user's `start`."""
    if labels.dtype.kind != "i":
        raise InputError(
            f"the file has dates of its own: leave out {option('start')}, "
            f"or ignore them with {option('date_format', 'none')}"
        )
    try:
        start = read_dates(Column("", Cells.of([str(request.start)]), np.ones(1, int)), Request())
    except InputError:
        raise InputError(
            f"write {option('start')} like 1995, 1995Q1, 1995-01 or 1995-01-31"
        ) from None
    if request.frequency is None and start.finest == DAILY:
        raise InputError(f"a day does not show the step: give {option('frequency')}, such as daily")
    name, first = request.frequency or FREQUENCIES[start.finest], start.labels[0]
    slots, day = read_clock(labels).slots, first.astype("M8[D]")
    if name == "business-daily":
        dates = np.busday_offset(day, slots, "forward") + (first - day)
    elif name in _HOURS:
        dates = first + slots * np.timedelta64(_HOURS[name], "h")
    else:
        dates = first.astype("M8[M]") + slots * (12 // PER_YEAR[FREQUENCIES.index(name)])
    request.note(f"The rows were dated as {name}, from {show_time(dates[0].astype('M8[s]'))}.")
    return np.asarray(dates.astype("M8[s]"))


def without_drift(labels: Array, request: Request) -> Array:
    """Round times that miss an even grid by a hair, as a spreadsheet's sums of 1/24 do."""
    if labels.dtype.kind != "M" or len(labels) < 3:
        return labels
    step = float(np.median(np.diff(labels[:1000]) / np.timedelta64(1, "s")))
    whole = 60 if step > 59 else 1  # steps and first times are whole minutes, or else seconds
    unit = np.gcd(round(step / whole) * whole, 86400)
    if step < 0.99 or not (np.diff(labels) % np.timedelta64(unit, "s")).any():
        return labels
    first = (labels[0] + np.timedelta64(whole * 500, "ms")).astype(f"M8[{whole}s]").astype("M8[s]")
    steps = (labels - first) / np.timedelta64(unit, "s")
    drift, slots = np.abs(steps - steps.round()).max() * unit, steps.round().astype(np.int64)
    if drift > min(unit / 50, 60) or not np.diff(slots).all():
        return labels
    request.note(f"The times were rounded to an even grid, by up to {drift:.3g} seconds.")
    return np.asarray(first + slots * unit)

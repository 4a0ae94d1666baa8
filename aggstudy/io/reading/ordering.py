"""One frequency, one row for each time, oldest first."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from aggstudy.errors import InputError
from aggstudy.io.reading.dates import Times
from aggstudy.io.reading.grid import Table
from aggstudy.io.reading.periods import ANNUAL, FREQUENCIES
from aggstudy.io.reading.request import Request, counted, option
from aggstudy.io.reading.selection import refuse_several
from aggstudy.io.reading.shapes import Floats, Integers, Mask
from aggstudy.kernels.compiled import Array
from aggstudy.labelled.clock import show_time


class Observations(NamedTuple):
    """Times and values, with the lines of the file that they came from, if it has lines."""

    labels: Array
    values: Floats
    lines: Integers | None

    def take(self, rows: Integers | Mask | slice) -> "Observations":
        """Keep some observations."""
        lines = None if self.lines is None else self.lines[rows]
        return Observations(self.labels[rows], self.values[rows], lines)

    def at(self, row: int) -> str:
        """Point to one observation in a message."""
        line = "" if self.lines is None else f" (line {self.lines[row]})"
        return show_time(self.labels[row]) + line


def one_frequency(times: Times, table: Table, columns: list[int], request: Request) -> Mask:
    """Mark the rows of the frequency that the user chose, or of the only one."""
    if times.frequencies is None:
        if request.rows is not None:
            raise InputError(
                f"{option('rows')} picks among labels such as 1995, 1995Q1 and 1995M01, "
                "and the file has none: leave it out"
            )
        return np.ones(len(times.labels), bool)
    frequencies = times.frequencies
    counts = np.bincount(frequencies)
    present = np.flatnonzero(counts)
    keep: Mask = np.ones(len(frequencies), bool)
    if request.rows is not None:
        keep = frequencies == FREQUENCIES.index(request.rows)
    elif len(present) == 2 and _are_averages(table.take(frequencies == ANNUAL), columns):
        keep = frequencies != ANNUAL
    elif len(present) > 1:
        keep[:] = False
    if not keep.any():
        found = ", ".join(
            f"{counts[code]:,} {FREQUENCIES[code]} such as "
            + table.column(columns[-1]).at((frequencies == code).argmax())
            for code in present
        )
        problem = f"no rows are {request.rows}" if request.rows else "the rows mix frequencies"
        raise InputError(
            f"{problem}: there are {found}. "
            f"Choose one frequency, as in {option('rows', FREQUENCIES[present[-1]])}"
        )
    if not keep.all():
        request.note(
            f"Kept the {FREQUENCIES[frequencies[keep][0]]} rows, and left out "
            f"{counted((~keep).sum(), 'row')} of other frequencies."
        )
    return keep


def _are_averages(annual: Table, columns: list[int]) -> bool:
    """Tell the yearly averages that the BLS lists as a 13th month or a 5th quarter."""
    cells = annual.sample(columns[-1])
    return bool(cells) and all(re.fullmatch("M13|Q05|S03", cell) for cell in cells)


def check_one_series(labels: Array, table: Table, others: list[int], request: Request) -> None:
    """Refuse repeated times that other columns tell apart: they are several series."""
    if request.repeated != "error" or pd.Index(labels).is_unique:
        return
    repeats = pd.Index(labels).duplicated()
    rows = np.flatnonzero(labels == labels[repeats.argmax()])
    # A label of a series takes few values; a column of values takes many.
    few = min(max(2 * len(rows), len(labels) // 20), len(labels) // 2)
    keys = [
        j
        for j in others
        if len(set(table.take(rows).sample(j))) > 1 and len(pd.unique(table.grid.column(j))) <= few
    ]
    if repeats.mean() > 0.1:
        lines = " and ".join(map(str, table.grid.lines[rows[:2]]))
        problem = f"{show_time(labels[rows[0]])} is repeated (lines {lines}) in several series"
        refuse_several(table, keys, problem)


def in_order(series: Observations, request: Request) -> Observations:
    """Sort by time, and settle repeated times as the user asked."""
    labels = series.labels
    if not (labels[1:] >= labels[:-1]).all():
        if (labels[1:] <= labels[:-1]).all():
            request.note("The file is newest first: its order was reversed.")
        else:
            request.note("The rows were not in the order of time, and were sorted.")
        series = series.take(np.argsort(labels, kind="stable"))
    new = np.r_[True, series.labels[1:] != series.labels[:-1]]
    if new.all():
        return series
    if request.repeated == "error":
        row = int(new.argmin())
        raise InputError(
            f"the time {series.at(row - 1)} is repeated as {series.at(row)}, with "
            f"{counted((~new).sum(), 'repeat')} in all. Select one series with {option('where')}, "
            f"name all the columns of the date with {option('time', 'year,month')}, or settle "
            f"repeats with {option('repeated', 'last')}: first, last, mean or sum"
        )
    request.note(f"Took the {request.repeated} of the values at each repeated time.")
    starts = np.flatnonzero(new)
    counts = np.diff(starts, append=len(new))
    if request.repeated in ("first", "last"):
        return series.take(starts if request.repeated == "first" else starts + counts - 1)
    sums = np.add.reduceat(series.values, starts)
    return series.take(starts)._replace(values=sums if request.repeated == "sum" else sums / counts)

"""Years that do not begin in January: water, fiscal and crop years."""

import re

import numpy as np

from aggstudy.errors import InputError
from aggstudy.io.reading.cells import Integers
from aggstudy.io.reading.grid import Column
from aggstudy.io.reading.names import SHORT_MONTHS, is_fiscal, key, month_number
from aggstudy.io.reading.request import Request, option, shown


def calendar_months(
    year: Integers, month: Integers, labels: Column, request: Request, *, counting: bool
) -> tuple[Integers, Integers]:
    """Turn the file's years, written in `labels`, and their months into the calendar's.

    Quarters and bare numbers are `counting`: unless they pass December within a year, they run
    from the year's start.
    """
    label, seen = labels.cells.text(0), _first_month(year, month)
    spanning = bool(re.match(r"(FY ?)?(\d\d){1,2}[-/\u2013]\d\d", label))
    which, _, name = str(request.year_start or seen or "").lower().rpartition("-")
    if not name:
        if spanning or is_fiscal(labels.name) or re.search("[FW]Y", label):
            ask = f"give the month in which they begin with {option('year_start')}"
            if not counting:
                raise InputError(f"years such as {labels.at(0)} may not be the calendar's: {ask}")
            request.note(f"The years were taken to begin in January. If they do not, {ask}.")
        return year, month
    first = int(name) if name.isdecimal() else month_number(name)
    if first is None or first not in SHORT_MONTHS or which not in ("", "same", "previous"):
        raise InputError(
            f"{shown(request.year_start)} is not allowed for {option('year_start')}: "
            "give a month, as in 10, oct, same-oct or previous-oct"
        )
    name = SHORT_MONTHS[first]
    starts = {"previous": f"{year[0] - 1}-{first:02}", "same": f"{year[0]}-{first:02}"}
    if spanning or first == 1:
        which = which or "same"
    elif key(labels.name).startswith(("water", "hydro", "wy")) or label.startswith("WY"):
        which = which or "previous"  # a water year is named for the year of its end
    if not which:
        ways = (f"{at} with {option('year_start', f'{way}-{name}')}" for way, at in starts.items())
        raise InputError(f"the year {labels.at(0)} may begin in {', or in '.join(ways)}")
    request.note(
        f"The year {shown(label)} was taken to begin in {starts[which]}. "
        f"If it does not, give {option('year_start')}, such as same-{name} or previous-{name}."
    )
    onward = first - 1 + (month - 1 if counting and not seen else (month - first) % 12)
    return year - (which == "previous") + onward // 12, onward % 12 + 1


def _first_month(year: Integers, month: Integers) -> int | None:
    """Find the month that opens each year, if the rows pass December without a new year."""
    for order in (1, -1):  # oldest or newest first
        months, new = month[::order], np.diff(year[::order]) != 0
        steps = np.diff(months)[~new & (np.diff(months) != 0)]
        if (steps < 0).any() and np.mean(steps % 12 <= 3) > 0.9:
            first = int(np.bincount(months[1:][new] if new.any() else months[:1]).argmax())
            return first if first > months.min() else None
    return None

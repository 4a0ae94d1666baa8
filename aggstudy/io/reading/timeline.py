"""Finding the columns that hold time, and putting their parts together."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from aggstudy.errors import InputError
from aggstudy.io.reading import periods
from aggstudy.io.reading.dates import Times, check_real, read_dates
from aggstudy.io.reading.grid import Column, Table
from aggstudy.io.reading.kinds import Kind, kind
from aggstudy.io.reading.names import matches
from aggstudy.io.reading.request import Request, listed, option, shown
from aggstudy.io.reading.selection import find_column
from aggstudy.io.reading.serials import floats, looks_like_time, read_time_column
from aggstudy.io.reading.shapes import Integers
from aggstudy.io.reading.words import role

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.IGNORECASE)
_ROMAN = {"I": 1, "II": 2, "III": 3, "IV": 4}


def time_columns(table: Table, request: Request) -> list[int]:
    """Find the column of time, or its parts from the year down. There may be none."""
    if request.date_format == "none":
        return []
    if request.time is not None:
        return _named_columns(table, request)
    free = list(range(len(table.names)))
    if request.column is not None:
        free.remove(find_column(request.column, table, "column"))
    elif len(free) == 1:
        return []
    samples = {j: [cell for cell in table.sample(j) if cell] for j in free}
    samples = {j: cells for j, cells in samples.items() if cells}
    dated = [j for j, cells in samples.items() if _are_dates(cells)]
    moving = [j for j in dated if len(set(samples[j])) > 1]
    year = _year_column(table, samples)
    if year is not None and not moving:
        return [year, *_smaller_parts(table, year, samples)]
    counter = None if moving else _numeric_column(table, samples)
    if counter is not None or not dated:
        return [] if counter is None else [counter]
    chosen = _one_of(moving or dated[:1], table, request)
    clock = [j for j, cells in samples.items() if all(map(_CLOCK.fullmatch, cells))][:1]
    if len(set(samples[chosen])) == len(samples[chosen]):
        return [chosen]
    return [chosen, *(clock or _with_roles(table, samples, "hour", "minute"))]


def read_times(table: Table, columns: list[int], request: Request) -> Times:
    """Give each row its time."""
    if not columns:
        request.note("No dates were read: the values are numbered from 1, in the file's order.")
        return Times(np.arange(1, len(table.grid) + 1))
    first, *rest = (table.column(j) for j in columns)
    if not rest:
        return read_time_column(first, request)
    request.note(f"The dates are made from {listed(map(table.title, columns))}.")
    if _CLOCK.fullmatch(rest[0].cells[0].strip()):
        return read_dates(replace(first, cells=first.cells + " " + rest[0].cells), request)
    if kind(first.cells[0]) == Kind.DATE and not _is_year_label(first.cells[0]):
        return Times(_with_hours(read_dates(first, request).labels, rest))
    return _from_parts(first, rest, request)


def _named_columns(table: Table, request: Request) -> list[int]:
    wanted = request.time
    if isinstance(wanted, str) and not matches(wanted, table.names):
        wanted = wanted.split(",")
    names = [wanted] if isinstance(wanted, str | int) else list(wanted or ())
    if not 1 <= len(names) <= 5:
        raise InputError(
            f"{option('time')} names {len(names)} columns: give one of dates, "
            "or the year, month, day, hour and minute, as far as there are any"
        )
    return [find_column(name, table, "time") for name in names]


def _are_dates(cells: list[str]) -> bool:
    dates = sum(kind(cell) == Kind.DATE for cell in cells)
    years = sum(map(_is_year_label, cells))
    return dates > 0 and dates + years >= len(cells) / 2 and dates > len(cells) / 50


def _is_year_label(cell: str) -> bool:
    return re.fullmatch(r"\s*[12]\d{3}(\.0| ?\*+| ?\(\w\))?\s*", cell) is not None


def _year_column(table: Table, samples: dict[int, list[str]]) -> int | None:
    named = [
        j for j in samples if role(table.names[j]) == "year" and kind(samples[j][0]) > Kind.TEXT
    ]
    if len(named) > 1:
        raise _several(table, named)
    first = next((j for j, cells in samples.items() if kind(cells[0]) == Kind.NUMBER), None)
    if named or first is None or role(table.names[first]) == "counter":
        return named[0] if named else None
    cells = samples[first]
    if np.mean(list(map(_is_year_label, cells))) < 0.9:
        return None
    constant = len(set(cells)) == 1 and not table.names[first] and len(samples) > 2
    years = [cell[:4] for cell in cells]
    return (
        first if constant or looks_like_time(years, named=bool(role(table.names[first]))) else None
    )


def _smaller_parts(table: Table, year: int, samples: dict[int, list[str]]) -> list[int]:
    """Find the month, quarter or week that goes with a year, and the day and time after that."""
    others = {j: cells for j, cells in samples.items() if j != year}
    if month := _with_roles(table, others, "month", "day", "hour", "minute"):
        return month
    spelt = [j for j, cells in others.items() if all(map(periods.part_of_year, cells))]
    if spelt:
        return [spelt[0], *_with_roles(table, others, "day", "hour", "minute")]
    for name in ("quarter", "week", "time"):
        if found := _with_roles(table, others, name):
            return found
    parts: list[int] = []
    for highest in (12, 31, 24):  # without a header, parts show in the repeats that they explain
        index = year + len(parts) + 1
        keys = list(zip(*(table.sample(j)[:200] for j in (year, *parts)), strict=True))
        if index not in others or table.names[index] or len(set(keys)) > 0.7 * len(keys):
            break
        if not np.isin(floats(others[index]), range(highest + 1)).all():
            break
        parts.append(index)
    return parts


def _with_roles(table: Table, columns: dict[int, list[str]], *roles: str) -> list[int]:
    """Find a column for each of `roles`, up to the first that has none."""
    found = []
    for name in roles:
        index = next((j for j in columns if role(table.names[j]) == name), None)
        if index is None or (name == "day" and kind(columns[index][0]) != Kind.NUMBER):
            break
        found.append(index)
    return found


def _numeric_column(table: Table, samples: dict[int, list[str]]) -> int | None:
    """Find serial dates or a counter. A column named for dates is time whatever it holds."""
    roles = {j: role(table.names[j]) for j in samples}
    for wanted in (("date",), ("time", "month", "quarter", "week", "day", "hour"), ("counter",)):
        for j in (j for j in samples if roles[j] in wanted):
            varied = len(set(samples[j])) > 1
            if looks_like_time(samples[j][:200], named=True):
                return j
            if roles[j] == "date" and varied and table.names[j].lower() != "data":
                return j
    for j in samples:
        if (j == 0 or roles[j]) and _look_meant_as_dates(samples[j]):
            return j
    first = next((j for j, cells in samples.items() if kind(cells[0]) == Kind.NUMBER), None)
    lone = first is None or (len(samples) == 1 and len(table.names) > 1 and first > 0)
    return (
        first if not lone and first is not None and looks_like_time(samples[first][:200]) else None
    )


def _look_meant_as_dates(cells: list[str]) -> bool:
    """Tell labels such as ``winter 1995``: better refused than silently left in file order."""
    year = re.compile(r"(?<!\d)(1[5-9]|20)\d\d(?!\d)")
    return len(set(cells)) > 1 and all(kind(c) == Kind.TEXT and year.search(c) for c in cells)


def _one_of(dated: list[int], table: Table, request: Request) -> int:
    """Choose among columns of dates, if they only spell the same periods in two ways."""
    if len(dated) == 1:
        return dated[0]
    quiet, head = replace(request, notes=[]), table.take(slice(1000))
    try:
        readings = {j: read_dates(head.column(j), quiet) for j in dated}
    except InputError:
        raise _several(table, dated) from None
    distinct = {j: len(np.unique(times.labels)) for j, times in readings.items()}
    finest = [j for j in dated if distinct[j] == max(distinct.values())]
    best = min(finest, key=lambda j: _finest(readings[j]))
    for j in dated:
        if not _within(readings[best], readings[j]) and not _within(readings[j], readings[best]):
            raise _several(table, dated)
    request.note(f"The dates are those of {shown(table.title(best))}.")
    return best


def _finest(times: Times) -> int:
    return periods.DAILY if times.frequencies is None else int(times.frequencies.max())


def _within(fine: Times, coarse: Times) -> bool:
    frequency = _finest(coarse)
    if frequency not in periods.PER_YEAR:
        return bool((fine.labels == coarse.labels).all())
    months = (fine.labels.astype("M8[M]") - coarse.labels.astype("M8[M]")).astype(np.int64)
    return bool(((months >= 0) & (months < 12 // periods.PER_YEAR[frequency])).all())


def _several(table: Table, columns: list[int]) -> InputError:
    example = table.names[columns[0]] or str(columns[0] + 1)
    return InputError(
        f"several columns could hold the dates: {listed(map(table.title, columns))}. "
        f"Choose one, as in {option('time', example)}"
    )


def _from_parts(first: Column, rest: list[Column], request: Request) -> Times:
    year = _integers(_filled_down(first, request))
    check_real((year < 1) | (year > 9999), first)
    if year.max() < 100:
        request.note("The years are below 100, and were kept so: no century was added.")
    if role(rest[0].name) == "week":
        days = periods.week_starts(year, _integers(rest[0]))
        check_real(np.isnat(days), rest[0])
        request.note("Weeks are ISO weeks, dated by their Mondays.")
        return Times(days.astype("M8[s]"), np.full(len(year), periods.WEEKLY))
    frequencies, month = _months(rest[0], len(rest) > 1, request)
    days = periods.calendar_days(year, month, _integers(rest[1]) if len(rest) > 1 else 1)
    check_real(np.isnat(days), rest[:2][-1])
    if len(rest) > 1:
        return Times(_with_hours(days.astype("M8[s]"), rest[2:]))
    return Times(days.astype("M8[s]"), frequencies)


def _filled_down(year: Column, request: Request) -> Column:
    """Repeat a year that is written only on its first row."""
    written = year.cells != ""
    if written.all():
        return year
    request.note(f"Empty cells of {shown(year.name)} were given the year above them.")
    rows = np.maximum.accumulate(np.where(written, np.arange(len(written)), 0))
    return replace(year, cells=year.cells[rows])


def _integers(column: Column) -> Integers:
    codes, distinct = pd.factorize(column.cells)
    numbers = floats([cell.strip()[:4] if _is_year_label(cell) else cell for cell in distinct])
    check_real(~(numbers % 1 == 0)[codes] | (np.abs(numbers) > 9999)[codes], column)
    return np.asarray(numbers[codes], np.int64)


def _months(column: Column, daily: bool, request: Request) -> tuple[Integers, Integers]:
    """Read the part of the year as a frequency and a first month for each row."""
    codes, distinct = pd.factorize(column.cells)
    numbers = floats([str(_ROMAN.get(cell.strip(), cell)) for cell in distinct])
    named = role(column.name)
    quarters = named == "quarter" or (named != "month" and not daily and np.max(numbers) == 4)
    if named not in ("month", "quarter") and not np.isnan(numbers).all():
        request.note(f"{shown(column.name)} was read as {'quarters' if quarters else 'months'}.")
    frequency = periods.QUARTERLY if quarters else periods.MONTHLY
    parts = np.array(
        [
            (frequency, periods.first_month(int(number), frequency))
            if number in range(1, periods.PER_YEAR[frequency] + 1)
            else periods.part_of_year(cell) or (0, 0)
            for cell, number in zip(distinct, numbers, strict=True)
        ]
    )[codes]
    check_real(parts[:, 1] == 0, column)
    return parts[:, 0], parts[:, 1]


def _with_hours(dates: periods.Dates, columns: list[Column]) -> periods.Dates:
    for column, seconds, highest in zip(columns, (3600, 60), (24, 59), strict=False):
        count = _integers(column)
        check_real((count < 0) | (count > highest), column)
        dates = dates + (count * seconds).astype("m8[s]")
    return dates

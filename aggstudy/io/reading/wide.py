"""Tables with periods as columns, turned into tables with a row for each period."""

import re

import numpy as np
import pandas as pd

from aggstudy.errors import InputError
from aggstudy.io.reading import periods
from aggstudy.io.reading.grid import Grid, Table
from aggstudy.io.reading.header import Row, note_skipped
from aggstudy.io.reading.kinds import Kind, is_comment, is_datum, kind, richest
from aggstudy.io.reading.names import find_name, matches
from aggstudy.io.reading.request import Request, counted, listed, option, shown
from aggstudy.io.reading.selection import choose_rows, refuse_several
from aggstudy.io.reading.serials import floats, looks_like_time
from aggstudy.io.reading.shapes import shape_of
from aggstudy.io.reading.words import role


def wide_table(grid: Grid, head: list[Row], request: Request) -> Table | None:
    """If a row of dates heads the columns, return the series that the user chose, on end."""
    lone = head[0].cells if len(head) == 1 and request.column is None else []
    if len(lone) > 2 and {kind(cell) for cell in lone} <= {Kind.NUMBER, Kind.MISSING, Kind.EMPTY}:
        lines = np.full(len(lone), grid.lines[head[0].position])
        return Table(grid.with_columns([np.array(lone, object)], lines), [""])
    for place, header in enumerate(head[:-1]):
        columns = _period_columns(header.cells)
        if columns and _heads_values(columns, head, place):
            return _on_end(grid, header, columns, request)
        if sum(map(is_datum, header.cells)) > 2 and grid.delimiter != " ":
            break
    return None


def _period_columns(cells: list[str]) -> list[int]:
    columns = [j for j, cell in enumerate(cells) if is_datum(cell)]
    labels = [cells[j] for j in columns]
    if len(set(labels)) < 3 or not all(periods.date_form(shape_of(cell)) for cell in labels):
        return []
    if sum(kind(cell) == Kind.DATE for cell in labels) > max(2, len(labels) / 20):
        return columns
    years = [re.sub(r"\D*(\d+).*", r"\1", cell) for cell in labels]
    steps = np.diff(floats(years))
    onward = (steps >= 0).all() or (steps <= 0).all()
    return columns if onward and floats(years).min() >= 1000 and looks_like_time(years) else []


def _heads_values(columns: list[int], head: list[Row], place: int) -> bool:
    """Tell a header from a row of data, or of metadata, that happens to hold several dates."""
    above = head[place - 1].cells if place else []
    names = {above[j] for j in columns if j < len(above) and kind(above[j]) == Kind.TEXT}
    below = [row.cells for row in head[place + 1 :]]
    under = [row[j] for row in below[:3] for j in columns if j < len(row)]
    if len(names) == len(columns) or Kind.DATE in map(kind, under):
        return False
    first = [row[0] for row in below]
    if columns[0] == 0 or not any(map(is_datum, first)):
        return True
    times = [c for c in first if kind(c) == Kind.DATE or re.fullmatch(r"(1[6-9]|20)\d\d", c)]
    return 2 * len(times) <= sum(map(is_datum, first))


def _on_end(grid: Grid, header: Row, columns: list[int], request: Request) -> Table:
    note_skipped(grid, range(header.position), "above the table", request)
    dates = np.array([header.cells[j] for j in columns], object)
    body = grid.take(slice(header.position + 1, None))
    names = header.cells
    if grid.delimiter == " " and columns[0] == 0 and np.median(body.widths) == len(names) + 1:
        names, columns = ["", *names], [j + 1 for j in columns]
    body = _series_rows(body, columns, len(names), request)
    table = _split_keys(Table(body, names), columns)
    labels = sorted(set(range(len(table.names))) - set(columns))
    table = choose_rows(table, request)
    table = _row_named(table, labels, request)
    request.note("The table has its periods as columns.")
    values = np.column_stack([table.grid.column(j) for j in columns])
    lines = np.repeat(table.grid.lines, len(columns))
    if len(table.grid) == 1:
        grid = table.grid.with_columns([dates, values.ravel()], lines)
        return Table(grid, ["date", _series_name(table, labels, request)])
    for j in labels:
        if all(map(periods.part_of_year, table.sample(j))):  # months down, years across
            parts = np.repeat(table.grid.column(j), len(columns))
            melted = [np.tile(dates, len(values)), parts, values.ravel()]
            return Table(table.grid.with_columns(melted, lines), ["year", "period", "value"])
    first = ", ".join(map(str, table.grid.lines[:5]))
    refuse_several(table, labels, f"the table has {len(values):,} series, one in each row")
    raise InputError(f"the rows at lines {first} have no labels that differ: keep only one of them")


def _series_rows(body: Grid, columns: list[int], width: int, request: Request) -> Grid:
    """Keep the rows that are series, and refuse one whose cells have slipped."""
    content = richest(body, columns[0])
    labelled = (body.widths >= width) & (
        richest(body, min(columns[0], 1), Kind.MISSING) > Kind.EMPTY
    )
    filled = (content == Kind.NUMBER) | (content == Kind.MISSING) | labelled
    filled &= [not is_comment([cell]) for cell in body.column(0)]
    note_skipped(body, np.flatnonzero(~filled), "without a series", request)
    kept = body.take(filled)
    slipped = richest(kept, width) >= Kind.NUMBER
    if body.delimiter == " ":
        slipped |= kept.widths != width
    if slipped.any():
        row = slipped.argmax()
        raise InputError(
            f"line {kept.lines[row]} has {kept.widths[row]} cells where the header has {width}: "
            "put quotes round any cell that holds the delimiter, and mark missing values NA"
        )
    if not filled.any():
        raise InputError("the row of dates has no row of values below it: export the table again")
    return kept


def _split_keys(table: Table, columns: list[int]) -> Table:
    """Give each key of Eurostat's first column, ``unit,geo\\TIME_PERIOD``, its own column."""
    if columns[0] != 1 or "\\" not in table.names[0]:
        return table
    names = table.names[0].split("\\")[0].split(",")
    keys = pd.Series(table.grid.column(0), dtype=object).str.split(",", expand=True).fillna("")
    if keys.shape[1] != len(names):
        return table
    old = [table.grid.column(j) for j in range(1, len(table.names))]
    new = [keys[j].to_numpy(object) for j in keys]
    grid = table.grid.with_columns([new[-1], *old, *new[:-1]], table.grid.lines)
    return Table(grid, [names[-1], *table.names[1:], *names[:-1]])


def _row_named(table: Table, labels: list[int], request: Request) -> Table:
    """Let `column` name a row, since the series of a wide table are its rows."""
    if request.column is None:
        return table
    for j in labels:
        codes, distinct = pd.factorize(table.grid.column(j))
        if found := matches(str(request.column), distinct.tolist()):
            return table.take(np.isin(codes, found))
    known = dict.fromkeys(cell for j in labels for cell in table.sample(j) if cell)
    raise InputError(
        f"the table has its periods as columns, and no row is labelled {shown(request.column)}: "
        f"choose among {listed(known)}, or select with {option('where')}"
    )


def _series_name(table: Table, labels: list[int], request: Request) -> str:
    """Name the series as the user chose it, or else by its row's first label."""
    if request.column is not None:
        cells = [table.sample(j)[0] for j in labels]
        return cells[matches(str(request.column), cells)[0]]
    chosen = [find_name(name, table.names, "column", "where") for name in request.where]
    return ", ".join(table.sample(j)[0] for j in chosen or labels[:1]) or "value"


def year_matrix(table: Table, request: Request) -> Table | None:
    """If there is a row for each year and a column for each month or quarter, unroll them."""
    parts = _part_columns(table)
    if not parts or request.column is not None:
        return None
    year = next((j for j in range(len(table.names)) if j not in parts and _is_year(table, j)), None)
    if year is None:
        return None
    table = choose_rows(table, request)
    rest = [j for j in range(len(table.names)) if j != year and j not in parts]
    years = table.grid.column(year)
    if len(set(years)) < len(years):
        refuse_several(table, rest, "the table has several rows for a year")
    request.note(
        "The table was read as one series, with a row for each year and a column for each "
        f"{'month' if len(parts) == 12 else 'quarter'}. "
        f"For one column alone, give {option('column')}."
    )
    if left := [table.title(j) for j in rest if Kind.NUMBER in map(kind, table.sample(j))]:
        request.note(f"Left out {counted(len(left), 'other column')}: {listed(left)}.")
    melted = [
        np.repeat(years, len(parts)),
        np.tile(np.array(list(parts.values()), object), len(years)),
        np.column_stack([table.grid.column(j) for j in parts]).ravel(),
    ]
    grid = table.grid.with_columns(melted, np.repeat(table.grid.lines, len(parts)))
    return Table(grid, ["year", "period", "value"])


def _part_columns(table: Table) -> dict[int, str]:
    """Find the columns of a whole year of months, or else of quarters."""
    names = table.names
    numbers = [name.lstrip("0") for name in names[1:13]]
    if numbers == [str(month) for month in range(1, 13)] or (
        len(names) in (13, 14) and not any(names)
    ):
        return {month: f"M{month}" for month in range(1, 13)}
    found = {j: periods.part_of_year(name) for j, name in enumerate(names)}
    for frequency in (periods.MONTHLY, periods.QUARTERLY):
        parts = {j: part for j, part in found.items() if part and part[0] == frequency}
        if len(parts) == len(set(parts.values())) == periods.PER_YEAR[frequency]:
            return {j: names[j] for j in parts}
    return {}


def _is_year(table: Table, index: int) -> bool:
    cells = table.sample(index)
    years = floats(cells)
    if role(table.names[index]) == "year":
        return True
    once = bool(table.names[index]) or any(table.names) or len(set(cells)) == len(cells)
    whole = ((years >= 1000) & (years < 2500) & (years % 1 == 0)).all()
    return bool(once and whole and looks_like_time(cells))

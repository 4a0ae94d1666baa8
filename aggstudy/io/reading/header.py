"""Choosing the names of the columns from the rows above the data."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from aggstudy.io.reading.grid import Grid
from aggstudy.io.reading.kinds import is_comment
from aggstudy.io.reading.request import Request, counted, shown
from aggstudy.io.reading.words import key, role


class Row(NamedTuple):
    """A row of a grid, and its place there."""

    position: int
    cells: list[str]


class Header(NamedTuple):
    """The names, the other rows that also name the columns, and the header's length as written."""

    names: list[str]
    aliases: list[list[str]]
    width: int


def find_header(grid: Grid, start: int, values: list[int], width: int, request: Request) -> Header:
    """Find the header above row `start`, for a table with numbers in the columns `values`."""
    above = [Row(index, cells) for index in range(start) if (cells := grid.row(index))]
    plain = [row for row in above if not is_comment(row.cells)]
    fitting = _fitting(plain, grid, values, width)
    if not fitting:
        uncommented = [_uncommented(row, grid) for row in above[-3:] if is_comment(row.cells)]
        fitting = [row for row in uncommented if _names_all(row.cells, width)][-1:]
    if not fitting:
        note_skipped(grid, range(start), "above the table", request)
        request.note("The table has no header, so its columns go by position.")
        return Header([], [], 0)
    chosen = _best(fitting, values)
    others = (index for index in range(start) if index != chosen.position)
    note_skipped(grid, others, "above the table", request)
    names = [" ".join(name.split()) for name in chosen.cells]
    aliases = [row.cells[: max(width, len(names))] for row in fitting if row is not chosen]
    written = len(names) if grid.delimiter == " " else int(grid.widths[chosen.position])
    return Header(names, aliases, max(written, len(names)))


def note_skipped(grid: Grid, rows: Iterable[int], place: str, request: Request) -> None:
    """Say which rows were passed over, empty ones aside."""
    filled = [index for index in rows if grid.row(index)]
    if filled:
        text = shown((grid.delimiter or " ").join(grid.row(filled[0])))
        which = "line" if len(filled) == 1 else "from line"
        first = f"{which} {grid.lines[filled[0]]}: {text}"
        request.note(f"Skipped {counted(len(filled), 'row')} {place} ({first}).")


def _fitting(rows: list[Row], grid: Grid, values: list[int], width: int) -> list[Row]:
    """Keep the rows that have a name over the columns of values."""
    if grid.delimiter == " ":
        spaced = (Row(row.position, _spaced_names(row, grid, width)) for row in rows[-4:])
        return [row for row in spaced if len(row.cells) == width]
    if not values:
        return rows[-1:]

    def covers(cells: list[str]) -> bool:
        return 2 * sum(j < len(cells) and bool(cells[j]) for j in values) >= len(values)

    return [
        row
        for row in rows
        if (len(row.cells) > 1 or values == [0]) and (role(row.cells[0]) or covers(row.cells))
    ]


def _spaced_names(row: Row, grid: Grid, width: int) -> list[str]:
    """Fit a header cut at blanks: names may hold single spaces, and R omits the first."""
    if len(row.cells) > width and (line := grid.lines[row.position]) <= len(grid.head):
        return re.split(r"\s{2,}|\t", grid.head[line - 1].strip())
    if len(row.cells) == width - 1 and not role(row.cells[0]):
        return ["", *row.cells]
    if len(row.cells) == width - 1 and grid.head[grid.lines[row.position] - 1].startswith('"'):
        return ["", *row.cells]
    return row.cells


def _uncommented(row: Row, grid: Grid) -> Row:
    first = row.cells[0].lstrip("#%/ ")
    cells = row.cells[1:] if grid.delimiter == " " and not first else [first, *row.cells[1:]]
    return Row(row.position, cells)


def _names_all(cells: Sequence[str], width: int) -> bool:
    if width == 1:
        return len(cells) == 1 and cells[0].isidentifier()
    return len(cells) == width and not cells[0].startswith("`")


def _best(rows: list[Row], values: list[int]) -> Row:
    """Prefer a row that names time, then a row of titles, then the last that is not units."""
    named = [row for row in rows if all(j < len(row.cells) and row.cells[j] for j in values)]
    rows = named or rows
    for row in reversed(rows):
        if any(role(cell) for cell in row.cells) and not _are_units(row.cells):
            # A row of units may say "year" too, and comes directly below the names.
            earlier = [r for r in rows if r.position == row.position - 1 and _is_names(r.cells)]
            return earlier[0] if earlier else row
    for row in rows:
        if key(row.cells[0]) in ("title", "seriesid", "libelle") or (
            not row.cells[0] and row is rows[0]
        ):
            return row
    plain = [row for row in rows if row.cells[0] and not _are_units(row.cells)]
    return (plain or rows)[-1]


def _is_names(cells: list[str]) -> bool:
    return len(cells) > 1 and all(cells) and any(role(cell) for cell in cells)


def _are_units(cells: list[str]) -> bool:
    return all(cell[0] in "([" for cell in cells if cell) or key(cells[0]) in ("unit", "units")

"""From an xlsx workbook to rows of cells."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

from aggstudy.errors import InputError
from aggstudy.io.reading.grid import Grid
from aggstudy.io.reading.kinds import Kind, kind
from aggstudy.io.reading.names import find_name
from aggstudy.io.reading.request import Request, listed, option, shown
from aggstudy.io.reading.source import MAX_CELLS, MAX_ROWS, check_size

_DAMAGE = (KeyError, ValueError, TypeError, OSError, SyntaxError, zipfile.BadZipFile, zlib.error)


def read_workbook(data: bytes, request: Request) -> Grid:
    """Read one sheet. Formulas give their saved values, and are never evaluated."""
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return Grid.of(_rows(_sheet(book.worksheets, request)))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"the workbook is damaged ({error}): save it again") from error


def _sheet(sheets: list[Any], request: Request) -> Any:
    if request.sheet is not None:
        return sheets[find_name(request.sheet, [sheet.title for sheet in sheets], "sheet", "sheet")]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    filled = [sheet for sheet in visible if len(visible) == 1 or _has_numbers(sheet)]
    if len(filled) != 1:
        titles = listed(sheet.title for sheet in filled or sheets)
        raise InputError(f"the series may be on any of the sheets {titles}: give {option('sheet')}")
    if len(sheets) > 1:
        request.note(f"The sheet {shown(filled[0].title)} was read: no other shows a table.")
    return filled[0]


def _has_numbers(sheet: Any) -> bool:
    cells = (cell for row in islice(_rows(sheet), 200) for cell in row)
    return sum(kind(cell) == Kind.NUMBER for cell in cells) >= 3


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs write a wrong size
    cells = 0
    for count, row in enumerate(sheet.iter_rows(values_only=True)):
        cells += len(row)
        check_size(count, MAX_ROWS, "rows")
        check_size(cells, MAX_CELLS, "cells")
        yield [_text(value) for value in row]


def _text(value: object) -> str:
    if isinstance(value, float):
        # A fourth decimal shows that the point of 1.234 does not mark thousands.
        text = repr(value).removesuffix(".0")
        return text + "0" if re.fullmatch(r"-?\d{1,3}\.\d{3}", text) else text
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)

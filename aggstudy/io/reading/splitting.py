"""From text to rows of cells."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace

import numpy as np

from aggstudy.errors import InputError
from aggstudy.io.reading.grid import Grid
from aggstudy.io.reading.kinds import Kind, is_comment, is_datum, kind, kinds
from aggstudy.io.reading.request import Request
from aggstudy.io.reading.serials import looks_like_time
from aggstudy.io.reading.source import MAX_CELLS, MAX_ROWS, check_size
from aggstudy.io.reading.words import role

HEAD_ROWS = 2000  # the table must begin within these
_DELIMITERS = ("\t", ";", ",", "|", " ", "")
_END = "\0"  # never in a decoded file


def split(text: str, request: Request) -> Grid:
    """Find the delimiter, and cut the text into cells."""
    check_size(text.count("\n"), MAX_ROWS, "rows")
    head = text[: 1 << 22].split("\n", HEAD_ROWS)[:HEAD_ROWS]
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(head, request)
    if delimiter == " ":
        text = _single_spaced(text)
    check_size(text.count("\n") + (text.count(delimiter) if delimiter else 0), MAX_CELLS, "cells")
    text = text.removesuffix("\n")
    if '"' in text:
        if "# " in text:  # a lone quote in a comment opens nothing
            text = re.sub(r"(?m)^# .*", lambda line: _paired(line[0]), text)
        grid = _quoted(text, delimiter)
    else:
        grid = _unquoted(text, delimiter)
    grid = replace(grid, head=head)
    return _rejoin_dates(grid) if delimiter == " " else grid


def _paired(line: str) -> str:
    return line.replace('"', "") if line.count('"') % 2 else line


def _delimiter(head: list[str], request: Request) -> str:
    """Choose the delimiter that leaves the most digits inside numbers and dates."""
    lines = [line for line in head if line.strip() and not is_comment([line])][:400]
    lines = [line[:2000] for line in lines]
    text = "\n".join(lines).replace("\t", " \t")
    scores = {mark: _score(lines, mark) for mark in _DELIMITERS if mark in text}
    close = [mark for mark, score in scores.items() if score >= 0.9 * max(scores.values())]
    for mark in close:
        if not (mark in (",", " ") and "" in close and _one_column(lines, mark, request)):
            return mark
    return ""


def _score(lines: list[str], delimiter: str) -> float:
    rows = [_cells(line, delimiter) for line in lines]
    data = [row for row in rows if any(map(is_datum, row))]
    if delimiter == " ":  # the numbers in a sentence do not count
        width = Counter(map(len, data)).most_common(1)[0][0] if data else 0
        data = [row for row in data if len(row) == width or 2 * sum(map(is_datum, row)) > len(row)]
    digits = sum(map(str.isdigit, "".join(c for row in data for c in row if is_datum(c))))
    # Discount a delimiter that occurs in few of the rows, such as a comma in the title.
    rare = delimiter and sum(len(row) > 1 for row in data) < len(data) / 3
    return digits / 2 if rare else digits


def _cells(line: str, delimiter: str) -> list[str]:
    line = _single_spaced(line) if delimiter == " " else line
    if not delimiter:
        return [line.strip().strip('"')]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _one_column(lines: list[str], delimiter: str, request: Request) -> bool:
    """Tell whether lines such as ``12,5`` or ``1 234`` are each one value, not two."""
    whole = [line.strip() for line in lines if kind(line) == Kind.NUMBER]
    if not whole:
        return False
    if delimiter == "," and request.decimal == ",":
        return True
    above = lines[: [line.strip() for line in lines].index(whole[0])]
    if len({line.count(delimiter) for line in whole}) > 1:
        return delimiter == " " or not (above and "," in above[-1])
    first = [line.split(delimiter)[0] for line in whole]
    if len(set(first)) == len(first) and looks_like_time(first, named=len(first) > 5):
        return False
    return bool(above) and delimiter not in above[-1].strip()


def _single_spaced(text: str) -> str:
    text = text.replace("\t", " ")
    while "  " in text:
        text = text.replace("    ", " ").replace("  ", " ")
    return text.replace("\n ", "\n").replace(" \n", "\n").strip(" ")


def _unquoted(text: str, delimiter: str) -> Grid:
    if not delimiter:
        lines = text.split("\n")
        return Grid.flat(lines, np.ones(len(lines), np.int64), delimiter)
    if not delimiter.isascii():
        return _quoted(text, delimiter)
    data = np.frombuffer(text.encode() + b"\n", np.uint8)
    marks = data[(data == ord(delimiter)) | (data == ord("\n"))]
    widths = np.diff(np.flatnonzero(marks == ord("\n")), prepend=-1)
    return Grid.flat(text.replace("\n", delimiter).split(delimiter), widths, delimiter)


def _quoted(text: str, delimiter: str) -> Grid:
    reader = csv.reader(
        io.StringIO(f"{text}\n{_END}"), delimiter=delimiter or "\x1f", skipinitialspace=True
    )
    cells: list[str] = []
    widths, ends = [], [0]
    try:
        for row in reader:
            cells += row
            widths.append(len(row))
            ends.append(reader.line_num)
    except csv.Error:
        ends.append(reader.line_num)
    if cells[-1:] != [_END]:
        raise InputError(f'line {ends[-2] + 1} opens a quote (") that is never closed: close it')
    grid = Grid.flat(cells[:-1], np.array(widths[:-1], np.int64), delimiter)
    return replace(grid, lines=np.array(ends[:-2]) + 1)


def _rejoin_dates(grid: Grid) -> Grid:
    """Put ``31 Jan 1995`` or ``1995 Q1`` back into one cell, unless the header names the parts."""
    rows = [grid.row(index) for index in range(min(len(grid), HEAD_ROWS))]
    lengths = Counter(_date_length(row) for row in rows if row and not is_comment(row))
    longest = max(lengths, default=1)
    if longest == 1 or any(len(row) > 2 and role(row[0]) and role(row[1]) for row in rows):
        return grid
    cells, starts, widths = grid.cells.copy(), grid.starts.copy(), grid.widths.copy()
    waiting = np.ones(len(grid), bool)
    for length in sorted(lengths.keys() - {1}, reverse=True):
        chosen = np.flatnonzero(waiting & (widths > length))
        joined = cells[starts[chosen]]
        for index in range(1, length):
            joined = joined + " " + cells[starts[chosen] + index]
        dated = kinds(joined) == Kind.DATE
        chosen = chosen[dated]
        starts[chosen] += length - 1
        widths[chosen] -= length - 1
        cells[starts[chosen]], waiting[chosen] = joined[dated], False
    return replace(grid, cells=cells, starts=starts, widths=widths)


def _date_length(row: list[str]) -> int:
    """Count the leading cells that make one date, leaving at least one for a value."""
    lengths = range(min(len(row) - 1, 5), 1, -1)
    return next((n for n in lengths if kind(" ".join(row[:n])) == Kind.DATE), 1)

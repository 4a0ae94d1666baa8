"""Rows of text cells, kept in one flat array so that a column is a single look-up."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import SupportsIndex

import numpy as np

from aggstudy.io.reading.request import shown
from aggstudy.io.reading.shapes import Cells, Integers, Mask


@dataclass(frozen=True)
class Column:
    """The cells of one column, and where each came from."""

    name: str
    cells: Cells
    lines: Integers
    noun: str = "line"

    def at(self, row: SupportsIndex) -> str:
        """Point to one cell in a message."""
        index = int(row)
        return f"{shown(self.cells[index])} ({self.noun} {self.lines[index]}, {shown(self.name)})"


@dataclass(frozen=True)
class Grid:
    """Rows of any lengths: row i is ``cells[starts[i] : starts[i] + widths[i]]``."""

    cells: Cells
    starts: Integers
    widths: Integers
    lines: Integers
    delimiter: str = ""  # " " for any run of blanks; "" for one column, or a sheet
    head: Sequence[str] = field(default=(), repr=False)  # the first lines as they were written

    @classmethod
    def of(cls, rows: Iterable[Sequence[str]], delimiter: str = "") -> "Grid":
        """Gather rows, one to a line."""
        cells: list[str] = []
        widths = []
        for row in rows:
            cells += row
            widths.append(len(row))
        return cls.flat(cells, np.array(widths, np.int64), delimiter)

    @classmethod
    def flat(cls, cells: Sequence[str] | Cells, widths: Integers, delimiter: str) -> "Grid":
        """Cut a run of cells into rows, one to a line."""
        lines = np.arange(1, len(widths) + 1)
        return cls(np.asarray(cells, object), np.cumsum(widths) - widths, widths, lines, delimiter)

    def __len__(self) -> int:
        return len(self.starts)

    def row(self, index: SupportsIndex) -> list[str]:
        """Return one row's cells, trimmed, without the empty ones at its end."""
        start, width = self.starts[int(index)], self.widths[int(index)]
        row = [cell.strip() for cell in self.cells[start : start + width]]
        while row and not row[-1]:
            row.pop()
        return row

    def column(self, index: int) -> Cells:
        """Return one column, empty where a row is too short."""
        cells = np.full(len(self), "", object)
        long = self.widths > index
        cells[long] = self.cells[self.starts[long] + index]
        return cells

    def take(self, rows: Integers | Mask | slice) -> "Grid":
        """Keep some rows."""
        return replace(
            self, starts=self.starts[rows], widths=self.widths[rows], lines=self.lines[rows]
        )

    def with_columns(self, columns: Sequence[Cells], lines: Integers) -> "Grid":
        """Make a grid of the same file from other columns."""
        widths = np.full(len(lines), len(columns))
        grid = Grid.flat(np.column_stack(columns).ravel(), widths, self.delimiter)
        return replace(grid, lines=lines)


@dataclass(frozen=True)
class Table:
    """The data rows of a grid, with the names of their columns."""

    grid: Grid
    names: list[str]  # "" where the file gives none
    aliases: Sequence[Sequence[str]] = ()  # the other header rows: titles, codes, units

    def title(self, index: int) -> str:
        """Name a column, by its position if it has no name."""
        return self.names[index] or f"column {index + 1}"

    def column(self, index: int) -> Column:
        """Return one column."""
        return Column(self.title(index), self.grid.column(index), self.grid.lines)

    def sample(self, index: int) -> list[str]:
        """Return the trimmed cells at both ends of a column, and some from between."""
        rows = np.arange(len(self.grid))
        if len(rows) > 600:
            rows = np.r_[rows[:200], rows[200 : -200 : len(rows) // 200 + 1], rows[-200:]]
        return [cell.strip() for cell in self.grid.take(rows).column(index)]

    def take(self, rows: Integers | Mask | slice) -> "Table":
        """Keep some rows."""
        return replace(self, grid=self.grid.take(rows))

"""A file's rows of cells, and the table that is cut from them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import SupportsIndex

import numpy as np

from aggstudy.io.reading.cells import Cells, Integers, Rows
from aggstudy.io.reading.request import shown


@dataclass(frozen=True)
class Column:
    """The cells of one column, and where each came from."""

    name: str
    cells: Cells
    lines: Integers

    def at(self, row: SupportsIndex) -> str:
        """Point to one cell in a message."""
        return f"{shown(self.cells.text(row))} (line {self.lines[int(row)]}, {shown(self.name)})"


@dataclass(frozen=True)
class Grid:
    """Rows of any lengths: row i is ``cells[starts[i] : starts[i] + widths[i]]``."""

    cells: Cells
    starts: Integers
    widths: Integers
    lines: Integers
    delimiter: str = ""  # " " for any run of blanks; "" for one column, or a sheet
    head: Mapping[int, str] = field(default_factory=dict)  # the first lines as they were written

    @classmethod
    def of(cls, rows: Iterable[Sequence[str]]) -> "Grid":
        """Gather rows, one to a line."""
        widths: list[int] = []

        def measured(row: Sequence[str]) -> Sequence[str]:
            widths.append(len(row) or 1)
            return row or [""]

        cells = Cells.of(chain.from_iterable(map(measured, rows)))
        return cls.flat(cells, np.array(widths, np.int32))

    @classmethod
    def flat(cls, cells: Cells, widths: Integers) -> "Grid":
        """Cut a run of cells into rows, one to a line."""
        lines = np.arange(1, len(widths) + 1, dtype=np.int32)
        return cls(cells, np.cumsum(widths, dtype=np.int32) - widths, widths, lines)

    def __len__(self) -> int:
        return len(self.starts)

    def row(self, index: SupportsIndex) -> list[str]:
        """Return one row's cells, without the empty ones at its end."""
        start = self.starts[int(index)]
        row = list(self.cells[start : start + self.widths[int(index)]])
        while row and not row[-1]:
            row.pop()
        return row

    def column(self, index: int) -> Cells:
        """Return one column, empty where a row is too short."""
        cells = self.cells[self.starts + np.minimum(self.widths - 1, index)]
        return replace(cells, starts=np.where(self.widths > index, cells.starts, cells.stops))

    def take(self, rows: Rows) -> "Grid":
        """Keep some rows."""
        return replace(
            self, starts=self.starts[rows], widths=self.widths[rows], lines=self.lines[rows]
        )


@dataclass(frozen=True)
class Table:
    """Columns of data, with their names."""

    columns: list[Cells]
    names: list[str]  # "" where the file gives none
    lines: Integers
    aliases: Sequence[Sequence[str]] = ()  # the other header rows: titles, codes, units
    sections: Mapping[int, str] = field(default_factory=dict)  # first lines, with their headings

    def __len__(self) -> int:
        return len(self.lines)

    def title(self, index: int) -> str:
        """Name a column, by its position if it has no name."""
        return self.names[index] or f"column {index + 1}"

    def handle(self, index: int) -> str:
        """Return what to type for a column: its name if no other has it, or else its position."""
        name = self.names[index]
        return name if name and self.names.count(name) == 1 else str(index + 1)

    def column(self, index: int) -> Column:
        """Return one column."""
        return Column(self.title(index), self.columns[index], self.lines)

    def sample(self, index: int) -> list[str]:
        """Return the cells at both ends of a column, and some from between."""
        size = len(self)
        rows = np.r_[:200, 200 : size - 200 : size // 200 + 1, size - 200 : size]
        return list(self.columns[index][rows if size > 600 else slice(None)])

    def take(self, rows: Rows) -> "Table":
        """Keep some rows."""
        columns = [cells[rows] for cells in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def melted(self, labels: Mapping[int, str], keep: Sequence[int], *names: str) -> "Table":
        """Unroll the labelled columns into two, of labels and values, after those to `keep`."""
        rows, parts = np.divmod(np.arange(len(self) * len(labels), dtype=np.int32), len(labels))
        values = Cells.of(chain.from_iterable(zip(*(self.columns[j] for j in labels), strict=True)))
        columns = [*(self.columns[j][rows] for j in keep), Cells.of(labels.values())[parts], values]
        titles = [*(self.names[j] for j in keep), *names]
        return Table(columns, titles, self.lines[rows], sections=self.sections)

"""Parsing millions of cells by their few shapes.

The shape of a cell is its text with every digit turned to 0. A column has only a handful, so
a pattern is matched once for each shape, and the digits are then read with array arithmetic.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Cells = NDArray[np.object_]
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


def shape_of(cell: str) -> str:
    """Turn every digit to 0."""
    return cell.encode().translate(_ZEROS).decode()


class Shapes:
    """The cells of a column, grouped by shape."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.codes = np.zeros(len(cells), np.int64)
        self.distinct = [shape_of(cell) for cell in cells[:1]]
        joined = shape_of("\0".join(cells.tolist()))
        # A column of dates mostly has a single shape, and then nothing needs grouping.
        alike = len(joined) + 1 == len(cells) * (len("".join(self.distinct)) + 1)
        if len(cells) and not (alike and joined == "\0".join(self.distinct * len(cells))):
            self.codes, distinct = pd.factorize(np.array(joined.split("\0"), dtype=object))
            self.distinct = distinct.tolist()

    def map(self, function: Callable[[str], Any], dtype: type = bool) -> NDArray[Any]:
        """Give each cell the result of `function` for its shape."""
        results: NDArray[Any] = np.array([function(shape) for shape in self.distinct], dtype)
        return np.take(results, self.codes)

    def groups(self) -> Iterator[tuple[str, Integers]]:
        """Yield each shape with its rows, in the order of first appearance."""
        order = np.argsort(self.codes, kind="stable")
        ends = np.cumsum(np.bincount(self.codes))
        yield from zip(self.distinct, np.split(order, ends[:-1]), strict=False)

    def characters(self, shape: str, rows: Integers) -> NDArray[np.uint32]:
        """Return the code points of cells of one shape, a row for each cell."""
        text = self.cells[rows].astype(f"U{len(shape)}")
        return text.view(np.uint32).reshape(len(rows), len(shape))

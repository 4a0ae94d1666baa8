"""Which blocks a forecast is for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.kernels.compiled import Floats, Ints, floats, ints
from aggstudy.labelled import checks
from aggstudy.labelled.axes import axis_labels
from aggstudy.labelled.calendar import PERIODS, block_numbers, step_in_days
from aggstudy.labelled.clock import Clock
from aggstudy.models.weights import LONGEST, Weights, block_weights

STEP_ATTRS = {"long_name": "steps ahead, in blocks"}


@dataclass(frozen=True)
class Targets:
    """The blocks to forecast. Block j ends ``ends[j]`` observations after the last one.

    Attributes
    ----------
    weights
        Shape (block, lag) or (block, lag, series), newest first and padded with zeros.
    block
        The weights that all blocks share, past ones too; None if their lengths vary.
    """

    ends: Ints
    weights: Floats
    block: Weights | None

    @classmethod
    def regular(cls, block: Weights, steps: int, seen: int = 0) -> "Targets":
        """`steps` blocks in a row, of which the first has `seen` observations already."""
        _check_reach(steps, len(block.values))
        ends = len(block.values) * np.arange(1, steps + 1) - seen
        return cls(ints(ends), floats(np.repeat(block.scaled[None, ::-1], steps, axis=0)), block)

    @property
    def history(self) -> int:
        """How many observations the first block reaches back."""
        used = np.flatnonzero(self.weights[0].reshape(self.weights.shape[1], -1).any(axis=1))
        return int(used.max(initial=0) + 1 - self.ends[0])


@dataclass(frozen=True, eq=False)
class Blocks:
    """The arguments of `forecast` that say what a block is. `k` counts the series of a VARMA."""

    m: int | str
    how: str
    weights: Any
    align: str
    steps: int
    k: int | None = None

    def targets(self, clock: Clock) -> Targets:
        """The first blocks that a series with this clock has not completed."""
        n = len(clock.slots)
        if isinstance(self.m, int):
            numbers = block_numbers(clock, n - np.arange(self.m + 1), self.m, self.align)
            seen = int((numbers == numbers[0]).sum()) - 1
            return Targets.regular(self.of_length(self.m), self.steps, seen)

        if clock.unit == "position" and clock.labels.dtype.kind == "M":
            raise InputError(
                f"these dates have no regular spacing, so the number of observations in a future "
                f"{self.m} is unknown: give m as a number"
            )
        block_numbers(clock, clock.slots[:1], self.m, self.align)  # refuses a clock without dates
        longest = int(1.1 * PERIODS[self.m] / step_in_days(clock)) + 3
        _check_reach(self.steps, longest)
        ahead = np.arange(-longest, longest * self.steps + 1)
        numbers = block_numbers(clock, n + ahead, self.m, self.align)
        starts = ahead[1:][np.diff(numbers) > 0]
        edges = np.append(starts[starts <= 0][-1], starts[starts > 0][: self.steps])
        blocks = [self.of_length(int(length)) for length in np.diff(edges)]
        if _equal_periods(clock, self.m):
            return Targets.regular(blocks[0], self.steps, -int(edges[0]))
        weights = np.zeros((self.steps, np.diff(edges).max(), *blocks[0].values.shape[1:]))
        for row, block in zip(weights, blocks, strict=True):
            row[: len(block.values)] = block.scaled[::-1]
        return Targets(ints(edges[1:]), weights, None)

    def of_length(self, length: int) -> Weights:
        """The weights of a block of `length` observations."""
        return block_weights(length, self.how, self.weights, self.k)


def _check_reach(steps: int, length: int) -> None:
    if steps * length > LONGEST:
        raise InputError(
            f"{steps:,} steps reach more than {LONGEST:,} observations ahead: ask for fewer steps, "
            "or shorter blocks"
        )


def _equal_periods(clock: Clock, period: str) -> bool:
    """Whether every calendar period holds the same number of observations."""
    if clock.unit == "month":
        return bool(round(PERIODS[period] / PERIODS["month"]) % clock.step == 0)
    if period != "week":
        return False
    week = 5 if clock.unit == "business" else np.timedelta64(7, "D")
    return not week % clock.step


def step_labels(steps: Any) -> Ints:
    """The steps to report: 1 to `steps` for a number, or those of a list."""
    if isinstance(steps, xr.DataArray):
        steps = steps.values
    if np.ndim(steps) == 0:
        _check_reach(count := checks.whole("steps", steps, 1), 1)
        return np.arange(1, count + 1)
    return checks.wholes("steps", axis_labels("steps", steps), 1)


def shared_block(targets: Targets) -> Weights:
    """The weights of every block, which a model of the aggregate needs."""
    if targets.block is None:
        raise InputError(
            "these calendar periods vary in length, so their aggregates follow no single ARIMA "
            "model: use approach='disaggregate', or give m as a number"
        )
    return targets.block

"""A test for several shifts in the level, which hide one another from a test for one."""

from dataclasses import dataclass

import numpy as np

from aggstudy.changepoint.autoregression import select
from aggstudy.changepoint.base import ChangeTest
from aggstudy.kernels.autoregression import standardise
from aggstudy.kernels.compiled import Floats, Ints, floats, ints
from aggstudy.kernels.step import SHORTEST, add_step
from aggstudy.labelled.batch import Batch, Results

MOST = 4
# What a further step must take off BIC, to be more than the best of many places to put one.
PRICE = 15.0


@dataclass(frozen=True)
class SeveralShifts(ChangeTest):
    """What two to four least-squares steps take off an autoregression's BIC, per segment.

    The location is that of the first step that least squares finds. There is no path.
    """

    title = "several shifts"
    null = "the mean is constant"
    alternative = "the mean shifts two to four times"

    @property
    def min_length(self) -> int:
        return 4 * SHORTEST

    def statistics(self, batch: Batch, path: Floats) -> Results:
        gains, cuts = _steps(batch.values)
        nearest = np.abs(cuts[1] - cuts[0]).argmin(axis=1)
        location = cuts[1][np.arange(len(nearest)), nearest] - 1.0
        shares = gains[1:] / np.arange(3, len(gains) + 2)[:, None]
        return {"statistic": np.maximum(shares.max(axis=0), 0.0), "location": location}

    def trimmed(self, batch: Batch, margin: int) -> Results:
        return super().trimmed(batch, 0)  # least squares keeps its own distance from the ends


def best_shifts(values: Floats) -> tuple[int, ...]:
    """The observations before each step: the best one, and as many more as pay their `PRICE`."""
    gains, cuts = _steps(values[:, None])
    profits = np.nan_to_num(gains[:, 0]) - PRICE * np.arange(len(gains))
    return tuple(cuts[int(profits.argmax())][0].tolist())


def _steps(tile: Floats) -> tuple[Floats, list[Ints]]:
    """For one step, two and so on: what they take off each series' BIC, and their cuts."""
    z = standardise(floats(tile))[0]
    n, lanes = z.shape
    plain, ends, gains, cuts = select(z)[2], ints(np.tile([0, n], (lanes, 1))), [], []
    for _ in range(min(n // (2 * SHORTEST), MOST)):
        level, ends = add_step(z, ends)
        gains.append(plain - select(level)[2])
        cuts.append(ends[:, 1:-1])
    return np.array(gains), cuts

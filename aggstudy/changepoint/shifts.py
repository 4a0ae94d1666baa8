"""Tests for the changes in the mean that pass for a unit root with the test for one shift."""

from dataclasses import dataclass, replace

import numpy as np

from aggstudy.changepoint.autocovariance import difference
from aggstudy.changepoint.autoregression import select
from aggstudy.changepoint.base import ChangeTest
from aggstudy.changepoint.bootstrap import RESIDUAL, WILD
from aggstudy.changepoint.mean import EstimatedLR
from aggstudy.kernels.autoregression import standardise
from aggstudy.kernels.compiled import Floats, Ints, floats, ints
from aggstudy.kernels.step import SHORTEST, add_step
from aggstudy.labelled.batch import Batch, Results

_MOST = 4


@dataclass(frozen=True)
class SeveralShifts(ChangeTest):
    """What two to four least-squares steps take off an autoregression's BIC, per segment.

    The location is that of the first step that least squares finds. There is no path.
    """

    title = "several shifts"
    null = "the mean is constant"
    alternative = "the mean shifts two to four times"
    schemes = (WILD, RESIDUAL)

    @property
    def cost(self) -> float:
        return 100.0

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


@dataclass(frozen=True)
class SlopeLR(ChangeTest):
    """The likelihood ratio test of the differences, unless the series is `differenced` already."""

    differenced: bool = False

    title = "likelihood ratio of differences"
    null = "the slope is constant"
    alternative = "the slope changes once, at an unknown time"
    schemes = (WILD, RESIDUAL)

    @property
    def min_length(self) -> int:
        return 3 * SHORTEST + self.differences

    @property
    def cost(self) -> float:
        return EstimatedLR().cost

    @property
    def differences(self) -> int:
        return int(not self.differenced)

    def stationary_form(self, batch: Batch) -> tuple[ChangeTest, Batch]:
        values = difference(batch.values, self.differences)
        return replace(self, differenced=True), replace(batch, values=values)

    def statistics(self, batch: Batch, path: Floats) -> Results:
        statistic, location = self._scan(self.stationary_form(batch)[1], path[self.differences :])
        return {"statistic": statistic, "location": location + self.differences}

    def _scan(self, differences: Batch, path: Floats) -> tuple[Floats, Floats]:
        found = EstimatedLR().statistics(differences, path)
        np.abs(path, out=path)
        return found["statistic"], found["location"]


@dataclass(frozen=True)
class BrokenLine(SlopeLR):
    """What one bend in a straight line takes off an autoregression's BIC. There is no path."""

    title = "broken line"

    def _scan(self, differences: Batch, path: Floats) -> tuple[Floats, Floats]:
        cuts, straight, broken = _bends(differences.values)
        gain = select(floats(straight))[2] - select(floats(broken))[2]
        return np.maximum(gain, 0.0), floats(cuts - 1)

    def trimmed(self, batch: Batch, margin: int) -> Results:
        return super().trimmed(batch, 0)


def _steps(tile: Floats) -> tuple[Floats, list[Ints]]:
    """For one step, two and so on: what they take off each series' BIC, and their cuts."""
    z = standardise(floats(tile))[0]
    n, lanes = z.shape
    plain, ends, gains, cuts = select(z)[2], ints(np.tile([0, n], (lanes, 1))), [], []
    for _ in range(min(n // (2 * SHORTEST), _MOST)):
        level, ends = add_step(z, ends)
        gains.append(plain - select(level)[2])
        cuts.append(ends[:, 1:-1])
    return np.array(gains), cuts


def _bends(differences: Floats) -> tuple[Ints, Floats, Floats]:
    """The best cut of each series, and what is left of it by a straight line and a broken one."""
    z = standardise(floats(differences))[0]
    n, t = len(z) + 1, np.arange(len(z) + 1.0)[:, None]
    basis = np.linalg.qr(np.hstack([np.ones((n, 1)), t]))[0]

    def off_line(tile: Floats) -> Floats:
        return np.asarray(tile - basis @ (basis.T @ tile))

    def with_hinges(tile: Floats) -> Floats:
        """Row k is the product with ``max(t - k, 0)``."""
        return np.asarray(tile[::-1].cumsum(axis=0).cumsum(axis=0)[::-1][1:])

    straight = off_line(np.vstack([np.zeros_like(z[:1]), z.cumsum(axis=0)]))
    inner = slice(SHORTEST, n - SHORTEST)
    # Least squares sees a hinge and its mirror image alike, and the shorter keeps its digits.
    squares = np.cumsum(t[1:, 0] ** 2)[::-1] - (with_hinges(basis) ** 2).sum(axis=1)
    squares = np.where(t[:-1, 0] < n / 2, np.append(0, squares[:0:-1]), squares)[inner]
    cuts = SHORTEST + (with_hinges(straight)[inner] ** 2 / squares[:, None]).argmax(axis=0)
    hinge = off_line(np.maximum(t - cuts, 0))
    return cuts, straight, straight - hinge * (hinge * straight).sum(0) / (hinge**2).sum(0)

"""All the change tests at every m, and one bootstrap that judges them together.

Each draw is a series from the fitted model without a change. It is adjusted, detrended and
aggregated just as the data were, so the p-values allow for those steps.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from aggstudy.analysis.blocks import Blocks
from aggstudy.analysis.choice import edge
from aggstudy.analysis.multiplicity import judge
from aggstudy.analysis.regression import Regression
from aggstudy.analysis.seasons import adjuster
from aggstudy.analysis.shifts import BrokenLine, SeveralShifts
from aggstudy.changepoint.autocovariance import difference
from aggstudy.changepoint.base import ChangeTest
from aggstudy.changepoint.bootstrap import pairs
from aggstudy.changepoint.registry import build_test
from aggstudy.kernels import rows
from aggstudy.kernels.compiled import Floats, Ints, floats, ints
from aggstudy.kernels.random import BOOTSTRAP, Streams
from aggstudy.labelled.batch import Batch

KINDS = ("level", "slope", "variance", "dynamics")
_BURN_IN = 200


@dataclass(frozen=True)
class Member:
    """One test of the battery: the kind of change that it looks for, and its share of alpha."""

    name: str
    kind: str
    test: ChangeTest
    weight: float

    @property
    def of_mean(self) -> bool:
        """Whether the change is one of the mean."""
        return self.kind in ("level", "slope")


BATTERY = (
    Member("lr", "level", build_test("lr-estimated"), 1.0),
    Member("shifts", "level", SeveralShifts(), 1.0),
    Member("cusum", "level", build_test("cusum"), 0.25),
    Member("lr-slope", "slope", build_test("lr-estimated"), 0.5),
    Member("bend", "slope", BrokenLine(), 0.25),
    Member("cusum-squares", "variance", build_test("cusum-squares"), 0.5),
    Member("score-cusum", "dynamics", build_test("score-cusum"), 0.25),
    Member("acf-cusum", "dynamics", build_test("acf-cusum"), 0.125),
)


@dataclass(frozen=True)
class Preparation:
    """What each test is given, of the series and of its draws."""

    values: Floats
    slots: Ints
    fit: Regression

    @cached_property
    def members(self) -> tuple[Member, ...]:
        """The tests that apply. Only a series that moves has a slope to test."""
        moves = self.fit.structure.unit_roots or self.fit.structure.trend
        return tuple(member for member in BATTERY if moves or member.kind != "slope")

    def differences(self, member: Member) -> int:
        """How often an aggregate is differenced for a test."""
        return {"level": 0, "slope": 1}.get(member.kind, self.fit.structure.unit_roots)

    @cached_property
    def _adjust(self) -> Callable[[Floats], Floats]:
        return adjuster(self.fit.structure, self.slots)

    def adjusted(self, tile: Floats) -> Floats:
        """A tile without its seasons and its trend."""
        structure, t = self.fit.structure, np.arange(len(tile))[:, None] - (len(tile) - 1) / 2
        tile = self._adjust(tile)
        if structure.trend and not structure.unit_roots:
            return np.asarray(tile - t * (t.T @ tile) / (t.T @ t))
        if structure.trend or structure.unit_roots > 1:
            return np.asarray(tile - t * (tile[-1] - tile[0]) / (len(tile) - 1))
        return tile

    def observed(self, member: Member, blocks: Blocks) -> Floats:
        """The one-series tile that a test gets. Only the tests of the mean see clear changes."""
        changes = self.fit.changes(len(self.values))[:, None]
        tile = self.adjusted(self.values[:, None] - changes)
        if member.of_mean:  # a shift is kept out of the seasons and the slope, which it would bias
            tile = tile + (changes if self.fit.structure.shifts else self.adjusted(changes))
        return difference(blocks.of(tile), self.differences(member))

    def draws(self, count: int, seed: int) -> Iterator[tuple[Floats, Floats]]:
        """Tiles of adjusted series without a change: for the tests of the mean, and for the rest.

        The first keep each residual in its place with a random sign, so that neither an outlier
        nor a turbulent spell passes for a shift. The second shuffle the residuals.
        """
        n, pool = len(self.values), self.fit.residuals
        ar, ma, differences = rows.polynomials(self.fit.noise.row)
        for _, draw in pairs(1, count, n):
            streams = Streams(seed, BOOTSTRAP, 0, draw)
            shuffled = (pool - pool.mean())[streams.integers(n + _BURN_IN, len(pool))]
            signed = shuffled.copy()
            signed[-len(pool) :] = pool[:, None] * (2 * streams.integers(len(pool), 2) - 1)
            first, second = (
                self.adjusted(lfilter([1], differences, lfilter(ma, ar, e, 0)[_BURN_IN:], 0))
                for e in (signed, shuffled)
            )
            yield first, second


@dataclass(frozen=True)
class Outcome:
    """The results over (m, test). A test that gave no statistic has NaN.

    Attributes
    ----------
    cut
        The blocks before the likeliest change.
    adjusted
        The p-value that allows for all the tests.
    within
        The p-value that allows for the tests of the same m.
    critical
        The critical value of each test on its own.
    """

    statistic: Floats
    cut: Floats
    pvalue: Floats
    adjusted: Floats
    within: Floats
    critical: Floats


def as_batch(tile: Floats) -> Batch:
    """`tile` as the tests take it."""
    return Batch(floats(tile), ints(np.zeros(tile.shape[1])))


def scan(test: ChangeTest, tile: Floats) -> tuple[Floats, Floats]:
    """The statistic of each series, and the observations before its change; NaN if it fails."""
    if len(tile) < test.min_length:
        return np.full(tile.shape[1], np.nan), np.full(tile.shape[1], np.nan)
    with np.errstate(all="ignore"):
        found = test.trimmed(as_batch(tile), edge(len(tile)))
    return found["statistic"], np.where(np.isnan(found["statistic"]), np.nan, found["location"] + 1)


def path_of(test: ChangeTest, tile: Floats) -> Floats:
    """The statistic of a one-series tile for a change after each observation that `scan` allows."""
    path, margin = np.full(tile.shape, np.nan), edge(len(tile))
    if len(tile) >= test.min_length:
        with np.errstate(all="ignore"):
            test.statistics(as_batch(tile), path)
    path[: margin - 1] = path[len(path) - margin :] = np.nan
    return path[:, 0]


def run_battery(
    prepared: Preparation, aggregates: list[Blocks], draws: int, seed: int, alpha: float
) -> Outcome:
    """Every test on every aggregate, of the series and of its draws."""
    members = prepared.members
    shape = (len(aggregates), len(members))
    observed, cut, drawn = np.empty(shape), np.empty(shape), []
    for i, j in np.ndindex(shape):
        found = scan(members[j].test, prepared.observed(members[j], aggregates[i]))
        observed[i, j], cut[i, j] = found[0][0], found[1][0] + prepared.differences(members[j])
    for tiles in prepared.draws(draws, seed):
        drawn.append(part := np.empty((*shape, tiles[0].shape[1])))
        for i, blocks in enumerate(aggregates):
            signed, shuffled = map(blocks.of, tiles)
            for j, member in enumerate(members):
                tile = np.diff(
                    signed if member.of_mean else shuffled, prepared.differences(member), 0
                )
                part[i, j] = scan(member.test, tile)[0]
    null = np.concatenate(drawn, axis=-1)
    # As in a single test's bootstrap: if most draws fail, they are not like the series.
    failed = np.isnan(observed) | (2 * np.isnan(null).sum(axis=-1) > draws)
    pooled = np.where(failed[..., None], np.nan, np.concatenate([observed[..., None], null], -1))
    weights = np.array([member.weight for member in members])
    pvalues, adjusted, within, critical = judge(pooled, weights, alpha)
    return Outcome(
        pooled[..., 0], np.where(failed, np.nan, cut), pvalues, adjusted, within, critical
    )

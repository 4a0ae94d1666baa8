"""From the outcome of the tests to dated changes, each with an interval."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from aggstudy.analysis.battery import (
    BATTERY,
    KINDS,
    Member,
    Outcome,
    Preparation,
    as_batch,
    path_of,
)
from aggstudy.analysis.blocks import Blocks
from aggstudy.analysis.choice import edge
from aggstudy.analysis.shifts import best_shifts
from aggstudy.changepoint.search import Search
from aggstudy.changepoint.sieve import MIN_LENGTH
from aggstudy.kernels.compiled import Floats

SHORTEST_SEGMENT = 15
_DRAWS = 199
_LR = BATTERY[0].test


@dataclass(frozen=True)
class Change:
    """A change after `cut` observations, and the adjusted p-value of the best test of its kind."""

    kind: str
    cut: int
    lower: float
    upper: float
    pvalue: float


@dataclass(frozen=True)
class Locator:
    """Dates changes, with intervals of the confidence `level`."""

    prepared: Preparation
    aggregates: list[Blocks]
    outcome: Outcome
    alpha: float
    level: float
    seed: int

    def test_intervals(self) -> Floats:
        """The ends of each test's interval, in blocks, over (end, m, test)."""
        ends = np.full((2, *self.outcome.cut.shape), np.nan)
        for i, j in np.argwhere(np.isfinite(self.outcome.cut)):
            member = self.prepared.members[j]
            tile = self.prepared.observed(member, self.aggregates[i])
            lost = self.prepared.differences(member)
            cut = int(self.outcome.cut[i, j]) - lost
            low, high = 0, len(tile)
            for other in best_shifts(tile[:, 0]) if member.name == "shifts" else ():
                low = other if other < cut - edge(len(tile)) else low
                high = min(other, high) if other > cut + edge(len(tile)) else high
            ends[:, i, j] = np.add(self._interval(member, tile, low, cut, high), lost)
        return ends

    def changes(self) -> list[Change]:
        """The changes of each kind that is significant, in time order."""
        found = []
        for kind, (i, j) in self._kinds().items():
            member, finest = self.prepared.members[j], self.aggregates[0]
            if member.of_mean:  # the likelihood ratio dates these best
                member = next(other for other in BATTERY if other.kind == kind)
            tile, lost = self.prepared.observed(member, finest), self.prepared.differences(member)
            search = self._mean_cuts if member.of_mean else self._other_cuts
            clear = [cut - lost for cut in self.prepared.fit.structure.cuts(kind)]
            cuts = clear or search(i, j, tile)
            ends, pvalue = [0, *cuts, len(tile)], float(self.outcome.adjusted[i, j])
            for low, cut, high in zip(ends, cuts, ends[2:], strict=False):
                lower, upper = self._interval(member, tile, low, cut, high)
                found.append(Change(kind, cut + lost, lower + lost, upper + lost, pvalue))
        return sorted(found, key=lambda change: change.cut)

    def _kinds(self) -> dict[str, tuple[int, int]]:
        """The best test of each significant kind that another kind does not account for."""
        adjusted, members, best = self.outcome.adjusted, self.prepared.members, {}
        for kind in KINDS:
            own = np.where([member.kind == kind for member in members], adjusted, np.nan)
            if (own <= self.alpha).any():
                i, j = np.unravel_index(np.nanargmin(own), own.shape)
                best[kind] = int(i), int(j)
        cleared = {kind for kind in KINDS if self.prepared.fit.structure.cuts(kind)}
        # The tests of the level and of the slope answer to each other's changes. Clear changes
        # have shown their kind by their fit. Otherwise a bend passes for a shift, not the reverse.
        if means := [best.pop(kind) for kind in ("slope", "level") if kind in best]:
            kind = next(iter(cleared), members[means[0][1]].kind)
            best[kind] = min(means, key=lambda at: adjusted[at]) if cleared else means[0]
        # The tests of the dynamics answer to any change that is still in their series.
        if set(best) - {"dynamics", *cleared}:
            best.pop("dynamics", None)
        return best

    def _mean_cuts(self, i: int, j: int, finest: Floats) -> list[int]:
        """The changes that a test of the mean saw, each dated within a block of where it did."""
        member, blocks = self.prepared.members[j], self.aggregates[i]
        cuts, reach = [int(self.outcome.cut[i, j])], blocks.m
        lost = self.prepared.differences(member)
        if member.kind == "level":
            several = best_shifts(self.prepared.observed(member, blocks)[:, 0])
            cuts = list(several) if len(several) > 1 or member.name == "shifts" else cuts
            reach = len(finest) if member.name == "cusum" and len(cuts) == 1 else reach
        ends = [0, *(blocks.skipped + blocks.m * cut - lost for cut in cuts), len(finest)]
        for k in range(1, len(ends) - 1):
            path = path_of(_LR, finest[ends[k - 1] : ends[k + 1]])
            candidates = ends[k - 1] + 1 + np.arange(len(path))
            near = np.isfinite(path) & (np.abs(candidates - ends[k]) <= reach)
            if near.any():
                ends[k] = int(candidates[near][path[near].argmax()])
        return ends[1:-1]

    def _other_cuts(self, i: int, j: int, finest: Floats) -> list[int]:
        """The changes that Inclan & Tiao's search finds, or else the one that the test saw."""
        member, blocks = self.prepared.members[j], self.aggregates[i]
        margin = max(SHORTEST_SEGMENT, len(finest) // 20)
        draws = max(_DRAWS, round(1 / self.alpha))
        search = Search(member.test, as_batch(finest), self.alpha, margin, draws, self.seed)
        seen = blocks.skipped + blocks.m * int(self.outcome.cut[i, j])
        return [change.cut for change in search.changes()] or [
            seen - self.prepared.differences(member)
        ]

    def _interval(
        self, member: Member, tile: Floats, low: int, cut: int, high: int
    ) -> tuple[float, float]:
        """The interval of a `cut` between its neighbours, or NaN if there are too few values."""
        if member.of_mean and member.name != "cusum":
            # Siegmund (1988): the dates whose likelihood ratio against the best is below this.
            limit = -2 * np.log(1 - np.sqrt(self.level))
            ratio = path_of(_LR, tile[low:high]) ** 2
            if np.isnan(ratio).all():
                return np.nan, np.nan
            inside = low + 1 + np.flatnonzero(ratio >= np.nanmax(ratio) - limit)
            return min(inside[0], cut), max(inside[-1], cut)
        if min(cut - low, high - cut) < MIN_LENGTH:
            return np.nan, np.nan
        search = Search(member.test, as_batch(tile), self.alpha, edge(high - low), None, self.seed)
        with np.errstate(all="ignore"):
            return search.interval(low, cut, high, self.level, _DRAWS)


def spreads(residuals: Floats, n: int, cuts: list[int]) -> Floats:
    """The root mean square of the last residuals of `n` observations, between the `cuts`."""
    lost = n - len(residuals)
    ends = [0, *(max(cut - lost, 1) for cut in cuts), len(residuals)]
    parts = (residuals[low : max(high, low + 1)] for low, high in pairwise(ends))
    return np.array([np.sqrt(np.mean(part**2)) for part in parts])

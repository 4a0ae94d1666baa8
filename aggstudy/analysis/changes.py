"""The changes of a series' history with the tests' evidence, and those that the tests add."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from aggstudy.analysis.battery import DATING, TESTS, Battery, kind_of
from aggstudy.analysis.models import FEWEST_BLOCKS
from aggstudy.analysis.subject import Blocks
from aggstudy.changepoint.scans import cuts_of, path_of, scan
from aggstudy.errors import SeriesError
from aggstudy.segmentation.history import Change, history_of

SHORTEST_SEGMENT = 15


def changes_of(battery: Battery) -> list[Change]:
    """All the changes in time order. One is tested if its p-value is at most alpha."""
    alpha, found = battery.settings.alpha, []
    pvalue, cut, reach, name = _best(battery, *DATING)
    of_mean = [kind_of(name) in DATING for name in battery.names]
    dates = battery.outcome["cut"][(battery.outcome["pvalue_adjusted"] <= alpha) & of_mean]
    for change in battery.history.changes:
        # A significant test speaks for the change that it dates. Others must stand by themselves.
        own = 0.0 if (np.abs(dates - change.cut) <= change.width + reach).any() else np.nan
        if own and change.source == "pieces":
            own = _between_neighbours(battery, change.cut)
        found.append(replace(change, pvalue=pvalue if pvalue > alpha else np.maximum(pvalue, own)))
    if pvalue <= alpha and not any(change.pvalue <= alpha for change in found):
        found.append(replace(_in_mean(battery, cut, reach, name), pvalue=pvalue))
    for kind in ("variance", "dynamics"):
        pvalue, cut, _, name = _best(battery, kind)
        # The tests of the dynamics answer to any change that is still in their series.
        left = [c for c in found if c.kind == "variance" or not battery.history.clear.any()]
        if pvalue <= alpha and not (kind == "dynamics" and any(c.pvalue <= alpha for c in left)):
            found += [replace(change, pvalue=pvalue) for change in _in_noise(battery, cut, name)]
    return sorted(found, key=lambda change: change.cut)


def visible(battery: Battery, blocks: Blocks, changes: list[Change]) -> list[bool]:
    """Whether the history of an aggregate has each change in the mean, to within a block."""
    totals, own = blocks.of(battery.history.y), []
    if blocks.m == 1:
        return [True] * len(changes)
    if changes and len(totals) >= FEWEST_BLOCKS:
        with suppress(SeriesError):
            found = history_of(totals, blocks.ends, (), "auto", battery.settings.level, False)
            own = [blocks.ends[change.cut - 1] for change in found.changes]
    return [
        c.kind in DATING
        and any(
            np.fmin(c.lower, c.cut) - blocks.m <= at <= np.fmax(c.upper, c.cut) + blocks.m
            for at in own
        )
        for c in changes
    ]


def _best(battery: Battery, *kinds: str) -> tuple[float, int, int, str]:
    """The adjusted p-value, the cut, the m and the name of the best test of these kinds."""
    own = [kind_of(name) in kinds for name in battery.names]
    pvalues = np.nan_to_num(np.where(own, battery.outcome["pvalue_adjusted"], np.nan), nan=1.0)
    i, j = np.unravel_index(pvalues.argmin(), pvalues.shape)
    cut = int(np.nan_to_num(battery.outcome["cut"][i, j]))
    return float(pvalues[i, j]), cut, battery.aggregates[i].m, battery.names[j]


def _between_neighbours(battery: Battery, cut: int) -> float:
    """The p-value of one of several changes in the mean, on its own stretch, by Bonferroni."""
    others = {change.cut for change in battery.history.changes if change.source != "turn"} - {cut}
    low = max((other for other in others if other < cut), default=0)
    high = min((other for other in others if other > cut), default=None)
    shares = [1.0]
    for j, name in enumerate(battery.names):
        if name in ("lr", "lr-slope", "bend"):
            stretch = battery.observed(name, battery.aggregates[0])[low:high]
            shares.append(
                1 - np.mean(battery.outcome["drawn"][0, j] < scan(TESTS[name], stretch)[0])
            )
    return min((len(others) + 1) * min(shares), 1.0) if others else 0.0


def _in_mean(battery: Battery, cut: int, reach: int, name: str) -> Change:
    """The change that a test saw, dated by the likelihood ratio within a block of where it did."""
    if _best(battery, "slope")[0] <= battery.settings.alpha:  # a bend passes for a shift
        _, cut, reach, name = _best(battery, "slope")
    kind, finest, y = kind_of(name), battery.aggregates[0], battery.history.smooth
    dating = DATING[kind]
    path = path_of(TESTS[dating], battery.observed(dating, finest))
    near = np.isfinite(path) & ((np.abs(finest.ends - cut) <= reach) | (name == "cusum"))
    cut = int(finest.ends[near][path[near].argmax()]) if near.any() else cut
    if kind == "slope":
        before, after = np.diff(y[:cut]).mean(), np.diff(y[cut - 1 :]).mean()
    else:
        span = reach if battery.null.unit_roots else len(y)
        t = np.arange(len(y)) + 0.5 - cut
        slope = np.linalg.lstsq(np.column_stack([t, t > 0, t < 0]), y)[0][0] * battery.trend
        before, after = (y - slope * t)[:cut][-span:].mean(), (y - slope * t)[cut:][:span].mean()
    lower, upper = battery.interval(dating, finest, cut, [])
    return Change(kind, cut, lower, upper, before, after, "test")


def _in_noise(battery: Battery, seen: int, name: str) -> Iterator[Change]:
    """The changes that Inclan & Tiao's search finds, or else the one that the test saw."""
    finest, errors, n = battery.aggregates[0], battery.errors, len(battery.unchanged)
    search = battery.settings.alpha, max(SHORTEST_SEGMENT, n // 20), battery.settings.seed
    found = cuts_of(TESTS[name], battery.observed(name, finest), *search)
    cuts = [cut + battery.lost(name) for cut in found] or [seen]
    parts = np.split(errors, np.maximum(np.array(cuts) - n + len(errors), 1))
    spreads = [
        np.sqrt(np.mean(part**2)) if kind_of(name) == "variance" else np.nan for part in parts
    ]
    for cut, (before, after) in zip(cuts, pairwise(spreads), strict=True):
        lower, upper = battery.interval(name, finest, cut, cuts)
        yield Change(kind_of(name), cut, lower, upper, before, after, "test")

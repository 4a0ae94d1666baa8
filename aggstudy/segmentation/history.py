"""What happened to a series, before any test: its pieces, lasting jumps and turning points."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from aggstudy.errors import SeriesError
from aggstudy.kernels.compiled import Bools, Floats, Ints
from aggstudy.segmentation.moves import lasting_jumps, slides, swings_in_proportion, turning_points
from aggstudy.segmentation.pieces import segment
from aggstudy.segmentation.seasons import Seasons, is_short, without_seasons
from aggstudy.segmentation.wandering import bends, lead_over_wandering

# Errors with a lower AR(1) coefficient do not wander.
_STEADY = 0.8
# What firm pieces take off the criterion of AR(1) errors, and off that of a wandering level. Chance
# seldom gives a wandering series just one steady change, so that needs less.
_FIRM, _FIRM_ALONE = (10.0, 5.0), (1.0, -4.0)
# A wandering level that leads by this much leaves the pieces nothing to tell. The airline model
# needs twice as much against pieces that beat the plain one, since they cannot follow its seasons.
_REFUTED = 10.0
# Residuals below this share of a series' range are its rounding errors.
_EXACT = 1e-9


@dataclass(frozen=True)
class Change:
    """A change after `cut` observations, from the value or the slope `before` to that `after`.

    A jump may take `width` observations. The `source` is the pieces, a jump, a test, or a turn
    or slide of a wandering series.
    """

    kind: str
    cut: int
    lower: float
    upper: float
    before: float
    after: float
    source: str
    width: int = 1
    pvalue: float = np.nan


@dataclass(frozen=True)
class History:
    """The series without its seasons, `y`, on the scale where its changes are sought.

    `smooth` is also without its spikes. `firm` pieces are unlikely to be chance.
    """

    y: Floats
    smooth: Floats
    pieces: xr.Dataset
    seasons: Seasons
    logs: bool
    firm: bool
    proportional: bool = False

    @property
    def steady(self) -> bool:
        """Whether the series keeps to its pieces. A random walk's own can fit it by chance."""
        pieces = self.pieces
        return bool(pieces["phi"] < _STEADY and (self.firm or not pieces["count"]))

    @cached_property
    def clear(self) -> Floats:
        """The part of `y` that firm changes make. A jump in a wandering series is none."""
        pieces, t = self.pieces, np.arange(1.0, len(self.y) + 1)
        if self.steady and pieces["count"]:
            return pieces["fitted"].to_numpy()
        own = [change for change in self.changes if change.source == "pieces"]
        if not self.firm or any(change.kind == "level" for change in own):
            return 0 * t
        return sum(((c.after - c.before) * np.maximum(t - c.cut, 0) for c in own), 0 * t)

    @cached_property
    def changes(self) -> list[Change]:
        """The changes in the level and in the slope, in time order."""
        found, y = list(self._between_pieces()), self.smooth

        def move(cut: int, width: int, source: str) -> Change:
            last = cut + width - 1
            return Change("level", cut, cut, last, y[cut - 1], y[last], source, width)

        for cut, width in lasting_jumps(y):
            same = [c for c in found if c.kind == "level" and -2 <= c.cut - cut <= width + 1]
            if not (same and self.steady):
                # Near an end there is no room for a piece, and a steep line takes the jump's place.
                same += [
                    c for c in found if 0 < cut - c.cut < len(y) - c.cut <= len(y) ** 0.5 / 2 + 1
                ]
                found = [*(c for c in found if c not in same), move(cut, width, "jump")]
        if not self.steady:
            bent = any(change.kind == "slope" for change in found)
            for cut, width in [] if bent else slides(y):
                if not any(-2 <= c.cut - cut <= width + 1 for c in found):
                    found.append(move(cut, width, "turn"))
            found += self._turns(turning_points(y), found)
            if self.logs:  # logs flatten a late peak that stands out in the series itself
                found += self._turns(turning_points(np.exp(y)), found)
            if not found:  # logs are moved to start at zero, so that no logs are taken of them
                found = self._turns(bends(y - y.min() * self.logs), [])
        return sorted(found, key=lambda change: change.cut)

    @property
    def swing(self) -> Floats:
        """The nearby level if the swings of the series are in proportion to it, or else ones."""
        if not self.proportional:
            return np.ones(len(self.y))
        return np.asarray(median_filter(np.exp(self.y) if self.logs else self.y, 11, mode="mirror"))

    def _turns(self, turns: list[tuple[int, int, int]], told: list[Change]) -> list[Change]:
        """The `turns` as changes. One within half of either slope tells of a turn already."""
        found = []
        for low, at, high in turns:
            if not any(low < 2 * change.cut - at < high for change in told):
                before, after = np.diff(self.smooth[[low, at, high]]) / np.diff([low, at, high])
                found.append(Change("slope", at + 1, np.nan, np.nan, before, after, "turn"))
        return found

    def _between_pieces(self) -> Iterator[Change]:
        """A break between two lines is a jump, a bend or both, by what each does to the series."""
        pieces, y = self.pieces, self.smooth
        fitted, slopes = pieces["fitted"].to_numpy(), pieces["slope"].to_numpy()
        lengths, noise = (pieces["end"] - pieces["start"]).to_numpy() + 1, np.std(y - fitted)
        for i, cut in enumerate(pieces["location"].to_numpy().astype(int).tolist()):
            lower, upper = pieces["lower"][i].item(), pieces["upper"][i].item()
            before, after = fitted[cut - 1] + slopes[i] / 2, fitted[cut] - slopes[i + 1] / 2
            gap, bend, room = after - before, slopes[i + 1] - slopes[i], lengths[i : i + 2].min()
            left, turn = y - fitted, abs(bend) * room / 2
            seen = gap + left[cut : cut + 2].mean() - left[cut - 2 : cut].mean()
            jumps = not bend or (
                seen * gap > gap**2 / 2 and abs(gap) > np.clip(3 * noise, turn / 2, turn)
            )
            if jumps:
                yield Change("level", cut, lower, upper, before, after, "pieces")
            elif abs(gap / bend) < 2 + room / 10:  # a bend lies where the lines meet
                cut = round(cut + 0.5 - gap / bend)
            if not jumps or turn > max(3 * noise, abs(gap) / 2):
                ends = min(lower, cut), max(upper, cut)
                yield Change("slope", cut, *ends, slopes[i], slopes[i + 1], "pieces")


def history_of(
    values: Floats, slots: Ints, seasons: Seasons, shape: str, level: float, may_log: bool
) -> History:
    """The history in the series' own units, or in logs if it grows or swings in proportion.

    NaN in `values` are gaps. `shape` and `level` are those of `segment`.
    """
    gaps, values = np.isnan(values), bridged(values)
    period = next((int(cycle) for cycle, _ in seasons if is_short(cycle)), 1)

    def on_scale(adjusted: Floats, logs: bool) -> History:
        y = bridged(adjusted, gaps)
        exact = _EXACT * (1 if logs else np.ptp(values))
        pieces = segment(y, shape, period=1, level=level) if np.ptp(y) > exact else None
        if pieces is None or pieces["rss"] <= len(y) * exact**2:
            raise SeriesError(
                "seasons, lines, steps and spikes describe the series exactly, and leave nothing "
                "to test: check that it is the right column, and not a counter or a flag. "
                "aggstudy.segment dates the steps of such a series"
            )
        smooth, firm = bridged(y, pieces["spike"].to_numpy()), False
        if pieces["count"]:
            whole, strict = lead_over_wandering(smooth, pieces, period)
            needed = _FIRM_ALONE if pieces["count"] == 1 and pieces["phi"] < _STEADY else _FIRM
            firm = bool(pieces["gain"] > needed[0] and strict > needed[1])
            if -2 * _REFUTED < whole < -_REFUTED and period > 1:
                whole += _REFUTED * (min(lead_over_wandering(smooth, pieces, 1)) > _FIRM[1])
            if whole < -_REFUTED:
                pieces, firm = segment(y, shape, 0, spikes=True).assign(phi=1.0), False
        return History(y, smooth, pieces, seasons, logs, firm)

    plain = on_scale(without_seasons(values, seasons, slots, may_log), False)
    nearby = median_filter(values, 5, mode="mirror")
    if not may_log or values.min() <= 0 or nearby.max() < 1.5 * nearby.min():
        return plain
    logs = on_scale(without_seasons(np.log(values), seasons, slots, False), True)
    proportional = swings_in_proportion(plain.smooth, logs.smooth)
    chosen, other = (logs, plain) if proportional else (plain, logs)
    # What is a straight line on one scale is a curve on the other, which further bends follow.
    count, left = other.pieces["count"], other.pieces["rss"] / len(values) / other.smooth.var()
    fits = other.pieces["sloped"] and (other.steady or left < (0.05 if count else 0.01))
    kinds = {change.kind for change in chosen.changes}
    if fits and count < len(chosen.changes) and ("slope" in kinds or not chosen.pieces["sloped"]):
        chosen = other
    return replace(chosen, proportional=proportional)


def bridged(values: Floats, left_out: Bools | bool = False) -> Floats:
    """`values` with straight lines across their NaN, and across what is `left_out`."""
    known = np.flatnonzero(~(np.isnan(values) | left_out))
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]))

"""Finding the seasons of a series, and taking them out."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import fdtrc

from aggstudy.analysis.regression import PILOT, Structure, fit_noise, fit_regression
from aggstudy.kernels import likelihood, rows
from aggstudy.kernels.compiled import Floats, Ints, floats, ints

SEASONAL = ("auto", "none", "fixed", "moving")
# A longer cycle, or one that is no whole number of observations, is described by sine waves.
LONGEST_SHORT = 24
FEWEST_CYCLES, FEWEST_MOVING_CYCLES = 2, 4

_LEVEL = 0.001
_USUAL_PERIODS, _SEARCH_LEVEL = (4, 5, 7, 12, 24), 1e-4
_MOST_WAVES = 12
# Twice the gain in log-likelihood over a seasonal MA root of 1. Half its null law lies at zero.
_MOVES, _MOVES_WITHOUT_PATTERN = 2.7, 8.0
# The 3 x 5 average of X-11, across the cycles.
_ACROSS_CYCLES = np.array([1.0, 2, 3, 3, 3, 2, 1])


def is_short(cycle: float) -> bool:
    """Whether each season of a cycle gets an effect of its own."""
    return cycle % 1 == 0 and cycle <= LONGEST_SHORT


def find_period(values: Floats) -> int:
    """The usual period that a series without dates clearly has, or 1."""
    slots, best, period = np.arange(len(values)), 0.0, 1
    for usual in _USUAL_PERIODS:
        if len(values) >= FEWEST_MOVING_CYCLES * usual:
            wald, pvalue = _pattern(values, slots, Structure(1, True, usual))
            gain = wald - (usual - 1) * math.log(len(values))
            # A multiple of the true period fits as well, so it must do much better to win.
            if pvalue < _SEARCH_LEVEL and gain > 1.5 * best:
                best, period = gain, usual
    return period


def find_seasons(values: Floats, slots: Ints, cycles: tuple[float, ...], kind: str) -> Structure:
    """The seasonal part of a structure. Both tests work on differences, so no trend upsets them."""
    period = next((int(cycle) for cycle in cycles if is_short(cycle)), 1)
    found = Structure(1, True, period)
    for cycle in cycles:
        if not is_short(cycle):
            found = _with_waves(values, slots, found, cycle, fewest=int(kind != "auto"))
    if period > 1 and kind == "auto":
        pattern = _pattern(values, slots, found)[1] < _LEVEL
        may_move = len(values) >= FEWEST_MOVING_CYCLES * period and slots[-1] < len(slots)
        # A seasonal difference also serves a slope that wanders. A second plain one tells which.
        needed = {1: _MOVES} if pattern else {1: _MOVES_WITHOUT_PATTERN, 2: _MOVES}
        moving = bool(may_move) and all(
            _movement(values, slots, replace(found, d=d)) > gain for d, gain in needed.items()
        )
        found = replace(found, period=period if pattern or moving else 1, moving=moving)
    return replace(found, d=0, trend=False, moving=found.moving or kind == "moving")


def adjuster(structure: Structure, slots: Ints) -> Callable[[Floats], Floats]:
    """The linear filter that takes the seasons out of a (time, series) tile."""
    columns, n = structure.seasons(slots), len(slots)
    count, d = columns.shape[1], min(structure.unit_roots, 1)
    design = np.column_stack([columns, np.arange(n), np.ones(n)])
    inverse = np.linalg.pinv(np.diff(design, d, axis=0))[:count]

    def adjust(tile: Floats) -> Floats:
        tile = tile - columns @ (inverse @ np.diff(tile, d, axis=0))
        return tile - _moving_seasons(tile, structure.period) if structure.moving else tile

    return adjust


def _pattern(values: Floats, slots: Ints, structure: Structure) -> tuple[float, float]:
    """Wald's statistic and the F test's p-value for the effects of the short cycle."""
    fit, count = fit_regression(values, slots, structure, PILOT), structure.period - 1
    effects = fit.coefficients[:count]
    wald = float(effects @ np.linalg.pinv(fit.covariance[:count, :count]) @ effects)
    left = max(len(fit.residuals) - len(fit.coefficients) - fit.noise.size, 1)
    return wald, float(fdtrc(count, left, wald / count))


def _with_waves(
    values: Floats, slots: Ints, structure: Structure, cycle: float, fewest: int
) -> Structure:
    """`structure` with as many pairs of waves of a further cycle as BIC keeps."""
    # Faster waves could coincide with the effects of the short cycle.
    most = min(math.ceil(cycle / max(structure.period, 2)) - 1, _MOST_WAVES)
    full = replace(structure, waves=(*structure.waves, (cycle, most)))
    ratios = fit_regression(values, slots, full, PILOT).ratios[-1 - 2 * most : -1]
    gains = np.append(0, np.cumsum(ratios**2 - math.log(len(values)))[1::2])
    count = max(int(gains.argmax()), fewest)
    return replace(structure, waves=(*structure.waves, (cycle, count))) if count else structure


def _movement(values: Floats, slots: Ints, fixed: Structure) -> float:
    """The likelihood ratio against fixed seasons, which are a seasonal MA root of exactly 1."""
    moving = replace(fixed, moving=True)
    if fixed.waves:
        values = values - fit_regression(values, slots, fixed, PILOT).fixed(slots)
    if not (noise := fit_noise(values, moving, PILOT)):
        return 0.0
    points = np.tile(noise.row[rows.HEADER :], (2, 1))
    points[1, -1] = -1.0
    orders = ints([*noise.row[: rows.D], moving.period])
    w = floats(moving.differenced(values)[:, None])
    cost = likelihood.evaluate(w, ints([0, 0]), floats(points), orders, False)[likelihood.COST]
    return float(2 * (cost[1] - cost[0]))


def _moving_seasons(tile: Floats, period: int) -> Floats:
    """Each season's distance from the trend, averaged over the nearby cycles."""
    n, half = len(tile), period // 2
    cycle = np.ones(2 * half + 1) / period
    cycle[[0, -1]] /= 2 - period % 2
    inner = slice(half, n - half)

    def across(inside: Floats) -> Floats:
        grid = np.zeros((-(-n // period) * period, inside.shape[1]))
        grid[inner] = inside[inner]
        grid = convolve1d(
            grid.reshape(-1, period, grid.shape[1]), _ACROSS_CYCLES, 0, mode="constant"
        )
        return np.asarray(grid.reshape(-1, inside.shape[1])[:n])

    seasons = across(tile - convolve1d(tile, cycle, 0)) / across(np.ones((n, 1)))
    level = convolve1d(seasons, cycle, 0)[np.clip(np.arange(n), half, n - half - 1)]
    return np.asarray(seasons - level)

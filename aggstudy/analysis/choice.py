"""Choosing the differences and the trend, without mistaking a shift in the level for either."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from aggstudy.analysis.regression import PILOT, Regression, Structure, fit_regression
from aggstudy.analysis.seasons import adjuster
from aggstudy.analysis.shifts import PRICE, best_shifts
from aggstudy.changepoint.autocovariance import difference
from aggstudy.changepoint.autoregression import selected_step
from aggstudy.changepoint.levels import without_clear_steps
from aggstudy.changepoint.segments import UNIT_ROOT_LEVEL, unit_root_pvalue
from aggstudy.kernels.autoregression import standardise
from aggstudy.kernels.compiled import Floats, Ints, floats

MOST_DIFFERENCES = 2
# Taking out a line moves the Dickey-Fuller law. This p-value of the law for a constant alone is a
# t-ratio of -3.96, the 1% point of the law for a trend.
_DETRENDED_LEVEL = 0.0016
_TREND_RATIO, _DRIFT_RATIO = 3.0, 2.0
# What the first shift must take off BIC. A random walk seldom pays it.
_FIRST_PRICE = 20.0
# The residuals that show the tail, the chance of a jump beyond it, and an ordinary square.
_TAIL, _RARE, _ORDINARY = 12, 0.03, 9.0


def edge(n: int) -> int:
    """The fewest of `n` observations on each side of a change. Fewer are outliers."""
    return min(max(n // 20, 2), 6)


def clear_shifts(values: Floats, slots: Ints, seasons: Structure, trend: bool | None) -> Structure:
    """`seasons` with the shifts that describe a series far better than a trend or a unit root."""
    n = len(values)
    z, t = adjuster(replace(seasons, d=1), slots)(values[:, None])[:, 0], np.arange(n)
    options = [Structure(trend=option) for option in ([False, True] if trend is None else [trend])]
    proposed = []
    for option, propose in product(options, (_beyond_doubt, best_shifts)):
        cuts = propose(z)
        for _ in range(2 * option.trend):  # the slope and the shifts bias each other
            design = np.column_stack([t, np.ones(n), Structure(shifts=cuts).changes(n)])
            cuts = propose(z - t * np.linalg.lstsq(design, z)[0][0])
        if cuts and replace(option, shifts=cuts) not in proposed:
            proposed.append(replace(option, shifts=cuts))

    plain = min((fit_regression(z, t, option) for option in options), key=lambda fit: fit.bic)
    best, shifts = plain.bic, seasons.shifts
    for option in proposed:
        fit = fit_regression(z, t, option)
        if (cost := fit.bic + _price(fit, plain)) < best:
            best, shifts = cost, option.shifts
    return replace(seasons, shifts=shifts)


def choose_model(
    values: Floats, slots: Ints, given: Structure, d: int | None, trend: bool | None
) -> Regression:
    """Fit the `given` seasons and changes, choosing `d` and `trend` where they are None."""
    level = values
    if given.shifts or given.bends:
        pilot = replace(given, d=int(not given.moving), trend=True)
        level = values - fit_regression(values, slots, pilot, PILOT).changes(len(values))
    z = floats(adjuster(replace(given, d=1), slots)(level[:, None]))
    if d is None:
        d, trend = _differences(z, trend, MOST_DIFFERENCES - given.moving)
    structure = replace(given, d=d, trend=bool(trend or given.bends))
    if structure.unit_roots > 1:
        structure = replace(structure, trend=False)
    elif trend is None and not given.bends:
        sloped = fit_regression(values, slots, replace(structure, trend=True))
        if _has_trend(sloped, z):
            return sloped
    return fit_regression(values, slots, structure)


def _price(shifted: Regression, plain: Regression) -> float:
    """What the shifts cost beyond BIC's own penalty.

    One large step of a random walk looks like a shift too. So a jump earns no more than an
    ordinary residual would, unless it lies far beyond the tail of the others (Hill, 1975).
    """
    cuts, n = list(shifted.structure.shifts), len(shifted.residuals)
    squares = np.sort(shifted.residuals**2)[::-1]
    tail = squares[: min(_TAIL, n // 4) + 1]
    with np.errstate(all="ignore"):
        reach = squares[0] * _RARE ** -np.mean(np.log(tail[:-1] / tail[-1]))
    jumps = plain.residuals[cuts] ** 2
    excess = np.maximum(jumps[~(jumps > reach)] - _ORDINARY * squares.mean(), 0).sum()
    searching = _FIRST_PRICE + PRICE * (len(cuts) - 1) - len(cuts) * math.log(n)
    return searching + n * math.log1p(excess / squares.sum())


def _beyond_doubt(values: Floats) -> tuple[int, ...]:
    z = standardise(floats(values[:, None]))[0]
    steps = np.abs(np.diff((z - without_clear_steps(z))[:, 0])) > 1e-9
    margin = edge(len(z))
    return tuple(int(cut) for cut in np.flatnonzero(steps) + 1 if margin <= cut <= len(z) - margin)


def _differences(z: Floats, trend: bool | None, most: int) -> tuple[int, bool | None]:
    """The order by Dickey-Fuller tests, and `trend`, which is True if it stands for an order."""
    if unit_root_pvalue(z) <= UNIT_ROOT_LEVEL:
        return 0, trend
    t = np.arange(len(z))[:, None]
    line = t * np.polyfit(t[:, 0], z[:, 0], 1)[0]
    if trend is not False and unit_root_pvalue(z - line) <= _DETRENDED_LEVEL:
        return 0, True
    again = most > 1 and unit_root_pvalue(difference(z, 1)) > UNIT_ROOT_LEVEL
    return 1 + again, trend


def _has_trend(sloped: Regression, z: Floats) -> bool:
    """Whether the slope is significant, and without differences also fits better than a shift."""
    if sloped.structure.unit_roots:
        return bool(abs(sloped.ratios[-1]) > _DRIFT_RATIO)
    if not abs(sloped.ratios[-2]) > _TREND_RATIO:
        return False
    cut = int(selected_step(standardise(z)[0])[0].where[0]) + 1
    line, step = (
        fit_regression(z[:, 0], np.arange(len(z)), option, PILOT).bic
        for option in (Structure(trend=True), Structure(shifts=(cut,)))
    )
    return line < step

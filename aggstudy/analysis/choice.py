"""Choosing the differences and the trend, without mistaking a shift in the level for either."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from aggstudy.analysis.regression import LONG, PILOT, Regression, Structure, fit_regression
from aggstudy.analysis.seasons import adjuster
from aggstudy.analysis.shifts import PRICE, best_bend, best_shifts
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
# What the choice of its date gives a shift over a line, and a lead that settles nothing, in BIC.
_SEARCH, _CLOSE = 2.0, 6.0
# The residuals that show the tail, the chance of a jump beyond it, and an ordinary square.
_TAIL, _RARE, _ORDINARY = 12, 0.03, 9.0


def edge(n: int) -> int:
    """The fewest of `n` observations on each side of a change. Fewer are outliers."""
    return min(max(n // 20, 2), 6)


def clear_changes(values: Floats, slots: Ints, seasons: Structure, trend: bool | None) -> Structure:
    """`seasons` with the shifts or the bends that are too clear to be chance.

    Left in, they would pass for a trend or a unit root, and the tests would lose them.
    """
    z = adjuster(replace(seasons, d=1), slots)(values[:, None])[:, 0]
    shifts = _clear_shifts(z, trend)
    cuts = () if trend is False else _clear_shifts(np.diff(z), False, best_bend)
    bends = tuple(cut + 1 for cut in cuts)
    if shifts and bends:  # two bends can imitate a shift, and a staircase a bend
        shifted, bent = (
            fit_regression(z, np.arange(len(z)), option, PILOT).bic + PRICE * len(own)
            for option, own in (
                (Structure(1, True, shifts=shifts), shifts),
                (Structure(1, True, bends=bends), bends),
            )
        )
        shifts, bends = (shifts, ()) if shifted <= bent else ((), bends)
    return replace(seasons, shifts=shifts, bends=bends)


def _clear_shifts(
    z: Floats, trend: bool | None, *proposers: Callable[[Floats], tuple[int, ...]]
) -> tuple[int, ...]:
    """The shifts that describe a series far better than ARMA noise alone, or about a line."""
    n, t = len(z), np.arange(len(z))
    options = [Structure(trend=option) for option in ([False, True] if trend is None else [trend])]
    proposed = []
    for option, propose in product(options, (_beyond_doubt, best_shifts, *proposers)):
        cuts = () if option.trend else propose(z)
        for _ in range(3 * option.trend):  # the slope and the shifts bias each other
            design = np.column_stack([t, np.ones(n), Structure(shifts=cuts).changes(n)])
            cuts = propose(z - t * np.linalg.lstsq(design, z)[0][0])
        if cuts and replace(option, shifts=cuts) not in proposed:
            proposed.append(replace(option, shifts=cuts))

    order = PILOT if n > LONG else None
    plain = [fit_regression(z, t, option, order) for option in options]
    fits = [fit_regression(z, t, option, order) for option in proposed]
    clear = [fit for fit in fits if all(_profit(fit, rival) > 0 for rival in plain)]
    best = min(clear, key=lambda fit: fit.bic + PRICE * len(fit.structure.shifts), default=plain[0])
    return best.structure.shifts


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


def _profit(shifted: Regression, rival: Regression) -> float:
    """What shifts take off the BIC of a model without them, less their price.

    One large step of a random walk looks like a shift too. So a jump earns no more than an
    ordinary residual would, unless it lies far beyond the tail of the smaller ones (Hill, 1975).
    """
    cuts, squares = list(shifted.structure.shifts), shifted.residuals**2
    n, seen, excess = len(squares), squares, 0.0
    for jump in np.sort(rival.residuals[cuts] ** 2):
        tail = np.sort(seen)[-1 - min(_TAIL, n // 4) :]
        with np.errstate(all="ignore"):
            reach = tail[-1] * _RARE ** -np.mean(np.log(tail[1:] / tail[0]))
        if not jump > reach:
            excess += max(jump - _ORDINARY * squares.mean(), 0)
            seen = np.append(seen, jump)
    # A line is itself a change in the mean, so against one the first shift need only fit better.
    against_line = rival.structure.trend > shifted.structure.trend
    first = math.log(n) + _SEARCH if against_line else _FIRST_PRICE
    price = first + PRICE * (len(cuts) - 1) + n * math.log1p(excess / squares.sum())
    return rival.bic - shifted.bic + len(cuts) * math.log(n) - price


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
    return bool(abs(sloped.ratios[-2]) > _TREND_RATIO and _line_or_step(z)[0] < 0)


def close_rival(values: Floats, slots: Ints, structure: Structure) -> int | None:
    """The cut of a shift, if the model has it or a line, and the other fits nearly as well."""
    if structure.unit_roots or structure.bends or len(structure.shifts) + structure.trend != 1:
        return None
    lead, cut = _line_or_step(floats(adjuster(replace(structure, d=1), slots)(values[:, None])))
    return cut if (-lead if structure.trend else lead) < _CLOSE else None


def _line_or_step(z: Floats) -> tuple[float, int]:
    """How much better than a line the best single shift fits, in BIC, and its cut."""
    cut = int(selected_step(standardise(z)[0])[0].where[0]) + 1
    line, step = (
        fit_regression(z[:, 0], np.arange(len(z)), option, PILOT).bic
        for option in (Structure(trend=True), Structure(shifts=(cut,)))
    )
    return line - step - _SEARCH, cut

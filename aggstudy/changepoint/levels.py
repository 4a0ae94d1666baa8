"""Taking out of a series the steps in its mean that are beyond doubt, before a sieve is fitted.

Steps inflate the fitted roots and cost the tests their power, but always removing the best ones
deflates the roots and costs the tests their size. So each step must lower BIC, with every model at
its own order, by far more than the usual critical values, and by more than one more outlier like
those in the residuals would.
"""

import math

import numpy as np

from aggstudy.changepoint.autoregression import (
    ANYWHERE,
    NO_PATH,
    highest_order,
    select,
    selected_step,
)
from aggstudy.kernels.autoregression import even_moments, least_squares, residuals
from aggstudy.kernels.compiled import Floats, Ints, ints
from aggstudy.kernels.step import SHORTEST, add_step, scan, without_step

_MOST_STEPS = 20
# How many times the largest squared residual a step must explain, to be more than an outlier.
_OUTLIER = 2.0
AIC = 2.0  # its penalty per lag
# How far a step must lower AIC, for the order to be selected without it.
_CLEAR = 12.0


def without_clear_steps(z: Floats) -> Floats:
    """A standardised tile, less the steps that more than pay their price."""
    n, lanes = z.shape
    price, plain = max(3 * math.log(n), 15.0), select(z)[2]
    step = selected_step(z)[0]
    level = step.removed_from(z)
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        criterion, outlier = _assess(level)
        # BIC leaves out the first observations, so it cannot see a step among them.
        gain = np.where(step.where < highest_order(n), step.ratio, plain - criterion)
        profit = np.fmax(gain - np.maximum(price, outlier), 0.0)
        best = z.copy()
        best[:, profit > 0] = level[:, profit > 0]

        # Several steps hide one another behind a unit root, so least squares proposes them.
        active, squares = np.arange(lanes), np.full(lanes, np.inf)
        cuts = add_step(z, ints(np.tile([0, n], (lanes, 1))))[1]
        for count in range(2, min(n // (2 * SHORTEST), _MOST_STEPS) + 1):
            level, cuts = add_step(z if len(active) == lanes else z.take(active, axis=1), cuts)
            criterion, outlier = _assess(level)
            gain = plain[active] - criterion - count * np.maximum(price, outlier)
            better = gain > profit[active]
            profit[active[better]], best[:, active[better]] = gain[better], level[:, better]
            left = even_moments(level)[0]
            going = n * np.log(squares / left) > price
            active, squares, cuts = active[going], left[going], ints(cuts[going])
            if not len(active):
                break
    return best


def orders_despite_step(z: Floats) -> tuple[Floats, Ints]:
    """The lagged products of a standardised tile, and AIC's orders, which no clear step inflates.

    A long autoregression can mimic a step, and draws from it would hide one. Weak autocorrelation
    still moves the critical values, so one lag always stays.
    """
    n, (sums, orders, plain) = len(z), select(z, lowest=1, penalty=AIC)
    if not len(long := np.flatnonzero(orders > 1)):
        return sums, orders
    z, white = z.take(long, axis=1), np.zeros((1, len(long)))
    left, where, size, total = scan(z, white, ints(white[0]), ANYWHERE, NO_PATH)
    if len(likely := np.flatnonzero(total > left * math.exp(_CLEAR / n))):
        level = without_step(z.take(likely, axis=1), where[likely], size[likely])
        _, fewer, criterion = select(level, lowest=1, penalty=AIC)
        own = long[likely]
        clear = (plain[own] - criterion > _CLEAR) & (fewer < orders[own])
        orders[own[clear]] = fewer[clear]
    return sums, orders


def _assess(level: Floats) -> tuple[Floats, Floats]:
    """Each series' least BIC, and the gain in it that an outlier could account for."""
    sums, orders, criterion = select(level)
    coefficients = least_squares(level, sums, orders)[0]
    total, _, largest = even_moments(residuals(level, coefficients, orders))
    return criterion, len(level) * np.log1p(_OUTLIER * largest / total)

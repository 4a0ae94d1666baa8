"""Least-squares autoregressions on a tile, each series with an order of its own.

Coefficients are held as a (lag, series) array whose row 0 is the intercept, and whose rows beyond
a series' order are zero. A series that cannot be fitted has a NaN intercept.
"""

import numpy as np

from aggstudy.kernels.compiled import Floats, Ints, kernel

# What is left of a sum of squares below this fraction is rounding error.
EXACT = 1e-12


@kernel
def standardise(x: Floats) -> tuple[Floats, Floats, Floats]:
    """`x` centred and scaled to a largest absolute value of 1, with each mean and scale.

    Fourth powers then stay in range, whatever the units.
    """
    n, lanes = x.shape
    mean, scale = np.zeros(lanes), np.zeros(lanes)
    z = np.empty((n, lanes))
    # Measuring from the first value keeps the digits of a series with a large level.
    for t in range(n):
        for lane in range(lanes):
            z[t, lane] = x[t, lane] - x[0, lane]
        for lane in range(lanes):
            mean[lane] += z[t, lane]
    for lane in range(lanes):
        mean[lane] /= n
    for t in range(n):
        for lane in range(lanes):
            z[t, lane] -= mean[lane]
            scale[lane] = max(scale[lane], abs(z[t, lane]))
    for t in range(n):
        for lane in range(lanes):
            z[t, lane] /= scale[lane]
    for lane in range(lanes):
        mean[lane] += x[0, lane]
    return z, mean, scale


@kernel
def lagged_products(z: Floats, top: int) -> Floats:
    """Row h holds the sum of ``z[t] z[t-h]``, for h from 0 to `top`. A last row holds the sum."""
    n, lanes = z.shape
    sums = np.zeros((top + 2, lanes))
    for t in range(n):
        now = z[t]
        for lag in range(min(t, top) + 1):
            total, then = sums[lag], z[t - lag]
            for lane in range(lanes):
                total[lane] += now[lane] * then[lane]
        for lane in range(lanes):
            sums[top + 1, lane] += now[lane]
    return sums


@kernel
def _factor(z: Floats, sums: Floats, lane: int, p: int, work: Floats) -> int:
    """Factor the moments of ``1, z[t-1], ..., z[t-p], z[t]``, over t from `p`, into `work`.

    This is Cholesky's elimination without roots, in the upper triangle. It returns how many lags
    it got through before one was collinear with the earlier ones.
    """
    n, last = z.shape[0], p + 1
    work[0, 0] = n - p
    for gap in range(p + 1):
        # Each moment is the one before it on its diagonal, moved back by one observation.
        moment = sums[gap, lane]
        for t in range(gap, p):
            moment -= z[t, lane] * z[t - gap, lane]
        work[gap if gap else last, last] = moment
        for i in range(1, p + 1 - gap):
            moment += z[p - i, lane] * z[p - i - gap, lane] - z[n - i, lane] * z[n - i - gap, lane]
            work[i, i + gap] = moment
    total = sums[sums.shape[0] - 1, lane]
    for t in range(p):
        total -= z[t, lane]
    work[0, last] = total
    for i in range(1, p + 1):
        total += z[p - i, lane] - z[n - i, lane]
        work[0, i] = total
    for j in range(p + 1):
        if j and not work[j, j] > EXACT * sums[0, lane]:
            return j - 1
        for i in range(j + 1, last + 1):
            ratio = work[j, i] / work[j, j]
            for k in range(np.uint64(i), np.uint64(last + 1)):
                work[i, k] -= ratio * work[j, k]
    return p


@kernel
def select_orders(
    z: Floats, sums: Floats, low: int, top: int, penalty: float
) -> tuple[Ints, Floats]:
    """The order from `low` to `top` with the least ``N log(variance) + penalty * order``.

    All orders are compared on the same N observations, those after the first `top`. That least
    value is returned too, but for a constant.
    """
    n, lanes = z.shape
    orders, criterion = np.full(lanes, low), np.full(lanes, np.nan)
    work = np.empty((top + 2, top + 2))
    handicap = np.exp(penalty / (n - top))
    for lane in range(lanes):
        reached = _factor(z, sums, lane, top, work)
        squares, best = work[top + 1, top + 1], np.inf
        for order in range(reached, low - 1, -1):
            if squares <= best:
                best, orders[lane] = squares, order
                criterion[lane] = (n - top) * np.log(squares) + penalty * order
            best *= handicap
            squares += work[order, top + 1] ** 2 / work[order, order]
    return orders, criterion


@kernel
def least_squares(z: Floats, sums: Floats, orders: Ints) -> tuple[Floats, Floats]:
    """The coefficients and the residual sum of squares of each series, from `lagged_products`."""
    lanes, top = z.shape[1], 0
    for lane in range(lanes):
        top = max(top, orders[lane])
    coefficients, squares = np.zeros((top + 1, lanes)), np.empty(lanes)
    work = np.empty((top + 2, top + 2))
    for lane in range(lanes):
        p = orders[lane]
        if _factor(z, sums, lane, p, work) < p or not work[p + 1, p + 1] > EXACT * sums[0, lane]:
            coefficients[0, lane] = squares[lane] = np.nan
            continue
        squares[lane] = work[p + 1, p + 1]
        for j in range(p, -1, -1):
            rest = work[j, p + 1]
            for k in range(j + 1, p + 1):
                rest -= work[j, k] * coefficients[k, lane]
            coefficients[j, lane] = rest / work[j, j]
    return coefficients, squares


@kernel
def residuals(z: Floats, coefficients: Floats, orders: Ints) -> Floats:
    """The residuals, centred, with zeros for the first ``orders[lane]`` times."""
    n, lanes = z.shape
    e, mean = np.empty((n, lanes)), np.zeros(lanes)
    for t in range(n):
        now = e[t]
        for lane in range(lanes):
            now[lane] = z[t, lane] - coefficients[0, lane]
        for lag in range(1, min(t + 1, len(coefficients))):
            weight, then = coefficients[lag], z[t - lag]
            for lane in range(lanes):
                now[lane] -= weight[lane] * then[lane]
        for lane in range(lanes):
            mean[lane] += now[lane] if t >= orders[lane] else 0.0
    for lane in range(lanes):
        mean[lane] /= n - orders[lane]
    for t in range(n):
        for lane in range(lanes):
            e[t, lane] = e[t, lane] - mean[lane] if t >= orders[lane] else 0.0
    return e


@kernel
def even_moments(e: Floats) -> Floats:
    """The sum of squares, the sum of fourth powers and the largest square of each series."""
    n, lanes = e.shape
    found = np.zeros((3, lanes))
    for t in range(n):
        for lane in range(lanes):
            square = e[t, lane] * e[t, lane]
            found[0, lane] += square
            found[1, lane] += square * square
            found[2, lane] = max(found[2, lane], square)
    return found

"""Statistics for one change in the mean, each O(N) per series.

Every kernel takes a (time, series) tile and returns the largest statistic and the index of the
last observation before the change. It also fills `path`, unless that has no rows.
"""

import numpy as np

from aggstudy.kernels.compiled import Floats, kernel
from aggstudy.kernels.polynomials import divide, multiply
from aggstudy.kernels.rows import MEAN, SIGMA2, is_invertible, is_stationary, polynomials, run_end
from aggstudy.kernels.simulate import add_lags
from aggstudy.kernels.tiles import columns


@kernel
def residuals(x: Floats, ar: Floats, ma: Floats, difference: Floats, mean: float) -> Floats:
    """Residuals with zeros before the sample. Those that differencing uses up are zero too."""
    n, lanes = x.shape
    lost = len(difference) - 1
    w = x
    if lost or mean != 0.0:
        w = np.zeros((n, lanes))
        for t in range(lost, n):
            for lane in range(lanes):
                w[t, lane] = x[t, lane] - mean
            add_lags(w, x, difference, 1.0, t, np.int64(0))
    e = np.empty((n, lanes))
    for t in range(n):
        for lane in range(lanes):
            e[t, lane] = w[t, lane]
        add_lags(e, w, ar, 1.0, t, np.int64(0))
        add_lags(e, e, ma, -1.0, t, np.int64(0))
    return e


@kernel
def _known_lr(x: Floats, row: Floats, found: Floats, path: Floats, offset: int) -> None:
    n, lanes = x.shape
    ar, ma, difference = polynomials(row)
    e = residuals(x, ar, ma, difference, row[MEAN])
    whole = multiply(ar, difference)
    # A unit step at t adds response[j] to residual t + j; information sums its squares.
    pi = divide(whole, ma, n)
    response, information = 0.0, 0.0
    score, best = np.zeros(lanes), np.full(lanes, -1.0)
    where, size = np.zeros(lanes), np.zeros(lanes)
    # The residual filter, run backwards and accumulated, gives the score of every step at once.
    for t in range(n - 1, max(len(difference) - 1, 1) - 1, -1):
        for lag in range(1, min(n - t, len(ma))):
            weight = ma[lag]
            if weight != 0.0:
                for lane in range(lanes):
                    e[t, lane] -= weight * e[t + lag, lane]
        for lag in range(1, min(n - t, len(whole))):
            weight = whole[lag]
            if weight != 0.0:
                for lane in range(lanes):
                    score[lane] += weight * e[t + lag, lane]
        response += pi[n - 1 - t]
        information += response * response
        scale, inverse = 1.0 / np.sqrt(row[SIGMA2] * information), 1.0 / information
        for lane in range(lanes):
            total = score[lane] + e[t, lane]
            score[lane] = total
            value = abs(total) * scale
            better = value >= best[lane]
            best[lane] = value if better else best[lane]
            where[lane] = t - 1.0 if better else where[lane]
            size[lane] = total * inverse if better else size[lane]
        if path.shape[0]:
            for lane in range(lanes):
                path[t - 1, offset + lane] = abs(score[lane]) * scale
    for lane in range(lanes):
        found[0, offset + lane] = best[lane] + 0.0 * score[lane]
        found[1, offset + lane] = where[lane]
        found[2, offset + lane] = size[lane]


@kernel
def known_lr(x: Floats, models: Floats, path: Floats) -> Floats:
    """Lee & Wei's (4.1), with a model per series: the statistic, location and magnitude.

    All three are NaN where the model is unusable. The statistic is -1 where differencing leaves
    no observation.
    """
    found = np.full((3, x.shape[1]), np.nan)
    start = np.int64(0)
    while start < x.shape[1]:
        stop = run_end(models, int(start))
        if is_stationary(models[start]) and is_invertible(models[start]):
            _known_lr(columns(x, int(start), stop), models[start], found, path, int(start))
        start = np.int64(stop)
    return found


@kernel
def partial_sums(x: Floats) -> Floats:
    """Row k holds the sum of the first k centred values, for k from 0 to N."""
    n, lanes = x.shape
    # Measuring from the first value keeps the digits of a series with a large level.
    origin, mean = x[0].copy(), np.zeros(lanes)
    for t in range(n):
        for lane in range(lanes):
            mean[lane] += x[t, lane] - origin[lane]
    sums = np.empty((n + 1, lanes))
    for lane in range(lanes):
        mean[lane] /= n
        sums[0, lane] = sums[n, lane] = 0.0
    for t in range(n - 1):
        for lane in range(lanes):
            sums[t + 1, lane] = sums[t, lane] + (x[t, lane] - origin[lane] - mean[lane])
    return sums


@kernel
def self_normalised(x: Floats, delay: int, path: Floats) -> Floats:
    """``max |S(k - delay)| / sqrt(V(k))``: Shao & Zhang's statistic, or with delay 1 Lee & Wei's.

    Each half of V(k) is the squared distance of the partial sums from a line through the origin.
    It comes from recursive least squares, a sum of positive terms, because the expanded sum of
    squares loses all its digits under a large shift.
    """
    n, lanes = x.shape
    sums = partial_sums(x)
    right = np.empty((n, lanes))
    slope, misfit = np.zeros(lanes), np.zeros(lanes)
    for j in range(1, n):
        squares = j * (j + 1.0) * (2 * j + 1.0) / 6
        gain, keep, inverse = j / squares, 1.0 - j * j / squares, 1.0 / j
        for lane in range(lanes):
            s = sums[n - j, lane]
            error = s - slope[lane] * j
            slope[lane] += gain * error
            misfit[lane] += keep * error * error
            tilt = slope[lane] - s * inverse
            right[n - j, lane] = misfit[lane] + squares * tilt * tilt
    slope, misfit = np.zeros(lanes), np.zeros(lanes)
    found = np.zeros((2, lanes))
    best, where, value = np.full(lanes, -1.0), np.zeros(lanes), np.empty(lanes)
    for k in range(1, n):
        squares = k * (k + 1.0) * (2 * k + 1.0) / 6
        gain, keep, inverse = k / squares, 1.0 - k * k / squares, 1.0 / k
        for lane in range(lanes):
            s = sums[k, lane]
            error = s - slope[lane] * k
            slope[lane] += gain * error
            misfit[lane] += keep * error * error
            tilt = slope[lane] - s * inverse
            top = sums[k - delay, lane]
            value[lane] = top * top / (misfit[lane] + squares * tilt * tilt + right[k, lane])
        if k > delay:
            for lane in range(lanes):
                better = value[lane] > best[lane]
                best[lane] = value[lane] if better else best[lane]
                where[lane] = k - delay - 1.0 if better else where[lane]
            if path.shape[0]:
                for lane in range(lanes):
                    path[k - delay - 1, lane] = np.sqrt(n * value[lane])
    for lane in range(lanes):
        # Beyond this, V(k) is rounding error: the series is a step with no noise.
        exact = best[lane] < 1e24 and 1e-290 < misfit[lane] < 1e290
        found[0, lane] = np.sqrt(n * best[lane]) if exact else np.nan
        found[1, lane] = where[lane]
    return found


@kernel
def scaled_cusum(sums: Floats, scale: Floats, path: Floats) -> Floats:
    """``max |S(k)| / (scale sqrt(N))``, from `partial_sums`."""
    n, lanes = sums.shape[0] - 1, sums.shape[1]
    found = np.zeros((2, lanes))
    for k in range(1, n):
        for lane in range(lanes):
            value = abs(sums[k, lane])
            better = value > found[0, lane]
            found[0, lane] = value if better else found[0, lane]
            found[1, lane] = k - 1.0 if better else found[1, lane]
        if path.shape[0]:
            for lane in range(lanes):
                path[k - 1, lane] = abs(sums[k, lane]) / (scale[lane] * np.sqrt(n))
    for lane in range(lanes):
        found[0, lane] /= scale[lane] * np.sqrt(n)
    return found


@kernel
def bartlett_scale(sums: Floats) -> Floats:
    """The long-run standard deviation, with Bartlett weights and Andrews' (1991) AR(1) bandwidth.

    The weighted sum of autocovariances equals the mean square of the moving sums, which takes
    O(N) for any bandwidth.
    """
    n, lanes = sums.shape[0] - 1, sums.shape[1]
    variance, covariance, previous = np.zeros(lanes), np.zeros(lanes), np.zeros(lanes)
    for t in range(n):
        for lane in range(lanes):
            value = sums[t + 1, lane] - sums[t, lane]
            variance[lane] += value * value
            covariance[lane] += value * previous[lane]
            previous[lane] = value
    scale = np.full(lanes, np.nan)
    for lane in range(lanes):
        if 1e-290 < variance[lane] < 1e290:
            rho = min(max(covariance[lane] / variance[lane], -0.97), 0.97)
            lags = int(1.1447 * (n * (2 * rho / (1 - rho * rho)) ** 2) ** (1 / 3))
            width = min(lags, n - 1) + 1
            total = 0.0
            for t in range(1, n + width):
                total += (sums[min(t, n), lane] - sums[max(t - width, 0), lane]) ** 2
            scale[lane] = np.sqrt(total / (n * width))
    return scale

"""The ARIMA recursion on a tile of innovations."""

import numpy as np

from aggstudy.kernels.compiled import Floats, Ints, kernel
from aggstudy.kernels.lanes import WIDTH, load, store
from aggstudy.kernels.polynomials import autocovariance, divide, semidefinite_root
from aggstudy.kernels.rows import MEAN, SIGMA2, is_finite, is_stationary, polynomials


@kernel
def start_root(ar: Floats, ma: Floats) -> Floats:
    """A square root of the covariance of what the infinite past adds to the first values.

    With zeros for all earlier values, step t of the recursion lacks
    ``s[t] = sum(ma[j] e[t-j] for j > t) - sum(ar[i] w[t-i] for i > t)``. Since
    ``ar(B) w = ma(B) e + s`` on the first steps, and s is independent of their innovations, its
    covariance is that of the left side less that of ``ma(B) e``. It is summed here from the
    earlier values themselves, which avoids that subtraction.
    """
    p, q = len(ar) - 1, len(ma) - 1
    size = max(p, q)
    gamma, psi = autocovariance(ar, ma, p + 1), divide(ma, ar, q + 1)
    with_values, with_shocks = np.zeros((size, p)), np.zeros((size, q))
    for t in range(size):
        for i in range(p - t):  # the value i + 1 steps before the start
            for k in range(p):
                with_values[t, k] -= ar[t + i + 1] * gamma[abs(i - k)]
            for k in range(i, q):
                with_shocks[t, k] -= ar[t + i + 1] * psi[k - i]
        for j in range(q - t):  # the innovation j + 1 steps before the start
            with_shocks[t, j] += ma[t + j + 1]
            for k in range(min(j + 1, p)):
                with_values[t, k] += ma[t + j + 1] * psi[j - k]
    covariance = np.zeros((size, size))
    for t in range(size):
        for u in range(size):
            for k in range(p - u):
                covariance[t, u] -= ar[u + k + 1] * with_values[t, k]
            for k in range(q - u):
                covariance[t, u] += ma[u + k + 1] * with_shocks[t, k]
    return semidefinite_root(covariance)


@kernel
def add_lags(
    target: Floats, source: Floats, polynomial: Floats, sign: float, t: int, first: int
) -> None:
    """Add ``sign * polynomial[lag] * source[t - lag]`` to ``target[t]``, back to row `first`."""
    for lag in range(1, min(t - first + 1, len(polynomial))):
        weight = sign * polynomial[lag]
        if weight != 0.0:
            for lane in range(target.shape[1]):
                target[t, lane] += weight * source[t - lag, lane]


@kernel
def simulate_tile(noise: Floats, start: Floats, burn: int, models: Floats, ends: Ints) -> Floats:
    """Series that follow ``models[k]`` up to observation ``ends[k]``, for each k in turn.

    `noise` has unit variance, and its first `burn` rows come before the first observation.
    `start` holds the normal draws for a stationary start, or no rows for a start from zero.
    A later model's whole difference equation runs on from the values and innovations before it.
    The result is NaN if a model is missing or, when it has to start stationary, cannot.
    """
    lanes, total = noise.shape[1], burn + ends[-1]
    usable = start.shape[0] == 0 or is_stationary(models[0])
    for k in range(len(ends)):
        usable = usable and is_finite(models[k])
    if not usable:
        return np.full((ends[-1], lanes), np.nan)

    x = np.empty((total, lanes))
    w = x  # the differenced series less its mean; x itself while the two are the same
    sigma = np.empty(total)
    for k in range(len(ends)):
        ar, ma, difference = polynomials(models[k])
        mean = models[k, MEAN]
        low, high = burn + ends[k - 1] if k else 0, burn + ends[k]
        for t in range(low, high):
            sigma[t] = np.sqrt(models[k, SIGMA2])
        plain = len(difference) == 1 and mean == 0.0 and len(ends) == 1
        if not plain:
            w = np.zeros((total, lanes))
            for t in range(max(burn, low - len(ar)), low):
                for lane in range(lanes):
                    w[t, lane] = x[t, lane] - mean
                add_lags(w, x, difference, 1.0, t, burn)
        root = start_root(ar, ma) if k == 0 and start.shape[0] else np.zeros((0, 0))
        for t in range(low, high):
            for lane in range(0, lanes, WIDTH):
                value = sigma[t] * load(noise, t, lane)
                for lag in range(1, min(t + 1, len(ma))):
                    if ma[lag] != 0.0:
                        value += ma[lag] * sigma[t - lag] * load(noise, t - lag, lane)
                for j in range(t + 1 if t < len(root) else 0):
                    value += sigma[t] * root[t, j] * load(start, j, lane)
                for lag in range(1, min(t + 1, len(ar))):
                    if ar[lag] != 0.0:
                        value -= ar[lag] * load(w, t - lag, lane)
                store(w, t, lane, value)
                if not plain and t >= burn:
                    value += mean
                    for lag in range(1, min(t - burn + 1, len(difference))):
                        if difference[lag] != 0.0:
                            value -= difference[lag] * load(x, t - lag, lane)
                    store(x, t, lane, value)
    return x[burn:]

"""Maximising the ARMA likelihood by Newton's method in a trust region, and its standard errors.

The search runs over angles. Their sines are the partial autocorrelations of a polynomial, whose
inverse roots are then shrunk by `RADIUS`. So every point is stationary and invertible, and the
edge of that region, where the maximum often lies for aggregates, is a finite distance away.
Newton's method follows the curved ridges of nearly cancelling roots, where BFGS crawls.
"""

import numpy as np

from aggstudy.kernels.compiled import Bools, Floats, Ints, kernel
from aggstudy.kernels.likelihood import COST, MEAN, MEAN_WEIGHT, VARIANCE, evaluate

RADIUS = 1.0 - 1e-6
# The step of the finite differences, and the gain in log-likelihood at which a search ends.
STEP = 1e-4
TOLERANCE = 1e-9
# A search that rounding or the limit of rounds stops has converged if it promises less than this.
LOOSE = 1e-3


@kernel
def _to_coefficients(points: Floats, orders: Ints) -> None:
    """Turn rows of partial autocorrelations into coefficients, in place."""
    for row in range(len(points)):
        start = 0
        for part in range(4):
            for k in range(1, orders[part]):
                last = points[row, start + k]
                for i in range((k + 1) // 2):
                    low, high = points[row, start + i], points[row, start + k - 1 - i]
                    points[row, start + i] = low - last * high
                    points[row, start + k - 1 - i] = high - last * low
            scale = -1.0 if part % 2 else 1.0
            for i in range(orders[part]):
                scale *= RADIUS
                points[row, start + i] *= scale
            start += orders[part]


@kernel
def _to_angles(point: Floats, orders: Ints) -> None:
    """Turn coefficients into angles, in place. A polynomial near or past the edge is drawn in."""
    start, a = 0, np.empty(len(point))
    for part in range(4):
        size, shrink = orders[part], 1.0
        for _ in range(200):
            scale, inside = -1.0 if part % 2 else 1.0, True
            for i in range(size):
                scale *= shrink
                a[i] = point[start + i] * scale
            for k in range(size - 1, -1, -1):
                inside = inside and abs(a[k]) < 0.99
                for i in range((k + 1) // 2):
                    low, high = a[i], a[k - 1 - i]
                    a[i] = (low + a[k] * high) / (1.0 - a[k] * a[k])
                    a[k - 1 - i] = (high + a[k] * low) / (1.0 - a[k] * a[k])
            if inside:
                break
            shrink *= 0.95
        for i in range(size):
            point[start + i] = np.arcsin(a[i]) if inside else 0.0
        start += size


@kernel
def _stencil(points: Floats, first: int, values: Floats) -> None:
    """Write ``1 + k + k^2`` rows: the centre, then each axis and pair of axes moved up and down.

    The rows of `values` are the k coordinates at the centre, moved up, and moved down.
    """
    k = points.shape[1]
    for row in range(first, first + 1 + k + k * k):
        for i in range(k):
            points[row, i] = values[0, i]
    row = first + 1
    for i in range(k):
        for j in range(i + 1):
            for way in range(1, 3):
                points[row, i], points[row, j] = values[way, i], values[way, j]
                row += 1


@kernel
def _derivatives(f: Floats, first: int, step: float, slopes: Floats) -> None:
    """From `f` on a stencil, put the Hessian in the first k rows, and the gradient in the last."""
    k = slopes.shape[1]
    for i in range(k):
        row = first + 1 + i * (i + 1)
        up, down = f[row + 2 * i] - f[first], f[row + 2 * i + 1] - f[first]
        slopes[k, i], slopes[i, i] = (up - down) / (2.0 * step), (up + down) / (step * step)
        for j in range(i):
            both = (f[row + 2 * j] - f[first]) + (f[row + 2 * j + 1] - f[first])
            slopes[i, j] = slopes[j, i] = 0.5 * (both / (step * step) - slopes[i, i] - slopes[j, j])


@kernel
def _solve(slopes: Floats, shift: float, work: Floats) -> float:
    """Solve ``(Hessian + shift) s = -gradient`` into the last row of `work`, by Cholesky.

    Returns the length of s, or infinity if the matrix is not positive definite.
    """
    k = slopes.shape[1]
    for j in range(k):
        for i in range(j, k + 1):
            rest = slopes[i, j] + (shift if i == j else 0.0)
            for c in range(j):
                rest -= work[i, c] * work[j, c]
            if i == j and not rest > 0.0:
                return np.inf
            work[i, j] = 1.0 / np.sqrt(rest) if i == j else rest * work[j, j]
    length = 0.0
    for j in range(k - 1, -1, -1):
        rest = -work[k, j]
        for i in range(j + 1, k):
            rest -= work[i, j] * work[k, i]
        work[k, j] = rest * work[j, j]
        length += work[k, j] * work[k, j]
    return float(np.sqrt(length))


@kernel
def _propose(slopes: Floats, radius: float, work: Floats) -> tuple[float, float]:
    """The best step within about `radius`, in the last row of `work`; its gain and its length."""
    k = slopes.shape[1]
    shift = 0.0
    length = _solve(slopes, shift, work)
    if not length <= radius:
        high = 1e-12
        for i in range(k):
            high += abs(slopes[k, i]) / radius
            for j in range(k):
                high += abs(slopes[i, j])
        low = 1e-12 * high
        for _ in range(24):
            shift = np.sqrt(low * high)
            length = _solve(slopes, shift, work)
            if 0.7 * radius <= length <= radius:
                break
            low, high = (low, shift) if length <= radius else (shift, high)
        else:
            shift = high
            length = _solve(slopes, shift, work)
    gain = 0.5 * shift * length * length
    for i in range(k):
        gain -= 0.5 * slopes[k, i] * work[k, i]
    return gain, length


@kernel
def maximise(
    y: Floats, series: Ints, starts: Floats, orders: Ints, mean: bool, rounds: int
) -> tuple[Floats, Floats, Bools]:
    """Search from each row of `starts` for a maximum of the likelihood of its column of `y`.

    Returns the points reached, their costs and whether each search converged. The searches
    advance together, to fill the lanes of `evaluate`, but none depends on another.
    """
    count, k = starts.shape
    size = 1 + k + k * k
    trial, best, slopes = starts.copy(), np.zeros((count, k)), np.zeros((count, k + 1, k))
    cost, radius, gain, length = np.empty(count), np.empty(count), np.ones(count), np.ones(count)
    active, owner = np.empty(count, np.int64), np.empty(count * size, np.int64)
    points, values, work = np.empty((count * size, k)), np.empty((3, k)), np.empty((k + 1, k))
    for job in range(count):
        _to_angles(trial[job], orders)
        active[job], cost[job], radius[job] = job, np.inf, 0.4
    running = count
    for _ in range(rounds):
        for slot in range(running):
            job = active[slot]
            for i in range(k):
                sine, turn = np.sin(trial[job, i]), np.cos(trial[job, i]) * np.sin(STEP)
                values[0, i] = sine
                values[1, i], values[2, i] = sine * np.cos(STEP) + turn, sine * np.cos(STEP) - turn
            _stencil(points, slot * size, values)
            for row in range(slot * size, (slot + 1) * size):
                owner[row] = series[job]
        _to_coefficients(points[: running * size], orders)
        f = evaluate(y, owner, points[: running * size], orders, mean)[COST]
        kept = 0
        for slot in range(running):
            job, value = active[slot], f[slot * size]
            for row in range(slot * size, (slot + 1) * size):
                value += 0.0 * f[row]  # NaN unless the whole stencil is finite
            ratio = (cost[job] - value) / gain[job]
            if not ratio > 0.25:
                radius[job] = 0.3 * length[job]
            elif 0.75 < ratio < np.inf:
                radius[job] = min(max(radius[job], 2.0 * length[job]), 1.0)
            if value < cost[job]:
                cost[job] = value
                _derivatives(f, slot * size, STEP, slopes[job])
                for i in range(k):
                    best[job, i] = trial[job, i]
            gain[job], length[job] = _propose(slopes[job], radius[job], work)
            if gain[job] > TOLERANCE:
                for i in range(k):
                    trial[job, i] = best[job, i] + work[k, i]
                active[kept] = job
                kept += 1
        running = kept
        if running == 0:
            break
    converged = np.empty(count, np.bool_)
    for job in range(count):
        converged[job] = cost[job] < np.inf and _propose(slopes[job], 0.01, work)[0] < LOOSE
        for i in range(k):
            best[job, i] = np.sin(best[job, i])
    _to_coefficients(best, orders)
    return best, cost, converged


@kernel
def standard_errors(y: Floats, estimates: Floats, orders: Ints, mean: bool, step: float) -> Floats:
    """For each column of `y`, those of its estimates and then of the mean; NaN if there are none.

    They come from the observed information. The Hessian of the likelihood with the mean profiled
    out gives the coefficients' covariance V, and the mean's variance is its variance at fixed
    coefficients plus ``g' V g``, where g is the gradient of the profiled mean.
    """
    count, k = estimates.shape
    size = 1 + k + k * k
    points, owner = np.empty((count * size, k)), np.empty(count * size, np.int64)
    values, work = np.empty((3, k)), np.empty((k + 1, k))
    for job in range(count):
        for i in range(k):
            centre = estimates[job, i]
            values[0, i], values[1, i], values[2, i] = centre, centre + step, centre - step
        _stencil(points, job * size, values)
        for row in range(job * size, (job + 1) * size):
            owner[row] = job
    found = evaluate(y, owner, points, orders, mean)
    errors, slopes, drift = np.empty((count, k + 1)), np.empty((k + 1, k)), np.empty((k + 1, k))
    for job in range(count):
        _derivatives(found[COST], job * size, step, slopes)
        _derivatives(found[MEAN], job * size, step, drift)
        for column in range(k + 1):
            for i in range(k):
                slopes[k, i] = drift[k, i] if column == k else 1.0 * (i == column)
            variance = 0.0 if _solve(slopes, 0.0, work) < np.inf else np.nan
            for i in range(k):
                variance -= slopes[k, i] * work[k, i]
            if column == k:
                variance += found[VARIANCE, job * size] / found[MEAN_WEIGHT, job * size]
            errors[job, column] = np.sqrt(variance)
    return errors

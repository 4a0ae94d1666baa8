"""Recursions for several series at once. A tile here has the shape (time, component, lane)."""

import numpy as np

from aggstudy.kernels.compiled import Floats, kernel

# A prediction variance below this, in standardised units, is that of a value already known.
KNOWN = 1e-12


@kernel
def run_filter(out: Floats, ar: Floats, ma: Floats, source: Floats, low: int, high: int) -> None:
    """Make ``ar(B) out = ma(B) source + c`` at times `low` to `high`, where `out` holds c.

    The polynomials have matrices for coefficients, and ``ar[0]`` is taken as the identity.
    """
    for t in range(low, high):
        for side in range(2):
            polynomial, values, sign = (ar, out, -1.0) if side else (ma, source, 1.0)
            for lag in range(side, min(t + 1, len(polynomial))):
                for i in range(polynomial.shape[1]):
                    for j in range(polynomial.shape[2]):
                        weight = sign * polynomial[lag, i, j]
                        if weight != 0.0:
                            for lane in range(out.shape[2]):
                                out[t, i, lane] += weight * values[t - lag, j, lane]


@kernel
def _advance(ar: Floats, state: Floats) -> Floats:
    """The transition matrix of `kalman` times `state`."""
    k, (size, lanes) = ar.shape[1], state.shape
    moved = np.zeros((size, lanes))
    for row in range(size):
        if row + k < size:
            for lane in range(lanes):
                moved[row, lane] = state[row + k, lane]
        for j in range(k if row // k + 1 < len(ar) else 0):
            for lane in range(lanes):
                moved[row, lane] -= ar[row // k + 1, row % k, j] * state[j, lane]
    return moved


@kernel
def _advance_both(ar: Floats, covariance: Floats) -> Floats:
    half = _advance(ar, covariance)
    for i in range(len(half)):
        for j in range(i):
            half[i, j], half[j, i] = half[j, i], half[i, j]
    return _advance(ar, half)


@kernel
def _observe(covariance: Floats, gain: Floats, i: int) -> None:
    """Update `covariance` for element i seen with any `gain`. This form stays symmetric."""
    column = covariance[i].copy()
    for a in range(len(gain)):
        for b in range(a + 1):
            change = gain[a] * (gain[b] * column[i] - column[b]) - gain[b] * column[a]
            covariance[a, b] += change
            covariance[b, a] = covariance[a, b]


@kernel
def kalman(
    x: Floats, ar: Floats, shocks: Floats, covariance: Floats, diffuse: Floats, lost: int
) -> tuple[Floats, Floats]:
    """What the past adds to the values after `x`, and the covariance of its error.

    Block j of the state is what earlier times add to ``ar(B) x`` at j steps ahead. It starts
    with `covariance`, plus infinitely much of `diffuse`, which the first `lost` times settle.
    `shocks` is the covariance that each time adds. The series are taken one by one, as by Koopman
    & Durbin (2000), so nothing is inverted and a singular covariance does no harm.
    """
    size, k = len(covariance), x.shape[1]
    state, gain, floor = np.zeros((size, x.shape[2])), np.zeros(size), np.zeros(k)
    covariance, diffuse = covariance.copy(), diffuse.copy()
    for t in range(len(x)):
        for a in range(size):
            for b in range(size):
                covariance[a, b] += shocks[a, b]
        for i in range(k):
            floor[i] = KNOWN * max(covariance[i, i], 1.0)
        for i in range(k):
            unknown = t < lost and diffuse[i, i] > 1e-9
            if not unknown and covariance[i, i] <= floor[i]:
                continue
            leading = diffuse if unknown else covariance
            for a in range(size):
                gain[a] = leading[i, a] / leading[i, i]
            surprise = state[i].copy()
            for lane in range(len(surprise)):
                surprise[lane] = x[t, i, lane] - surprise[lane]
            for a in range(size):
                for lane in range(len(surprise)):
                    state[a, lane] += gain[a] * surprise[lane]
            _observe(covariance, gain, i)
            if unknown:
                _observe(diffuse, gain, i)
        # The observed values themselves go on, even where the model held them to be known.
        for i in range(k):
            for lane in range(x.shape[2]):
                state[i, lane] = x[t, i, lane]
        state, covariance = _advance(ar, state), _advance_both(ar, covariance)
        if t < lost:
            diffuse = _advance_both(ar, diffuse)
    return state, covariance

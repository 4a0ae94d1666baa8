"""Whether aggregates tell a model of the original series from all others of the same orders."""

import warnings

import numpy as np
import xarray as xr

from aggstudy.kernels.compiled import Bools, Floats
from aggstudy.kernels.maximise import Problem
from aggstudy.labelled.pattern import Pattern

# Log-likelihoods this close are tied, and coefficients this far apart are different models.
_TIED, _APART = 1e-6, 0.01


def identify(
    problem: Problem, angles: Floats, pattern: Pattern | None, unit_roots: int
) -> tuple[Floats, Bools]:
    """The best of the maxima at `angles` and of their rivals, and whether each has no equal.

    The rival comes from a search that starts with the sign of every root reversed, which is what
    aggregates confuse most. Of two that tie, the one with the larger first coefficient is kept.
    """
    every, points = np.arange(len(angles)), problem.coefficients(angles)
    if pattern is None or np.diff(pattern.ends).min() == 1 or not points.shape[1]:
        return angles, np.ones(len(angles), bool)
    p, q, seasonal_p, seasonal_q, period = problem.orders.tolist()
    lags = [*range(1, p + 1), *range(1, q + 1)]
    lags += [period * lag for order in (seasonal_p, seasonal_q) for lag in range(1, order + 1)]
    other, converged = problem.maximise((points * (-1.0) ** np.array(lags))[:, None])
    rivals = problem.coefficients(other)
    gain = problem.costs(every, points) - problem.costs(every, rivals)
    tied = converged & (np.abs(gain) < _TIED)
    taken = np.where(tied, rivals[:, 0] > points[:, 0], converged & (gain > 0))
    equalled = tied & (np.abs(rivals - points).max(axis=1) > _APART)
    return np.where(taken[:, None], other, angles), ~equalled & _possible(pattern, p, q, unit_roots)


def _possible(pattern: Pattern, p: int, q: int, unit_roots: int) -> bool:
    """Whether the aggregates can identify a model of these orders at all.

    Their own model must have as many MA terms as the original, and single values an even distance
    apart say nothing of the roots' signs unless the series sums them.
    """
    times = np.flatnonzero(pattern.weights)
    summed = len(times) > len(pattern.ends)
    m = int(np.gcd.reduce(np.diff(pattern.ends if summed else times)))
    mirrored = p + q > 0 and m % 2 == 0 and not summed and not unit_roots
    return q <= ((p + unit_roots + summed) * (m - 1) + q) // m and not mirrored


def warn_unidentified(fit: xr.Dataset) -> None:
    """Warn the caller's caller of fits in memory that are not identified."""
    if "identified" not in fit or fit["identified"].chunks is not None:
        return
    if count := int((~fit["identified"] & (fit["status"] == 0)).sum()):
        which = f" of {count} series" if fit["status"].ndim else ""
        warnings.warn(
            f"the aggregates{which} cannot identify this model: other coefficients fit them just "
            "as well, as -phi does phi when every second value is seen. The estimate is one of "
            "these, and its standard errors and the values between the observations hold for it "
            "alone. Use lower orders, or add some observations at the original frequency",
            stacklevel=3,
        )

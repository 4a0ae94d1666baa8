"""Monte Carlo figures with their standard errors. Replicates run along the last axis.

A NaN is a failed replicate: it is counted, and left out of the figure.
"""

from typing import NamedTuple

import numpy as np

from aggstudy.kernels.compiled import Array, Floats


class Figure(NamedTuple):
    """An estimate, its standard error, and how many replicates it rests on and lacks."""

    value: Array
    mcse: Array
    valid: Array
    failed: Array


def mean(values: Floats) -> Figure:
    """The mean."""
    present, valid, failed = _counts(values)
    with np.errstate(all="ignore"):
        value = _total(values, present) / valid
        spread = _total((values - value[..., None]) ** 2, present)
        return Figure(value, np.sqrt(spread / (valid - 1) / valid), valid, failed)


def ratio(top: Floats, bottom: Floats) -> Figure:
    """The ratio of two means over the replicates that have both, with its delta-method error."""
    missing = np.isnan(top) | np.isnan(bottom)
    above, below = (mean(np.where(missing, np.nan, values)) for values in (top, bottom))
    with np.errstate(all="ignore"):
        value = above.value / below.value
        error = mean(top - value[..., None] * bottom).mcse / np.abs(below.value)
    return below._replace(value=value, mcse=error)


def proportion(flags: Floats) -> Figure:
    """The share of ones among zeros and ones, with the binomial error."""
    present, valid, failed = _counts(flags)
    return _share(_total(flags, present), valid, failed)


def quantiles(values: Floats, probabilities: Floats) -> Figure:
    """Linearly interpolated quantiles along a new last axis, with order-statistic errors."""
    _, valid, failed = _counts(values)
    low, value, high, reach = np.moveaxis(quantile_bands(values, probabilities), -1, 0)
    with np.errstate(invalid="ignore"):
        return Figure(value, (high - low) / reach, valid, failed)


def quantile_bands(values: Floats, probabilities: Floats) -> Floats:
    """For each probability: a lower order statistic, the quantile, an upper one, and their reach.

    The two lie Bofinger's (1975) bandwidth to either side, measured on the probit scale, where
    quantiles are nearly linear. The reach is the distance between them, in standard errors. It is
    NaN where less than one replicate is expected beyond the quantile, because the sample then
    says nothing of the error.
    """
    from scipy.special import ndtr, ndtri

    ordered = np.sort(values, axis=-1)  # NaN goes last
    valid = _counts(values)[1][..., None]
    with np.errstate(all="ignore"):
        error = np.sqrt(probabilities * (1 - probabilities) / valid)
        z = ndtri(probabilities)
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        width = (4.5 / (valid * density * (2 * z * z + 1) ** 2)) ** 0.2
        enough = valid * np.minimum(probabilities, 1 - probabilities) >= 1 - 1e-9
        reach = np.where(enough, 2 * width * density / error, np.nan)
        places = ndtr(z - width), probabilities, ndtr(z + width)
        points = [_interpolate(ordered, valid, p) for p in places]
    return np.stack([*points, reach], axis=-1)


def exceedance(statistic: Floats, critical: Floats) -> Figure:
    """How often `statistic` exceeds each of the fixed values on the last axis of `critical`."""
    _, valid, failed = _counts(statistic)
    hits = [
        np.count_nonzero(statistic > critical[..., k, None], axis=-1)
        for k in range(critical.shape[-1])
    ]
    counts = np.where(np.isnan(critical), np.nan, np.stack(hits, axis=-1))
    return _share(counts, valid[..., None], failed)._replace(valid=valid)


def rejection(pvalue: Floats, alpha: Floats) -> Figure:
    """How often `pvalue` is at most each level; a bootstrap p-value can equal one."""
    return exceedance(-pvalue, -alpha * (1 + 1e-12))


def adjusted_power(statistic: Floats, bands: Floats) -> Figure:
    """The power against simulated critical values, given as `quantile_bands`.

    The error adds two independent parts: the binomial one, and how far the power moves when the
    critical value moves by its own standard error.
    """
    low, figure, high = (exceedance(statistic, bands[..., k]) for k in range(3))
    moved = (low.value - high.value) / bands[..., 3]
    return figure._replace(mcse=np.hypot(figure.mcse, moved))


def _counts(values: Floats) -> tuple[Array, Array, Array]:
    present = ~np.isnan(values)
    valid = np.asarray(np.count_nonzero(present, axis=-1))
    return present, valid, values.shape[-1] - valid


def _total(values: Floats, present: Array) -> Array:
    # In C order, NumPy adds each row in the same way whatever the shape of the rest.
    return np.asarray(np.ascontiguousarray(np.where(present, values, 0.0)).sum(axis=-1))


def _share(hits: Array, valid: Array, failed: Array) -> Figure:
    with np.errstate(all="ignore"):
        value = hits / valid
        return Figure(value, np.sqrt(value * (1 - value) / valid), valid, failed)


def _interpolate(ordered: Floats, valid: Array, probabilities: Floats) -> Floats:
    place = np.nan_to_num(np.maximum(valid - 1, 0) * probabilities)
    below = np.take_along_axis(ordered, np.floor(place).astype(np.int64), axis=-1)
    above = np.take_along_axis(ordered, np.ceil(place).astype(np.int64), axis=-1)
    return np.where(below == above, below, below + (above - below) * (place % 1))

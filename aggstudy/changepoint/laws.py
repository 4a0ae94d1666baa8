"""The limit laws of the test statistics, as upper tail probabilities."""

from functools import cache

import numpy as np

from aggstudy.datasets import FOLDER
from aggstudy.kernels.compiled import Floats


def bridge_tail(statistic: Floats) -> Floats:
    """P(sup |B| > statistic) for a Brownian bridge B: Kolmogorov's law."""
    from scipy.special import kolmogorov

    return np.asarray(kolmogorov(statistic))


def self_normalised_tail(statistic: Floats) -> Floats:
    """The tail of the root of Shao & Zhang's (2010) limit, from the bundled table.

    The logarithm of the tail is interpolated, and is continued as a straight line past the
    table's end, so a p-value below the table's last, 1e-4, is only an order of magnitude.
    """
    quantiles, log_tails = _self_normalised_table()
    slope = (log_tails[-1] - log_tails[-7]) / (quantiles[-1] - quantiles[-7])
    beyond = slope * np.maximum(statistic - quantiles[-1], 0)
    return np.asarray(np.exp(np.interp(statistic, quantiles, log_tails) + beyond))


@cache
def _self_normalised_table() -> tuple[Floats, Floats]:
    tails, quantiles = np.loadtxt(FOLDER / "laws" / "self_normalised.csv", delimiter=",").T
    return np.append(0.0, quantiles), np.append(0.0, np.log(tails))

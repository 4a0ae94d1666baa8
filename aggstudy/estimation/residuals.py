"""The residuals of one series under one model, and the Ljung-Box check of them."""

import numpy as np
from scipy.special import chdtrc

from aggstudy.estimation.likelihood import difference
from aggstudy.kernels import likelihood, rows
from aggstudy.kernels.compiled import Floats, floats, ints


def residuals(noise: Floats, row: Floats) -> Floats:
    """The exact one-step errors of a model, each scaled to the variance of an innovation."""
    w = difference(noise[:, None], *row[rows.D : rows.SIGMA2].astype(int)) - row[rows.MEAN]
    sizes = row[: rows.D].astype(int)
    point = row[None, rows.HEADER : rows.HEADER + sizes.sum()]
    return likelihood.predict(floats(w), floats(point), ints([*sizes, row[rows.PERIOD]]), 0)[0][
        :, 0
    ]


def ljung_box(noise: Floats, row: Floats, fitted: int) -> tuple[float, float, float]:
    """The statistic, its lags and its p-value, for a model with so many `fitted` coefficients."""
    n = len(noise) - row[rows.D] - row[rows.SEASONAL_D] * row[rows.PERIOD]
    lags = max(min(max(2 * row[rows.PERIOD], 10), n // 5), fitted + 1)
    if not n >= max(2 * lags + 2, 10):
        return np.nan, np.nan, np.nan
    e, steps = residuals(noise, row), np.arange(1, int(lags) + 1)
    e = e - e.mean()
    with np.errstate(invalid="ignore"):
        correlations = np.array([e[lag:] @ e[:-lag] for lag in steps]) / (e @ e)
    statistic = float(n * (n + 2) * np.sum(correlations**2 / (n - steps)))
    return statistic, lags, float(chdtrc(lags - fitted, statistic))

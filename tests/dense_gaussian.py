"""Regression with ARIMA errors, seen through any sums, by dense Gaussian algebra."""

from dataclasses import dataclass

import numpy as np
from arma_definitions import covariance
from scipy.linalg import null_space
from scipy.signal import lfilter


def sums(pattern, length):
    """The matrix that takes a series to the values of a pattern."""
    matrix = np.zeros((len(pattern.ends), length))
    times = np.arange(pattern.length)
    matrix[np.searchsorted(pattern.ends, times), times] = pattern.weights
    return matrix


@dataclass
class Dense:
    """``x = levels @ anything + columns @ (mu, beta) + noise @ normal``."""

    levels: np.ndarray
    columns: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, model, regressors):
        n, difference = len(regressors), np.ones(1)
        for lag in [1] * int(model["d"]) + [int(model["period"])] * int(model["seasonal_d"]):
            difference = np.convolve(difference, np.r_[1, np.zeros(lag - 1), -1])
        total, lost = lfilter([1], difference, np.eye(n), axis=0), len(difference) - 1
        noise = total @ np.linalg.cholesky(covariance(model, n))
        return cls(total[:, :lost], np.column_stack([total.sum(axis=1), regressors]), noise)

    def loglik(self, seen, y, effects):
        """The density of each value less what the first that fix the levels say of it."""
        levels, first = seen @ self.levels, []
        for row in range(len(y) if levels.size else 0):
            if np.linalg.matrix_rank(levels[[*first, row]]) > len(first):
                first.append(row)
        contrasts = np.eye(len(y))
        contrasts[:, first] -= levels @ np.linalg.pinv(levels[first])
        contrasts = np.delete(contrasts, first, axis=0)
        w = contrasts @ (y - seen @ self.columns @ effects)
        root = np.linalg.qr((contrasts @ seen @ self.noise).T, mode="r").T
        white = np.linalg.solve(root, w)
        return -0.5 * (len(w) * np.log(2 * np.pi) + white @ white) - np.linalg.slogdet(root)[1]

    def predict(self, seen, y, wanted, effects):
        """The best predictions that are unbiased whatever the levels and the NaN effects are."""
        free = np.column_stack([self.levels, self.columns[:, np.isnan(effects)]])
        known = self.columns @ np.nan_to_num(effects)
        unbiased = wanted @ free @ np.linalg.pinv(seen @ free)
        others = null_space((seen @ free).T).T if free.size else np.eye(len(y))
        error, zero = wanted - unbiased @ seen, others @ seen
        gain = error @ self.noise @ np.linalg.pinv(zero @ self.noise)
        weights = unbiased + gain @ others
        error = wanted - weights @ seen
        return wanted @ known + weights @ (y - seen @ known), ((error @ self.noise) ** 2).sum(
            axis=1
        )

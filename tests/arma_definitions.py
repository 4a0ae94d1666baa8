"""Slow versions of the ARMA estimators, written from their definitions."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular, toeplitz
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acovf


def arma_series(ar, ma, n, seed):
    noise = np.random.default_rng(seed).normal(size=n + 300)
    return lfilter(np.r_[1, ma], np.r_[1, -np.asarray(ar, float)], noise)[300:]


def lags(x, count):
    return [np.r_[np.zeros(lag), x[:-lag]] for lag in range(1, count + 1)]


def regress(y, columns):
    """Least squares, with a zero coefficient for a column that the earlier ones span."""
    kept, coefficients = [], np.zeros(len(columns))
    for index in range(len(columns)):
        trial = np.array([columns[i] for i in (*kept, index)])
        if np.linalg.matrix_rank(trial, rtol=1e-9) > len(kept):
            kept.append(index)
    if kept:
        coefficients[kept] = np.linalg.lstsq(np.array(columns)[kept].T, y)[0]
    return coefficients, len(kept) == len(columns)


def hannan_rissanen(y, p, q, select, long_orders):
    """Shin & Lee's Section 4."""
    n = len(y)
    residuals = {k: lfilter(np.r_[1, -regress(y, lags(y, k))[0]], 1, y) for k in long_orders}
    k = min(residuals, key=lambda k: np.log(np.mean(residuals[k] ** 2)) + 2 * k / n)
    fits = []
    for i, j in [(i, j) for j in range(q + 1) for i in range(p + 1)] if select else [(p, q)]:
        found, full_rank = regress(y, lags(y, i) + lags(residuals[k], j))
        sigma2 = np.mean(lfilter(np.r_[1, -found[:i]], np.r_[1, found[i:]], y) ** 2)
        fit = {"p": i, "q": j, "long_order": k, "sigma2": sigma2, "full_rank": full_rank}
        fit["ar"] = np.pad(found[:i], (0, max(p, q) - i))
        fit["ma"] = np.pad(found[i:], (0, max(p, q) - j))
        fits.append(fit)
    return min(fits, key=lambda f: np.log(f["sigma2"]) + (f["p"] + f["q"]) * np.log(n) / n)


def covariance(fit, n):
    """The covariance matrix of n differences under a fit."""

    def side(name, sign):
        seasonal = np.atleast_1d(fit.get(f"seasonal_{name}", []))
        spread = np.zeros(len(seasonal) * int(fit["period"]) + 1)
        spread[:: int(fit["period"])] = np.r_[1, sign * seasonal]
        return np.convolve(np.r_[1, sign * np.asarray(fit[name])], spread)

    return toeplitz(arma_acovf(side("ar", -1), side("ma", 1), n, float(fit["sigma2"])))


def loglik(w, fit):
    factor, centred = cho_factor(covariance(fit, len(w))), w - float(fit["mu"])
    quadratic = centred @ cho_solve(factor, centred)
    return -0.5 * (len(w) * np.log(2 * np.pi) + quadratic) - np.log(np.diag(factor[0])).sum()


def whitened(w, fit):
    root = cholesky(covariance(fit, len(w)), lower=True)
    return solve_triangular(root, w - float(fit["mu"]), lower=True)


def best_prediction(w, fit, steps):
    """The conditional mean and covariance of the next values."""
    n, mean = len(w), float(fit["mu"])
    full = covariance(fit, n + steps)
    weights = np.linalg.solve(full[:n, :n], full[:n, n:])
    return mean + (w - mean) @ weights, full[n:, n:] - full[n:, :n] @ weights

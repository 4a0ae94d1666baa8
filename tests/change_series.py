"""Series, and slow versions of the change tests written from their definitions."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import aggstudy as ag
from aggstudy.changepoint.registry import build_test
from aggstudy.engine.bridge import map_series


def ar_series(ar, n, seed, count=None):
    """One AR series as an array, or `count` of them over ``replicate``."""
    noise = np.random.default_rng(seed).normal(size=(count or 1, n + 200))
    values = lfilter([1.0], [1.0, *(-a for a in ar)], noise)[:, 200:]
    return xr.DataArray(values, dims=("replicate", "time")) if count else values[0]


def after(x, cut):
    """1 after the first `cut` observations of `x`, and 0 until then."""
    step = np.arange(np.shape(x)[-1]) >= cut
    return xr.DataArray(step, dims="time") if isinstance(x, xr.DataArray) else step


def autoregression(x, p):
    """The lagged values and the residuals of a least-squares fit with an intercept."""
    design = np.column_stack([np.ones(len(x) - p), *(x[p - j : -j] for j in range(1, p + 1))])
    return design[:, 1:], x[p:] - design @ np.linalg.lstsq(design, x[p:])[0]


def standard_error(rate, count):
    return np.sqrt(rate * (1 - rate) / count)


def warp_rate(name, x, inputs=None, alpha=0.05, resample=None, **options):
    """The bootstrap's rejection rate over ``replicate``, from one draw for each."""
    method = build_test(name, **options).method(bootstrap="warp", seed=7, resample=resample)
    result = map_series(method, x, inputs=inputs).compute()
    critical = result.bootstrap_statistic.quantile(1 - alpha, "replicate")
    return (result.statistic > critical).where(result.status == 0).mean("replicate")


def lee_park_design(d, d_after, phi, phi_after, n, replicates, seed):
    """ARIMA(1, d, 1) with theta = 0.5, which changes half way."""
    change = ag.ModelChange(ag.ARIMA(ar=[phi_after], ma=[0.5], d=d_after))
    model = ag.ARIMA(ar=[phi], ma=[0.5], d=d)
    return ag.simulate(model, n, replicates, seed, change=change, start="zero")

"""VAR and VARMA fits of one data set, through statsmodels."""

from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import ConvergenceError, InputError, SeriesError
from aggstudy.kernels.compiled import Floats
from aggstudy.models.conversion import as_several, observations, quiet, varma_arguments
from aggstudy.models.varma import VARMA

ITERATIONS = 2000


def fit_jointly(x: Any, p: tuple[int, int], d: int, q: int, mean: bool, dim: str) -> VARMA:
    """The VARMA of the series of `x`, with the AR order that BIC chooses in the range `p`."""
    x = _stacked(x, dim)
    k = x.sizes["series"]
    # Each equation must leave k degrees of freedom, or the covariance would be singular.
    data = observations(x, dim, d + p[1] + k * (p[1] + q + 1) + mean + 1)
    w = np.diff(data.to_numpy(), d, axis=0)
    # statsmodels' search works best on series of one size.
    centre, scale = w.mean(axis=0) * mean, w.std(axis=0)
    flat = scale <= 1e-14 * np.abs(data.to_numpy()).max(axis=0)
    if flat.any() or np.linalg.matrix_rank((w - centre) / scale, rtol=1e-8) < k:
        raise SeriesError(
            "the series are singular: one is constant after differencing, or is a combination "
            "of the others, such as their total. Leave it out"
        )
    found = _estimate((w - centre) / scale, p, q, "c" if mean else "n")
    return VARMA(
        ar=[matrix * scale[:, None] / scale for matrix in found["ar"]],
        ma=[matrix * scale[:, None] / scale for matrix in found["ma"]],
        cov=found["cov"] * np.outer(scale, scale),
        d=d,
        mean=centre + scale * found["mean"],
        series=data.columns if "series" in x.coords else None,
    )


def _stacked(x: Any, dim: str) -> xr.DataArray:
    """`x` over ``series`` and `dim` alone."""
    stack = as_several(x, dim)
    if stack.sizes.get("series", 0) < 2:
        raise InputError(
            "a joint fit needs two or more series along the dimension 'series', or as the columns "
            "of a table: add them, or pass joint=False"
        )
    if others := [name for name in stack.dims if name not in ("series", dim)]:
        raise InputError(
            f"a joint fit takes one data set, and x also has the dimensions {others}: select one, "
            "or pass joint=False to fit each series alone"
        )
    return stack


def _estimate(y: Floats, orders: tuple[int, int], q: int, trend: str) -> dict[str, Any]:
    """Least squares if that gives a stationary VAR, and otherwise maximum likelihood."""
    from statsmodels.tsa.statespace.varmax import VARMAX
    from statsmodels.tsa.vector_ar.var_model import VAR

    low, p = orders
    try:
        if low < p:
            p = min(range(low, p + 1), key=lambda lags: _bic(y[orders[1] - lags :], lags, trend))
        if p + q == 0:
            return {"ar": [], "ma": [], "cov": y.T @ y / (len(y) - (trend == "c")), "mean": 0}
        if q == 0 and (results := VAR(y).fit(p, trend=trend)).is_stable():
            return varma_arguments(results)
        with quiet():
            model = VARMAX(y, order=(p, q), trend=trend)
            results = model.fit(maxiter=ITERATIONS, maxfun=10**7, disp=False, cov_type="none")
    except np.linalg.LinAlgError:
        results = None
    if results is None or not results.mle_retvals["converged"]:
        raise ConvergenceError(
            f"the VARMA({p},{q}) estimate did not converge: try lower orders, or differencing"
        )
    return varma_arguments(results)


def _bic(y: Floats, lags: int, trend: str) -> float:
    """The criterion of a VAR, less the terms that do not depend on its order."""
    from statsmodels.tsa.vector_ar.var_model import VAR

    residuals = VAR(y).fit(lags, trend=trend).resid if lags or trend == "c" else y
    n, k = residuals.shape
    return float(np.linalg.slogdet(residuals.T @ residuals)[1] + lags * k * k * np.log(n) / n)

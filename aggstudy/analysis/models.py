"""Each aggregate's two models, the implied and the direct, and a check of their residuals."""

import math
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from aggstudy.analysis.blocks import Blocks
from aggstudy.analysis.regression import Noise, Order, Regression, Structure, fit_noise, whiten
from aggstudy.estimation.likelihood import difference
from aggstudy.kernels import rows
from aggstudy.kernels.compiled import Floats
from aggstudy.models.aggregate import aggregate_models
from aggstudy.models.equation import equation
from aggstudy.models.table import LAG_DIMS

SOURCES = ("implied", "direct")
_NO_MODEL = np.full(rows.HEADER, np.nan)
_LONG_NAMES = {
    "ar": "AR coefficient",
    "ma": "MA coefficient",
    "seasonal_ar": "seasonal AR coefficient",
    "seasonal_ma": "seasonal MA coefficient",
    "d": "order of differencing",
    "seasonal_d": "order of seasonal differencing",
    "period": "blocks per season; 1 without seasonal terms",
    "sigma2": "variance of the innovations",
    "mu": "mean of the differenced noise",
    "ljung_box": "Ljung-Box statistic of the residuals",
    "ljung_box_lags": "lags in the Ljung-Box statistic",
    "ljung_box_pvalue": "p-value of uncorrelated residuals",
}


def fit_direct(
    noise: Floats, structure: Structure, blocks: Blocks, order: Order | None = None
) -> Noise | None:
    """The model fitted to the aggregates of `noise`, with the differences that they inherit."""
    period = structure.period // math.gcd(structure.period, blocks.m)
    own = replace(structure, period=period)
    if structure.moving and period == 1:
        own = replace(own, d=structure.d + 1, moving=False)
    return fit_noise(blocks.of(noise), own, order)


def model_table(
    noise: Floats, fit: Regression, aggregates: list[Blocks], direct: list[Noise | None]
) -> xr.Dataset:
    """The models over (m, source), with the variables of a fit, and their residual checks."""
    models, checks = [], []
    for blocks, own in zip(aggregates, direct, strict=True):
        implied = aggregate_models(fit.noise.row[None], blocks.weights)[0]
        # The implied coefficients were not chosen to fit this aggregate, unless it is the series.
        pair = [(implied, fit.noise.size * (blocks.m == 1))]
        pair.append((own.row, own.size) if own else (_NO_MODEL, 0))
        cycle = fit.structure.period // math.gcd(fit.structure.period, blocks.m)
        models += [row for row, _ in pair]
        checks += [ljung_box(blocks.of(noise), row, size, cycle) for row, size in pair]

    dims, shape = ("m", "source"), (len(aggregates), len(SOURCES))
    width = max(map(len, models))
    table = np.vstack([rows.widen(row[None], width) for row in models]).reshape(*shape, width)
    fields, failed = rows.unpack(table), np.isnan(table).any(axis=-1)
    fields["mu"] = fields.pop("mean")
    lags = dict.fromkeys(LAG_DIMS.values(), 1)
    for name, dim in LAG_DIMS.items():
        lags[dim] = max(lags[dim], fields[name].shape[-1])
    result = xr.Dataset(coords={dim: np.arange(1, count + 1) for dim, count in lags.items()})
    for name, values in fields.items():
        if name in LAG_DIMS:
            values = np.pad(values, [(0, 0), (0, 0), (0, lags[LAG_DIMS[name]] - values.shape[-1])])
        values = values.copy()
        values[failed] = np.nan
        result[name] = (*dims, *([LAG_DIMS[name]] if name in LAG_DIMS else [])), values
    names = ("ljung_box", "ljung_box_lags", "ljung_box_pvalue")
    for name, values in zip(names, np.transpose(checks), strict=True):
        result[name] = dims, values.reshape(shape)
    for name, text in _LONG_NAMES.items():
        result[name].attrs["long_name"] = text
    equations = np.reshape([equation(row) for row in models], shape)
    result["equation"] = dims, equations, {"long_name": "the model of the noise"}
    return result.assign_coords(source=list(SOURCES))


def ljung_box(values: Floats, row: Floats, fitted: int, cycle: int) -> tuple[float, float, float]:
    """The statistic, its lags and its p-value, for a model with so many `fitted` coefficients."""
    if np.isnan(row).any():
        return np.nan, np.nan, np.nan
    w = difference(values[:, None], *row[rows.D : rows.SIGMA2].astype(int)) - row[rows.MEAN]
    n = len(w)
    lags = max(min(max(2 * cycle, 10), n // 5), fitted + 1)
    if n < 2 * lags + 2:
        return np.nan, np.nan, np.nan
    e = whiten(w, row)[:, 0]
    e = e - e.mean()
    steps = np.arange(1, lags + 1)
    with np.errstate(invalid="ignore"):
        correlations = np.array([e[lag:] @ e[:-lag] for lag in steps]) / (e @ e)
    statistic = float(n * (n + 2) * np.sum(correlations**2 / (n - steps)))
    return statistic, lags, float(chdtrc(lags - fitted, statistic))

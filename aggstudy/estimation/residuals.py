"""A model's exact standardised residuals, for checking it against a series."""

import numpy as np
import xarray as xr

from aggstudy.estimation.likelihood import difference
from aggstudy.kernels import likelihood, rows, status
from aggstudy.kernels.compiled import Floats, floats, ints
from aggstudy.labelled.batch import Batch, Method, Output, Results
from aggstudy.labelled.bridge import map_series
from aggstudy.labelled.series import SeriesLike
from aggstudy.models.arima import ARIMA, model_table


def standardised_residuals(
    x: SeriesLike, model: ARIMA | xr.Dataset, *, dim: str = "time"
) -> xr.DataArray:
    """The exact one-step prediction errors of `x`, each over its standard deviation.

    Under the model they are uncorrelated, with unit variance. They lie on the times of `x`, and
    are NaN at the first few if the model differences, and throughout for a failed series.
    """
    method = Method(_compute, {"residual": Output("standardised residual", "path")}, 1, True)
    return map_series(method, x, dim=dim, inputs={"model": model_table(model)})["residual"]


def _compute(batch: Batch) -> Results:
    models = floats(batch.inputs["model"])
    usable = np.array([rows.is_stationary(row) for row in models])
    codes = np.where(usable, status.OK, status.BAD_MODEL).astype(np.int8)
    residuals = np.full(batch.values.shape, np.nan)
    shapes = models[:, : rows.SIGMA2]
    for shape in np.unique(shapes[usable], axis=0):
        lanes = np.flatnonzero(usable & (shapes == shape).all(axis=1))
        found = _of_one_shape(batch.values[:, lanes], models[lanes])
        residuals[len(residuals) - len(found) :, lanes] = found
        codes[lanes] = status.OK if len(found) else status.TOO_SHORT
    return {"residual": residuals.T, "status": codes}


def _of_one_shape(tile: Floats, models: Floats) -> Floats:
    *sizes, d, seasonal_d, period = models[0, : rows.SIGMA2].astype(int).tolist()
    w = difference(tile, d, seasonal_d, period)
    y = floats((w - models[:, rows.MEAN]) / np.sqrt(models[:, rows.SIGMA2]))
    points = floats(models[:, rows.HEADER : rows.HEADER + sum(sizes)])
    return likelihood.predict(y, points, ints([*sizes, period]), 0)[0]

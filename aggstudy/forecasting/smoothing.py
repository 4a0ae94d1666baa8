"""The best linear estimates of sums of a series, from whatever is seen of it.

Forecasts across gaps, filled gaps and disaggregation differ only in their targets.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.engine.observations import Observations
from aggstudy.errors import InputError
from aggstudy.kernels import rows, status
from aggstudy.kernels.compiled import Floats, floats
from aggstudy.kernels.covariance import precise_start_root
from aggstudy.kernels.extended import extend
from aggstudy.kernels.forecast import plain_start_root
from aggstudy.labelled.axes import PARAMETER
from aggstudy.labelled.batch import Batch, Results
from aggstudy.labelled.pattern import Pattern
from aggstudy.labelled.regressors import REGRESSOR
from aggstudy.models.regression_form import Design, pattern_of, triangle


def effect_inputs(
    model: Any, data: Observations, may_estimate: bool
) -> tuple[Observations, dict[str, xr.DataArray]]:
    """`data` with the regressors in the order of the model's, and the inputs for `effects_of`."""
    held = model.data_vars if isinstance(model, xr.Dataset) else {}
    inputs = {"mu_se": held["mu_se"]} if "mu_se" in held else {}
    if "beta" in held:
        beta = held["beta"] if REGRESSOR in model.dims else held["beta"].expand_dims(REGRESSOR)
        names = [str(name) for name in beta[REGRESSOR].values]
        if data.regressors is None:
            raise InputError(
                f"the fit has regressors ({', '.join(names)}): pass them as regressors=, with "
                "their past and future values"
            )
        data = replace(data, regressors=data.regressors.select(names))
        inputs["beta"] = beta.drop_vars(REGRESSOR, errors="ignore").rename({REGRESSOR: PARAMETER})
    elif data.regressors and not may_estimate:
        raise InputError(
            "the model has no coefficients for the regressors: give them to fit() too, or pass "
            "estimated_mean=True to estimate the coefficients here"
        )
    return data, inputs


def effects_of(batch: Batch, afresh: bool) -> Floats:
    """Each series' mean and regressors' coefficients under its model, with NaN for the unknown.

    With `afresh` all are unknown, but for a mean that is zero and was not estimated.
    """
    mean = batch.inputs["model"][:, rows.MEAN]
    k = batch.inputs["regressors"].shape[2] if "regressors" in batch.inputs else 0
    effects = np.full((len(mean), 1 + k), np.nan)
    if afresh:
        effects[(mean == 0) & np.isnan(batch.inputs.get("mu_se", np.nan)), 0] = 0.0
    else:
        effects[:, 0], effects[:, 1:] = mean, batch.inputs.get("beta", np.nan)
    return effects


def estimate_targets(batch: Batch, models: Floats, effects: Floats, targets: Pattern) -> Results:
    """``estimate`` and ``variance`` over (series, target), the ``effects`` used, and ``status``.

    `models` has a row for each series. So has `effects`: its mean, which replaces the model's, and
    the coefficients of ``batch.inputs["regressors"]``. Those that are NaN are estimated by
    generalised least squares, and their error counts in the variance.
    """
    count, shape = len(models), (len(models), len(targets.ends))
    out = {"estimate": np.full(shape, np.nan), "variance": np.full(shape, np.nan)}
    out |= {"effects": effects.copy(), "status": np.zeros(count, np.int8)}
    keys = np.hstack([models, np.isnan(effects)])
    edges = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1))).tolist()
    designs: dict[tuple[int, int, int], tuple[Design, tuple[Floats, Floats, Floats]]] = {}
    for low, high in pairwise([*edges, count]):
        row, run = floats(models[low]), slice(low, high)
        if not (rows.is_stationary(row) and row[rows.SIGMA2] >= 0):
            out["status"][run] = status.BAD_MODEL
            continue
        key = int(row[rows.D]), int(row[rows.SEASONAL_D]), int(row[rows.PERIOD])
        if key not in designs:
            design = Design(pattern_of(batch), *key, targets)
            designs[key] = design, design.table(batch.values, batch.inputs.get("regressors"), True)
        design, tables = designs[key]
        if design.nobs < np.isnan(effects[low]).sum() or design.pattern.length < design.lost:
            out["status"][run] = status.TOO_SHORT
        elif not design.determined:
            out["status"][run] = status.UNDETERMINED
        else:
            found = _solve(design, row, effects[run], *(table[run] for table in tables))
            for name, values in found.items():
                out[name][run] = values
    return out


def start_root(row: Floats) -> Floats:
    """A root of the covariance of what the past adds to the first steps, as precise as needed."""
    root, trusted = plain_start_root(row)
    return root if trusted else precise_start_root(*map(extend, rows.polynomials(row)[:2]))


def _solve(
    design: Design, row: Floats, effects: Floats, seen: Floats, wanted: Floats, sizes: Floats
) -> Results:
    """The results of series that share a model, and lack the same effects."""
    hidden, lacking = int(design.hidden.sum()), np.isnan(effects[0])
    free = np.concatenate([np.ones(hidden, bool), lacking, [True]])
    both = np.concatenate([seen, wanted], axis=1)
    both[..., -1:] -= both[..., ~free] @ effects[:, ~lacking, None]
    seen, wanted = np.split(both[..., free], [seen.shape[1]], axis=1)
    white, explained, variances = design.whiten(seen, row, start_root(row))
    upper, codes = triangle(white, sizes[:, free])
    inverse, left = np.linalg.inv(upper[:, :-1, :-1]), wanted - explained
    found, effects = inverse @ upper[:, :-1, -1:], effects.copy()
    effects[:, lacking] = found[:, hidden:, 0]
    variances = np.maximum(variances, 0) + ((left[..., :-1] @ inverse) ** 2).sum(axis=2)
    return {
        "estimate": (left[..., :-1] @ found)[..., 0] - left[..., -1],
        "variance": row[rows.SIGMA2] * variances,
        "effects": effects,
        "status": np.where(codes == status.COLLINEAR, codes, status.OK),
    }

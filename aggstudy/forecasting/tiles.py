"""Forecasts of a tile of series, each with its own model, by both approaches."""

import numpy as np

from aggstudy.forecasting.targets import Targets, shared_block
from aggstudy.kernels import rows, status
from aggstudy.kernels.compiled import Floats, floats, ints
from aggstudy.kernels.covariance import precise_start_root
from aggstudy.kernels.extended import extend
from aggstudy.kernels.forecast import (
    add_squares,
    combine,
    continue_series,
    plain_start_root,
    shock_variances,
)
from aggstudy.kernels.tiles import columns
from aggstudy.labelled.batch import Results
from aggstudy.models.aggregate import aggregate_models, failure
from aggstudy.models.weights import Weights

UNIT = Weights(np.ones(1))


def forecast_tile(values: Floats, models: Floats, targets: Targets | int) -> Results:
    """Model, then aggregate: ``forecast`` and ``variance`` as (series, step), and ``status``.

    `values` is a finite (time, series) tile. `models` has a row for each series, or one row for
    all. A number as `targets` asks for that many steps of the series itself.
    """
    targets = targets if isinstance(targets, Targets) else Targets.regular(UNIT, targets)
    return _forecast(floats(values), models, UNIT, targets)


def forecast_aggregated(values: Floats, models: Floats, targets: Targets) -> Results:
    """Aggregate, then model: as `forecast_tile`, from the whole blocks of `values` alone."""
    block = shared_block(targets)
    totals = past_blocks(floats(values), targets.ends[0], block.scaled)
    return _forecast(totals, models, block, Targets.regular(UNIT, len(targets.ends)))


def past_blocks(values: Floats, first_end: int, weights: Floats) -> Floats:
    """The tile of the whole blocks before the one that ends `first_end` steps ahead."""
    n, m = len(values), len(weights)
    ends = np.arange(first_end - m, m - n - 1, -m)[::-1]
    newest_first = np.repeat(weights[None, ::-1], len(ends), axis=0)
    return floats(combine(values, n, ints(ends), floats(newest_first)).T)


def failed(count: int, steps: int, code: int) -> Results:
    """The results of `count` series that all have the status `code`."""
    blank = np.full((count, steps), np.nan)
    return {"forecast": blank, "variance": blank.copy(), "status": np.full(count, code, np.int8)}


def shortest_history(models: Floats) -> Floats:
    """The observations that each row needs: those that differencing uses up, and at least one."""
    lost = models[..., rows.D] + models[..., rows.SEASONAL_D] * models[..., rows.PERIOD]
    return np.asarray(np.fmax(lost, 1))


def _start_root(row: Floats) -> Floats:
    root, trusted = plain_start_root(row)
    return root if trusted else precise_start_root(*map(extend, rows.polynomials(row)[:2]))


def _forecast(values: Floats, given: Floats, block: Weights, targets: Targets) -> Results:
    """Forecast `values`, which follow the models `given` once those are aggregated by `block`."""
    n, count = values.shape
    given = floats(np.atleast_2d(given))
    starts = np.flatnonzero(np.append(True, (given[1:] != given[:-1]).any(axis=1)))
    models = aggregate_models(given[starts], block)
    short = np.maximum(shortest_history(models), targets.history) > n
    out = failed(count, len(targets.ends), status.OK)
    edges = [*starts.tolist(), count]
    for run, row in enumerate(models):
        low, high = edges[run], edges[run + 1]
        if np.isnan(row[0]):
            out["status"][low:high] = failure(given[low])
        elif short[run]:
            out["status"][low:high] = status.TOO_SHORT
        else:
            x = continue_series(columns(values, low, high), row, _start_root(row), targets.ends[-1])
            sums, variance = combine(x, n, targets.ends, targets.weights), out["variance"][low]
            shock_variances(row, targets.ends, targets.weights, variance)
            add_squares(sums[: low - high], row[rows.SIGMA2], variance)
            out["forecast"][low:high], out["variance"][low:high] = sums[low - high :], variance
    return out

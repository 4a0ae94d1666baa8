"""Forecasts of the aggregates by both approaches, and their comparison on the data itself."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.analysis.battery import DATING, Battery
from aggstudy.analysis.changes import SHORTEST_SEGMENT
from aggstudy.analysis.models import Model
from aggstudy.analysis.results import described
from aggstudy.analysis.subject import Blocks, Subject
from aggstudy.estimation.residuals import residuals
from aggstudy.forecasting import efficiency, forecast
from aggstudy.forecasting.predict import half_width
from aggstudy.forecasting.rolling import from_origins, scores
from aggstudy.forecasting.targets import STEP_ATTRS
from aggstudy.kernels.compiled import Floats
from aggstudy.models import ARIMA
from aggstudy.segmentation.history import Change
from aggstudy.segmentation.moves import power_of_swings
from aggstudy.segmentation.seasons import waves

APPROACHES = ["disaggregate", "aggregate"]
_MOST_ORIGINS, _MOST_CHANGES = 100, 20
# Seasons are fixed in a series that is too short for them to move, or so long that fits are slow.
_FEWEST_CYCLES, _LONG = 2.5, 1500


@dataclass(frozen=True)
class Outlook:
    """The models whose forecasts are averaged, the automatic one first.

    Their variances are multiplied by `factor`. For the `recent` changes, those of a random walk
    with steps of variance `doubt` are added.
    """

    models: list[Model]
    recent: list[Change]
    doubt: float
    factor: float


def outlook_of(subject: Subject, battery: Battery, changes: list[Change], ahead: int) -> Outlook:
    """The models, with the long cycles and the firm or recent changes in the mean as regressors."""
    settings, history, x = battery.settings, battery.history, subject.x.to_numpy()
    young = min(10, len(x) // 4)
    n, period, t = len(x), battery.period, np.arange(1.0, len(x) + ahead + 1)
    usual = _FEWEST_CYCLES * period <= n <= _LONG
    fixed = settings.seasonal == "fixed" or (settings.seasonal == "auto" and not usual)
    seasons = tuple(cycle for cycle in history.seasons if fixed or cycle[0] != period)
    columns, recent, doubt = [waves(seasons, subject.slots(ahead))], [], 0.0
    for change in [c for c in changes if c.kind in DATING and c.source != "turn"][-_MOST_CHANGES:]:
        column, age, mature = np.maximum(t - change.cut, 0), n - change.cut, max(2 * period, young)
        if change.kind == "level":
            column, mature = np.minimum(column / change.width, 1), mature // 2
        if age < mature:
            recent.append(change)
            moved = (change.after - change.before) * column[n - 1]
            moved = x[-1] * -np.expm1(-moved) if history.logs else moved
            # The whole move lies two standard deviations out when as long again has passed.
            doubt += (1 - age / mature) * moved**2 / (4 * age)
            kept = np.diff(column[n - 1 :]) * (age / (age + mature)) ** (t[n:] - n)
            column[n:] = column[n - 1] + kept.cumsum()
        if age < mature or change.source != "pieces" or history.clear.any():
            columns.append(column[:, None])
    shape = (1 if settings.seasonal == "moving" else 0 if fixed else None), 1 if fixed else period
    models = [Model.chosen(x, np.hstack(columns), settings.d, shape, settings.trend)]
    free = settings.d is None and settings.trend is None and shape[0] is None
    if free and period in (4, 12):
        # Without seasons, the airline model would only add a pattern of noise to a drift.
        seasonal = (0, 1, 1, period) if history.seasons else None
        plain = Model.tried(x, np.hstack(columns), (0, 1, 1), seasonal, mean=not seasonal)
        models += [plain] if plain else []

    squares = residuals(subject.values - models[0].fixed[:n], models[0].row) ** 2
    cut = max((change.cut for change in changes if change.kind == "variance"), default=0)
    # The errors of the estimates do not shrink with the level, so that at most halves an interval.
    growth = history.swing[-1] / history.swing[-len(squares) :]
    latest = squares * np.maximum(growth ** power_of_swings(squares, 1 / growth), 0.5) ** 2
    latest = latest[cut - n :] if n - cut >= SHORTEST_SEGMENT else latest
    return Outlook(models, recent, doubt, float(latest.mean() / squares.mean()))


def forecast_table(
    subject: Subject,
    outlook: Outlook,
    aggregates: list[Blocks],
    direct: list[Model | None],
    horizon: int,
    level: float,
) -> xr.Dataset:
    """The blocks that cover `horizon` observations."""
    model, x = outlook.models[0], subject.x
    point, variance = np.full((2, len(aggregates), 2, horizon), np.nan)
    ratios, ends = np.full((2, len(aggregates), horizon), np.nan)
    for i, (blocks, own) in enumerate(zip(aggregates, direct, strict=True)):
        steps = -(-horizon // blocks.m)
        shape: dict[str, Any] = {
            "steps": steps,
            "m": blocks.m,
            "how": blocks.how,
            "align": blocks.align,
        }
        points, variances = np.swapaxes([one.ahead(x, **shape) for one in outlook.models], 0, 1)
        found = np.stack([[points.mean(axis=0), variances.mean(axis=0)]] * 2)
        if blocks.m > 1:
            noise = blocks.of(subject.values - model.fixed[: len(x)])
            found[1] = own.ahead(noise, steps=steps) if own else np.nan
            found[1, 0] += blocks.of(model.fixed)[len(noise) :][:steps]
        point[i, :, :steps], variance[i, :, :steps] = found[:, 0], outlook.factor * found[:, 1]
        variance[i, : 1 + (blocks.m == 1), :steps] += points.var(axis=0)
        if outlook.doubt:
            walk = forecast(x.fillna(0), ARIMA(d=1, sigma2=outlook.doubt), **shape)
            variance[i, :, :steps] += walk["variance"].to_numpy()
        ratios[i, :steps] = efficiency(model.noise, blocks.m, steps, blocks.how)["efficiency"]
        ends[i, :steps] = blocks.ends[-1] + blocks.m * np.arange(1, steps + 1)
    half, dims = half_width(level) * np.sqrt(variance), ("m", "approach", "step")
    return described(
        forecast=(dims, subject.in_units(point), "forecast"),
        forecast_lower=(dims, subject.in_units(point - half), "lower end of its interval"),
        forecast_upper=(dims, subject.in_units(point + half), "upper end of its interval"),
        forecast_variance=(dims, variance, "error variance, of the logs if they were taken"),
        forecast_time=(("m", "step"), subject.last_of(ends), "last time of the block"),
        efficiency=(("m", "step"), ratios, "efficiency of aggregating first"),
    ).assign_coords(approach=APPROACHES, step=("step", np.arange(1, horizon + 1), STEP_ATTRS))


def rolling_table(
    values: Floats, model: Model, aggregates: list[Blocks], direct: list[Model | None], level: float
) -> xr.Dataset:
    """Both approaches one block ahead, from the latest block ends in the series' last third.

    The orders and the dates of changes are those of the whole series. Every coefficient is
    estimated anew at a few points, from the observations before them alone.
    """
    n, records = len(values), [[np.empty((2, 2, 0))] for _ in aggregates]
    for start, stop in pairwise(np.linspace(n - n // 3, n, 7 if n <= _LONG else 3).astype(int)):
        if not (fine := model.again(values[:start])):
            continue
        noise = values - fine.fixed[:n]
        for blocks, whole, own in zip(aggregates, direct, records, strict=True):
            counts = np.arange(1, len(blocks.ends))[-_MOST_ORIGINS:]
            counts = counts[(start <= blocks.ends[counts - 1]) & (blocks.ends[counts - 1] < stop)]
            if not (whole and len(counts)):
                continue
            if coarse := whole.again(blocks.of(noise[:start])) if blocks.m > 1 else fine:
                first = from_origins(
                    noise, fine.noise, blocks.ends[counts - 1], blocks.m, blocks.how
                )
                found = np.stack(
                    [first, from_origins(blocks.of(noise), coarse.noise, counts, 1, "sum")], 1
                )
                found[0] -= blocks.of(noise)[counts]
                own.append(found[..., np.isfinite(found).all(axis=(0, 1))])
    joined, both = [np.concatenate(own, axis=-1) for own in records], ("m", "approach")
    rmse, coverage, pvalue = zip(*(scores(own[0], own[1], level) for own in joined), strict=True)
    return described(
        rolling_origins=("m", [own.shape[-1] for own in joined], "forecasts compared"),
        rolling_rmse=(both, list(rmse), "root mean squared error, one block ahead"),
        rolling_coverage=(both, list(coverage), "share of the intervals that held the outcome"),
        rolling_pvalue=("m", list(pvalue), "Diebold-Mariano p-value of equal accuracy"),
    )

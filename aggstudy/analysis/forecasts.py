"""Forecasts of the aggregates by both approaches, and their comparison on the data itself."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy.special import stdtr

from aggstudy.analysis.blocks import Blocks
from aggstudy.analysis.models import fit_direct
from aggstudy.analysis.regression import LONG, Noise, Regression, fit_regression
from aggstudy.analysis.subject import Subject
from aggstudy.errors import SeriesError
from aggstudy.forecasting.comparison import exact_variances, variance_ratio
from aggstudy.forecasting.predict import half_width
from aggstudy.forecasting.targets import STEP_ATTRS, Targets
from aggstudy.forecasting.tiles import forecast_tile
from aggstudy.kernels.compiled import Floats

APPROACHES = ("disaggregate", "aggregate")
_MOST_ORIGINS = 100
# The observations after a change that it takes to estimate its size.
_SEEN = 2


@dataclass(frozen=True)
class Forecaster:
    """The two models of one aggregate, and the `fixed` part of the series, future included."""

    blocks: Blocks
    fixed: Floats
    fine: Noise
    direct: Noise | None

    def __call__(self, values: Floats, steps: int) -> Floats:
        """The next blocks' forecasts and error variances, over (moment, approach, step)."""
        blocks, noise = self.blocks, values - self.fixed[: len(values)]
        count, seen = divmod(len(values) - blocks.skipped, blocks.m)
        targets = Targets.regular(blocks.weights, steps, seen)
        parts = [forecast_tile(noise[:, None], self.fine.row, targets)]
        if self.direct:
            parts.append(forecast_tile(blocks.of(noise)[:, None], self.direct.row, steps))
        found = np.full((2, len(APPROACHES), steps), np.nan)
        for k, part in enumerate(parts):
            found[:, k] = part["forecast"][0], part["variance"][0]
        found[0] += blocks.of(self.fixed)[count : count + steps]
        return found


def forecast_table(
    subject: Subject,
    fit: Regression,
    aggregates: list[Blocks],
    direct: list[Noise | None],
    horizon: int,
    level: float,
    inflation: float,
) -> xr.Dataset:
    """The blocks that cover `horizon` observations. `inflation` multiplies the variances."""
    fixed = fit.fixed(subject.slots(horizon + aggregates[-1].m))
    found = np.full((2, len(aggregates), len(APPROACHES), horizon), np.nan)
    efficiency, ends = np.full((2, len(aggregates), horizon), np.nan)
    for i, blocks in enumerate(aggregates):
        steps = -(-horizon // blocks.m)
        forecaster = Forecaster(blocks, fixed, fit.noise, direct[i])
        found[:, i, :, :steps] = forecaster(subject.values, steps)
        variances = exact_variances(fit.noise.row, blocks.weights, steps)
        efficiency[i, :steps] = variance_ratio(*variances[:2])
        ends[i, :steps] = blocks.ends[-1] + blocks.m * np.arange(1, steps + 1)
    point, variance = found[0], inflation * found[1]
    half, dims = half_width(level) * np.sqrt(variance), ("m", "approach", "step")
    variables = {
        "forecast": (dims, subject.in_units(point), "forecast"),
        "forecast_lower": (dims, subject.in_units(point - half), "lower end of its interval"),
        "forecast_upper": (dims, subject.in_units(point + half), "upper end of its interval"),
        "forecast_variance": (dims, variance, "error variance, of the logs if they were taken"),
        "forecast_time": (("m", "step"), subject.last_of(ends), "last time of the block"),
        "efficiency": (("m", "step"), efficiency, "efficiency of aggregating first"),
    }
    return xr.Dataset(
        {name: (over, data, {"long_name": text}) for name, (over, data, text) in variables.items()},
        {"approach": list(APPROACHES), "step": ("step", np.arange(1, horizon + 1), STEP_ATTRS)},
    )


def rolling_table(
    subject: Subject,
    fit: Regression,
    aggregates: list[Blocks],
    direct: list[Noise | None],
    level: float,
) -> xr.Dataset:
    """Both approaches one block ahead, from the latest block ends in the series' last third.

    The orders and the dates of changes are those of the whole series. Every coefficient is
    estimated anew at a few points, from the observations before them alone.
    """
    values, slots, n = subject.values, subject.slots(), len(subject.values)
    refits = np.linspace(n - n // 3, n, 7 if n <= LONG else 3).astype(int).tolist()
    errors: list[list[Floats]] = [[] for _ in aggregates]
    for start, stop in pairwise(refits):
        known = replace(
            fit.structure,
            shifts=tuple(cut for cut in fit.structure.shifts if cut <= start - _SEEN),
            bends=tuple(cut for cut in fit.structure.bends if cut <= start - _SEEN),
        )
        try:
            early = fit_regression(values[:start], slots[:start], known, fit.noise.order)
        except SeriesError:
            continue
        fixed = early.fixed(slots)
        for blocks, whole, own in zip(aggregates, direct, errors, strict=True):
            origins = blocks.ends[:-1][-_MOST_ORIGINS:]
            origins = origins[(start <= origins) & (origins < stop)]
            if whole is None or not len(origins):
                continue
            coarse: Noise | None = early.noise
            if blocks.m > 1:
                coarse = fit_direct((values - fixed)[:start], known, blocks, whole.order)
            forecaster, actual = Forecaster(blocks, fixed, early.noise, coarse), blocks.of(values)
            for origin in origins:
                point, variance = forecaster(values[:origin], 1)[..., 0]
                error = actual[(origin - blocks.skipped) // blocks.m] - point
                if np.isfinite(error).all():
                    own.append(np.array([error, half_width(level) * np.sqrt(variance)]))
    rmse, coverage, pvalue = zip(*map(_scores, errors), strict=True)
    both = ("m", "approach")
    variables = {
        "rolling_origins": ("m", list(map(len, errors)), "forecasts compared"),
        "rolling_rmse": (both, list(rmse), "root mean squared error, one block ahead"),
        "rolling_coverage": (both, list(coverage), "share of the intervals that held the outcome"),
        "rolling_pvalue": ("m", list(pvalue), "Diebold-Mariano p-value of equal accuracy"),
    }
    return xr.Dataset(
        {name: (over, data, {"long_name": text}) for name, (over, data, text) in variables.items()}
    )


def _scores(records: list[Floats]) -> tuple[Floats, Floats, float]:
    """The RMSE and coverage of each approach, and the p-value of equal squared errors."""
    if not records:
        return np.full(2, np.nan), np.full(2, np.nan), np.nan
    errors, halves = np.moveaxis(np.array(records), 1, 0)
    loss, count, pvalue = np.diff(errors**2)[:, 0], len(errors), np.nan
    if count > 2 and loss.std() > 1e-9 * np.mean(errors**2):
        ratio = loss.mean() / loss.std(ddof=1) * np.sqrt(count)
        pvalue = float(2 * stdtr(count - 1, -abs(ratio)))
    return np.sqrt(np.mean(errors**2, axis=0)), np.mean(np.abs(errors) <= halves, axis=0), pvalue

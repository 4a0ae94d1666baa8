"""Stage 3: exact Gaussian maximum likelihood for a tile of series."""

import math
from dataclasses import dataclass

import numpy as np

from aggstudy.errors import InputError
from aggstudy.estimation.regression import (
    LongOrder,
    arma_outputs,
    inside,
    lag_width,
    padded,
    settle,
)
from aggstudy.estimation.starts import starting_points
from aggstudy.kernels import hannan_rissanen as stages
from aggstudy.kernels import likelihood, rows, status
from aggstudy.kernels.compiled import Bools, Floats, floats, ints
from aggstudy.kernels.maximise import Problem
from aggstudy.labelled.batch import Batch, Method, Output, Results

# A Newton step evaluates the likelihood at a number of points that grows as the square of this.
MOST_COEFFICIENTS = 32
# Differences below this share of a series' size are its rounding errors.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class MaximumLikelihood:
    """The estimator with its options settled.

    Attributes
    ----------
    p, q
        The lowest and highest order. Between them, stage 2 selects for each series.
    restarts
        Whether to search from other points besides stage 2's estimate.
    errors
        Whether to give standard errors.
    """

    p: tuple[int, int]
    q: tuple[int, int]
    d: int = 0
    seasonal_p: int = 0
    seasonal_d: int = 0
    seasonal_q: int = 0
    period: int = 1
    mean: bool = True
    restarts: bool = True
    errors: bool = True
    long_order: LongOrder = (0, None)

    def __post_init__(self) -> None:
        if self.size > MOST_COEFFICIENTS:
            raise InputError(
                f"the orders allow {self.size} coefficients, and maximum likelihood takes at most "
                f"{MOST_COEFFICIENTS}: lower them, use seasonal terms, or use hannan_rissanen()"
            )

    @property
    def size(self) -> int:
        """The most ARMA coefficients that a fit can have."""
        return self.p[1] + self.q[1] + self.seasonal_p + self.seasonal_q

    @property
    def min_length(self) -> int:
        """More differences than parameters, and more than the longest seasonal lag."""
        span = max(self.seasonal_p, self.seasonal_q) * self.period
        needs = (self.size + self.mean + 1, span, (self.long_order[1] or self.long_order[0]) + 1)
        return self.d + self.seasonal_d * self.period + max(needs) + 1

    def outputs(self) -> dict[str, Output]:
        """The variables of a fit."""
        outputs = arma_outputs(lag_width(self.p[1], self.q[1]))
        if seasons := max(self.seasonal_p, self.seasonal_q):
            over = {"seasonal_lag": np.arange(1, seasons + 1)}
            for name in ("ar", "ma"):
                title = f"seasonal {outputs[name].long_name}"
                outputs[f"seasonal_{name}"] = Output(title, dims=over)
        for name in (*rows.PARTS, "mu", "sigma2") if self.errors else ():
            if name in outputs:
                title = f"standard error of the {outputs[name].long_name}"
                outputs[f"{name}_se"] = Output(title, dims=outputs[name].dims)
        return outputs | {
            "d": Output("order of differencing"),
            "seasonal_d": Output("order of seasonal differencing"),
            "period": Output("observations per season; 1 without seasons"),
            "loglik": Output("exact Gaussian log-likelihood of the differenced series"),
            "aic": Output("Akaike's information criterion"),
            "bic": Output("Bayesian information criterion"),
            "nobs": Output("observations after differencing"),
        }

    def method(self) -> Method:
        """The estimator as a method on batches."""
        return Method(self._compute, self.outputs(), self.min_length)

    def _compute(self, batch: Batch) -> Results:
        w = difference(batch.values, self.d, self.seasonal_d, self.period)
        y, centre, scale = stages.standardise(w, self.mean)
        n, count = y.shape
        e = stages.long_autoregression(y, *settle(self.long_order, n))[0]
        chosen = stages.best_regression(y, e, *self.p, *self.q)[2]
        results = {name: output.blank(count, n) for name, output in self.outputs().items()}
        codes = np.full(count, status.SINGULAR, np.int8)
        varies = scale > _ROUNDING * np.abs(batch.values).max(axis=0) * (n < len(batch.values))
        for p, q in sorted(set(zip(*chosen[:2, varies].tolist(), strict=True))):
            lanes = np.flatnonzero(varies & (chosen[0] == p) & (chosen[1] == q))
            found, converged = self._estimate(floats(y[:, lanes]), floats(e[:, lanes]), p, q)
            codes[lanes] = np.where(converged, status.OK, status.NOT_CONVERGED)
            for name, values in found.items():
                results[name][lanes] = values
        with np.errstate(all="ignore"):
            self._finish(results, centre, scale, n)
        usable = np.isfinite(results["sigma2"]) & (results["sigma2"] > np.finfo(float).tiny)
        codes[(codes == status.OK) & ~usable] = status.SINGULAR
        return {**results, "status": codes}

    def _estimate(self, y: Floats, e: Floats, p: int, q: int) -> tuple[Results, Bools]:
        """The fits of one order to standardised series, and whether they converged."""
        sizes = (p, q, self.seasonal_p, self.seasonal_q)
        orders, every = ints([*sizes, self.period]), np.arange(y.shape[1])
        problem = Problem(y, orders, self.mean)
        angles, converged = problem.maximise(starting_points(y, e, sizes, self.restarts))
        points = problem.coefficients(angles)
        at_best = likelihood.evaluate(y, every, points, orders, self.mean)
        found = {
            **self._parts(points, sizes, "", 0.0),
            "mu": at_best[likelihood.MEAN],
            "sigma2": at_best[likelihood.VARIANCE],
            "loglik": -at_best[likelihood.COST],
            "p": np.full(len(every), p),
            "q": np.full(len(every), q),
        }
        for name, sign, side in (("stationary", -1, "ar"), ("invertible", 1, "ma")):
            parts = [found[part] for part in (side, f"seasonal_{side}") if part in found]
            found[name] = np.all([inside(sign * part) for part in parts], axis=0)
        if self.errors:
            errors = problem.standard_errors(angles)
            found |= self._parts(errors, sizes, "_se", np.nan)
            found["mu_se"] = errors[:, -1] if self.mean else np.full(len(every), np.nan)
        return found, converged & found["stationary"] & found["invertible"]

    def _parts(self, points: Floats, sizes: tuple[int, ...], suffix: str, fill: float) -> Results:
        """The columns of `points` as the variables ``ar``, ``ma`` and their seasonal kin."""
        lags, seasons = lag_width(self.p[1], self.q[1]), max(self.seasonal_p, self.seasonal_q)
        widths = (lags, lags, seasons, seasons) if seasons else (lags, lags)
        parts = np.split(points, np.cumsum(sizes), axis=1)
        return {
            name + suffix: padded(part, width, fill)
            for name, part, width in zip(rows.PARTS, parts, widths, strict=False)
        }

    def _finish(self, results: Results, centre: Floats, scale: Floats, n: int) -> None:
        """Return to the units of the series, and add the criteria and the fixed orders."""
        results["mu"] = centre + scale * results["mu"]
        results["sigma2"] = results["sigma2"] * scale * scale
        results["loglik"] -= n * (np.log(scale) + 0.5 * (1 + math.log(2 * math.pi)))
        if self.errors:
            results["mu_se"] *= scale
            results["sigma2_se"] = results["sigma2"] * math.sqrt(2 / n)
        count = results["p"] + results["q"] + self.seasonal_p + self.seasonal_q + self.mean + 1
        results["aic"] = 2 * count - 2 * results["loglik"]
        results["bic"] = math.log(n) * count - 2 * results["loglik"]
        fixed = {"d": self.d, "seasonal_d": self.seasonal_d, "period": self.period, "nobs": n}
        for name, value in fixed.items():
            results[name][:] = value


def difference(tile: Floats, d: int, seasonal_d: int, period: int) -> Floats:
    """The differenced series of a tile."""
    for lag in [1] * d + [period] * seasonal_d:
        tile = tile[lag:] - tile[:-lag]
    return tile

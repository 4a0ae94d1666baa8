"""Tests for a change in the mean (Lee & Wei)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from aggstudy.changepoint import laws
from aggstudy.changepoint.autoregression import best_step, fit_autoregression, selected_step
from aggstudy.changepoint.base import AutoregressiveTest, ChangeTest
from aggstudy.changepoint.bootstrap import NullStatistics
from aggstudy.changepoint.sieve import Sieve, SieveFitter, fit_sieve
from aggstudy.errors import InputError
from aggstudy.kernels import mean_change, rows, status
from aggstudy.kernels.autoregression import standardise
from aggstudy.kernels.compiled import Array, Floats, Ints, floats, ints
from aggstudy.kernels.random import Streams
from aggstudy.kernels.simulate import simulate_tile
from aggstudy.labelled import checks
from aggstudy.labelled.axes import as_parameter
from aggstudy.labelled.batch import Batch, Output, Results
from aggstudy.labelled.series import SeriesLike
from aggstudy.models.arima import ARIMA, model_table

SCALES = ("self", "lee-wei", "hac")
_MAGNITUDE = Output("estimated shift in the mean")


class _MeanTest(ChangeTest):
    null = "the mean is constant"
    alternative = "the mean shifts once, at an unknown time"


@dataclass(frozen=True)
class KnownLR(_MeanTest):
    """The likelihood ratio test, given the rows of the models in ``inputs["model"]``.

    If `centred`, each series is first moved to its model's mean.
    """

    centred: bool = False
    title = "likelihood ratio"

    @property
    def min_length(self) -> int:
        return 2

    @property
    def extras(self) -> Mapping[str, Output]:
        return {"magnitude": _MAGNITUDE}

    def statistics(self, batch: Batch, path: Floats) -> Results:
        values, models = batch.values, floats(batch.inputs["model"])
        if self.centred:
            values = values - standardise(values)[1] + models[:, rows.MEAN]
        found = mean_change.known_lr(values, models, path)
        results = {"statistic": found[0], "location": found[1], "magnitude": found[2]}
        if not (found[0] >= 0).all():
            faults = [np.isnan(found[1]), found[0] < 0]
            results["status"] = np.select(faults, [status.BAD_MODEL, status.TOO_SHORT]).astype("i1")
        return results

    def on_segments(self) -> ChangeTest:
        return KnownLR(centred=True)  # after a first shift, the mean is no longer known

    @property
    def bootstrap_min_length(self) -> int:
        return self.min_length

    def null_statistics(
        self, batch: Batch, margin: int = 0, fitter: SieveFitter = fit_sieve
    ) -> NullStatistics:
        n, models = len(batch.values), batch.inputs["model"]

        def drawn(series: Ints, streams: Streams) -> Floats:
            own = floats(models[series])
            return self.statistic_of(
                Batch(_gaussian_series(own, n, streams), series, {"model": own}), margin
            )

        return drawn


def _gaussian_series(models: Floats, n: int, streams: Streams) -> Floats:
    """One series from each row of `models`, started in its stationary distribution."""
    runs, low = [], 0
    while low < len(models):
        high = rows.run_end(models, low)
        finite = rows.is_finite(models[low])
        runs.append((low, high, max(map(len, rows.polynomials(models[low])[:2])) if finite else 1))
        low = high
    # The start is drawn last, so that a lane's series does not depend on the others' orders.
    noise = streams.normal(n)
    start = streams.normal(max(size for _, _, size in runs))
    values = np.empty_like(noise)
    for low, high, _ in runs:
        shocks, past = floats(noise[:, low:high]), floats(start[:, low:high])
        values[:, low:high] = simulate_tile(shocks, past, 0, models[low : low + 1], ints([n]))
    return values


@dataclass(frozen=True)
class EstimatedLR(_MeanTest, AutoregressiveTest):
    """The likelihood ratio test in an autoregression that is fitted under each hypothesis."""

    title = "likelihood ratio (estimated model)"

    @property
    def cost(self) -> float:
        return 35.0 + self.fitting_cost + 5 * (self.p or 1)

    @property
    def extras(self) -> Mapping[str, Output]:
        return {"magnitude": _MAGNITUDE, **super().extras}

    def statistics(self, batch: Batch, path: Floats) -> Results:
        z, _, scale = standardise(batch.values)
        if self.p is None:
            step, orders = selected_step(z, path)
        else:
            null = fit_autoregression(z, self.p)
            step, orders = best_step(null, path), null.orders
        return {
            "statistic": np.sqrt(step.ratio),
            "location": step.where,
            "magnitude": step.size * scale,
            "p": orders,
        }


@dataclass(frozen=True)
class Cusum(_MeanTest):
    """The CUSUM test. The scale ``"known"`` takes its values from ``inputs["scale"]``."""

    scale: str = "self"
    title = "CUSUM"

    def statistics(self, batch: Batch, path: Floats) -> Results:
        if self.scale in ("self", "lee-wei"):
            found = mean_change.self_normalised(batch.values, int(self.scale == "lee-wei"), path)
        else:
            sums = mean_change.partial_sums(batch.values)
            scale = (
                mean_change.bartlett_scale(sums) if self.scale == "hac" else batch.inputs["scale"]
            )
            found = mean_change.scaled_cusum(sums, floats(scale), path)
        return {"statistic": found[0], "location": found[1]}

    def tail(self, results: Results) -> Floats:
        law = laws.self_normalised_tail if self.scale in ("self", "lee-wei") else laws.bridge_tail
        return law(results["statistic"])

    def null_inputs(self, batch: Batch, sieve: Sieve) -> Mapping[str, Array]:
        # A known scale is the true one, so the draws are measured against their own true scale.
        return {"scale": sieve.long_run_deviation()} if self.scale == "known" else {}


# A test, and the inputs that it reads.
Prepared = tuple[ChangeTest, dict[str, xr.DataArray]]


def prepare_lr(model: ARIMA | xr.Dataset | None = None, p: int | None = None) -> Prepared:
    """The test that these options of `lr_test` ask for."""
    if model is None:
        return EstimatedLR(p), {}
    if p is not None:
        raise InputError(f"p = {p!r} is the order of an estimated model: give either model or p")
    return KnownLR(), {"model": model_table(model)}


def prepare_cusum(scale: str | float | xr.DataArray = "self") -> Prepared:
    """The test that this option of `cusum_test` asks for."""
    if isinstance(scale, str):
        return Cusum(checks.choice("scale", scale, SCALES)), {}
    known = as_parameter("scale", scale)
    checks.require("scale", known.values, known.values > 0, "a positive standard deviation")
    return Cusum("known"), {"scale": known}


def lr_test(
    x: SeriesLike,
    model: ARIMA | xr.Dataset | None = None,
    *,
    p: int | None = None,
    bootstrap: int | None = None,
    seed: int | None = None,
    path: bool = False,
    dim: str = "time",
) -> xr.Dataset:
    """Likelihood ratio test for one shift in the mean of an ARIMA series.

    With a `model`, the statistic is the largest absolute t-ratio of a step, regressed in the
    model's residuals, as in (4.1) of Lee & Wei. Values before the sample are taken as the model's
    mean. With none, an autoregression and its mean are fitted with and without the best step, and
    the statistic is ``sqrt(N log(RSS without / RSS with))``, which is on the same scale. Neither
    has a limit law: pass `bootstrap` for a p-value.

    Parameters
    ----------
    x : DataArray, Series, list or 1-D array
    model : ARIMA or fit, optional
        The model of `x`, mean included. For aggregates, pass ``model.aggregate(m)``. It is
        taken as known, so for a model fitted to `x` itself, leave it out.
    p : int, optional
        The AR order when there is no `model`. By default BIC selects it, from 1 upwards.
    bootstrap : int, optional
        The number of draws for a p-value: Gaussian series from `model`, or else from an AR sieve.
    seed : int, optional
        The seed of the draws; 0 by default.
    path : bool
        Keep the statistic over time.
    dim : str
        The time dimension.

    Returns
    -------
    Dataset
        ``statistic``, ``location``, ``magnitude`` (in the units of `x`) and ``status``; ``p``
        when the model is estimated; and with a bootstrap ``pvalue`` and ``bootstrap_failed``, the
        number of draws that gave no statistic.

    Examples
    --------
    >>> import aggstudy as ag
    >>> result = ag.lr_test([0.1, -0.1, 0.0, 3.1, 2.9], model=ag.ARIMA())
    >>> float(result.location), round(float(result.magnitude), 6)
    (3.0, 3.0)
    >>> result = ag.lr_test(ag.datasets.nile(), bootstrap=999)
    >>> int(result.location.dt.year), bool(result.pvalue < 0.01)
    (1898, True)
    """
    test, inputs = prepare_lr(model, p)
    return test.run(x, inputs=inputs, bootstrap=bootstrap, seed=seed, path=path, dim=dim)


def cusum_test(
    x: SeriesLike,
    scale: str | float | xr.DataArray = "self",
    *,
    bootstrap: int | None = None,
    seed: int | None = None,
    path: bool = False,
    dim: str = "time",
) -> xr.Dataset:
    """CUSUM test for one shift in the mean.

    With ``S(k)`` the sum of the first k centred values, the statistic is the largest ``|S(k)|``
    over a scale, and ``location`` is where that is reached.

    Parameters
    ----------
    x : DataArray, Series, list or 1-D array
    scale : {"self", "lee-wei", "hac"}, float or DataArray
        ``"self"`` is Shao & Zhang's (2010) self-normaliser, which needs no bandwidth; the
        statistic is the root of theirs. ``"lee-wei"`` is the variant behind Lee & Wei's Table 5.2,
        with the numerator one step behind. ``"hac"`` estimates the long-run standard deviation
        with Bartlett weights and Andrews' bandwidth. A number is that standard deviation, known.
    bootstrap : int, optional
        Take the p-value from this many AR-sieve draws, not from the limit law.
    seed : int, optional
        The seed of the draws; 0 by default.
    path : bool
        Keep the statistic over time.
    dim : str
        The time dimension.

    Returns
    -------
    Dataset
        ``statistic``, ``location``, ``pvalue`` and ``status``; with a bootstrap also
        ``bootstrap_failed``, the number of draws that gave no statistic.

    Examples
    --------
    >>> import aggstudy as ag
    >>> round(float(ag.cusum_test(ag.datasets.nile()).statistic), 3)
    15.111
    """
    test, inputs = prepare_cusum(scale)
    return test.run(x, inputs=inputs, bootstrap=bootstrap, seed=seed, path=path, dim=dim)

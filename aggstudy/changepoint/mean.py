"""Tests for a change in the mean (Lee & Wei)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from aggstudy.changepoint import laws
from aggstudy.changepoint.base import ChangeTest
from aggstudy.kernels import mean_change, status
from aggstudy.kernels.compiled import Floats, floats
from aggstudy.labelled import checks
from aggstudy.labelled.axes import as_parameter
from aggstudy.labelled.batch import Batch, Output, Results
from aggstudy.labelled.series import SeriesLike
from aggstudy.models.arima import ARIMA, model_table

SCALES = ("self", "lee-wei", "hac")


class _MeanTest(ChangeTest):
    null = "the mean is constant"
    alternative = "the mean shifts once, at an unknown time"


@dataclass(frozen=True)
class KnownLR(_MeanTest):
    """The likelihood ratio test, given the rows of the models in ``inputs["model"]``."""

    title = "likelihood ratio"

    @property
    def min_length(self) -> int:
        return 2

    @property
    def extras(self) -> Mapping[str, Output]:
        return {"magnitude": Output("estimated shift in the mean")}

    def statistics(self, batch: Batch, path: Floats) -> Results:
        found = mean_change.known_lr(batch.values, floats(batch.inputs["model"]), path)
        results = {"statistic": found[0], "location": found[1], "magnitude": found[2]}
        if not (found[0] >= 0).all():
            faults = [np.isnan(found[1]), found[0] < 0]
            results["status"] = np.select(faults, [status.BAD_MODEL, status.TOO_SHORT]).astype("i1")
        return results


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


def lr_test(
    x: SeriesLike, model: ARIMA | xr.Dataset, *, path: bool = False, dim: str = "time"
) -> xr.Dataset:
    """Likelihood ratio test for one shift in the mean of an ARIMA series.

    The statistic is the largest absolute t-ratio of a step, regressed in the model's residuals,
    as in (4.1) of Lee & Wei. Values before the sample are taken as the model's mean. It has no
    limit law: take critical values from a simulation.

    Parameters
    ----------
    x : DataArray, Series, list or 1-D array
    model : ARIMA or fit
        The model of `x`, mean included. For aggregates, pass ``model.aggregate(m)``.
    path : bool
        Keep the statistic over time.
    dim : str
        The time dimension.

    Returns
    -------
    Dataset
        ``statistic``, ``location``, ``magnitude`` (in the units of `x`) and ``status``.

    Examples
    --------
    >>> import aggstudy as ag
    >>> result = ag.lr_test([0.1, -0.1, 0.0, 3.1, 2.9], model=ag.ARIMA())
    >>> float(result.location), float(result.magnitude)
    (3.0, 3.0)
    """
    return KnownLR().run(x, path=path, dim=dim, inputs={"model": model_table(model)})


def cusum_test(
    x: SeriesLike,
    scale: str | float | xr.DataArray = "self",
    *,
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
    path : bool
        Keep the statistic over time.
    dim : str
        The time dimension.

    Returns
    -------
    Dataset
        ``statistic``, ``location``, ``pvalue`` and ``status``.

    Examples
    --------
    >>> import aggstudy as ag
    >>> round(float(ag.cusum_test(ag.datasets.nile()).statistic), 3)
    15.111
    """
    if isinstance(scale, str):
        return Cusum(checks.choice("scale", scale, SCALES)).run(x, path=path, dim=dim)
    known = as_parameter("scale", scale)
    checks.require("scale", known.values, known.values > 0, "a positive standard deviation")
    return Cusum("known").run(x, path=path, dim=dim, inputs={"scale": known})

"""Shin & Lee: the Hannan-Rissanen procedure on aggregates."""

from functools import cache

import numpy as np
import pandas as pd

from aggstudy.kernels.compiled import Floats
from aggstudy.models.arima import ARIMA
from aggstudy.studies.reproduction.comparison import (
    Comparison,
    Reason,
    Runner,
    exact,
    look_up,
    published,
    simulated,
)
from aggstudy.studies.spec import Study

_REPEATED = Reason(
    "repeated-roots",
    "Where lambda1 = lambda2, the printed roots do not solve the paper's own (2.5).",
    "lambda1 == lambda2",
)
_SIGNS = Reason(
    "signs-reversed",
    "The printed counts follow a check of the roots with the coefficients' signs reversed. With "
    "the right check, far fewer estimates are inadmissible.",
)
_UNSTATED = Reason(
    "unstated-setting",
    "Reversing the signs gives the pattern of the counts, but not this cell. A likely cause is the "
    "range of the long autoregression, which the paper does not state.",
)
_MISSCANNED = Reason(
    "misscanned",
    "The entry seems to be garbled in the scan, or out of its place.",
    "fit == 'selected' and (m == 7 and lambda2 == -0.4 and n == 25 "
    "or m == 12 and lambda2 == 0 and n == 50) "
    "or fit == 'true' and m == 3 and lambda1 == 0 and lambda2 == 0 and n == 50",
)
_EXCHANGED = Reason(
    "ma-exchanged",
    "The true model's MSE is the exact innovation variance. The printed column is that of a "
    "predictor whose two MA coefficients have changed places.",
    "fit == 'true'",
)
_WRONG_MODEL = Reason(
    "wrong-true-model",
    "Where lambda1 = lambda2, Table 1 has the wrong roots, so the paper's true model is likely to "
    "be wrong as well.",
    "lambda1 == lambda2",
)
_WILD = Reason(
    "wild-forecasts",
    "A few explosive forecasts can decide a printed mean, as the paper says of n = 25. Our "
    "selected fits rarely explode.",
    "fit == 'selected' and printed > ours",
)


def compare(run: Runner) -> list[Comparison]:
    """Tables 1 to 4."""
    study = Study.load("shin-lee")
    section = study.model_dump(exclude_none=True)["estimation"]
    result = run(study.replace(estimation=section | {"fits": ["true", "full", "selected"]}))
    design = ("m", "lambda1", "lambda2")

    roots = published("shin_lee_ma_roots")
    places = roots[[*design, "root"]].itertuples(index=False)
    roots = exact(roots, [_ma_root(*cell) for cell in places])

    wild = published("shin_lee_wild_forecasts")
    wild = wild.assign(printed=(wild.forecast - wild.actual).abs())
    wild = exact(wild, look_up(wild, result.largest_error.sel(fit="full")))

    def counts(title: str, name: str, reason: Reason) -> Comparison:
        cells = simulated(published("shin_lee_inadmissible_counts"), result, name)
        return Comparison(title, ("fit", *design, "n"), cells, 1000, 0, 1000, reasons=[reason])

    mse = simulated(published("shin_lee_forecast_mse"), result, "mse")
    mse = mse.assign(reference=look_up(mse, result.conditional_mse))
    true = published("shin_lee_forecast_mse").query("fit == 'true'")
    exchanged = np.array([_exchanged_mse(*c) for c in true[list(design)].itertuples(index=False)])
    true = exact(true, exchanged).assign(spread=np.sqrt(2) * exchanged)  # of a normal's square

    def errors(title: str, cells: pd.DataFrame, *reasons: Reason) -> Comparison:
        return Comparison(title, ("fit", *design, "n"), cells, 1000, 0.005, reasons=reasons)

    return [
        # One unit of the last printed digit is allowed, besides its rounding.
        Comparison("1 MA roots", (*design, "root"), roots, rounding=0.00015, reasons=[_REPEATED]),
        Comparison("2 wild forecast errors", (*design, "n"), wild, single_draws=True),
        counts("3 inadmissible counts", "inadmissible_count", _SIGNS),
        counts("3 with the signs reversed", "sign_reversed_count", _UNSTATED),
        errors("4 forecast MSE", mse, _MISSCANNED, _EXCHANGED, _WILD),
        errors("4 with the MA lags exchanged", true, _MISSCANNED, _WRONG_MODEL),
    ]


@cache
def _aggregate(m: int, lambda1: float, lambda2: float) -> tuple[Floats, float]:
    """The two MA coefficients, with any cancelled factor put back, and the innovation variance."""
    model = ARIMA.from_roots(ar=[lambda1, lambda2]).aggregate(m)
    cancelled = lambda1**m if lambda1 == -lambda2 and m % 2 == 0 else 0.0
    ma = np.convolve([1.0, *model.ma.values, 0.0, 0.0], [1.0, -cancelled])
    return ma[1:3], float(model.sigma2)


def _ma_root(m: int, lambda1: float, lambda2: float, root: int) -> float:
    """The real part of the smaller (1) or the larger (2) inverse MA root."""
    return float(np.sort(np.roots([1.0, *_aggregate(m, lambda1, lambda2)[0]]).real)[root - 1])


@cache
def _exchanged_mse(m: int, lambda1: float, lambda2: float) -> float:
    """The one-step MSE of the true model's recursion, with its MA coefficients exchanged."""
    ma, sigma2 = _aggregate(m, lambda1, lambda2)
    return float(ARIMA(ar=-ma[::-1], ma=ma, sigma2=sigma2).autocovariance(1)[0])

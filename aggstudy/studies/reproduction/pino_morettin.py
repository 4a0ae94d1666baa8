"""Pino & Morettin. The paper prints formulas, so their values stand as the printed ones."""

import itertools

import numpy as np
import pandas as pd

from aggstudy.models.arima import ARIMA
from aggstudy.studies.reproduction.comparison import (
    Comparison,
    Reason,
    Runner,
    exact,
    published,
    simulated,
)
from aggstudy.studies.spec import Study

_AR_ROW = Reason(
    "p-minus-one",
    "The flow order of AR(p) is printed with p - 1. It needs p + 1, as the ARMA row has at q = 0.",
    "model == 'AR' and how == 'sum'",
)
# Inverse roots of which no powers cancel, so that an aggregate has its full orders.
_AR_ROOTS, _MA_ROOTS = (0.9, 0.7, -0.6), (-0.8, -0.5, 0.4, -0.3, 0.55)
_SEASON = {"seasonal_ar": [0.5], "seasonal_ma": [0.3], "seasonal_d": 1, "period": 12}
_LAGS = 1200  # where the infinite sums end; the weights are below 1e-25 there


def compare(run: Runner) -> list[Comparison]:
    """Table 1 against the orders of exact models, and Theorem 4.2 against simulated forecasts."""
    orders = published("pino_morettin_orders")
    keys = ("model", "how", "p", "d", "q", "m")
    orders = exact(orders, [_ma_order(*cell) for cell in orders[list(keys)].to_numpy()])

    result = run(Study.load("pino-morettin")).sel(approach="aggregate")
    grid = itertools.product(result.phi.values, result.m.values[result.m > 1], result.step.values)
    cells = pd.DataFrame(
        [(*cell, _theorem(*cell)) for cell in grid], columns=["phi", "m", "step", "printed"]
    )
    cells = simulated(cells, result, "simulated_efficiency")
    return [
        Comparison("1 MA orders", keys, orders, reasons=[_AR_ROW]),
        Comparison("(4.6) efficiency", ("phi", "m", "step"), cells, rounding=1e-6),
    ]


def _ma_order(kind: str, how: str, p: int, d: int, q: int, m: int) -> int:
    season = _SEASON if kind == "seasonal" else {}
    model = ARIMA.from_roots(_AR_ROOTS[:p], _MA_ROOTS[:q], d=d, **season)
    return len(np.trim_zeros(model.aggregate(m, how).ma.values, "b"))


def _theorem(phi: float, m: int, step: int) -> float:
    """(4.6) for sums of an AR(1) series, with the terms of (4.3) as printed."""
    psi = phi ** np.arange(_LAGS + m)

    def total(blocks: int) -> float:
        terms = 0.0
        for h, i in itertools.product(range(m), repeat=2):
            j = np.arange(max(i - h, 0), blocks * m - h)
            terms += float(psi[j] @ psi[j + h - i])
        return terms

    gamma = ARIMA(ar=[phi]).aggregate(m).psi(_LAGS // m).values
    return float(np.sum(gamma**2) / np.sum(gamma[:step] ** 2) * total(step) / total(_LAGS // m))

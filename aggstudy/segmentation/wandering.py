"""A series that wanders: whether pieces describe it better, and where its drift changes."""

from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import AggstudyError
from aggstudy.estimation import fit
from aggstudy.estimation.residuals import residuals
from aggstudy.kernels.compiled import Floats
from aggstudy.models.arima import model_table
from aggstudy.segmentation.moves import usual_size
from aggstudy.segmentation.partitions import PRICE
from aggstudy.segmentation.pieces import segment

# The share of its range by which a series must leave a straight line for a bend to be seen.
_VISIBLE = 0.1


def lead_over_wandering(y: Floats, pieces: xr.Dataset, period: int) -> tuple[float, float]:
    """What the `pieces` of `y` take off the criterion of an ARIMA(0,1,1) with drift.

    AR(1) errors cannot imitate that model, so `segment` often cuts its series. With seasons of a
    `period`, the lead is at most what the pieces add to the airline model. The second figure clips
    the innovations at three standard deviations, so that one huge move earns no credit.
    """
    left = y - pieces["fitted"].to_numpy()
    cuts = pieces["location"].to_numpy().astype(int)
    price = PRICE * len(cuts) * (2 + pieces["sloped"].item())

    def lead(rival: Floats, own: Floats, reach: float) -> float:
        sizes = [np.minimum(np.abs(e), reach * usual_size(e).min()) for e in (rival, own)]
        worse, better = (max(np.mean(e**2), 1e-18 * y.var()) for e in sizes)
        return float(len(y) * np.log(worse / better) - price)

    own = np.delete(left[1:] - pieces["phi"].item() * left[:-1], cuts - 1)
    rival = _innovations(y, (0, 1, 1), mean=True)
    pairs = [[rival, own]]
    if 1 < period <= len(y) // 4:
        pairs.append([_innovations(values, (0, 1, 1), (0, 1, 1, period)) for values in (y, left)])
    whole, clipped = (min(lead(a, b, reach) for a, b in pairs) for reach in (1e9, 3.0))
    return whole, clipped


def bends(y: Floats) -> list[tuple[int, int, int]]:
    """As `turning_points`, for the changes in the mean of the moves that visibly bend the series.

    A smooth curve defeats lines with AR(1) errors, but its moves are levels with such errors.
    Steady growth is no bend, so a positive series must bend in logs too.
    """
    cuts = segment(np.diff(y), "level", period=1)["location"].to_numpy().astype(int)
    scales, knots = [y, np.log(y)] if y.min() > 0 else [y], [0, len(y) - 1]
    for _ in cuts:
        away = np.min(
            [np.abs(z[cuts] - np.interp(cuts, knots, z[knots])) / np.ptp(z) for z in scales], axis=0
        )
        if away.max() > _VISIBLE:
            knots = sorted([*knots, int(cuts[away.argmax()])])
    return list(zip(knots, knots[1:], knots[2:], strict=False))


def _innovations(y: Floats, *orders: Any, **options: Any) -> Floats:
    try:
        return residuals(y, model_table(fit(y, *orders, **options)).to_numpy())
    except AggstudyError:
        return np.diff(y)

"""The alternatives: what changes in a simulated series, and when."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.kernels.compiled import Ints
from aggstudy.labelled import checks
from aggstudy.labelled.axes import Parameter, as_parameter, swept
from aggstudy.models.arima import ARIMA, model_table
from aggstudy.models.varma import VARMA


@dataclass(frozen=True, eq=False)
class LevelShift:
    """Add `size` to every observation after number ``floor(at * n)``.

    Parameters
    ----------
    size : float or axis
        In the units of the original series. For a VARMA, it may vary over ``series``.
    at : float, list or axis
        A fraction between 0 and 1. A list becomes the axis ``at``.

    Examples
    --------
    >>> import aggstudy as ag
    >>> x = ag.simulate(ag.ARIMA(sigma2=1e-12), 4, 1, seed=1, change=ag.LevelShift(5, at=0.5))
    >>> abs(x).values.round()
    array([[0., 0., 5., 5.]])
    """

    size: Parameter
    at: Parameter | list[float] = 0.5

    def __post_init__(self) -> None:
        as_parameter("size", self.size)
        checks.fractions("at", swept("at", self.at).values)


@dataclass(frozen=True, eq=False)
class ModelChange:
    """Follow the model `to` after observation ``floor(at * n)``.

    Its whole difference equation, unit roots included, runs on from the last values and
    innovations. A new mean is therefore approached at the pace of the AR terms; for a jump, use
    `LevelShift`.

    Examples
    --------
    >>> import aggstudy as ag
    >>> louder = ag.ModelChange(ag.ARIMA(sigma2=100), at=0.5)
    >>> x = ag.simulate(ag.ARIMA(), 2, 1, seed=1, change=louder)
    >>> (x / ag.simulate(ag.ARIMA(), 2, 1, seed=1)).values
    array([[ 1., 10.]])
    """

    to: ARIMA | VARMA | xr.Dataset
    at: Parameter | list[float] = 0.5

    def __post_init__(self) -> None:
        if not isinstance(self.to, VARMA):
            model_table(self.to, "to")
        checks.fractions("at", swept("at", self.at).values)


Change = LevelShift | ModelChange


def as_changes(change: Any) -> list[Change]:
    """None, one change or several, as a list."""
    changes = [] if change is None else change if isinstance(change, list | tuple) else [change]
    if not all(isinstance(item, Change) for item in changes):
        raise InputError(
            f"change = {change!r} is not allowed: give a LevelShift, a ModelChange or a list"
        )
    return list(changes)


def last_before(at: Any, n: Any) -> Ints:
    """How many observations come before a change: ``floor(at * n)``, with 0.29 * 100 as 29."""
    at, n = np.broadcast_arrays(at, n)
    count = np.floor(at * n * (1 + 1e-12)).astype(np.int64)
    inside = (count >= 1) & (count < n)
    checks.require("at", at, inside, "far enough from 0 and 1 to leave observations on both sides")
    return np.asarray(count)

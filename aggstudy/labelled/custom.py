"""The user's own statistic, under the same rules as the built-in ones."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.kernels import status
from aggstudy.kernels.compiled import Floats
from aggstudy.labelled.batch import Batch, Method, Output, Results
from aggstudy.labelled.bridge import STATUS_ATTRS, map_series
from aggstudy.labelled.series import SeriesLike


def apply(
    function: Callable[[Floats], Any], x: SeriesLike, *, vectorized: bool = False, dim: str = "time"
) -> xr.DataArray:
    """Compute your own statistic on every series.

    Parameters
    ----------
    function : callable
        Takes the values of one series as a 1-D array, without the NaN between aggregates, and
        returns a number. Return NaN to count the series as failed; an exception stops the run.
    x : DataArray, Series, list or 1-D array
        Series that are gapped, infinite or constant give NaN without reaching `function`.
    vectorized : bool
        Pass many series at once, as a (series, time) array, and take one number for each.
    dim : str
        The time dimension.

    Returns
    -------
    DataArray
        The statistic, over the other dimensions of `x`, with a ``status`` coordinate.

    Examples
    --------
    >>> import aggstudy as ag
    >>> totals = ag.aggregate([1, 2, 3, 4, 5, 6], [1, 2, 3])
    >>> ag.apply(max, totals).values
    array([ 6., 11., 15.])
    """
    if not callable(function):
        raise InputError(f"function = {function!r} cannot be called: write apply(function, x)")
    name = getattr(function, "__name__", "statistic")
    method = Method(partial(_call, function, vectorized), {"statistic": Output(name)})
    result = map_series(method, x, dim=dim)
    return result["statistic"].assign_coords(status=result.status.assign_attrs(STATUS_ATTRS))


def _call(function: Callable[[Floats], Any], vectorized: bool, batch: Batch) -> Results:
    rows = batch.values.T.copy()
    returned = function(rows) if vectorized else [function(row) for row in rows]
    try:
        values = np.asarray(returned)
        if values.shape != (len(rows),) or values.dtype.kind not in "iufb":
            raise ValueError
    except ValueError:
        raise InputError(
            "the function given to apply must return one real number for each series: "
            "call apply once for each statistic"
        ) from None
    codes = np.where(np.isnan(values), status.SINGULAR, status.OK)
    return {"statistic": values.astype(float), "status": codes.astype(np.int8)}

"""Calling the user's function on a tile, under the same rules as the built-in methods."""

import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.engine.bridge import map_series
from aggstudy.errors import CodeError, InputError
from aggstudy.kernels import status
from aggstudy.kernels.compiled import Floats, floats
from aggstudy.kernels.transpose import as_rows
from aggstudy.labelled.batch import Batch, Method, Output, Results
from aggstudy.labelled.failures import STATUS_ATTRS
from aggstudy.labelled.series import SeriesLike


@dataclass(frozen=True)
class Code:
    """A user's `function` of a series, with its `options`.

    An error names the replicate if the series are `numbered` as replicates.
    """

    name: str
    function: Callable[..., Any]
    vectorized: bool
    options: Mapping[str, Any] = field(default_factory=dict)
    numbered: bool = True

    def __call__(self, batch: Batch) -> Results:
        """The ``"statistic"`` and whatever else the function returns, as floats."""
        n, count = batch.values.shape
        if self.vectorized:
            returned = self._named(self._together(batch), batch, None)
        else:
            each = [self._alone(row, batch, lane) for lane, row in enumerate(_rows(batch))]
            returned = {"statistic": each}
            if any(isinstance(one, Mapping) for one in each):
                each = [self._named(one, batch, lane) for lane, one in enumerate(each)]
                names = dict.fromkeys(name for one in each for name in one)
                blank = {k: np.full(n, np.nan) if k == "path" else np.nan for k in names}
                returned = {k: [one.get(k, blank[k]) for one in each] for k in names}
        return {
            name: self._numbers(name, values, (count, n) if name == "path" else (count,), batch)
            for name, values in returned.items()
        }

    def fault(self, what: str, batch: Batch, lane: int | None, remedy: str = "") -> CodeError:
        """The error that says `what` happened on the series `lane`, or on all of `batch`."""
        replicate = int(batch.replicate[lane]) if self.numbered and lane is not None else None
        where = "" if replicate is None else f" on replicate {replicate}"
        return CodeError(f"{what}{where}{remedy and f' ({remedy})'}", replicate)

    def _alone(self, values: Floats, batch: Batch, lane: int) -> Any:
        try:
            return self.function(values, **self.options)
        except Exception as error:
            raise self.fault(CodeError.describe(self.name, error), batch, lane) from error

    def _together(self, batch: Batch) -> Any:
        try:
            return self.function(_rows(batch), **self.options)
        except Exception as error:
            failure = error
        # Each series is tried alone, to find the one at fault. A function that needs several, as
        # one that squeezes its input does, then fails in some other way.
        for lane, row in enumerate(_rows(batch)):
            try:
                self._alone(row[None], batch, lane)
            except CodeError as error:
                if type(error.__cause__) is type(failure):
                    raise
        count = len(batch.replicate)
        raise CodeError(
            f"{CodeError.describe(self.name, failure)} on {count} series together, and on none "
            "of them alone: a vectorized function gets a (series, time) array"
        ) from failure

    def _named(self, returned: Any, batch: Batch, lane: int | None) -> Mapping[str, Any]:
        if not isinstance(returned, Mapping):
            return {"statistic": returned}
        if "statistic" not in returned:
            what = f"{self.name} returned a dict of {list(returned)}"
            raise self.fault(what, batch, lane, 'it must hold "statistic" too')
        return returned

    def _numbers(self, name: str, values: Any, shape: tuple[int, ...], batch: Batch) -> Floats:
        shared = self.vectorized and name != "statistic" and _are_real(values, ())
        if shared or _are_real(values, shape):
            return np.full(shape, values, float) if shared else np.array(values, float)
        lane = None
        if not self.vectorized:
            lane = next(k for k, one in enumerate(values) if not _are_real(one, shape[1:]))
            values = values[lane]
        shown = f"an array of shape {values.shape}" if getattr(values, "ndim", 0) else None
        raise self.fault(
            f"{self.name} returned {shown or reprlib.repr(values)} as its {name}",
            batch,
            lane,
            f"it must return one real number for each "
            f"{'observation' if name == 'path' else 'series'}, or NaN; for several numbers, use "
            "aggstudy.statistic and return a dict with a name for each",
        )


def _are_real(values: Any, shape: tuple[int, ...]) -> bool:
    try:
        array = np.asarray(values)
    except ValueError:  # the series gave different shapes
        return False
    return array.shape == shape and array.dtype.kind in "iufb"


def _rows(batch: Batch) -> Floats:
    """A copy as (series, time), which the function may alter. The kernel frees Python's lock."""
    return as_rows(floats(batch.values))


def apply(
    function: Callable[[Floats], Any], x: SeriesLike, *, vectorized: bool = False, dim: str = "time"
) -> xr.DataArray:
    """Compute one number of every series. For a test with options and a tail, see `statistic`.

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
    code = Code(getattr(function, "__name__", "statistic"), function, vectorized)
    method = Method(partial(_statistic, code), {"statistic": Output(code.name)})
    result = map_series(method, x, dim=dim)
    return result["statistic"].assign_coords(status=result.status.assign_attrs(STATUS_ATTRS))


def _statistic(code: Code, batch: Batch) -> Results:
    try:
        values, *further = code(batch).values()
    except CodeError as error:  # callers of apply catch their function's own exception
        raise error.__cause__ or error from None
    if further:
        raise InputError(
            "the function given to apply must return one real number for each series: "
            "for several, use aggstudy.statistic"
        )
    codes = np.where(np.isnan(values), status.SINGULAR, status.OK)
    return {"statistic": values, "status": codes.astype(np.int8)}

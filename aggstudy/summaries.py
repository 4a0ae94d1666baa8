"""Monte Carlo figures: each comes as ``value``, ``mcse``, ``valid`` and ``failed``."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.kernels import montecarlo
from aggstudy.labelled import checks
from aggstudy.labelled.axes import axis, require_free, require_matching

Q = (25, 50, 75, 90, 95, 99)
ALPHA = (0.01, 0.05, 0.1)

COMPANIONS = {
    "mcse": "Monte Carlo standard error",
    "valid": "replicates used",
    "failed": "replicates that failed",
}


def percentiles(
    statistic: xr.DataArray, q: float | Sequence[float] = Q, *, dim: str = "replicate"
) -> xr.Dataset:
    """Percentiles over the replicates, with errors from the order statistics.

    Parameters
    ----------
    statistic : DataArray
        NaN marks a failed replicate.
    q : list of float
        In percent. The error is NaN where less than one replicate is expected beyond `q`.
    dim : str
        The dimension of the replicates.

    Examples
    --------
    >>> import aggstudy as ag
    >>> null = ag.cusum_test(ag.simulate(ag.ARIMA(), n=200, replicates=2000, seed=1))
    >>> round(float(ag.percentiles(null.statistic).value.sel(q=50)))
    3
    """
    levels = percent_axis(q)
    draws = _replicates("statistic", _statistic(statistic), dim)
    return _figure(
        "percentile", montecarlo.quantiles, [draws, levels / 100], [[dim], ["q"]], levels
    )


def power(
    result: xr.Dataset | xr.DataArray,
    null: xr.Dataset | xr.DataArray | None = None,
    critical: float | Sequence[float] | xr.DataArray | None = None,
    alpha: float | Sequence[float] = ALPHA,
    *,
    dim: str = "replicate",
) -> xr.Dataset:
    """The share of the replicates in which a test rejects.

    Parameters
    ----------
    result : Dataset or DataArray
        A test's result, or a statistic that rejects when large.
    null : Dataset or DataArray, optional
        The same under the null, simulated with another seed. Its percentiles are the critical
        values, so the power is size-adjusted, and ``mcse`` includes their error.
    critical : float, list or DataArray, optional
        Fixed critical values, used if there is no `null`: one for each `alpha`. A single value,
        or a DataArray without that dimension, gives a result without it, unless `alpha` is single
        too. With neither `null` nor `critical`, a test rejects when ``pvalue <= alpha``.
    alpha : list of float
        Significance levels.
    dim : str
        The dimension of the replicates.

    Examples
    --------
    >>> import aggstudy as ag
    >>> calm = ag.simulate(ag.ARIMA(), n=100, replicates=500, seed=1)
    >>> moved = ag.simulate(ag.ARIMA(), n=100, replicates=500, seed=2, change=ag.LevelShift(3))
    >>> ag.power(ag.cusum_test(moved), null=ag.cusum_test(calm)).value.values
    array([1., 1., 1.])
    """
    levels = alpha_axis(alpha)
    if null is not None:
        _require_one_test(result, null)
        own = _replicates("result", _statistic(result), dim)
        other = _replicates("null", _statistic(null), dim).drop_vars(dim, errors="ignore")
        arrays = [own, other.rename({dim: "null_replicate"}), 1 - levels]
        core = [[dim], ["null_replicate"], ["alpha"]]
        return _figure("size-adjusted power", _adjusted, arrays, core, levels)
    if critical is not None:
        return _against(_replicates("result", _statistic(result), dim), critical, levels, dim)
    if not isinstance(result, xr.Dataset) or "pvalue" not in result:
        raise InputError(
            "the result has no pvalue: give null= (the test on series without a change) or "
            "critical=, or run the test with bootstrap="
        )
    arrays = [_replicates("result", result.pvalue, dim), levels]
    return _figure("rejection rate", montecarlo.rejection, arrays, [[dim], ["alpha"]], levels)


def bias(
    estimate: xr.DataArray, truth: float | xr.DataArray, *, dim: str = "replicate"
) -> xr.Dataset:
    """The mean of ``estimate - truth`` over the replicates.

    Examples
    --------
    >>> import aggstudy as ag
    >>> import xarray as xr
    >>> float(ag.bias(xr.DataArray([1.0, 2.0, 6.0], dims="replicate"), 2).value)
    1.0
    """
    return _figure("bias", montecarlo.mean, [_error(estimate, truth, dim)], [[dim]])


def mse(
    estimate: xr.DataArray, truth: float | xr.DataArray, *, dim: str = "replicate"
) -> xr.Dataset:
    """The mean of ``(estimate - truth)**2`` over the replicates.

    Examples
    --------
    >>> import aggstudy as ag
    >>> import xarray as xr
    >>> float(ag.mse(xr.DataArray([1.0, 5.0], dims="replicate"), 2).value)
    5.0
    """
    squares = _error(estimate, truth, dim) ** 2
    return _figure("mean squared error", montecarlo.mean, [squares], [[dim]])


def rate(
    flag: xr.DataArray, *, status: xr.DataArray | None = None, dim: str = "replicate"
) -> xr.Dataset:
    """The share of the replicates in which `flag` is true.

    A comparison turns the NaN of a failed replicate into False. Pass the result's `status` to
    count those replicates as failed instead. A flag of 0, 1 and NaN needs no status.

    Examples
    --------
    >>> import aggstudy as ag
    >>> import xarray as xr
    >>> float(ag.rate(xr.DataArray([True, False, False, False], dims="replicate")).value)
    0.25
    """
    flags = _replicates("flag", flag, dim)
    status = flag.coords.get("status") if status is None else status
    if status is not None:
        require_matching(flags, status)
        flags = _replicates("flag", flags.where(status.reset_coords(drop=True) == 0), dim)
    return _figure("rate", _checked_proportion, [flags], [[dim]])


def percent_axis(q: Any) -> xr.DataArray:
    """The checked axis of percentiles."""
    levels = axis("q", q)
    values = checks.numeric("q", levels.values)
    checks.require("q", values, (values > 0) & (values < 100), "a percentage between 0 and 100")
    if values.max() < 1:
        advice = "q is in percent, so 0.95 is the 0.95th percentile: write 95 for the 95th"
        warnings.warn(advice, stacklevel=3)
    return levels


def alpha_axis(alpha: Any) -> xr.DataArray:
    """The checked axis of significance levels."""
    levels = axis("alpha", alpha)
    checks.fractions("alpha", levels.values)
    return levels


def require_falling(critical: Any, alpha: Any) -> None:
    """Refuse critical values in the wrong order for their levels, as tables often print them."""
    if (np.diff(np.asarray(critical)[np.argsort(alpha)]) > 0).any():
        raise InputError(
            f"critical = {np.asarray(critical).tolist()} does not fit alpha = {alpha.tolist()}: "
            "a smaller alpha needs a larger critical value, so give both in the same order"
        )


def _require_one_test(*results: Any) -> None:
    described = [getattr(result, "attrs", {}) for result in results]
    tests = {
        f"{attrs['test']} {attrs.get('options', '')}" for attrs in described if "test" in attrs
    }
    if len(tests) > 1:
        raise InputError(
            f"result and null come from different tests, {' and '.join(sorted(tests))}: use one "
            "test with the same options, or pass their statistics to compare them on purpose"
        )


def _adjusted(statistic: Any, null: Any, probabilities: Any) -> montecarlo.Figure:
    return montecarlo.adjusted_power(statistic, montecarlo.quantile_bands(null, probabilities))


def _checked_proportion(flags: Any) -> montecarlo.Figure:
    checks.require("flag", flags, (flags == 0) | (flags == 1) | np.isnan(flags), "true or false")
    return montecarlo.proportion(flags)


def _against(statistic: xr.DataArray, critical: Any, levels: xr.DataArray, dim: str) -> xr.Dataset:
    if not isinstance(critical, xr.DataArray):
        values = checks.numeric("critical", critical)
        if values.shape not in ((), levels.shape):
            raise InputError(
                f"critical has {values.size} values for {levels.size} levels of alpha: "
                "give one critical value for each level"
            )
        require_falling(np.broadcast_to(values, levels.shape), levels.values)
        critical = levels.copy(data=values) if values.ndim else xr.DataArray(values)
    if "alpha" in critical.dims:
        levels = critical["alpha"]
    elif levels.size > 1 or "alpha" in critical.coords:
        single = _against(statistic, critical.drop_vars("alpha", errors="ignore"), levels[:1], dim)
        return single.isel(alpha=0, drop=True)
    else:
        critical = critical.expand_dims(alpha=levels.values)
    core = [[dim], ["alpha"]]
    return _figure("rejection rate", montecarlo.exceedance, [statistic, critical], core, levels)


def _statistic(result: Any) -> Any:
    return (
        result["statistic"] if isinstance(result, xr.Dataset) and "statistic" in result else result
    )


def _replicates(name: str, array: Any, dim: str) -> xr.DataArray:
    if not isinstance(array, xr.DataArray):
        if isinstance(array, xr.Dataset) or np.ndim(array) != 1:
            raise InputError(f"{name} must be a DataArray with a dimension {dim!r}, or a flat list")
        array = xr.DataArray(np.asarray(array), dims=dim)
    if not array.sizes.get(dim):
        raise InputError(
            f"{name} has no replicates along {dim!r}: name their dimension with dim=, "
            f"one of {list(array.dims)}"
        )
    if array.dtype.kind not in "iufb":
        raise InputError(f"{name} holds values of type {array.dtype}: it must hold real numbers")
    floats: xr.DataArray = array.astype(float).drop_vars("status", errors="ignore")
    return floats if floats.chunks is None else floats.chunk({dim: -1})


def _error(estimate: Any, truth: Any, dim: str) -> xr.DataArray:
    estimate = _replicates("estimate", estimate, dim)
    if isinstance(truth, xr.DataArray):
        require_matching(estimate, truth)
    elif checks.numeric("truth", truth).ndim:
        raise InputError("truth must be one number, or a DataArray that is labelled like estimate")
    return _replicates("estimate", estimate - truth, dim)


def _figure(
    title: str,
    function: Callable[..., montecarlo.Figure],
    arrays: list[xr.DataArray],
    core: list[list[str]],
    levels: xr.DataArray | None = None,
) -> xr.Dataset:
    require_matching(*arrays)
    require_free(["value", *COMPANIONS], *arrays)
    own = [] if levels is None else list(levels.dims)
    outputs = xr.apply_ufunc(
        _broadcast_counts,
        *arrays,
        kwargs={"function": function, "levels": len(own)},
        input_core_dims=core,
        output_core_dims=[own, own, [], []],
        dask="parallelized",
        output_dtypes=[float, float, np.int64, np.int64],
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs="override",
    )
    names = {"value": title, **COMPANIONS}
    figure = xr.Dataset(
        {
            name: array.drop_attrs(deep=False).assign_attrs(long_name=long_name)
            for (name, long_name), array in zip(names.items(), outputs, strict=True)
        }
    )
    return figure if levels is None else figure.assign_coords(levels.coords)


def _broadcast_counts(
    *arrays: Any, function: Callable[..., montecarlo.Figure], levels: int
) -> tuple[Any, ...]:
    value, mcse, valid, failed = function(*arrays)
    shape = np.shape(value)[: np.ndim(value) - levels]
    return value, mcse, np.broadcast_to(valid, shape).copy(), np.broadcast_to(failed, shape).copy()

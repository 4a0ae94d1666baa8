"""The one bridge from xarray to a method: broadcasting, chunks, the NaN rule and the status."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import ConvergenceError, InputError, SeriesError
from aggstudy.kernels import status, tiles
from aggstudy.kernels.compiled import Array, Floats, floats, tile_lanes
from aggstudy.labelled.axes import matched, require_free
from aggstudy.labelled.batch import Batch, Method, Output, Results
from aggstudy.labelled.blocks import blockwise
from aggstudy.labelled.clock import Clock, in_utc, location_dtype, time_labels, zone_attrs
from aggstudy.labelled.series import Group, as_series, clock_of, describe_gap, groups

# The dimension of an input that a method receives whole, one row per series.
PARAMETER = "parameter"

STATUS_ATTRS = {
    "long_name": "why a series gave no result; 0 is fine",
    "flag_values": np.arange(len(status.MEANINGS.split()), dtype=np.int8),
    "flag_meanings": status.MEANINGS,
}

# The replicate numbers and the inputs of some series.
_Entries = Callable[[Array], list[Array]]
_Found = Iterator[tuple[Array, Group, Results]]

_CAUSES = {
    status.CONSTANT: "the series is constant, so it holds nothing to test or estimate",
    status.INFINITE: "the series holds an infinite value: remove or replace it",
    status.SINGULAR: (
        "the series is singular: the method's variance or covariance estimate is not positive, as "
        "for an exact step, line or cycle (or your own statistic is NaN). Use a longer series, "
        "fewer lags, or rescale it"
    ),
    status.BAD_MODEL: (
        "the model is a failed fit, or is not stationary or not invertible: use one that is, "
        "such as a result of fit(), or model.aggregate(1) for its invertible form"
    ),
    status.COLLINEAR: (
        "the regressors are collinear: where the series is observed, one of them is a combination "
        "of the others, of the mean or drift, or of what differencing removes, such as a constant, "
        "a trend or seasonal dummies. Drop it, difference less, or pass mean=False"
    ),
    status.NO_REGRESSOR: "a regressor has no value at a time that needs one: give it all times",
    status.UNDETERMINED: (
        "the observations do not determine the result: with seasonal differencing, a season that "
        "is never seen alone can have any level. Difference less, and put the seasons in regressors"
    ),
}


def map_series(
    method: Method, x: Any, *, dim: str = "time", inputs: Mapping[str, xr.DataArray] | None = None
) -> xr.Dataset:
    """Run `method` on every series of `x`, lazily if `x` or an input is lazy.

    `inputs` broadcast against the series by name, and reach the method in ``batch.inputs``.
    A lone series in memory raises the error that its status stands for.
    """
    from aggstudy.engine.cube import view_of

    x, *given = matched(as_series(x, dim), *(inputs or {}).values(), select=True)
    inputs = dict(zip(inputs or {}, given, strict=True))
    for name in (name for name, item in inputs.items() if dim in item.dims):
        raise InputError(
            f"{name} varies over {dim!r}, but must hold for a whole series: select one"
        )
    # Rows may differ in length, so each input's gets a dimension of its own.
    rows = [[f"{PARAMETER} {name}"] * (PARAMETER in item.dims) for name, item in inputs.items()]
    for (name, item), row in zip(inputs.items(), rows, strict=True):
        inputs[name] = item.rename({PARAMETER: row[0]}) if row else item
    clock = clock_of(x, dim)
    arguments = [x, _replicate_numbers(x), *inputs.values()]
    outputs = {**method.outputs, "status": Output("status", dtype=np.int8)}
    require_free(outputs, x, *inputs.values())
    labels = {name: values for output in outputs.values() for name, values in output.dims.items()}
    function: Any = _Block(method, clock, dict(zip(inputs, map(bool, rows), strict=True)))
    if any(item.chunks is not None for item in arguments):
        samples = [o.blank(0, len(clock.labels)).astype(_dtype(o, clock)) for o in outputs.values()]
        view = view_of(x.data)
        mapped = blockwise if view is None or view.by_replicate or clock.skipped else view.map
        function = partial(mapped, function, [True, False, *map(bool, rows)], samples)
    arrays = xr.apply_ufunc(
        function,
        *arguments,
        input_core_dims=[[dim], [], *rows],
        output_core_dims=[
            [*o.dims, *([dim] if o.kind == "path" else [])] for o in outputs.values()
        ],
        dask="allowed",
        keep_attrs="override",
    )
    variables = {name: array.variable for name, array in zip(outputs, arrays, strict=True)}
    for name, output in outputs.items():
        attrs = STATUS_ATTRS if name == "status" else {"long_name": output.long_name}
        variables[name].attrs = attrs | (zone_attrs(clock) if output.kind == "location" else {})
    # The outputs are aligned already, and those that keep the time dimension have the most labels.
    coords = max(arrays, key=lambda array: dim in array.dims).coords
    own = {name: np.asarray(values) for name, values in labels.items() if name != dim}
    result = xr.Dataset(variables, coords.assign(own) if own else coords)
    if zone_attrs(clock) and "path" in outputs:  # so that a location selects from its path
        result[dim] = (dim, in_utc(clock.labels, clock), x[dim].attrs | zone_attrs(clock))
    if result.status.ndim == 0 and result.status.chunks is None:
        raise_for(int(result.status), x.values, clock, method.min_length)
    return result


def raise_for(code: int, values: Floats, clock: Clock, min_length: int) -> None:
    """Raise the error that the status `code` of the lone series `values` stands for."""
    if code == status.OK:
        return
    if code == status.NOT_CONVERGED:
        raise ConvergenceError("the estimate did not converge: try lower orders or a longer series")
    group = next(groups(floats(values)[None], clock))
    if code == status.GAPPED:
        raise SeriesError(
            f"the series has a gap {describe_gap(group.clock)}: its values must be evenly spaced. "
            "In fit and forecast, pass missing='skip', or observed= if some values are aggregates. "
            "Otherwise fill the gap, as disaggregate(x, 1) does, use a stretch without one, or "
            "pass x.dropna('time').values to treat the observations as consecutive"
        )
    if code == status.TOO_SHORT:
        count = len(group.positions)
        need = f"at least {min_length}" if count < min_length else "more for these orders"
        raise SeriesError(
            f"the series is too short: it has {count} observations and the method needs {need}. "
            "Use a longer series, a smaller m or lower orders"
        )
    raise SeriesError(_CAUSES[code])


@dataclass(frozen=True)
class _Block:
    """`method` on one block of NumPy arrays. `inputs` says which of them have a row per series."""

    method: Method
    clock: Clock
    inputs: Mapping[str, bool]

    def __call__(self, x: Any, replicate: Array, *inputs: Array) -> tuple[Array, ...]:
        """`x` is an array of series, or the `Cells` of a simulated cube."""
        drawn = isinstance(x, np.ndarray)
        arrays, has_rows = (
            [np.asarray(replicate, np.int64), *map(np.asarray, inputs)],
            [False, *self.inputs.values()],
        )
        loops = [a.shape[:-1] if row else a.shape for a, row in zip(arrays, has_rows, strict=True)]
        shape = np.broadcast_shapes(x.shape[:-1] if drawn else x.shape, *loops)
        # Nothing is broadcast but the indices: pick[k][i] is the entry of array k for series i.
        flat = [a.reshape(-1, *a.shape[len(s) :]) for a, s in zip(arrays, loops, strict=True)]
        pick = [_entries(loop, shape) for loop in loops]

        def entries(series: Array) -> list[Array]:
            return [a.take(index[series], axis=0) for a, index in zip(flat, pick, strict=True)]

        count, length = len(pick[0]), len(self.clock.labels)
        out = {name: o.blank(count, length) for name, o in self.method.outputs.items()}
        out["status"] = np.full(count, status.GAPPED, np.int8)
        for series, group, results in (self._gathered if drawn else self._swept)(x, shape, entries):
            self._store(results, series, group, out)
        for name, output in self.method.outputs.items():
            if output.kind == "location":
                out[name] = time_labels(out[name], self.clock)
        return tuple(values.reshape((*shape, *values.shape[1:])) for values in out.values())

    def _gathered(self, x: Array, shape: tuple[int, ...], entries: _Entries) -> _Found:
        """The general road: series are sorted by where their values lie, and gathered to tiles."""
        rows, pick = floats(x.reshape(-1, x.shape[-1])), _entries(x.shape[:-1], shape)
        for group in groups(rows, self.clock):
            if group.clock.skipped and not self.method.allow_gaps:
                continue
            members = group.members
            if len(pick) != len(rows):
                members = np.flatnonzero(np.isin(pick, members))
            lanes = tile_lanes(len(group.positions))
            for start in range(0, len(members), lanes):
                series = members[start : start + lanes]
                values = tiles.gather(rows, pick[series], group.positions)
                yield series, group, self.method(self._batch(values, entries(series), group))

    def _swept(self, cells: Any, shape: tuple[int, ...], entries: _Entries) -> _Found:
        """The tiles of a simulated cube are measured as they are drawn."""

        def prepare(group: Group) -> Any:
            own = entries(group.members)

            def run(sample: Any) -> Results:
                batch = self._batch(sample.aggregated, [a[sample.lanes] for a in own], group)
                return self.method(batch, sample.screened(self.method.allow_constant))

            return run

        for group, results in cells.sweep(cells.groups(shape, self.clock), prepare):
            yield group.members, group, results

    def _batch(self, values: Floats, own: list[Array], group: Group) -> Batch:
        return Batch(values, own[0], dict(zip(self.inputs, own[1:], strict=True)), group.clock)

    def _store(self, results: Results, series: Array, group: Group, out: Results) -> None:
        out["status"][series] = results["status"]
        for name, output in self.method.outputs.items():
            values = results[name]
            if output.kind == "path":
                spread = output.blank(len(series), len(self.clock.labels))
                spread[..., group.positions] = values
                values = spread
            elif output.kind == "location":
                index = np.where(values >= 0, values, -1).astype(np.int64)
                values = np.append(group.positions, np.nan)[index]
            out[name][series] = values


def _entries(loop: tuple[int, ...], shape: tuple[int, ...]) -> Array:
    return np.broadcast_to(np.arange(math.prod(loop)).reshape(loop), shape).ravel()


def _replicate_numbers(x: xr.DataArray) -> xr.DataArray:
    if "replicate" not in x.dims and "replicate" not in x.coords:
        return xr.DataArray(0)
    labels = x["replicate"].variable
    if labels.dtype.kind not in "iu":
        return xr.DataArray(np.arange(labels.size).reshape(labels.shape), dims=labels.dims)
    return xr.DataArray(labels.values, dims=labels.dims)


def _dtype(output: Output, clock: Clock) -> np.dtype[Any]:
    return location_dtype(clock) if output.kind == "location" else np.dtype(output.dtype)

"""`simulate`: a grid of processes as one lazy cube."""

import math
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.kernels import rows
from aggstudy.kernels.compiled import TILE, Array, Floats, floats, ints
from aggstudy.labelled import checks
from aggstudy.labelled.axes import LONG_NAMES, as_parameter, broadcast, require_matching, swept
from aggstudy.labelled.bridge import PARAMETER
from aggstudy.models.arima import ARIMA, model_table
from aggstudy.models.varma import VARMA
from aggstudy.simulation.changes import Change, LevelShift, ModelChange, as_changes, last_before
from aggstudy.engine.innovations import Innovations, Noise, as_innovations
from aggstudy.simulation.process import Process, start_size
from aggstudy.simulation.vector import VectorBlock, vector_arguments, vector_innovations

# Numbers per chunk: enough to hide Dask's cost per task, with room for a copy at each m.
CHUNK_SIZE = 2_000_000


def simulate(
    model: ARIMA | VARMA | xr.Dataset,
    n: int | list[int] | xr.DataArray,
    replicates: int,
    seed: int,
    change: Change | list[Change] | None = None,
    innovations: Any = "normal",
    chunks: int | None = None,
    *,
    start: str = "stationary",
) -> xr.DataArray:
    """Simulate series from a model or a grid of models, lazily.

    The random numbers depend only on the seed, the replicate and the time step. All cells share
    them, and the first 100 of 10,000 replicates equal a run of 100.

    Parameters
    ----------
    model : ARIMA, VARMA or fit
        A fit with a ``replicate`` dimension gives each replicate its own model.
    n : int, list or axis
        The length. With several lengths, the shorter series end in NaN.
    replicates : int
        Numbered from 0.
    seed : int
        From 0 to 2**128.
    change : LevelShift, ModelChange or a list of them, optional
    innovations : str, callable, distribution or array
        ``"normal"``; ``"t(5)"``, with any degrees of freedom above 2; ``"skewed(2)"``, a gamma
        law with that skewness; or a frozen SciPy distribution. These are standardised. Your own
        function ``(rng, size)``, or array of shape (replicates, n), is used as it is. All are
        multiplied by ``sqrt(sigma2)``. With an array, the series start from zero.
    chunks : int, optional
        Replicates per chunk. It never changes the numbers.
    start : {"stationary", "zero"}
        How the differenced series starts. Integration always starts from zero.

    Returns
    -------
    DataArray
        Over ``(axes..., replicate, time)``, with time from 1. A VARMA has ``series`` before time.

    Examples
    --------
    >>> import aggstudy as ag
    >>> model = ag.ARIMA(ar=[ag.axis("phi", [0.3, 0.8])])
    >>> dict(ag.simulate(model, n=120, replicates=1000, seed=1).sizes)
    {'phi': 2, 'replicate': 1000, 'time': 120}
    """
    replicates, seed = checks.whole("replicates", replicates, 1), checks.seed_value(seed)
    chunks = None if chunks is None else checks.whole("chunks", chunks, 1)
    stationary = checks.choice("start", start, ("stationary", "zero")) == "stationary"
    lengths = swept("n", n)
    length = int(checks.wholes("n", lengths.values, 1).max())

    changes = as_changes(change)
    shifts = [item for item in changes if isinstance(item, LevelShift)]
    switches = [item for item in changes if isinstance(item, ModelChange)]
    models = [model, *(item.to for item in switches)]
    ends = [*(_position(item, lengths) for item in switches), lengths]
    if any((np.diff(np.stack(broadcast(*ends)), axis=0) <= 0).ravel()):
        raise InputError("the model changes must come in order of time, each at its own `at`")
    sizes = [as_parameter("size", item.size) for item in shifts]
    times = [*(_position(item, lengths) for item in shifts), *ends]

    labels = {"time": np.arange(1, length + 1)}
    if any(isinstance(item, VARMA) for item in models):
        series, systems, scalars = vector_arguments(models, sizes)
        law = vector_innovations(innovations, replicates, len(series), length)
        block: Any = VectorBlock(law, seed, length, systems, len(shifts), stationary)
        tables, labels = [], {"series": series, **labels}
    else:
        tables, scalars = [model_table(item) for item in models], sizes
        law = as_innovations(innovations, (replicates, length))
        block = _Block(law, seed, length, len(tables), len(shifts), stationary)
    cube = lazy_cube(block, tables, [*scalars, *times], replicates, chunks, labels)
    return cube.rename("x").assign_attrs(long_name="simulated series", seed=seed)


def lazy_cube(
    block: Any,
    tables: list[xr.DataArray],
    scalars: list[xr.DataArray],
    replicates: int,
    chunks: int | None,
    labels: dict[str, Array],
) -> xr.DataArray:
    """The cube that ``block(replicate, *tables, *scalars)`` fills, over (axes, replicate, labels).

    The arguments reach `block` with every dimension, of length 1 where they do not vary.
    """
    parts = [table.isel({PARAMETER: 0}) for table in tables] + scalars
    numbers = np.arange(replicates)
    for part in parts:
        if "replicate" in part.dims and not np.array_equal(part["replicate"], numbers):
            raise InputError(
                f"the model has {part.sizes['replicate']} replicates of its own, which must be "
                f"numbered as the {replicates} to simulate: to simulate many series from each, "
                "rename that dimension, as fit.rename(replicate='estimate')"
            )
    parts = [
        part if "replicate" in part.dims else part.drop_vars("replicate", errors="ignore")
        for part in parts
    ]
    require_matching(*parts)
    sizes = {dim: size for part in parts for dim, size in part.sizes.items() if dim != "replicate"}
    steps = _chunk_sizes(sizes, math.prod(map(len, labels.values())), replicates, chunks)
    dims = tuple(steps)

    def spread(array: xr.DataArray, *core: str) -> da.Array:
        chunked = array.variable.chunk({dim: steps.get(dim, -1) for dim in array.dims})
        return chunked.set_dims((*dims, *core)).data  # type: ignore[no-any-return]

    loop, tail = tuple(range(len(dims))), tuple(range(len(dims), len(dims) + len(labels)))
    arguments: list[Any] = [spread(xr.DataArray(numbers, dims="replicate")), loop]
    for k, table in enumerate(tables):
        arguments += [spread(table, PARAMETER), (*loop, -1 - k)]
    for scalar in scalars:
        arguments += [spread(scalar), loop]
    data = da.blockwise(
        block,
        (*loop, *tail),
        *arguments,
        new_axes={index: len(values) for index, values in zip(tail, labels.values(), strict=True)},
        concatenate=True,
        meta=np.empty((0,) * (len(dims) + len(labels))),
        token="simulate",
    )
    coords: dict[Any, Any] = {name: c.variable for part in parts for name, c in part.coords.items()}
    for name, values in {"replicate": numbers, **labels}.items():
        coords[name] = (name, values, {"long_name": LONG_NAMES.get(name, name)})
    return xr.DataArray(data, coords, (*dims, *labels))


def _position(change: Change, lengths: xr.DataArray) -> xr.DataArray:
    at, n = broadcast(swept("at", change.at), lengths)
    return at.copy(data=last_before(at.values, n.values))


def _chunk_sizes(
    sizes: dict[Any, int], length: int, replicates: int, chunks: int | None
) -> dict[Any, int]:
    """Whole tiles of replicates, and as many cells as then fit, since cells share their draws."""
    series = max(CHUNK_SIZE // length, 1)
    whole_tiles = max(series // math.prod(sizes.values()) // TILE, 1) * TILE
    chunks = min(chunks or min(whole_tiles, series), replicates)
    room, steps = max(series // chunks, 1), {}
    for dim in reversed(sizes):
        steps[dim] = min(sizes[dim], room)
        room = max(room // sizes[dim], 1)
    return {**{dim: steps[dim] for dim in sizes}, "replicate": chunks}


@dataclass(frozen=True)
class _Block:
    law: Innovations
    seed: int
    length: int
    models: int
    shifts: int
    stationary: bool

    def __call__(self, replicate: Array, *arrays: Array) -> Floats:
        tables, scalars = arrays[: self.models], arrays[self.models :]
        width = max(table.shape[-1] for table in tables)
        models = np.stack(np.broadcast_arrays(*(rows.widen(t, width) for t in tables)), axis=-2)
        numbers = np.stack(np.broadcast_arrays(*scalars), axis=-1)
        grid = np.broadcast_shapes(models.shape[:-2], numbers.shape[:-1])
        models = np.broadcast_to(models, (*grid, *models.shape[-2:]))
        numbers = np.broadcast_to(numbers, (*grid, numbers.shape[-1]))

        replicate = ints(replicate.ravel())
        out = np.empty((*grid[:-1], len(replicate), self.length))
        start = start_size(tables[0]) if self.stationary else 0
        step = TILE if grid[-1] == 1 else 1  # or every replicate has a model of its own
        for low in range(0, len(replicate), step):
            noise = self.law.draw(self.seed, replicate[low : low + step], self.length, start)
            for cell in np.ndindex(grid[:-1]):
                own = (*cell, low % grid[-1])
                self._fill(out[cell][low : low + step], models[own], numbers[own], noise)
        return out

    def _fill(self, out: Floats, models: Floats, numbers: Floats, noise: Noise) -> None:
        sizes, after, ends = np.split(numbers, [self.shifts, 2 * self.shifts])
        x = Process(floats(models), ints(ends), sizes, ints(after)).series(noise)
        out[:, : len(x)] = x.T
        out[:, len(x) :] = np.nan

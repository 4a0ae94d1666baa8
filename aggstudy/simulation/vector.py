"""Simulating a VARMA model: the arguments of `lazy_cube`, and the function that fills a block."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.kernels.compiled import TILE, Array, Floats, floats, ints
from aggstudy.kernels.vector import run_filter
from aggstudy.models.system import System, filtered, padded, product
from aggstudy.models.varma import VARMA, series_labels, systems_of
from aggstudy.engine.innovations import Innovations, Noise, as_innovations


@dataclass(frozen=True, eq=False)
class VectorBlock:
    """Fills a block over (axes, replicate, series, time).

    It takes the number of each stretch's system; k sizes for each level shift; the times of the
    shifts; and the ends of the stretches.
    """

    law: Innovations
    seed: int
    length: int
    systems: list[list[System]]
    shifts: int
    stationary: bool

    def __call__(self, replicate: Array, *scalars: Array) -> Floats:
        """The series of these replicates, in every cell of the block."""
        numbers = np.stack(np.broadcast_arrays(*scalars), axis=-1)
        replicate, grid, k = ints(replicate.ravel()), numbers.shape[:-1], self.systems[0][0].k
        out = np.full((*grid[:-1], len(replicate), k, self.length), np.nan)
        start = max(system.start.shape[2] for system in self.systems[0]) if self.stationary else 0
        step = TILE if grid[-1] == 1 else 1  # or every replicate has a model of its own
        edges = np.cumsum([len(self.systems), self.shifts * k, self.shifts])
        for low in range(0, len(replicate), step):
            noise = self.law.draw(self.seed, replicate[low : low + step], self.length * k, start)
            for cell in np.ndindex(grid[:-1]):
                cells, sizes, after, ends = np.split(numbers[(*cell, low % grid[-1])], edges)
                systems = [held[i] for held, i in zip(self.systems, ints(cells), strict=True)]
                x = vector_series(systems, ints(ends), noise)
                for size, time in zip(sizes.reshape(-1, k), ints(after), strict=True):
                    x[time:] += size[:, None]
                out[cell][low : low + step, :, : len(x)] = x.T
        return out


def vector_series(systems: list[System], ends: Array, noise: Noise) -> Floats:
    """The (time, series, lane) tile that follows ``systems[j]`` up to time ``ends[j]``.

    A later model's whole difference equation runs on from the values and innovations before it.
    """
    first, k = systems[0], systems[0].k
    burn, lanes = noise.burn // k, noise.values.shape[1]
    draws = noise.values[noise.burn % k :].reshape(-1, k, lanes)[: burn + ends[-1]]
    e = filtered(draws, first.root[None])
    w = np.zeros_like(e)
    if len(noise.start):
        start = first.start.reshape(1, -1, first.start.shape[2])
        past = filtered(noise.start[None, : start.shape[2]], start).reshape(-1, k, lanes)
        w += padded(past, len(w))
    run_filter(w, floats(first.ar), floats(first.ma), e, 0, burn + ends[0])
    x = w + first.mean[:, None]
    if first.projectors:
        x[:burn] = 0
        x = filtered(x, ar=first.difference)
    x *= first.scale[:, None]
    e *= first.scale[:, None]
    for system, low, high in zip(systems[1:], burn + ends, burn + ends[1:], strict=False):
        scale = system.scale[:, None]
        e[low:] = filtered(draws[low:], (scale * system.root)[None])
        x[low:] = scale * (system.ar.sum(axis=0) @ system.mean)[:, None]
        sides = (product(system.ar, system.difference), system.ma)
        ar, ma = (floats(side * scale / scale.T) for side in sides)
        run_filter(x, ar, ma, e, low, high)
    return x[burn:]


def vector_arguments(
    models: list[Any], sizes: list[xr.DataArray]
) -> tuple[Array, list[list[System]], list[xr.DataArray]]:
    """The labels of the series, each model's systems, and the first scalars of a `VectorBlock`."""
    if not all(isinstance(model, VARMA) for model in models):
        raise InputError("a ModelChange must keep the kind of model: give two VARMA or two ARIMA")
    others = {f"change number {j}": item for j, item in enumerate([*models[1:], *sizes], start=1)}
    series = series_labels(models[0], **others)
    cells, systems = zip(*map(systems_of, models), strict=True)
    each = [
        size.isel(series=i, drop=True) if "series" in size.dims else size
        for size in sizes
        for i in range(len(series))
    ]
    return series, list(systems), [*cells, *each]


def vector_innovations(given: Any, replicates: int, k: int, n: int) -> Innovations:
    """As `as_innovations`. An array has the shape of the result, (replicates, k, n)."""
    if not hasattr(given, "shape") or hasattr(given, "rvs"):
        return as_innovations(given)
    if given.shape != (replicates, k, n):
        raise InputError(
            f"innovations have shape {given.shape}: for a VARMA it must be "
            f"(replicates, series, n), {(replicates, k, n)}"
        )
    flat = np.asarray(given).swapaxes(1, 2).reshape(replicates, n * k)
    return as_innovations(flat, (replicates, n * k))

"""From the records of the replicates to the result: its figures, labels and attributes."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from aggstudy import __version__
from aggstudy.io.netcdf import FORMAT
from aggstudy.kernels.compiled import Array, Floats, Ints
from aggstudy.labelled.axes import LONG_NAMES
from aggstudy.labelled.batch import Results
from aggstudy.studies.design import NUMERICS, Block, Design
from aggstudy.studies.experiments.base import Variable
from aggstudy.studies.parts import Source, collect

READ_BYTES = 2**25
_LIBRARIES = ("numpy", "scipy", "xarray", "dask", "numba", "netCDF4")


def blank_figures(block: Block) -> Results:
    """Room for a block's variables, each with the cells first."""
    return {
        name: np.zeros((block.cells, *variable.shape), variable.dtype)
        for name, variable in block.variables.items()
    }


def summarise(
    design: Design,
    block: Block,
    cells: Ints,
    sources: Sequence[Source],
    figures: Mapping[str, Results],
) -> None:
    """Fill in ``figures[block.name]`` at `cells`, reading a few cells' records at a time."""
    replicates, experiment = design.settings.replicates, block.experiment
    shapes = {name: (*record.shape, replicates) for name, record in experiment.records.items()}
    step = max(READ_BYTES // (8 * block.width * replicates), 1)
    for low in range(0, len(cells), step):
        batch = cells[low : low + step]
        for number, values in zip(batch, collect(block, sources, batch, replicates), strict=True):
            position, null = block.position(number), None
            if block.null:
                twin = block.null.number(position)
                null = {name: array[twin] for name, array in figures[block.null.name].items()}
            records = {name: values[at].reshape(shapes[name]) for name, at in block.fields.items()}
            summary = experiment.summarise(design.cell(block, position), records, null)
            for name, array in figures[block.name].items():
                array[number] = summary[name]


def record_name(block: Block, name: str) -> str:
    """The name of a kept record in the result."""
    return f"changed_{name}" if block.null else name


def assemble(
    design: Design,
    figures: Mapping[str, Results],
    kept: Mapping[str, Sequence[Source]] | None,
) -> xr.Dataset:
    """The result. With `kept`, it holds every replicate's records too, lazily."""
    settings = design.settings
    variables: dict[str, xr.Variable] = {}
    coords: dict[Any, Any] = {}
    for axis in design.grid.axes.values():
        coords |= {name: coord.variable for name, coord in axis.coords.items()}
    for block in design.blocks:
        labels: dict[str, Any] = {block.experiment.dim: block.experiment.methods}
        for name, variable in block.variables.items():
            values = figures[block.name][name].reshape(*block.sizes.values(), *variable.shape)
            variables[name] = _labelled(block, variable, values)
            labels |= variable.dims
        for name, record in block.experiment.records.items() if kept else ():
            assert kept is not None
            dims = {**record.dims, "replicate": np.arange(settings.replicates)}
            title = record.long_name + (", with the change" if block.null else "")
            reader = _Records(block, kept[block.name], name, settings.replicates)
            variables[record_name(block, name)] = _labelled(
                block, Variable(title, dims), reader.lazy()
            )
            labels |= dims
        for name, values in labels.items():
            coords[name] = (name, np.asarray(values), {"long_name": LONG_NAMES.get(name, name)})
    attrs = {
        "title": settings.title or "aggstudy result",
        "aggstudy_format": FORMAT,
        "aggstudy_numerics": NUMERICS,
        "study": settings.model_dump_json(exclude_none=True),
        "versions": _versions(),
    }
    return xr.Dataset(variables, coords, attrs)


def _labelled(block: Block, variable: Variable, values: Any) -> xr.Variable:
    """The method first, then the null's axes and m, then the change's axes."""
    attrs = {"long_name": variable.long_name, **variable.attrs}
    array = xr.Variable((*block.sizes, *variable.dims), values, attrs)
    first = [dim for dim in (block.null or block).sizes if dim != block.experiment.dim]
    return array.transpose(block.experiment.dim, *first, ...)


@dataclass(frozen=True, eq=False)
class _Records:
    """One record of all cells, read from the parts a chunk at a time."""

    block: Block
    sources: Sequence[Source]
    name: str
    replicates: int

    def lazy(self) -> Any:
        numbers: Array = np.arange(self.block.cells).reshape(tuple(self.block.sizes.values()))
        room = max(READ_BYTES // 4 // (8 * self.block.width * self.replicates), 1)
        chunks = []
        for size in reversed(numbers.shape):
            chunks.append(min(size, room))
            room = max(room // size, 1)
        cells = da.from_array(numbers, tuple(reversed(chunks)))
        tail = (*self.block.experiment.records[self.name].shape, self.replicates)
        return cells.map_blocks(
            self._read,
            new_axis=list(range(numbers.ndim, numbers.ndim + len(tail))),
            chunks=(*cells.chunks, *((size,) for size in tail)),
            meta=np.empty((0,) * (numbers.ndim + len(tail))),
            name=f"records-{self.block.name}-{self.name}-{id(self)}",
        )

    def _read(self, cells: Ints) -> Floats:
        values = collect(self.block, self.sources, cells.ravel(), self.replicates)
        shape = self.block.experiment.records[self.name].shape
        return values[:, self.block.fields[self.name]].reshape(*cells.shape, *shape, -1).copy()


@cache
def _versions() -> str:
    return json.dumps(
        {"aggstudy": __version__} | {name: metadata.version(name) for name in _LIBRARIES}
    )

"""A study laid out as blocks of numbered cells, with everything checked."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.kernels import random, rows
from aggstudy.kernels.compiled import Array, Floats, floats, ints
from aggstudy.labelled import checks
from aggstudy.labelled.axes import broadcast
from aggstudy.labelled.bridge import PARAMETER
from aggstudy.models.weights import block_weights
from aggstudy.simulation.changes import last_before
from aggstudy.engine.innovations import Innovations, as_innovations
from aggstudy.simulation.process import Process
from aggstudy.studies import limits
from aggstudy.studies.experiments.base import Cell, Experiment, Variable
from aggstudy.studies.grid import Grid
from aggstudy.studies.sections import names_in
from aggstudy.studies.settings import Settings, experiments

# Raised whenever a release changes a replicate's numbers, so that old and new are never mixed.
NUMERICS = 1

_SIMULATION_COST = 1.5  # nanoseconds per observation


@dataclass(frozen=True, eq=False)
class Block:
    """The cells of one experiment, with or without the change.

    Cells are numbered in C order over `sizes`, whose last two dimensions are m and the method:
    neighbours then share their simulated series.
    """

    name: str
    experiment: Experiment
    changed: bool
    sizes: Mapping[str, int]
    seed: int
    variables: Mapping[str, Variable]
    null: "Block | None" = None

    @property
    def cells(self) -> int:
        """How many cells there are."""
        return math.prod(self.sizes.values())

    @cached_property
    def fields(self) -> dict[str, slice]:
        """Where each record lies among the numbers kept of one replicate."""
        records = self.experiment.records
        ends = [0, *itertools.accumulate(math.prod(record.shape) for record in records.values())]
        return {
            name: slice(*pair) for name, pair in zip(records, itertools.pairwise(ends), strict=True)
        }

    @property
    def width(self) -> int:
        """How many numbers are kept of one replicate."""
        return max(int(field.stop) for field in self.fields.values())

    def position(self, cells: Any) -> dict[str, Any]:
        """The index of the cells along each dimension."""
        return dict(
            zip(self.sizes, np.unravel_index(cells, tuple(self.sizes.values())), strict=True)
        )

    def number(self, position: Mapping[str, Any]) -> Any:
        """The cells at a position, which may have further dimensions."""
        return np.ravel_multi_index(
            [position[dim] for dim in self.sizes], tuple(self.sizes.values())
        )


class _Lookup:
    """A labelled array, read by position without xarray's overhead."""

    def __init__(self, array: xr.DataArray) -> None:
        self.dims = [str(dim) for dim in array.dims if dim != PARAMETER]
        self.values = array.values

    def __call__(self, position: Mapping[str, Any]) -> Any:
        return self.values[tuple(position[dim] for dim in self.dims)]


class Design:
    """What the settings mean. Building it refuses whatever is wrong with them."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        checks.whole("replicates", settings.replicates, 1)
        checks.seed_value(settings.seed)
        self.grid = grid = Grid(settings)
        self._parameters = {name: _Lookup(array) for name, array in grid.parameters.items()}
        n = grid.numbers("n", "n" if isinstance(settings.n, list) else settings.n)
        n, m = broadcast(n, grid.axes["m"])
        checks.wholes("n", n.values, 1)
        checks.wholes("m", m.values, 1)
        lengths = n * m.astype(float) if settings.count == "aggregated" else n
        if (m > lengths).any():
            raise InputError(
                f"m = {int(m.max())} is larger than n = {int(n.min())}, the length of the series: "
                f"m must be from 1 to {int(n.min())}"
            )
        self.longest = int(lengths.max())
        self.blocks = list(self._blocks({str(dim) for dim in n.dims}))
        self._check_names()
        limits.check(self.blocks, settings.replicates, self.longest)

        self._n = _Lookup(lengths.astype(np.int64))
        orders = grid.axes["m"].values.tolist()
        self._weights = {m: block_weights(m, settings.how, settings.weights) for m in orders}
        self._laws = {
            str(name): as_innovations(str(name)) for name in self._innovations.values.flat
        }
        self._model = _Lookup(grid.model(settings.model))
        self._after: _Lookup | None = None
        self._level: _Lookup | None = None
        if settings.change:
            self._lay_out_change(lengths)
        for block in self.blocks:
            self._try_cells(block)

    @cached_property
    def _innovations(self) -> _Lookup:
        name = self.settings.innovations
        return self._parameters.get(name) or _Lookup(xr.DataArray(name))

    def _blocks(self, dims: set[str]) -> Iterator[Block]:
        settings, change = self.settings, self.settings.change
        dims = dims | self.grid.dims(names_in(settings.model)) | set(self._innovations.dims)
        moving = self.grid.dims(names_in(change)) if change else set()
        moving |= {"at"} if change and isinstance(change.at, list) else set()
        for experiment in experiments(settings):
            own = dims | self.grid.dims(self.grid.parameters.keys() & experiment.axes)
            if change is None:
                yield self._block(experiment, False, own)
                continue
            null = self._block(experiment, False, own) if experiment.needs_null else None
            if null:
                yield null
            yield self._block(experiment, True, own | moving, null)

    def _block(
        self, experiment: Experiment, changed: bool, dims: set[str], null: Block | None = None
    ) -> Block:
        sizes = {name: axis.size for name, axis in self.grid.axes.items() if name in dims}
        sizes[experiment.dim] = len(experiment.methods)
        seed, variables = self.settings.seed, dict(experiment.variables(changed))
        if changed:
            seed = random.derived_seed(seed, random.ALTERNATIVE)
        elif self.settings.change:  # a variable that both blocks have is the changed one's
            variables = {k: v for k, v in variables.items() if k not in experiment.variables(True)}
        name = f"{experiment.dim}-{'changed' if changed else 'null'}"
        return Block(name, experiment, changed, sizes, seed, variables, null)

    def _check_names(self) -> None:
        taken: list[str] = []
        for block in self.blocks:
            described = {**block.experiment.records, **block.variables}
            taken += [block.experiment.dim, *described]
            taken += [f"changed_{name}" for name in block.experiment.records]
            taken += [dim for variable in described.values() for dim in variable.dims]
        for name in self.grid.parameters:
            if name in taken:
                raise InputError(f"the result has its own {name!r}: give that axis another name")
        for name in self.grid.axes:
            if not any(name in block.sizes for block in self.blocks):
                raise InputError(
                    f'the axis {name!r} is never used: put its name, as "{name}", in place of a '
                    "number, or remove it"
                )
        names = [name for block in self.blocks for name in block.variables]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise InputError(f"two sections both give {min(repeated)!r}: run them as two studies")
        if self.settings.headline is not None:
            checks.choice("headline", self.settings.headline, names)

    def _lay_out_change(self, lengths: xr.DataArray) -> None:
        change, grid = self.settings.change, self.grid
        assert change is not None
        at = grid.numbers("change.at", "at" if isinstance(change.at, list) else change.at)
        checks.fractions("change.at", at.values)
        at, lengths = broadcast(at, lengths)
        self._before = _Lookup(at.copy(data=last_before(at.values, lengths.values)))
        if (after := grid.changed_model(self.settings.model, change)) is not None:
            self._after = _Lookup(after)
        if change.level is not None:
            self._level = _Lookup(grid.numbers("change.level", change.level))
        elif after is None:
            raise InputError(
                "[change] changes nothing: give level, variance_ratio, ar_step or model"
            )

    def _try_cells(self, block: Block) -> None:
        """Prepare each method at each value of its own axes, so that a bad option is found now."""
        varied = self.grid.dims(self.grid.parameters.keys() & block.experiment.axes)
        varied |= {block.experiment.dim}
        ranges = [range(size if dim in varied else 1) for dim, size in block.sizes.items()]
        for index in itertools.product(*ranges):
            cell = self.cell(block, dict(zip(block.sizes, index, strict=True)))
            block.experiment.prepare(cell)

    def cell(self, block: Block, position: Mapping[str, Any]) -> Cell:
        """The cell at a position."""
        parameters = {
            name: lookup(position).item()
            for name, lookup in self._parameters.items()
            if lookup.dims[0] in position
        }
        method, m = block.experiment.methods[position[block.experiment.dim]], parameters["m"]
        model = floats(self._model(position))
        return Cell(
            method, parameters, int(self._n(position)), m, self._weights[m], model, block.seed
        )

    def law(self, position: Mapping[str, Any]) -> Innovations:
        """The law of the innovations at a position."""
        return self._laws[str(self._innovations(position))]

    def process(self, block: Block, position: Mapping[str, Any], length: int) -> Process:
        """The process at a position, simulated for `length` steps."""
        models, ends = [self._model(position)], [length]
        sizes: list[float] = []
        after: list[int] = []
        if block.changed and self._after:
            models, ends = [*models, self._after(position)], [self._before(position), length]
            width = max(map(len, models))
            models = [rows.widen(model, width) for model in models]
        if block.changed and self._level:
            sizes, after = [self._level(position)], [self._before(position)]
        return Process(floats(models), ints(ends), floats(sizes), ints(after))

    def costs(self, block: Block) -> Floats:
        """Rough nanoseconds per replicate of each cell."""
        position = block.position(np.arange(block.cells))
        n, m = self._n(position), self._parameters["m"](position)
        methods = block.experiment.methods
        sharing = len(methods) * (block.sizes["m"] if self.settings.count == "original" else 1)
        costs: Array = 100 + n * (_SIMULATION_COST / sharing + 0.2 / len(methods))
        for k, method in enumerate(methods):
            own = slice(k, None, len(methods))
            costs[own] += block.experiment.cost(method, n[own], m[own])
        return costs


@lru_cache(maxsize=8)
def design_of(study: str) -> Design:
    """The design of a study given as JSON, the form in which it travels to a worker."""
    return Design(Settings.model_validate_json(study))

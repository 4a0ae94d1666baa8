"""A study laid out as scenarios and blocks of numbered cells, with everything checked."""

import itertools
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.engine.families import Arima, Varma
from aggstudy.engine.scenario import Position
from aggstudy.errors import InputError
from aggstudy.kernels.compiled import Array, Bools, Floats
from aggstudy.labelled import checks
from aggstudy.studies import limits
from aggstudy.studies.blocks import Block
from aggstudy.studies.code import Code
from aggstudy.studies.experiments.base import Cell, Experiment
from aggstudy.studies.scenarios import Grid
from aggstudy.studies.settings import Settings, experiments

# Raised whenever a release changes a replicate's numbers, so that old and new are never mixed.
NUMERICS = 1

_SIMULATION_COST = 1.5  # nanoseconds per observation


class Design:
    """What the settings mean. Building it refuses whatever is wrong with them."""

    def __init__(self, settings: Settings, code: Code) -> None:
        self.settings, self.code = settings, code
        checks.whole("replicates", settings.replicates, 1)
        checks.seed_value(settings.seed)
        self.grid = grid = Grid(settings, code)
        grid.check_names()
        self.longest = int(grid.lengths.max())
        self.blocks = list(self._blocks())
        self._check_names()
        limits.check(self.blocks, settings.replicates, self.longest)

        self._parameters = {name: (str(a.dims[0]), a.values) for name, a in grid.parameters.items()}
        # The series with the changes, and those without.
        self.scenarios = {c: grid.scenario(c) for c in sorted({b.changed for b in self.blocks})}
        for block in self.blocks:
            self._try_cells(block)

    def _blocks(self) -> Iterator[Block]:
        changes = bool(self.settings.changes)
        for experiment in experiments(self.settings, self.code):
            null = self._block(experiment, False) if experiment.needs_null or not changes else None
            if null:
                yield null
            if changes:
                yield self._block(experiment, True, null)

    def _block(self, experiment: Experiment, changed: bool, null: Block | None = None) -> Block:
        dims = self.grid.series_dims(changed) | self.grid.dims(*experiment.axes)
        sizes = {name: axis.size for name, axis in self.grid.axes.items() if name in dims}
        sizes[experiment.dim] = len(experiment.methods)
        variables = dict(experiment.variables(changed))
        if self.settings.changes and not changed:  # what both blocks have is the changed one's
            variables = {k: v for k, v in variables.items() if k not in experiment.variables(True)}
        name = f"{experiment.dim}-{'changed' if changed else 'null'}"
        return Block(name, experiment, changed, sizes, variables, null)

    def _check_names(self) -> None:
        taken = ["replicate_batch", "test_tail"]
        taken += ["status", "changed_status"] * (self.settings.inadmissible == "nan")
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

    def _try_cells(self, block: Block) -> None:
        """Prepare each method at each value of its own axes, so that a bad option is found now."""
        varied = self.grid.dims(*block.experiment.axes) | {block.experiment.dim}
        admissible = self.admissible(block).reshape(tuple(block.sizes.values()))
        if not admissible.any():
            raise InputError("no model of the grid is stationary: change the values of its axes")
        ranges = [range(n) if dim in varied else [slice(None)] for dim, n in block.sizes.items()]
        numbers = np.arange(block.cells).reshape(admissible.shape)
        index: Any
        for index in itertools.product(*ranges):
            for number in numbers[index][admissible[index]][:1]:
                block.experiment.prepare(self.cell(block, block.position(number)))

    def inadmissible(self, changed: bool) -> xr.Variable:
        """Where a model is NaN, over the axes of the models."""
        fields = self.scenarios[changed].fields
        bad = [row.isnull().any(row.dims[-1]) for name, row in fields.items() if "model" in name]
        either: xr.Variable = sum(bad[1:], bad[0])
        return either

    def admissible(self, block: Block) -> Bools:
        """Whether each cell has a model. The others are never computed."""
        return np.asarray(~_spread(self.inadmissible(block.changed), block))

    def cell(self, block: Block, position: Position) -> Cell:
        """The cell at a position."""
        parameters = {
            name: values.item(position[dim])
            for name, (dim, values) in self._parameters.items()
            if dim in position
        }
        scenario = self.scenarios[block.changed]
        process, family = scenario.process(position), scenario.family
        return Cell(
            block.experiment.methods[position[block.experiment.dim]],
            parameters,
            process.n,
            parameters["m"],
            scenario.aggregation(position).weights,
            process.models[0] if isinstance(family, Arima) else None,
            scenario.seed,
            family.system(process.models[0]) if isinstance(family, Varma) else None,
        )

    @cached_property
    def cautions(self) -> list[str]:
        """What whoever reads the figures should know, with the cells that it concerns."""
        found: dict[str, list[Cell]] = {}
        for block in self.blocks:
            overridden = type(block.experiment).cautions is not Experiment.cautions
            for number in np.flatnonzero(self.admissible(block) & (overridden and not block.null)):
                cell = self.cell(block, block.position(number))
                for text in block.experiment.cautions(cell):
                    found.setdefault(text, []).append(cell)
        return [
            f"{text} This concerns {len(cells)} of its cells, such as "
            + ", ".join(f"{k} = {v}" for k, v in cells[0].parameters.items() if k in self.grid.axes)
            + "."
            for text, cells in found.items()
        ]

    def costs(self, block: Block) -> Floats:
        """Rough nanoseconds per replicate of each cell."""
        n, m = (_spread(a.variable, block) for a in (self.grid.lengths, self.grid.axes["m"]))
        n, methods = n.astype(np.int64), block.experiment.methods
        sharing = len(methods) * (block.sizes["m"] if self.settings.count == "original" else 1)
        costs: Array = 100 + n * (_SIMULATION_COST / sharing + 0.2 / len(methods))
        for k, method in enumerate(methods):
            own = slice(k, None, len(methods))
            costs[own] += block.experiment.cost(method, n[own], m[own])
        return costs


def _spread(variable: xr.Variable, block: Block) -> Array:
    """The entry of `variable` for each cell."""
    return np.ravel(variable.set_dims(dict(block.sizes)).values)


def redesigned(design: Design, settings: Settings) -> Design:
    """The design of other `settings`, with the same code."""
    return design_of(settings.to_json(), design.code)


@lru_cache(maxsize=8)
def design_of(study: str, code: Code) -> Design:
    """The design of a study given as JSON, the form in which it travels to a worker."""
    return Design(Settings.model_validate_json(study), code)

"""Parts: some cells over a range of replicates. How they are planned, and computed."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from aggstudy import __version__
from aggstudy.errors import InputError
from aggstudy.kernels.aggregate import aggregate_tile
from aggstudy.kernels.compiled import Floats, Ints, tile_lanes
from aggstudy.labelled.batch import Results
from aggstudy.models.weights import Weights
from aggstudy.engine.innovations import Innovations, Noise
from aggstudy.simulation.process import Process, start_size
from aggstudy.studies.design import Block, Design, design_of
from aggstudy.studies.experiments.base import Measure, Sample

# A part is at most this much work (in nanoseconds) and output, and at least worth a task.
MOST_WORK, LEAST_WORK, MOST_BYTES, MOST_CELLS = 2e9, 2e7, 2**23, 256


@dataclass(frozen=True, eq=False)
class Part:
    """The `cells` (in increasing order) of a block, for replicates `start` to ``stop - 1``."""

    block: str
    cells: Ints
    start: int
    stop: int
    cost: float = 0.0


class Source(Protocol):
    """Finished records, wherever they are kept."""

    @property
    def part(self) -> Part:
        """What it holds."""

    def read(self, low: int, high: int) -> Floats:
        """The records of ``part.cells[low:high]``, as (cell, field, replicate)."""


def plan(
    design: Design, block: Block, wanted: Ints, replicates: int, have: Sequence[Source]
) -> Iterator[Part]:
    """The parts that complete the `wanted` cells, given what there is already."""
    costs = design.costs(block)
    lanes = tile_lanes(design.longest)
    work = float(np.clip(costs[wanted].sum() * replicates / 24, LEAST_WORK, MOST_WORK))
    for cells, start, stop in _missing(block, wanted, replicates, [s.part for s in have]):
        for group in _groups(cells, costs[cells] * lanes / work, block.width * lanes):
            cost = float(costs[group].sum())
            count = min(work / cost, MOST_BYTES / (8 * block.width * len(group)))
            step = max(int(count) // lanes, 1) * lanes
            for low in range(start, stop, step):
                high = min(low + step, stop)
                yield Part(block.name, group, low, high, cost * (high - low))


def _missing(
    block: Block, wanted: Ints, replicates: int, have: list[Part]
) -> Iterator[tuple[Ints, int, int]]:
    """The longest ranges of replicates over which the same cells are missing."""
    events: dict[int, list[tuple[Ints, int]]] = {0: [], replicates: []}
    for part in have:
        events.setdefault(min(part.start, replicates), []).append((part.cells, 1))
        events.setdefault(min(part.stop, replicates), []).append((part.cells, -1))
    cover = np.zeros(block.cells, np.int64)
    cells, start = wanted[:0], 0
    for edge in sorted(events):
        for covered, change in events[edge]:
            cover[covered] += change
        now = wanted[cover[wanted] == 0] if edge < replicates else wanted[:0]
        if not np.array_equal(now, cells):
            if len(cells):
                yield cells, start, edge
            cells, start = now, edge


def _groups(cells: Ints, shares: Floats, numbers: int) -> list[Ints]:
    """Runs of cells of which one tile fits a part. `shares` is each cell's share of a part."""
    most = min(MOST_CELLS, max(MOST_BYTES // (8 * numbers), 1))
    filled = np.cumsum(np.maximum(shares, 1 / most))
    return np.split(cells, np.flatnonzero(np.diff(np.floor(filled - 1e-9))) + 1)


@dataclass
class _Aggregation:
    """The cells that share one aggregation of one simulation: their measures, by their place."""

    n: int
    weights: Weights
    measures: dict[int, Measure] = field(default_factory=dict)


@dataclass
class _Simulation:
    """The cells that share one simulation."""

    law: Innovations
    process: Process
    aggregations: dict[int, _Aggregation] = field(default_factory=dict)

    def measure(self, noise: Noise, replicate: Ints) -> Iterator[tuple[int, Results]]:
        """The place and the results of each cell, for one tile."""
        x = self.process.series(noise)
        for m, aggregation in self.aggregations.items():
            weights, n = aggregation.weights, aggregation.n
            same = m == 1 and weights.values[0] == 1
            blocks = x if same else aggregate_tile(x, weights.values, weights.divisor)
            sample = Sample(x[:n], blocks[: n // m], blocks[n // m :], replicate)
            for place, measure in aggregation.measures.items():
                yield place, measure(sample)


def compute(study: str, part: Part, version: str = __version__) -> Floats:
    """The records of a part, as (cell, field, replicate). This is what a worker runs."""
    if version != __version__:
        raise InputError(
            f"a worker has aggstudy {__version__} and the client {version}: install one everywhere"
        )
    design = design_of(study)
    block = next(block for block in design.blocks if block.name == part.block)
    simulations, measures = _arrange(design, block, tuple(part.cells.tolist()))
    longest = max(int(simulation.process.ends[-1]) for simulation in simulations)
    start = max(start_size(simulation.process.models[0]) for simulation in simulations)
    start *= design.settings.start == "stationary"

    lanes = tile_lanes(longest)
    results: list[list[Results]] = [[] for _ in measures]
    for low in range(part.start, part.stop, lanes):
        replicate = np.arange(low, min(low + lanes, part.stop))
        for law in dict.fromkeys(simulation.law for simulation in simulations):
            noise = law.draw(block.seed, replicate, longest, start)
            for simulation in (s for s in simulations if s.law is law):
                for place, tile in simulation.measure(noise, replicate):
                    results[place].append(tile)

    out = np.full((len(part.cells), block.width, part.stop - part.start), np.nan)
    for row, measure, tiles in zip(out, measures, results, strict=True):
        joined = {name: np.concatenate([tile[name] for tile in tiles]) for name in tiles[0]}
        records = measure.records(joined)
        for name in block.fields.keys() & records.keys():
            row[block.fields[name]] = records[name].reshape(row.shape[-1], -1).T
    return out


@lru_cache(maxsize=4)  # the parts of the same cells come one after another
def _arrange(
    design: Design, block: Block, cells: tuple[int, ...]
) -> tuple[list[_Simulation], list[Measure]]:
    """The cells, sorted by the work that they share; and each cell's measure."""
    simulations: dict[Any, _Simulation] = {}
    measures: list[Measure] = []
    positions = block.position(cells)
    indices = zip(*(values.tolist() for values in positions.values()), strict=True)
    for place, index in enumerate(indices):
        position = dict(zip(positions, index, strict=True))
        cell, horizon = design.cell(block, position), block.experiment.horizon
        length = (cell.n // cell.m + horizon) * cell.m if horizon else cell.n
        key = (index[:-2], cell.n, length)
        if key not in simulations:
            simulations[key] = _Simulation(
                design.law(position), design.process(block, position, length)
            )
        shared = simulations[key].aggregations.setdefault(
            cell.m, _Aggregation(cell.n, cell.weights)
        )
        measures.append(block.experiment.prepare(cell))
        shared.measures[place] = measures[-1]
    return list(simulations.values()), measures


def collect(block: Block, sources: Sequence[Source], cells: Ints, replicates: int) -> Floats:
    """All records of `cells` (in increasing order), as (cell, field, replicate)."""
    out = np.empty((len(cells), block.width, replicates))
    for source in sources:
        part = source.part
        if part.cells[0] > cells[-1] or part.cells[-1] < cells[0] or part.start >= replicates:
            continue
        _, targets, rows = np.intersect1d(cells, part.cells, True, return_indices=True)
        stop = min(part.stop, replicates)
        breaks = [0, *(np.flatnonzero(np.diff(rows) > 1) + 1), len(rows)] if len(rows) else []
        for low, high in itertools.pairwise(breaks):
            values = source.read(int(rows[low]), int(rows[high - 1]) + 1)
            out[targets[low:high], :, part.start : stop] = values[..., : stop - part.start]
    return out

"""What a study will take, without running it."""

import math

import numpy as np
from dask.system import CPU_COUNT

from aggstudy.kernels.compiled import tile_lanes
from aggstudy.labelled import checks
from aggstudy.studies import parts, results
from aggstudy.studies.design import Design
from aggstudy.studies.limits import readable_bytes, readable_seconds

_LIBRARIES_BYTES = 300e6


def record_bytes(design: Design) -> int:
    """The size of all replicates' records."""
    return 8 * design.settings.replicates * sum(b.cells * b.width for b in design.blocks)


def describe(design: Design, workers: int | None) -> dict[str, str]:
    """The study's cells, size, time and memory, as lines for people."""
    workers = CPU_COUNT if workers is None else checks.whole("workers", workers, 1)
    replicates = design.settings.replicates
    blocks, lines = design.blocks, {}
    for block in blocks:
        grid = " x ".join(f"{size} {dim}" for dim, size in block.sizes.items())
        lines[
            f"Cells {'with' if block.changed else 'without'} a change ({block.experiment.dim})"
        ] = f"{block.cells:,} ({grid})"
    series = sum(math.prod(list(block.sizes.values())[:-1]) for block in blocks) * replicates
    seconds = (
        1e-9
        * replicates
        * sum(float(parts.measured_costs(design, block).sum()) for block in blocks)
    )
    tile = 8 * design.longest * tile_lanes(design.longest)
    one_cell = 8 * replicates * max(block.width for block in blocks)
    reading = 2 * max(min(results.READ_BYTES, record_bytes(design)), one_cell)
    result = sum(
        block.cells * math.prod(variable.shape) * np.dtype(variable.dtype).itemsize
        for block in blocks
        for variable in results.stored_variables(block).values()
    )
    memory = _LIBRARIES_BYTES + workers * (8 * tile + 3 * parts.MOST_BYTES) + reading + 2 * result
    return lines | {
        "Replicates": f"{replicates:,}, of up to {design.longest:,} observations",
        "Cube of series": f"{readable_bytes(8 * series * design.longest)}, never held at once",
        "Checkpoints": f"{readable_bytes(record_bytes(design))} on disk",
        "Result": f"{readable_bytes(result)}, without kept replicates",
        "Time": f"roughly {readable_seconds(seconds / workers)} on {workers} cores",
        "Memory": f"roughly {readable_bytes(memory)}",
    }

"""Moving series between rows, (series, time), and tiles, (time, series)."""

import numpy as np

from aggstudy.kernels import status
from aggstudy.kernels.compiled import Array, Floats, Ints, kernel

UNEVEN = -1


@kernel
def spacing(rows: Floats) -> Ints:
    """For each row, the first position, step and count of its non-NaN values.

    The step is `UNEVEN` where the positions are not evenly spaced.
    """
    found = np.zeros((rows.shape[0], 3), np.int64)
    n = rows.shape[1]
    for i in range(rows.shape[0]):
        count = 0
        for t in range(n):
            count += rows[i, t] == rows[i, t]
        first, step = 0, 1
        if 0 < count < n:
            while np.isnan(rows[i, first]):
                first += 1
            while count > 1 and np.isnan(rows[i, first + step]):
                step += 1
            seen = 0
            for t in range(first, min(n, first + count * step), step):
                seen += rows[i, t] == rows[i, t]
            if seen < count:
                step = UNEVEN
        found[i, 0], found[i, 1], found[i, 2] = first, step, count
    return found


@kernel
def gather(rows: Floats, members: Ints, positions: Ints) -> Floats:
    """The tile of the given rows at the given positions."""
    tile = np.empty((len(positions), len(members)))
    # Eight series at a time fill whole cache lines of the tile.
    whole = len(members) // 8 * 8
    for low in range(0, whole, 8):
        for t in range(len(positions)):
            position = np.uint64(positions[t])
            for k in range(8):
                tile[t, low + k] = rows[np.uint64(members[low + k]), position]
    for lane in range(whole, len(members)):
        for t in range(len(positions)):
            tile[t, lane] = rows[members[lane], positions[t]]
    return tile


@kernel
def columns(tile: Floats, start: int, stop: int) -> Floats:
    """The series from `start` to `stop`, as a tile."""
    if stop - start == tile.shape[1]:
        return tile
    part = np.empty((tile.shape[0], stop - start))
    for t in range(tile.shape[0]):
        for lane in range(stop - start):
            part[t, lane] = tile[t, np.uint64(start + lane)]
    return part


@kernel
def screen(tile: Floats, allow_constant: bool) -> Array:
    """The status of each series: infinite, constant or fine."""
    n, lanes = tile.shape
    zero = np.zeros(lanes)
    for t in range(n):
        for lane in range(lanes):
            zero[lane] += 0.0 * tile[t, lane]
    codes = np.zeros(lanes, np.int8)
    for lane in range(lanes):
        t = 1
        while t < n and tile[t, lane] == tile[0, lane]:
            t += 1
        if zero[lane] != 0.0:
            codes[lane] = status.INFINITE
        elif t == n and not allow_constant:
            codes[lane] = status.CONSTANT
    return codes

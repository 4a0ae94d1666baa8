"""A fixed seasonal pattern: whether a series has one, and the series without it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from aggstudy.kernels.compiled import Floats, Ints
from aggstudy.segmentation.moves import usual_size

# A longer cycle, or one that is no whole number of observations, gets only the waves it needs.
LONGEST_SHORT, _MOST_WAVES = 24, 12
FEWEST_CYCLES = 2
_USUAL_PERIODS = (4, 5, 7, 12, 24)
_LEVEL, _SEARCH_LEVEL = 1e-3, 1e-4

# The length of each cycle, and how many of its harmonics describe the pattern.
Seasons = tuple[tuple[float, int], ...]


def is_short(cycle: float) -> bool:
    """Whether each season of a cycle gets an effect of its own."""
    return cycle % 1 == 0 and cycle <= LONGEST_SHORT


def waves(seasons: Seasons, slots: Ints) -> Floats:
    """The cosines and sines of `seasons` as columns. All the harmonics span any pattern."""
    columns = [
        wave(2 * np.pi * slots * harmonic / cycle)
        for cycle, count in seasons
        for harmonic in range(1, count + 1)
        for wave in (np.cos, np.sin)[: 1 if 2 * harmonic == cycle else 2]
    ]
    return np.reshape(columns, (len(columns), len(slots))).T


def find_seasons(y: Floats, slots: Ints, cycles: Sequence[float], forced: bool = False) -> Seasons:
    """The `cycles`, shortest first, that an F test finds, and of a long one the waves BIC keeps."""
    found: Seasons = ()
    for cycle in cycles:
        if is_short(cycle) and not found:
            counts: Sequence[int] = [int(cycle) // 2]
        else:  # faster waves could coincide with those of a shorter cycle
            fastest = math.ceil(cycle / (found[-1][0] if found else 2)) - 1
            counts = range(1, min(max(fastest, 1), _MOST_WAVES) + 1)
        tried = [(*_evidence(y, slots, found, (cycle, count)), count) for count in counts]
        _, pvalue, count = max(tried)
        if forced or (pvalue < _LEVEL and len(y) >= FEWEST_CYCLES * cycle):
            found = (*found, (cycle, count))
    return found


def find_period(y: Floats) -> int:
    """The usual period that a series without dates clearly has, or 1."""
    best, period = -math.inf, 1
    for usual in _USUAL_PERIODS:
        if len(y) >= 2 * FEWEST_CYCLES * usual:
            gain, pvalue = _evidence(y, np.arange(len(y)), (), (usual, usual // 2))
            if pvalue < _SEARCH_LEVEL and gain > best:
                best, period = gain, usual
    return period


def pattern(y: Floats, columns: Floats) -> Floats:
    """The seasonal part of `y`, from its moves, so that neither a trend nor a jump enters it."""
    design, moves = np.column_stack([np.diff(columns, axis=0), np.ones(len(y) - 1)]), np.diff(y)
    inverse = np.linalg.pinv(design)
    effects = inverse @ moves
    for _ in range(4):
        left = moves - design @ effects
        reach = 3 * usual_size(left)
        effects += inverse @ left.clip(-reach, reach)
    return np.asarray(columns @ effects[:-1])


def without_seasons(y: Floats, columns: Floats) -> Floats:
    """`y` less its pattern, or divided by it if that leaves smaller moves."""
    if not columns.size:
        return y
    adjusted = [y - pattern(y, columns)]
    if y.min() > 0:
        adjusted.append(y / np.exp(pattern(np.log(y), columns)))
    return min(adjusted, key=lambda values: float(np.abs(np.diff(values)).sum()))


def _evidence(
    y: Floats, slots: Ints, known: Seasons, further: tuple[float, int]
) -> tuple[float, float]:
    """What a `further` cycle takes off the BIC of an AR(2) about a line, and its p-value."""
    # One huge move would hide any pattern.
    moves = np.diff(y) / np.ptp(y)
    reach = 5 * max(np.quantile(np.abs(moves), 0.95), np.abs(moves).mean())
    z = np.append(0, moves.clip(-reach, reach).cumsum())
    n, base = len(z) - 2, [z[1:-1], z[:-2], np.linspace(-1, 1, len(z) - 2), np.ones(len(z) - 2)]
    squares, sizes = [], []
    for seasons in (known, (*known, further)):
        design = np.column_stack([*base, waves(seasons, slots[2:])])
        left = z[2:] - design @ np.linalg.lstsq(design, z[2:])[0]
        squares.append(left @ left + 1e-20 * n)
        sizes.append(design.shape[1])
    added, free, ratio = sizes[1] - sizes[0], n - sizes[1], squares[0] / squares[1]
    if free < 2:
        return -math.inf, 1.0
    pvalue = float(fdtrc(added, free, max(ratio - 1, 0) * free / added))
    return n * math.log(ratio) - added * math.log(n), pvalue

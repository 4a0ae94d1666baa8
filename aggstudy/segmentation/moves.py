"""Moves far beyond the usual ones: spikes, which come back, and jumps, which need not."""

import numpy as np
from scipy.ndimage import median_filter

from aggstudy.kernels.compiled import Bools, Floats

# Standard deviations. Noise with normal tails reaches them once in some 100,000 values.
_SPIKE, JUMP = 4.5, 5.0
_PER_MEDIAN, _NEARBY = 1.4826, 21


def usual_size(moves: Floats) -> Floats:
    """A robust standard deviation about zero: that nearby, but at least that of all the moves."""
    sizes = np.abs(moves)
    nearby = median_filter(sizes, min(_NEARBY, len(sizes)), mode="mirror")
    return np.asarray(_PER_MEDIAN * np.maximum(nearby, max(np.median(sizes), 1e-9 * sizes.max())))


def find_spikes(y: Floats) -> Bools:
    """The values, alone or in pairs, that lie far from those on both sides.

    A running median of five follows any step and any slope, so neither is taken for a spike.
    """
    moves = np.diff(y)
    # Most moves of a small count are zero, and a move of one is still no spike.
    noise = np.maximum(usual_size(moves) / np.sqrt(2), np.abs(moves[moves != 0]).min() / 2)
    away = np.abs(y - median_filter(y, 5, mode="mirror"))
    return np.asarray(away > _SPIKE * np.append(noise[0], noise))


def surprises(y: Floats) -> Floats:
    """How far each move is from those nearby, in standard deviations of the usual moves."""
    moves = np.diff(y)
    moves = moves - median_filter(moves, min(_NEARBY, len(moves)), mode="mirror")
    return np.asarray(moves / np.maximum(usual_size(moves), 1e-9 * np.ptp(y)))

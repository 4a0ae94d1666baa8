"""The GARCH(1, 1) recursion on a tile of normal draws."""

import numpy as np

from aggstudy.kernels.compiled import Floats, kernel


@kernel
def garch(draws: Floats, arch: float, persistence: float) -> None:
    """Scale each column in place to errors of unit variance, from a conditional variance of 1."""
    variance = np.ones(draws.shape[1])
    for t in range(draws.shape[0]):
        for lane in range(draws.shape[1]):
            error = np.sqrt(variance[lane]) * draws[t, lane]
            draws[t, lane] = error
            variance[lane] *= persistence
            variance[lane] += 1.0 - arch - persistence + arch * error * error

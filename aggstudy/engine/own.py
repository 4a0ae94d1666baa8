"""Drawing from the user's own function, with a generator for each replicate."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from aggstudy.errors import CodeError
from aggstudy.kernels.compiled import Floats, Ints


def name_of(function: Any) -> str:
    """What to call a function in a message or a result."""
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__))


def draw_own(
    name: str,
    function: Callable[[np.random.Generator, int], Any],
    seed: int,
    replicates: Ints,
    sizes: Sequence[int],
) -> Floats:
    """The tile of each replicate's draws, from one call of `function` for each of `sizes`."""
    rows = np.empty((len(replicates), sum(sizes)))
    for row, replicate in zip(rows, replicates.tolist(), strict=True):
        rng, low = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate, 0))), 0
        for size in sizes:
            try:
                drawn = np.asarray(function(rng, size))
            except Exception as error:
                raise CodeError(
                    f"{name} raised {type(error).__name__}: {error}", replicate
                ) from error
            if drawn.shape != (size,) or drawn.dtype.kind not in "iufb":
                raise CodeError(
                    f"{name} returned shape {drawn.shape} of {drawn.dtype} for size {size}: "
                    "it must return that many real numbers",
                    replicate,
                )
            row[low : low + size], low = drawn, low + size
    if not (finite := np.isfinite(rows).all(axis=1)).all():
        raise CodeError(
            f"{name} returned NaN or an infinite value: all its values must be finite",
            int(replicates[finite.argmin()]),
        )
    return np.ascontiguousarray(rows.T)

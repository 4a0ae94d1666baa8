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
                raise _fault(CodeError.describe(name, error), replicate) from error
            if drawn.shape != (size,) or drawn.dtype.kind not in "iufb":
                got = f"shape {drawn.shape} of {drawn.dtype}"
                raise _fault(f"{name} must return {size} real numbers, but gave {got}", replicate)
            row[low : low + size], low = drawn, low + size
    for replicate in replicates[~np.isfinite(rows).all(axis=1)].tolist():
        raise _fault(f"{name} must return finite numbers, but gave NaN or an infinity", replicate)
    return np.ascontiguousarray(rows.T)


def _fault(text: str, replicate: int) -> CodeError:
    return CodeError(f"{text} on replicate {replicate}", replicate)

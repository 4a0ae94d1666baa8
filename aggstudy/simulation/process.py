"""One cell of a simulation: its models, changes and length, as plain arrays."""

from dataclasses import dataclass

import numpy as np

from aggstudy.kernels import rows
from aggstudy.kernels.compiled import Floats, Ints
from aggstudy.kernels.simulate import simulate_tile
from aggstudy.engine.innovations import Noise


@dataclass(frozen=True)
class Process:
    """``models[k]`` holds up to time ``ends[k]``; ``sizes[j]`` is added after ``after[j]``."""

    models: Floats
    ends: Ints
    sizes: Floats
    after: Ints

    def series(self, noise: Noise) -> Floats:
        """The (time, series) tile that `noise` gives."""
        x = simulate_tile(noise.values, noise.start, noise.burn, self.models, self.ends)
        for size, after in zip(self.sizes, self.after, strict=True):
            x[after:] += size
        return x


def start_size(models: Floats) -> int:
    """Enough normal draws for the stationary start of any of these rows; at least one."""
    header = np.nan_to_num(models[..., : rows.HEADER])
    orders = header[..., :2] + header[..., 2:4] * header[..., rows.PERIOD, None]
    return int(orders.max(initial=1))

"""The whole blocks of one aggregate."""

from dataclasses import dataclass

import numpy as np

from aggstudy.kernels.compiled import Floats, Ints, floats
from aggstudy.models.weights import Weights, block_weights


@dataclass(frozen=True)
class Blocks:
    """`count` blocks of `m` observations in a row, after the first `skipped` observations."""

    m: int
    how: str
    skipped: int
    count: int

    @property
    def weights(self) -> Weights:
        """How the observations of a block combine."""
        return block_weights(self.m, self.how)

    @property
    def ends(self) -> Ints:
        """How many observations there are up to the end of each block."""
        return self.skipped + self.m * np.arange(1, self.count + 1)

    def of(self, values: Floats) -> Floats:
        """The aggregates of a series or a tile, as far as it goes: past `count` too."""
        count = (len(values) - self.skipped) // self.m
        whole = values[self.skipped : self.skipped + count * self.m]
        blocks = whole.reshape(count, self.m, *values.shape[1:])
        return floats(np.einsum("bm...,m->b...", blocks, self.weights.scaled))

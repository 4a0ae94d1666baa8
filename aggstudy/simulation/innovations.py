"""The distribution of the innovations, and their draws for a set of replicates."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from aggstudy.errors import InputError
from aggstudy.kernels import random
from aggstudy.kernels.compiled import Floats, Ints, floats
from aggstudy.labelled import checks

# A normal start has the right covariances under any law. This many steps give it the law's shape.
BURN_IN = 256

_NAMED = re.compile(r"(normal|t|skewed)(?:\(\s*(-?\d+\.?\d*)\s*\))?")
_ALLOWED = (
    "'normal', 't(df)' with df above 2, 'skewed(skewness)' with a skewness other than 0, "
    "or in Python a function (rng, size), a frozen SciPy distribution or an array"
)


@dataclass(frozen=True)
class Noise:
    """The draws for a tile: `values` of unit variance, the first `burn` of them before time 1."""

    values: Floats
    start: Floats
    burn: int


@dataclass(frozen=True, eq=False)
class Innovations:
    """A law of unit variance: one of the named kinds, or the user's function or array."""

    kind: str
    source: Any = None

    def draw(self, seed: int, replicates: Ints, n: int, start: int) -> Noise:
        """`n` innovations for each replicate, and `start` normals for a stationary start.

        With ``start=0`` the series starts from zero, and nothing is burnt in.
        """
        if self.kind == "array":
            return Noise(floats(self.source[replicates, :n].T), np.empty((0, len(replicates))), 0)
        first = random.Streams(seed, random.START, replicates).normal(start)
        if self.kind == "normal":
            return Noise(random.Streams(seed, random.INNOVATIONS, replicates).normal(n), first, 0)
        values = self._non_normal(seed, replicates, BURN_IN + n)
        return Noise(values, first, BURN_IN) if start else Noise(values[BURN_IN:], first, 0)

    def _non_normal(self, seed: int, replicates: Ints, n: int) -> Floats:
        streams = random.Streams(seed, random.INNOVATIONS, replicates)
        if self.kind == "t":
            return streams.student(n, self.source)
        if self.kind == "skewed":
            return streams.skewed(n, self.source)
        values = np.empty((n, len(replicates)))
        for lane, replicate in enumerate(replicates):
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(replicate), 0)))
            drawn = checks.numeric("an innovation", self.source(rng, n))
            if drawn.shape != (n,):
                raise InputError(
                    f"the innovations function returned shape {drawn.shape} for size {n}: "
                    "it must take (rng, size) and return that many numbers"
                )
            values[:, lane] = drawn
        return values


@dataclass(frozen=True)
class _Standardised:
    distribution: Any
    mean: float
    std: float

    def __call__(self, rng: np.random.Generator, size: int) -> Any:
        return (self.distribution.rvs(size=size, random_state=rng) - self.mean) / self.std


def as_innovations(given: Any, shape: tuple[int, int] | None = None) -> Innovations:
    """Check what the user gave. An array must have `shape`, (replicates, n)."""
    if isinstance(given, str):
        match = _NAMED.fullmatch(given.strip())
        kind, number = match.groups() if match else ("", None)
        if kind == "normal" and number is None:
            return Innovations(kind)
        if kind == "t" and (df := float(number or 5)) > 2:
            return Innovations(kind, df)
        if kind == "skewed" and 1e-3 <= abs(skewness := float(number or 2)) <= 20:
            return Innovations(kind, skewness)
    elif hasattr(given, "rvs"):
        try:
            mean, std = float(given.mean()), float(given.std())
        except TypeError:
            raise InputError(
                "the innovations' distribution lacks its parameters: give them, as in stats.t(5)"
            ) from None
        if not np.isfinite(mean + std):
            raise InputError(
                "the innovations' distribution has no finite variance to standardise by: "
                "give a function (rng, size), whose draws are used as they are"
            )
        return Innovations("function", _Standardised(given, mean, std))
    elif callable(given):
        try:
            given(np.random.default_rng(0), 1)
        except TypeError as error:
            raise InputError(
                f"the innovations function cannot be called with (rng, size): {error}. "
                "Write it as lambda rng, size: rng.normal(size=size)"
            ) from error
        return Innovations("function", given)
    elif hasattr(given, "shape"):
        if given.shape != shape:
            raise InputError(
                f"innovations have shape {given.shape}: it must be (replicates, n), {shape}"
            )
        return Innovations("array", checks.numeric("an innovation", given))
    raise InputError(f"innovations = {given!r} is not allowed: give {_ALLOWED}")

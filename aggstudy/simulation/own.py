"""`process`: the user's own way to draw a series."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from aggstudy.engine.innovations import Innovations, Noise
from aggstudy.engine.own_draws import draw_own, name_of
from aggstudy.errors import InputError
from aggstudy.kernels.compiled import Ints
from aggstudy.labelled.axes import broadcast


def process(function: Callable[..., Any]) -> "OwnProcess":
    """Make a function ``(rng, n, ...)``, which returns the n values of one replicate, a model.

    Call the result with the function's further arguments by name. Any of them may be an `axis`.
    `simulate` and `Study` then take it in place of an `ARIMA`, with any change but a
    `ModelChange`.

    ``rng`` is the replicate's own NumPy generator, and starts alike in every cell. Draw from it
    alone: the series then depend on nothing but the seed and the replicate.

    Examples
    --------
    >>> import aggstudy as ag
    >>> @ag.process
    ... def walk(rng, n, drift=0.0):
    ...     return (drift + rng.normal(size=n)).cumsum()
    >>> x = ag.simulate(walk(drift=ag.axis("drift", [0.0, 0.1])), n=100, replicates=5, seed=1)
    >>> dict(x.sizes)
    {'drift': 2, 'replicate': 5, 'time': 100}
    """
    if not callable(function):
        raise InputError(f"{function!r} cannot be called: put @process above a function (rng, n)")
    return OwnProcess(function, {})


class OwnProcess:
    """A function that draws a series, and those of its arguments that are given so far."""

    def __init__(
        self,
        function: Callable[..., Any],
        arguments: Mapping[str, Any],
        bare: "OwnProcess | None" = None,
    ) -> None:
        self.bare = bare or self  # the one without arguments
        self.function, self.arguments, self.name = function, arguments, name_of(function)
        self.__doc__ = function.__doc__
        self._check("bind_partial")

    def __call__(self, *refused: Any, **arguments: Any) -> "OwnProcess":
        if refused:
            raise InputError(
                f"give the arguments of {self.name} by name, and without rng and n: simulate "
                f"passes those. The plain function is {self.name}.function"
            )
        if not arguments:
            return self
        return OwnProcess(self.function, {**self.arguments, **arguments}, self.bare)

    def __repr__(self) -> str:
        shown = (
            f"{key}={value.values.tolist() if isinstance(value, xr.DataArray) else value!r}"
            for key, value in self.arguments.items()
        )
        return f"process {self.name}({', '.join(shown)})"

    def laws(self) -> xr.DataArray:
        """The law of the series in each cell of the arguments' axes."""
        self._check("bind")
        axes = {k: v for k, v in self.arguments.items() if isinstance(v, xr.DataArray)}
        grid, *arrays = broadcast(xr.DataArray(0), *axes.values())
        laws = np.empty(grid.shape, object)
        for index in np.ndindex(grid.shape):
            values = {key: a.values.item(index) for key, a in zip(axes, arrays, strict=True)}
            laws[index] = _Drawn(functools.partial(self.function, **{**self.arguments, **values}))
        return grid.copy(data=laws)

    def _check(self, how: str) -> None:
        try:
            getattr(inspect.signature(self.function), how)(None, 1, **self.arguments)
        except TypeError as error:
            raise InputError(
                f"the process {self.name} does not fit its arguments: {error}. It is called as "
                f"{self.name}(rng, n), with the others given by name"
            ) from None


@dataclass(frozen=True, eq=False)
class _Drawn(Innovations):
    nested: ClassVar[bool] = False
    function: Callable[[np.random.Generator, int], Any]

    def draw(self, seed: int, replicates: Ints, n: int, start: int, k: int = 1) -> Noise:
        values = draw_own(name_of(self.function), self.function, seed, replicates, [n])
        return Noise(values, np.empty((0, len(replicates))))

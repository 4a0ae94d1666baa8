"""A test on labelled data, whose options may be axes."""

import json
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.changepoint.base import ChangeTest
from aggstudy.changepoint.bootstrap import bootstrap_attrs, checked_draws, checked_seed
from aggstudy.engine.bridge import map_series
from aggstudy.engine.origin import observations
from aggstudy.errors import InputError
from aggstudy.kernels.compiled import floats, ints
from aggstudy.kernels.tiles import screen
from aggstudy.labelled import tails
from aggstudy.labelled.axes import broadcast
from aggstudy.labelled.batch import Batch, Method, Output, Results
from aggstudy.labelled.series import SeriesLike, as_series

# The input that tells each series which of the tests is its own.
_VARIANT = "variant"
_MOST_SAMPLED = 24


@dataclass(frozen=True)
class Prepared:
    """One test for each distinct setting of the options, and the `inputs` that they read.

    `swept` names the coordinate that holds the values of each option that varies.
    """

    tests: Sequence[ChangeTest]
    inputs: Mapping[str, xr.DataArray]
    swept: Mapping[str, str]

    def apply(self, method: Callable[[ChangeTest], Method], x: SeriesLike, dim: str) -> xr.Dataset:
        """The `method` of each test, on the series that it belongs to."""
        methods = [method(test) for test in self.tests]
        if not self.swept:
            return map_series(methods[0], x, dim=dim, inputs=self.inputs)
        for name in self.swept:
            if dim in self.inputs[_VARIANT][self.swept[name]].dims:
                raise InputError(
                    f"the option {name} runs over {dim!r}: an option has one value for a whole "
                    "series, so give a number or an axis, or pass its .values as they are"
                )
        # The labels of the option `p` say all that the output `p` would.
        echoes = {name for name, label in self.swept.items() if name == label}
        outputs = {k: v for own in methods for k, v in own.outputs.items() if k not in echoes}
        least = min(own.min_length for own in methods)
        together = Method(partial(_each_its_own, methods, outputs), outputs, least)
        return map_series(together, x, dim=dim, inputs=self.inputs)

    def run(
        self,
        x: SeriesLike,
        *,
        bootstrap: int | None,
        seed: int | None,
        resample: str | None = None,
        path: bool,
        dim: str,
    ) -> xr.Dataset:
        """The test's result for every series of `x`."""
        first, draws = self.tests[0], checked_draws(bootstrap)
        scheme, x = first.checked_scheme(resample), as_series(x, dim)
        if resample is not None and draws is None:
            raise InputError(f"resample = {resample!r} needs a bootstrap: add bootstrap=999")
        result = self.apply(
            lambda test: test.method(path=path, bootstrap=draws, seed=seed, resample=scheme), x, dim
        )
        result = result.assign_attrs(
            test=first.title,
            options=json.dumps(first.options | dict(self.swept), default=repr),
            null_hypothesis=first.null,
            alternative_hypothesis=first.alternative,
            **observations(x, dim),
            **bootstrap_attrs(draws, checked_seed(seed), scheme),
        )
        return tails.mark(result, first.side)


def prepare(
    build: Callable[..., ChangeTest],
    options: Mapping[str, Any],
    inputs: Mapping[str, xr.DataArray] | None = None,
) -> Prepared:
    """The tests that `build` makes of `options`, of which any may be a labelled array."""
    labelled = {k: v.compute() for k, v in options.items() if isinstance(v, xr.DataArray)}
    labelled = {k: v.astype(str) if v.dtype.kind == "M" else v for k, v in labelled.items()}
    fixed = {**options, **{k: v.item() for k, v in labelled.items() if not v.ndim}}
    swept = {name: values for name, values in labelled.items() if values.ndim}
    if not swept:
        return Prepared([build(**fixed)], inputs or {}, {})
    grid = broadcast(*swept.values())
    if not grid[0].size:
        raise InputError(f"{' or '.join(swept)} is empty: give it at least one value")
    settings: dict[tuple[Any, ...], int] = {}
    cells = zip(*(values.to_numpy().ravel().tolist() for values in grid), strict=True)
    numbers = [settings.setdefault(cell, len(settings)) for cell in cells]
    tests = [build(**fixed | dict(zip(swept, cell, strict=True))) for cell in settings]
    variant = grid[0].copy(data=np.reshape(numbers, grid[0].shape))
    labels = {}
    for name, values in swept.items():
        own = values.name in values.coords and values.variable.equals(values[values.name].variable)
        labels[name] = str(values.name) if own else name + "_option" * (name in variant.coords)
        if not own:
            variant = variant.assign_coords({labels[name]: (values.dims, values.to_numpy())})
    return Prepared(tests, {**(inputs or {}), _VARIANT: variant}, labels)


def sampled_series(x: SeriesLike, dim: str) -> Iterator[tuple[dict[Hashable, int], Batch]]:
    """Some usable series, spread over `x`, each with its position: those that warnings look at.

    A lazy `x` gives none.
    """
    x = as_series(x, dim).transpose(..., dim)
    count = math.prod(x.shape[:-1]) if x.chunks is None else 0
    for number in range(0, count, count // _MOST_SAMPLED + 1):
        index = tuple(int(i) for i in np.unravel_index(number, x.shape[:-1]))
        values = x.to_numpy()[index]
        tile = floats(values[~np.isnan(values), None])
        if len(tile) and not screen(tile, False)[0]:
            yield dict(zip(x.dims, index, strict=False)), Batch(tile, ints([0]))


def options_of(result: xr.Dataset) -> dict[str, Any]:
    """The options behind one cell of a test's result."""
    options: dict[str, Any] = json.loads(result.attrs["options"])
    swept = {k: v for k, v in options.items() if isinstance(v, str) and v in result.coords}
    return options | {name: result[label].item() for name, label in swept.items()}


def _each_its_own(
    methods: Sequence[Method], outputs: Mapping[str, Output], batch: Batch
) -> Results:
    (length, count), variants = batch.values.shape, batch.inputs[_VARIANT]
    batch = replace(batch, inputs={k: v for k, v in batch.inputs.items() if k != _VARIANT})
    results = {name: output.blank(count, length) for name, output in outputs.items()}
    results["status"] = np.zeros(count, np.int8)
    for variant in np.unique(variants):
        lanes = np.flatnonzero(variants == variant)
        own = methods[int(variant)](batch if len(lanes) == count else batch.take(lanes))
        for name in results.keys() & own.keys():
            results[name][lanes] = own[name]
    return results

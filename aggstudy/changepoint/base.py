"""What all change tests share: their result, their p-values and their way to labelled data."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import numpy as np
import xarray as xr

from aggstudy.kernels import status
from aggstudy.kernels.compiled import Floats
from aggstudy.labelled.batch import Batch, Method, Output, Results
from aggstudy.labelled.bridge import map_series
from aggstudy.labelled.series import SeriesLike

_NO_PATH = np.empty((0, 0))


class ChangeTest(ABC):
    """A test with its options settled. Subclasses are frozen dataclasses of those options."""

    title: ClassVar[str]
    null: ClassVar[str]
    alternative: ClassVar[str]

    @property
    def min_length(self) -> int:
        """The fewest observations that the test accepts."""
        return 4

    @property
    def cost(self) -> float:
        """Rough nanoseconds per observation, from which a study sizes its parts."""
        return 2.0

    @property
    def extras(self) -> Mapping[str, Output]:
        """What the test reports besides the statistic and the location."""
        return {}

    @abstractmethod
    def statistics(self, batch: Batch, path: Floats) -> Results:
        """The ``statistic``, ``location`` and extras of each series, and perhaps a ``status``.

        `path` is a (time, series) array of NaN to fill, or has no rows. A statistic that is not
        finite counts as singular.
        """

    def tail(self, results: Results) -> Floats | None:
        """The p-values under the limit law, or None if there is no such law."""
        return None

    @property
    def has_limit_law(self) -> bool:
        """Whether `tail` gives p-values."""
        return type(self).tail is not ChangeTest.tail

    def method(self, *, path: bool = False, pvalue: bool = True) -> Method:
        """The test as a method on batches."""
        outputs = {
            "statistic": Output(f"{self.title} statistic"),
            "location": Output("last time before the change", "location"),
            **self.extras,
        }
        pvalue = pvalue and self.has_limit_law
        if pvalue:
            outputs["pvalue"] = Output("p-value under the limit law")
        if path:
            outputs["path"] = Output("statistic for a change after each time", "path")
        return Method(partial(self._compute, path, pvalue), outputs, self.min_length)

    def run(
        self,
        x: SeriesLike,
        *,
        path: bool,
        dim: str,
        inputs: Mapping[str, xr.DataArray] | None = None,
    ) -> xr.Dataset:
        """The test on every series of `x`."""
        result = map_series(self.method(path=path), x, dim=dim, inputs=inputs)
        return result.assign_attrs(
            test=self.title, null_hypothesis=self.null, alternative_hypothesis=self.alternative
        )

    def _compute(self, path: bool, pvalue: bool, batch: Batch) -> Results:
        trace = np.full(batch.values.shape, np.nan) if path else _NO_PATH
        results = self.statistics(batch, trace)
        singular = ~np.isfinite(results["statistic"])
        if singular.any():
            codes = results.setdefault("status", np.zeros(len(singular), np.int8))
            codes[singular & (codes == status.OK)] = status.SINGULAR
        if pvalue and (tail := self.tail(results)) is not None:
            results["pvalue"] = tail
        if path:
            results["path"] = trace.T
        return results

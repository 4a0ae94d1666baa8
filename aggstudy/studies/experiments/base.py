"""What a kind of study must say: what to record of each replicate, and how to summarise it.

The runner does the rest: simulation, parts, checkpoints, extension and the result file.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from aggstudy.engine.sweep import Sample as Sample
from aggstudy.errors import InputError
from aggstudy.kernels.compiled import Array, Floats, floats
from aggstudy.kernels.montecarlo import Figure
from aggstudy.labelled.batch import Results
from aggstudy.models.aggregate import aggregate_models
from aggstudy.models.system import System
from aggstudy.models.vector_aggregate import aggregate_system
from aggstudy.models.weights import Weights
from aggstudy.summaries import COMPANIONS


@dataclass(frozen=True)
class Variable:
    """A variable of the result. It has the cells' dimensions, then its own `dims`."""

    long_name: str
    dims: Mapping[str, Any] = field(default_factory=dict)
    dtype: type = np.float64
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape within one cell."""
        return tuple(len(labels) for labels in self.dims.values())


@dataclass(frozen=True, eq=False)
class Cell:
    """One method at one point of the grid.

    Attributes
    ----------
    parameters
        The value of every axis, by name.
    n
        The length of the original series, without the future.
    model
        The row of the original series' model, before any change; None unless it is an ARIMA.
    system
        The same for a VARMA, whose `weights` add its series.
    """

    method: str
    parameters: Mapping[str, Any]
    n: int
    m: int
    weights: Weights
    model: Floats | None
    seed: int
    system: System | None = None

    def value(self, setting: Any) -> Any:
        """A setting that may be the name of an axis. Other text stands for itself."""
        return self.parameters.get(setting, setting) if isinstance(setting, str) else setting

    @property
    def aggregate_model(self) -> Floats:
        """The row of the aggregate's exact model."""
        weights = self.weights
        if self.system is not None:
            return aggregate_system(self.system, weights.scaled)
        if self.model is None:
            raise InputError(
                f"{self.method!r} needs the true model, and your own process has none: "
                "use an ARIMA as [model], or a method that needs no model"
            )
        return floats(aggregate_models(self.model[None], weights)[0])


class Measure(ABC):
    """The work of one cell, made ready for many tiles."""

    @abstractmethod
    def __call__(self, sample: Sample) -> Results:
        """Arrays with the series first."""

    def records(self, results: Results) -> Results:
        """The records, from the joined results of several tiles. Those left out are NaN."""
        return results


class Experiment(ABC):
    """One kind of study, with its settings.

    A replicate's records, and a cell's summary, must depend on nothing but that cell.
    """

    # The dimension that lists the methods.
    dim: ClassVar[str]
    # Whether a study with a change also runs without it. Otherwise only the changed series run.
    needs_null: ClassVar[bool] = False

    @property
    @abstractmethod
    def methods(self) -> list[str]:
        """The labels along `dim`."""

    @property
    def horizon(self) -> int:
        """How many blocks to simulate past the end of the sample."""
        return 0

    @property
    def axes(self) -> Iterable[str]:
        """The texts among the settings. Those that name an axis make the cells vary along it."""
        return ()

    @property
    @abstractmethod
    def records(self) -> Mapping[str, Variable]:
        """What is kept of each replicate, as floats with NaN for a failure."""

    @abstractmethod
    def variables(self, changed: bool) -> Mapping[str, Variable]:
        """What `summarise` returns, for series with or without a change; see `figure`."""

    @abstractmethod
    def cost(self, method: str, n: Array, m: Array) -> Array:
        """Rough nanoseconds per replicate, simulation aside, for arrays of n and m."""

    @abstractmethod
    def prepare(self, cell: Cell) -> Measure:
        """The work of a cell. Before a run it is called on trial cells, to refuse bad settings."""

    @abstractmethod
    def summarise(self, cell: Cell, records: Results, null: Results | None) -> Results:
        """The variables of a cell, from `records` that have the replicates last.

        With `needs_null`, `null` is the summary of the same cell without its change.
        """

    def cautions(self, cell: Cell) -> list[str]:
        """Sentences that whoever reads this cell's figures should know."""
        return []

    def signature(self, method: str) -> Any:
        """The settings that are a method's own, which an extension must leave as they are."""
        return method


def figure(name: str, long_name: str, dims: Mapping[str, Any] | None = None) -> dict[str, Variable]:
    """The four variables of a Monte Carlo figure. Its counts are one number for each cell."""
    titles = {kind: f"{long_name}: {title}" for kind, title in COMPANIONS.items()}
    ancillary = {"ancillary_variables": " ".join(f"{name}_{kind}" for kind in COMPANIONS)}
    return {
        name: Variable(long_name, dims or {}, attrs=ancillary),
        f"{name}_mcse": Variable(titles["mcse"], dims or {}),
        f"{name}_valid": Variable(titles["valid"], dtype=np.int64),
        f"{name}_failed": Variable(titles["failed"], dtype=np.int64),
    }


def filled(name: str, result: Figure) -> Results:
    """The values of the variables that `figure` declares. Counts are those of the worst entry."""
    return {
        name: result.value,
        f"{name}_mcse": result.mcse,
        f"{name}_batches": result.batches,
        f"{name}_valid": np.min(result.valid),
        f"{name}_failed": np.max(result.failed),
    }

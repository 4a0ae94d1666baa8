"""Studies of forecasts from the true model: efficiency, errors and the coverage of intervals."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from aggstudy.errors import InputError
from aggstudy.forecasting.comparison import exact_variances, three_approaches, variance_ratio
from aggstudy.forecasting.predict import half_width
from aggstudy.forecasting.targets import Targets, step_labels
from aggstudy.forecasting.tiles import forecast_tile
from aggstudy.forecasting.vector import APPROACHES
from aggstudy.kernels import montecarlo
from aggstudy.kernels.compiled import Array, Floats, Ints
from aggstudy.labelled import checks
from aggstudy.labelled.batch import Results
from aggstudy.studies.experiments.base import (
    Cell,
    Experiment,
    Measure,
    Sample,
    Variable,
    figure,
    filled,
)
from aggstudy.studies.sections import Section


class ForecastSection(Section):
    """``[forecast]``: the steps ahead, the approaches, and the level of the intervals."""

    steps: int | list[int] = 1
    approaches: list[str] = Field(default_factory=lambda: ["disaggregate", "aggregate"])
    level: float = 0.95


class ForecastExperiment(Experiment):
    """Each approach forecasts the next blocks with the model that held before any change."""

    dim = "approach"

    def __init__(self, section: ForecastSection) -> None:
        self.steps, self.reach = step_labels(section.steps), half_width(section.level)
        self.approaches = [checks.choice("approach", a, APPROACHES) for a in section.approaches]
        if not self.approaches or len(set(self.approaches)) < len(self.approaches):
            raise InputError(
                f"forecast.approaches = {self.approaches} is not allowed: give some of "
                f"{list(APPROACHES)}, each once"
            )

    @property
    def methods(self) -> list[str]:
        return self.approaches

    @property
    def horizon(self) -> int:
        return int(self.steps.max())

    @property
    def records(self) -> Mapping[str, Variable]:
        steps = {"step": self.steps}
        return {
            "forecast_error": Variable("aggregate less its forecast", steps),
            "benchmark_error": Variable("aggregate less its forecast from the series", steps),
        }

    def variables(self, changed: bool) -> Mapping[str, Variable]:
        steps = {"step": self.steps}
        simulated = {
            **figure("simulated_efficiency", "simulated efficiency against modelling first", steps),
            **figure("coverage", "coverage of the prediction interval", steps),
            **figure("forecast_mse", "mean squared forecast error", steps),
            **figure("forecast_bias", "mean of the forecast less the aggregate", steps),
            "forecast_variance": Variable("error variance that the model gives at this n", steps),
        }
        if changed:
            return simulated
        return {
            "efficiency": Variable("exact efficiency, from an infinite past", steps),
            "finite_efficiency": Variable("exact efficiency at this n", steps),
            **simulated,
        }

    def cost(self, method: str, n: Array, m: Array) -> Array:
        return np.asarray(2000 + 4 * (n + self.horizon * m))

    def prepare(self, cell: Cell) -> "_ForecastMeasure":
        if cell.model is None and cell.system is None:
            raise InputError(
                "[forecast] forecasts from the true model, and your own process has none: use "
                "[estimation], which forecasts from fitted models"
            )
        targets = Targets.regular(cell.weights, self.horizon, cell.n % cell.m)
        return _ForecastMeasure(cell, targets, self.steps)

    def summarise(self, cell: Cell, records: Results, null: Results | None) -> Results:
        error, benchmark = records["forecast_error"], records["benchmark_error"]
        measure = self.prepare(cell)
        variance, best = measure.variance(cell.method), measure.variance("disaggregate")
        if cell.system is not None:
            exact = three_approaches(cell.system, cell.weights.scaled, self.horizon)
        else:  # one series forecast alone is the series itself
            assert cell.model is not None
            direct, coarse, _ = exact_variances(cell.model, cell.weights, self.horizon)
            exact = [direct, coarse, direct]
        own = exact[list(APPROACHES).index(cell.method)]
        inside = np.abs(error) <= self.reach * np.sqrt(variance)[:, None]
        inside |= variance[:, None] == 0  # observed already, and wrong by rounding at most
        covered = np.where(np.isnan(error), np.nan, inside)
        with np.errstate(invalid="ignore"):
            return {
                "efficiency": variance_ratio(exact[0], own)[self.steps - 1],
                "finite_efficiency": variance_ratio(best, variance),
                "forecast_variance": variance,
                **filled("simulated_efficiency", montecarlo.ratio(benchmark**2, error**2)),
                **filled("coverage", montecarlo.proportion(covered)),
                **filled("forecast_mse", montecarlo.mean(error**2)),
                **filled("forecast_bias", montecarlo.mean(-error)),
            }


@dataclass(frozen=True)
class _ForecastMeasure(Measure):
    cell: Cell
    targets: Targets
    steps: Ints

    def __call__(self, sample: Sample) -> Results:
        approaches = {"forecast_error": self.cell.method, "benchmark_error": "disaggregate"}
        return {name: self._errors(approach, sample) for name, approach in approaches.items()}

    def variance(self, approach: str) -> Floats:
        """The exact error variance, which does not depend on the observations."""
        n, m = self.cell.n, self.cell.m
        original = np.zeros((n, *self.cell.weights.values.shape[1:], 1))
        results = self._forecast(approach, original, np.zeros((n // m, 1)))
        return np.asarray(results["variance"][0, self.steps - 1])

    def _errors(self, approach: str, sample: Sample) -> Floats:
        key = ("forecast", approach)
        if key not in sample.shared:
            point = self._forecast(approach, sample.original, sample.aggregated)["forecast"]
            sample.shared[key] = (sample.future.T - point)[:, self.steps - 1]
        return np.asarray(sample.shared[key])

    def _forecast(self, approach: str, original: Floats, aggregated: Floats) -> Results:
        if approach == "aggregate":
            return forecast_tile(aggregated, self.cell.aggregate_model, len(self.targets.ends))
        if self.cell.system is not None:
            return APPROACHES[approach](original, self.cell.system, self.targets)[0]
        assert self.cell.model is not None
        return forecast_tile(original, self.cell.model, self.targets)

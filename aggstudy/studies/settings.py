"""The keys of a study file."""

from typing import Literal

from pydantic import Field

from aggstudy.errors import InputError
from aggstudy.studies.experiments.base import Experiment
from aggstudy.studies.experiments.changes import ChangeExperiment, TestSection
from aggstudy.studies.experiments.estimates import EstimationSection
from aggstudy.studies.experiments.forecasts import ForecastExperiment, ForecastSection
from aggstudy.studies.experiments.recovery import estimation_experiment
from aggstudy.studies.sections import ChangeSection, Label, ModelSection, Section
from aggstudy.summaries import ALPHA, Q


class Settings(Section):
    """A study's settings, checked for their keys and types alone."""

    title: str = ""
    description: str = ""
    headline: str | None = None
    n: int | list[int] | str
    count: Literal["original", "aggregated"] = "original"
    replicates: int
    seed: int
    m: int | list[int] = 1
    how: Literal["sum", "mean", "first", "last"] = "sum"
    weights: list[float] | None = None
    innovations: str = "normal"
    start: Literal["stationary", "zero"] = "stationary"
    axes: dict[str, list[Label] | dict[str, list[Label]]] = Field(default_factory=dict)
    model: ModelSection = ModelSection()
    change: ChangeSection | None = None
    tests: list[str | TestSection] = Field(default_factory=list)
    q: list[int | float] = Field(default_factory=lambda: list[int | float](Q))
    alpha: list[float] = Field(default_factory=lambda: list(ALPHA))
    estimation: EstimationSection | None = None
    forecast: ForecastSection | None = None
    # A further kind of study adds its section here, and its line in `experiments` below.


def experiments(settings: Settings) -> list[Experiment]:
    """The experiments that the settings ask for."""
    found: list[Experiment] = []
    if settings.tests:
        found.append(ChangeExperiment(settings.tests, settings.q, settings.alpha))
    if settings.estimation:
        plain = settings.start == "stationary" and settings.change is None
        gaussian = plain and settings.innovations == "normal"
        found.append(estimation_experiment(settings.estimation, gaussian, True))
    if settings.forecast:
        found.append(ForecastExperiment(settings.forecast))
    if not found:
        raise InputError(
            'the study has nothing to compute: add tests = ["lr", "cusum"], '
            "an [estimation] section or a [forecast] section"
        )
    return found

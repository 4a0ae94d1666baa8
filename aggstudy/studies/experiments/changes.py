"""Studies of change tests: percentiles, size and power."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, cast

import numpy as np
from pydantic import ConfigDict

from aggstudy.changepoint.base import ChangeTest
from aggstudy.changepoint.registry import TESTS, build_test, known_options
from aggstudy.changepoint.sieve import Sieve, fit_sieve
from aggstudy.errors import InputError
from aggstudy.kernels import montecarlo, rows
from aggstudy.kernels.compiled import Array, Floats
from aggstudy.kernels.polynomials import autocovariance
from aggstudy.labelled import checks
from aggstudy.labelled.batch import Batch, Method, Results
from aggstudy.studies.experiments.base import (
    Cell,
    Experiment,
    Measure,
    Sample,
    Variable,
    figure,
    filled,
)
from aggstudy.studies.sections import Section, names_in
from aggstudy.summaries import alpha_axis, percent_axis, require_falling

_BAND = {"band": ["lower", "value", "upper", "reach"]}
_SIEVE_COST = 300.0  # nanoseconds per observation


class TestSection(Section):
    """An entry of ``tests`` with options. Further keys are the test's own options."""

    model_config = ConfigDict(extra="allow")

    test: str
    label: str | None = None
    bootstrap: int | Literal["warp"] | None = None
    critical: list[float] | None = None
    model: Literal["aggregate", "original", "rescaled"] | None = None

    @property
    def options(self) -> dict[str, Any]:
        """The options that go to the test itself."""
        return dict(self.model_extra or {})


class ChangeExperiment(Experiment):
    """Each test runs without a change and, on a random stream of its own, with it."""

    dim = "test"
    needs_null = True

    def __init__(
        self, tests: Sequence[str | TestSection], q: Sequence[float], alpha: Sequence[float]
    ) -> None:
        self.q, self.alpha = percent_axis(q).values, alpha_axis(alpha).values
        self.entries: dict[str, TestSection] = {}
        for test in tests:
            entry = TestSection(test=test) if isinstance(test, str) else test
            self._check(entry)
            if self.entries.setdefault(entry.label or entry.test, entry) is not entry:
                raise InputError(
                    f"tests holds {entry.label or entry.test!r} twice: give each a label"
                )

    def _check(self, entry: TestSection) -> None:
        keys = (*TESTS[checks.choice("test", entry.test, TESTS)][1], *TestSection.model_fields)
        known_options(entry.test, entry.options, keys)
        if entry.model and entry.test not in ("lr", "cusum-known"):
            raise InputError(f"the test {entry.test!r} takes no model: only lr and cusum-known do")
        if isinstance(entry.bootstrap, int):
            checks.whole("bootstrap", entry.bootstrap, 1)
        if entry.critical is not None and (
            entry.bootstrap or len(entry.critical) != len(self.alpha)
        ):
            raise InputError(
                f"critical = {entry.critical} of the test {entry.test!r} is not allowed: give one "
                f"value for each alpha in {self.alpha.tolist()}, and no bootstrap"
            )
        if entry.critical is not None:
            require_falling(entry.critical, self.alpha)

    @property
    def methods(self) -> list[str]:
        return list(self.entries)

    @property
    def axes(self) -> Iterable[str]:
        return names_in([entry.options for entry in self.entries.values()])

    @property
    def records(self) -> Mapping[str, Variable]:
        records = {"statistic": Variable("test statistic"), "pvalue": Variable("p-value")}
        if any(entry.bootstrap == "warp" for entry in self.entries.values()):
            records["bootstrap_statistic"] = Variable("statistic of one bootstrap draw")
        return records

    def variables(self, changed: bool) -> Mapping[str, Variable]:
        levels = {"alpha": self.alpha}
        nominal = figure("rejection_rate", "rejection rate at nominal critical values", levels)
        if changed:
            return figure("power", "size-adjusted power", levels) | nominal
        band = "simulated critical value, with the order statistics behind its error"
        return {
            **figure("percentile", "percentile of the statistic under the null", {"q": self.q}),
            **figure("size", "size at nominal critical values", levels),
            **nominal,
            "critical_band": Variable(band, levels | _BAND, attrs={"auxiliary": 1}),
        }

    def signature(self, method: str) -> Any:
        return self.entries[method].model_dump(exclude={"label", "critical"})

    def cost(self, method: str, n: Array, m: Array) -> Array:
        entry = self.entries[method]
        fixed = {key: value for key, value in entry.options.items() if not isinstance(value, str)}
        draws = 1 if entry.bootstrap == "warp" else entry.bootstrap or 0
        once = build_test(entry.test, **fixed).cost
        sharing = [name for name, e in self.entries.items() if e.bootstrap and e.test != "lr"]
        sieve = _SIEVE_COST / len(sharing) if method in sharing else 0.0
        return np.asarray(n // m * (once + draws * (once + 8) + sieve))

    def prepare(self, cell: Cell) -> Measure:
        entry = self.entries[cell.method]
        test = build_test(entry.test, **{k: cell.value(v) for k, v in entry.options.items()})
        inputs = {}
        if entry.test == "lr":
            inputs["model"] = _assumed_model(entry, cell)
        elif entry.test == "cusum-known":
            inputs["scale"] = _long_run_deviation(_assumed_model(entry, cell))
        return _TestMeasure(test, inputs, entry.bootstrap, cell.seed)

    def summarise(self, cell: Cell, records: Results, null: Results | None) -> Results:
        statistic = records["statistic"]
        nominal = self._nominal(self.entries[cell.method], records)
        summary = filled("rejection_rate", nominal)
        if null is not None:
            return summary | filled(
                "power", montecarlo.adjusted_power(statistic, null["critical_band"])
            )
        statistic = np.sort(statistic)
        summary["critical_band"] = montecarlo.quantile_bands(statistic, 1 - self.alpha)
        percentile = montecarlo.quantiles(statistic, self.q / 100)
        return summary | filled("size", nominal) | filled("percentile", percentile)

    def _nominal(self, entry: TestSection, records: Results) -> montecarlo.Figure:
        statistic = records["statistic"]
        if entry.critical is not None:
            return montecarlo.exceedance(statistic, np.array(entry.critical))
        if entry.bootstrap == "warp":
            bands = montecarlo.quantile_bands(records["bootstrap_statistic"], 1 - self.alpha)
            return montecarlo.adjusted_power(statistic, bands)
        if np.isnan(records["pvalue"]).all():  # no limit law: there is no nominal critical value
            return montecarlo.exceedance(statistic, np.full(len(self.alpha), np.nan))
        return montecarlo.rejection(records["pvalue"], self.alpha)


@dataclass(frozen=True)
class _TestMeasure(Measure):
    test: ChangeTest
    inputs: Mapping[str, Floats]
    bootstrap: int | str | None
    seed: int

    @cached_property
    def _plain(self) -> Method:
        return self.test.method(pvalue=False)

    def _bootstrapped(self, sample: Sample) -> Method:
        def shared_sieve(values: Floats) -> Sieve:
            # It costs more than any test, and depends only on how the series were differenced.
            key = (Sieve, self.test.differences)
            if key not in sample.shared:
                sample.shared[key] = fit_sieve(values)
            return cast(Sieve, sample.shared[key])

        return self.test.method(bootstrap=self.bootstrap, seed=self.seed, fitter=shared_sieve)

    def __call__(self, sample: Sample) -> Results:
        method = self._plain if self.bootstrap is None else self._bootstrapped(sample)
        count = len(sample.replicate)
        inputs = {name: value[None].repeat(count, 0) for name, value in self.inputs.items()}
        return method(Batch(sample.aggregated, sample.replicate, inputs), sample.codes)

    def records(self, results: Results) -> Results:
        # Once for all tiles, since the limit law costs more to call than to compute.
        if self.bootstrap is None and self.test.has_limit_law:
            good = results["status"] == 0
            pvalue = np.full(len(good), np.nan)
            if good.any():
                pvalue[good] = self.test.tail({name: v[good] for name, v in results.items()})
            return {**results, "pvalue": pvalue}
        return results


def _assumed_model(entry: TestSection, cell: Cell) -> Floats:
    """The model that the test is told: the right one, or one that ignores the aggregation."""
    if entry.model in (None, "aggregate"):
        return cell.aggregate_model
    assumed = cell.model.copy()
    if entry.model == "rescaled":
        assumed[rows.MEAN] = cell.aggregate_model[rows.MEAN]
        assumed[rows.SIGMA2] *= _variance(cell.aggregate_model) / _variance(cell.model)
    return assumed


def _variance(row: Floats) -> float:
    ar, ma, _ = rows.polynomials(row)
    return float(row[rows.SIGMA2] * autocovariance(ar, ma, 1)[0])


def _long_run_deviation(row: Floats) -> Floats:
    ar, ma, difference = rows.polynomials(row)
    if len(difference) > 1 or abs(ma.sum()) < 1e-10:
        raise InputError(
            "the test 'cusum-known' needs a finite, positive long-run variance: "
            "use a model without unit roots, or another test"
        )
    return np.asarray(np.sqrt(row[rows.SIGMA2]) * abs(ma.sum() / ar.sum()))

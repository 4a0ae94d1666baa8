"""The tests, the changes and the account of the preparation, as labelled data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.analysis.battery import path_of
from aggstudy.analysis.blocks import Blocks
from aggstudy.analysis.changes import Change, Locator, spreads
from aggstudy.analysis.frequency import Frequency
from aggstudy.analysis.regression import Regression
from aggstudy.analysis.subject import Subject

# Raised whenever a variable or an attribute of the result is renamed or changes its meaning.
FORMAT = 1


def series_table(subject: Subject, frequency: Frequency, aggregates: list[Blocks]) -> xr.Dataset:
    """The series and its aggregates, on one clock."""
    values = np.full((len(aggregates), len(subject.values)), np.nan)
    for row, blocks in zip(values, aggregates, strict=True):
        row[blocks.ends - 1] = subject.in_units(blocks.of(subject.values))
    table = _described(
        {
            "aggregate": (("m", "time"), values, "aggregate, at the last time of its block"),
            "blocks": ("m", [blocks.count for blocks in aggregates], "number of whole blocks"),
        }
    )
    orders = [blocks.m for blocks in aggregates]
    return table.assign(series=subject.series).assign_coords(
        m=("m", orders, {"long_name": "observations per block"}),
        block=("m", [frequency.block_name(m) for m in orders]),
    )


def battery_table(subject: Subject, locator: Locator) -> xr.Dataset:
    """Every test at every m, and the verdict."""
    prepared, aggregates, outcome = locator.prepared, locator.aggregates, locator.outcome
    paths = np.full((*outcome.cut.shape, len(subject.values)), np.nan)
    for i, j in np.argwhere(np.isfinite(outcome.cut)):
        member = prepared.members[j]
        path = path_of(member.test, prepared.observed(member, aggregates[i]))
        paths[i, j, aggregates[i].ends[-len(path) :] - 1] = path
    skipped, sizes = np.transpose(
        [[(blocks.skipped, blocks.m)] for blocks in aggregates], (2, 0, 1)
    )
    lower, upper = subject.last_of(skipped + sizes * locator.test_intervals())
    location, both = subject.last_of(skipped + sizes * outcome.cut), ("m", "test")
    overall = np.nanmin(outcome.adjusted)
    table = _described(
        {
            "changed": ((), overall <= locator.alpha, "the verdict: whether the series changed"),
            "overall_pvalue": ((), overall, "p-value of no change, allowing for all the tests"),
            "statistic": (both, outcome.statistic, "test statistic"),
            "critical": (both, outcome.critical, "bootstrap critical value of the test alone"),
            "pvalue": (both, outcome.pvalue, "bootstrap p-value of the test alone"),
            "pvalue_within_m": (both, outcome.within, "p-value allowing for the tests of this m"),
            "pvalue_adjusted": (both, outcome.adjusted, "p-value allowing for all the tests"),
            "location": (both, location, "last time before the likeliest change"),
            "lower": (both, lower, "lower end of the location's interval"),
            "upper": (both, upper, "upper end of the location's interval"),
            "path": ((*both, "time"), paths, "statistic for a change after each time"),
        }
    )
    return table.assign_coords(
        test=[member.name for member in prepared.members],
        kind=("test", [member.kind for member in prepared.members]),
    )


def change_table(subject: Subject, changes: list[Change], fit: Regression) -> xr.Dataset:
    """The changes, with their sizes in the final model."""
    kinds = np.array([change.kind for change in changes], str)
    cuts, lower, upper, pvalues = np.reshape(
        [(change.cut, change.lower, change.upper, change.pvalue) for change in changes], (-1, 4)
    ).T
    sizes, shifts = np.full(len(changes), np.nan), len(fit.structure.shifts)
    sizes[kinds == "level"] = fit.coefficients[:shifts]
    sizes[kinds == "slope"] = fit.coefficients[shifts : shifts + len(fit.structure.bends)]
    spread = spreads(fit.residuals, len(subject.values), cuts_of(changes, "variance"))
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes[kinds == "variance"] = spread[1:] / spread[:-1]
    variables = {
        "kind": (kinds, "what changed"),
        "location": (subject.last_of(cuts), "last time before the change"),
        "start": (subject.last_of(cuts + 1), "first time after the change"),
        "lower": (subject.last_of(lower), "lower end of the location's interval"),
        "upper": (subject.last_of(upper), "upper end of the location's interval"),
        "size": (sizes, "change in the level or the slope, or ratio of standard deviations"),
        "pvalue": (pvalues, "adjusted p-value of the best test of this kind"),
    }
    table = _described({f"change_{name}": ("change", *item) for name, item in variables.items()})
    return table.assign_coords(change=np.arange(1, len(changes) + 1))


def cuts_of(changes: list[Change], kind: str) -> list[int]:
    """The observations before each change of one kind."""
    return [change.cut for change in changes if change.kind == kind]


def _described(variables: Mapping[str, tuple[Any, Any, str]]) -> xr.Dataset:
    return xr.Dataset(
        {name: (dims, data, {"long_name": text}) for name, (dims, data, text) in variables.items()}
    )

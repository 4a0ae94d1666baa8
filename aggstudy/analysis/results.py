"""The series, the tests and the changes, as labelled data."""

from typing import Any

import numpy as np
import xarray as xr

from aggstudy.analysis.battery import TESTS, Battery, kind_of
from aggstudy.analysis.changes import visible
from aggstudy.analysis.subject import Subject
from aggstudy.changepoint.scans import path_of
from aggstudy.labelled.frequency import Frequency
from aggstudy.segmentation.history import Change
from aggstudy.segmentation.moves import surprises

# Raised whenever a variable or an attribute of the result is renamed or changes its meaning.
FORMAT = 1


def described(**variables: tuple[Any, Any, str]) -> xr.Dataset:
    """A Dataset of variables that are given as (dimensions, data, long name)."""
    return xr.Dataset(
        {name: (dims, data, {"long_name": text}) for name, (dims, data, text) in variables.items()}
    )


def series_table(subject: Subject, frequency: Frequency, battery: Battery) -> xr.Dataset:
    """The series, its pieces and its aggregates, on one clock."""
    aggregates, history = battery.aggregates, battery.history
    values = np.full((len(aggregates), len(subject.x)), np.nan)
    for row, blocks in zip(values, aggregates, strict=True):
        row[blocks.ends - 1] = subject.in_units(blocks.of(subject.x.to_numpy()))
    fitted, orders = history.pieces["fitted"].to_numpy(), [blocks.m for blocks in aggregates]
    fitted = np.exp(fitted) if history.logs else subject.in_units(fitted)
    return (
        described(
            aggregate=(("m", "time"), values, "aggregate, at the last time of its block"),
            blocks=("m", [len(blocks.ends) for blocks in aggregates], "number of whole blocks"),
            fitted=("time", fitted, "the levels or lines that describe the series"),
            spike=("time", history.pieces["spike"].to_numpy(), "whether they leave the value out"),
        )
        .assign(series=subject.series)
        .assign_coords(
            m=("m", orders, {"long_name": "observations per block"}),
            block=("m", [frequency.block_name(m) for m in orders]),
        )
    )


def battery_table(subject: Subject, battery: Battery) -> xr.Dataset:
    """Every test at every m, and the verdict."""
    outcome, both, cuts = battery.outcome, ("m", "test"), battery.outcome["cut"]
    paths, ends = np.full((*cuts.shape, len(subject.x)), np.nan), np.full((2, *cuts.shape), np.nan)
    for i, j in np.argwhere(np.isfinite(cuts)):
        name, blocks = battery.names[j], battery.aggregates[i]
        path = path_of(TESTS[name], battery.observed(name, blocks))
        paths[i, j, blocks.ends[-len(path) :] - 1] = path
        others = [change.cut for change in battery.history.changes if name == "shifts"]
        ends[:, i, j] = battery.interval(name, blocks, int(cuts[i, j]), others)
    overall = np.nanmin(outcome["pvalue_adjusted"])
    return described(
        changed=(
            (),
            overall <= battery.settings.alpha,
            "the verdict: whether a test finds a change",
        ),
        overall_pvalue=((), overall, "p-value of no change, allowing for all the tests"),
        statistic=(both, outcome["statistic"], "test statistic"),
        critical=(both, outcome["critical"], "bootstrap critical value of the test alone"),
        pvalue=(both, outcome["pvalue"], "bootstrap p-value of the test alone"),
        pvalue_within_m=(both, outcome["pvalue_within_m"], "p-value among the tests of this m"),
        pvalue_adjusted=(both, outcome["pvalue_adjusted"], "p-value allowing for all the tests"),
        location=(both, subject.last_of(cuts), "last time before the likeliest change"),
        lower=(both, subject.last_of(ends[0]), "lower end of the location's interval"),
        upper=(both, subject.last_of(ends[1]), "upper end of the location's interval"),
        path=((*both, "time"), paths, "statistic for a change after each time"),
    ).assign_coords(test=battery.names, kind=("test", list(map(kind_of, battery.names))))


def change_table(subject: Subject, battery: Battery, changes: list[Change]) -> xr.Dataset:
    """The changes. Their sizes are in the units of what is modelled, wherever they were sought."""
    kinds, history = np.array([change.kind for change in changes], str), battery.history
    fields = [(c.cut, c.lower, c.upper, c.before, c.after, c.pvalue) for c in changes]
    cuts, lower, upper, before, after, pvalues = np.reshape(fields, (-1, 6)).T
    sizes = after - before
    with np.errstate(all="ignore"):
        if history.logs:
            sloped = sizes * np.exp(history.smooth[cuts.astype(int) - 1])
            sizes = np.where(kinds == "level", np.exp(after) - np.exp(before), sloped)
        sizes = np.where(kinds == "variance", after / before, sizes)
    evidence = np.where(pvalues <= battery.settings.alpha, "tested", "seen")
    moves = np.abs(surprises(history.smooth))
    sharpest = [moves[c.cut - 1 :][: c.width].max() for c in changes]
    variables = {
        "kind": (kinds, "what changed"),
        "evidence": (evidence, "whether a test finds the change, or it is only seen"),
        "location": (subject.last_of(cuts), "last time before the change"),
        "start": (subject.last_of(cuts + 1), "first time after the change"),
        "lower": (subject.last_of(lower), "lower end of the location's interval"),
        "upper": (subject.last_of(upper), "upper end of the location's interval"),
        "size": (sizes, "change in the level or the slope, or ratio of standard deviations"),
        "before": (before, "level, slope or spread before, in logs if changes were sought there"),
        "after": (after, "level, slope or spread after, in logs if changes were sought there"),
        "width": (np.array([c.width for c in changes], int), "observations that the change took"),
        "surprise": (np.array(sharpest), "its sharpest step, in the usual moves of the series"),
        "pvalue": (pvalues, "adjusted p-value of the best test, or more for a lesser change"),
    }
    table = described(**{f"change_{name}": ("change", *item) for name, item in variables.items()})
    shows = [visible(battery, blocks, changes) for blocks in battery.aggregates]
    table["change_visible"] = (
        ("m", "change"),
        np.array(shows, bool),
        {"long_name": "whether the aggregate's own history has it"},
    )
    return table.assign_coords(change=np.arange(1, len(changes) + 1))

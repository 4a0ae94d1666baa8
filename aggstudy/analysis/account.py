"""What an analysis did to its series, and what to be careful of, in sentences."""

from typing import Any

import xarray as xr

from aggstudy.analysis.battery import Battery
from aggstudy.analysis.models import FEWEST_BLOCKS
from aggstudy.analysis.subject import Subject
from aggstudy.io.reading.request import counted
from aggstudy.kernels import rows
from aggstudy.labelled.frequency import Frequency, time_name
from aggstudy.segmentation.history import Change
from aggstudy.segmentation.seasons import is_short


def seasonal_kind(battery: Battery) -> str:
    """The value of the option ``seasonal`` that describes the seasons."""
    row = battery.null.row
    # What a fixed pattern leaves of moving seasons is correlated from one cycle to the next.
    recurs = rows.factor(row, 3, 1).sum() - rows.factor(row, 2, 1).sum() > 0.15
    kind = "moving" if row[rows.SEASONAL_D] or recurs else "fixed"
    return kind if battery.history.seasons else "none"


def preparation(subject: Subject, frequency: Frequency, battery: Battery) -> list[str]:
    """What was done to the series, a sentence each."""
    settings, history, null = battery.settings, battery.history, battery.null
    asked = {
        name: " (as asked)" * (getattr(settings, name) not in (None, "auto"))
        for name in ("seasonal", "d", "trend")
    }
    lines = ["Logs were taken, so a mean of several values is a geometric mean."] * subject.log
    if history.logs:
        lines.append("It grows or swings in proportion, so its changes were sought in logs.")
    if subject.x.isnull().any():
        lines.append(
            "The forecasts skip the gaps. For the tests, they were bridged along the seasons."
        )
    seasons = [
        f"a pattern of period {cycle:g}"
        if is_short(cycle)
        else f"a cycle of {cycle:.5g} {frequency.unit}s ({counted(count, 'pair')} of sine waves)"
        for cycle, count in history.seasons
    ]
    lines.append(f"Seasons taken out{asked['seasonal']}: {'; '.join(seasons) or 'none'}.")
    if history.clear.any():
        lines.append("The clear changes were set aside in choosing the model behind the p-values.")
    trend = "none" if not battery.trend else "a drift" if null.unit_roots else "a line"
    trend = "any slope is removed by the differences" if null.unit_roots > 1 else trend
    lines.append(
        f"Differences: d = {null.row[rows.D]:g}{asked['d']}. Trend: {trend}{asked['trend']}."
    )
    return lines + [
        f"m = {blocks.m} leaves {counted(len(blocks.ends), 'point')}, so it is forecast from the "
        f"series alone: tests and a direct fit need {FEWEST_BLOCKS}."
        for blocks in battery.aggregates
        if len(blocks.ends) < FEWEST_BLOCKS
    ]


def cautions(
    result: xr.Dataset, subject: Subject, frequency: Frequency, recent: list[Change]
) -> list[str]:
    """The spikes, the changes that are too recent to be sure of, and forecasts below zero."""

    def named(times: Any) -> str:
        names = [time_name(label, frequency.name) for label in times]
        return ", ".join(names[:5]) + " and later" * (len(names) > 5)

    lines = []
    if len(spikes := subject.clock.labels[result["spike"].to_numpy()]):
        lines.append(
            f"Left out in dating the changes: {counted(len(spikes), 'spike')}, at {named(spikes)}. "
            "The tests and the forecasts keep every value."
        )
    if recent:
        lines.append(
            f"What happened after {named(subject.last_of([recent[0].cut]))} is recent, and may not "
            "last: the forecasts damp any new slope, and their intervals allow for a return."
        )
    for name, what in (("forecast", "forecasts go"), ("forecast_lower", "intervals reach")):
        below = (result[name][0, 0] < 0).to_numpy()
        if subject.series.min() >= 0 and below.any():
            first = named(result["forecast_time"].to_numpy()[0, below][:1])
            return [
                *lines,
                f"The series is never negative, but the {what} below zero, first for {first}. "
                f"The model does not hold near zero{': try --log' * bool(subject.series.min())}.",
            ]
    return lines

"""What an analysis did to its series, and what to be careful of, in sentences."""

from typing import Any

import numpy as np

from aggstudy.analysis.choice import close_rival
from aggstudy.analysis.frequency import Frequency, time_name
from aggstudy.analysis.regression import Regression, Structure
from aggstudy.analysis.settings import Settings
from aggstudy.analysis.subject import Subject

# An outlier lies this many typical errors out. The typical error is a robust standard deviation.
_OUTLIER, _PER_MEDIAN = 6.0, 1.4826


def seasonal_kind(structure: Structure) -> str:
    """The value of the option ``seasonal`` that gives these seasons."""
    fixed = structure.period > 1 or structure.waves
    return "moving" if structure.moving else "fixed" if fixed else "none"


def preparation(
    subject: Subject, frequency: Frequency, settings: Settings, tested: Structure, final: Structure
) -> list[str]:
    """What was done to the series, a sentence each."""

    def origin(name: str, default: Any = None) -> str:
        return "" if getattr(settings, name) == default else " (as asked)"

    lines = ["Logs were taken, so a mean of several values is a geometric mean."] * subject.log
    seasons = []
    if tested.period > 1:
        how = "moves, and is modelled by a seasonal difference" if tested.moving else "is fixed"
        seasons.append(f"a pattern of period {tested.period} that {how}")
    for length, count in tested.waves:
        waves = "1 pair" if count == 1 else f"{count} pairs"
        seasons.append(f"a cycle of {length:.5g} {frequency.unit}s ({waves} of sine waves)")
    if seasons:
        lines.append(f"Seasons taken out{origin('seasonal', 'auto')}: {'; '.join(seasons)}.")
    else:
        lines.append(f"No seasons were taken out{origin('seasonal', 'auto')}.")
    for kind in ("level", "slope"):
        if cuts := tested.cuts(kind):
            times = ", ".join(time_name(label, frequency.name) for label in subject.last_of(cuts))
            lines.append(
                f"Apparent changes in the {kind} (after {times}) were set aside in choosing the "
                "trend, the differences and the model behind the p-values."
                + " The tests did not confirm them."
                * (cuts != final.cuts(kind))
            )
    lines.append(
        f"Differences: d = {tested.d}{origin('d')}. Trend: {_trend(tested)}{origin('trend')}."
    )
    if (final.d, final.trend) != (tested.d, tested.trend):
        lines.append(
            f"With the changes that were found, the model for forecasts has d = {final.d}. "
            f"Its trend: {_trend(final)}."
        )
    return lines


def _trend(structure: Structure) -> str:
    if structure.unit_roots > 1:
        return "any slope is removed by the differences"
    return "none" if not structure.trend else "a drift" if structure.unit_roots else "a line"


def cautions(
    subject: Subject, frequency: Frequency, settings: Settings, fit: Regression
) -> list[str]:
    """Where the series allows another reading: a line for a shift or the reverse, and outliers."""
    lines, structure = [], fit.structure
    if settings.trend is None and (cut := close_rival(subject.values, subject.slots(), structure)):
        time = time_name(subject.last_of(cut), frequency.name)
        lines.append(
            f"A shift after {time} fits nearly as well as the trend: --no-trend tests for it."
            if structure.trend
            else "A steady trend fits nearly as well as this shift: --trend tests about one."
        )
    sizes = np.abs(fit.residuals)
    typical = _PER_MEDIAN * np.median(sizes)
    if typical > 0 and (count := int((sizes > _OUTLIER * typical).sum())):
        at = subject.last_of(len(subject.values) - len(sizes) + sizes.argmax() + 1)
        which = "One value lies" if count == 1 else f"{count:,} values lie"
        lines.append(
            f"{which} over {_OUTLIER:g} typical errors from the model"
            f"{',' if count == 1 else ', the furthest'} at {time_name(at, frequency.name)}. "
            "Outliers are kept: they can hide a change, or pass for one."
        )
    return lines

"""An analysis in plain words."""

import math
import textwrap
from dataclasses import dataclass

import numpy as np
import xarray as xr

from aggstudy.labelled.frequency import UNKNOWN, time_name
from aggstudy.labelled.series import clock_of
from aggstudy.views.report.changes import jumps, shown, told
from aggstudy.views.report.phrases import (
    aggregates_are,
    along,
    block,
    compared,
    p_is,
    percent,
    positions,
    when,
    with_interval,
)
from aggstudy.views.text import printable

# A loss of efficiency below this hardly matters, and fewer forecasts than this tell nothing.
_SMALL_LOSS, _FEWEST_ORIGINS = 0.05, 8
_MISFIT, _MOST_TOLD = 0.01, 12


@dataclass(frozen=True)
class Section:
    """A question, its answer, and the points that support it."""

    key: str
    question: str
    answer: str
    points: list[str]


def headline(result: xr.Dataset) -> str:
    """How long the series is, and what it spans."""
    frequency = result.attrs["frequency"]
    kind = "values" if frequency == UNKNOWN.name else f"{frequency} values"
    first, last = (
        time_name(label, frequency) for label in clock_of(result["series"]).labels[[0, -1]]
    )
    return f"{int(result['series'].count()):,} {kind}, {first} to {last}"


def sections(result: xr.Dataset) -> list[Section]:
    """The questions that an analysis answers."""
    done = [*result.attrs["notes"].splitlines(), *result.attrs["preparation"].splitlines()]
    happened = [told(change) for change in along(result, "change")[-_MOST_TOLD:]]
    if (earlier := result.sizes["change"] - len(happened)) > 0:
        happened.insert(0, f"The page and the JSON list {earlier} more before these.")
    cautions = result.attrs["cautions"].splitlines()
    return [
        *([Section("changes", "What happened?", "", happened)] if happened else []),
        _verdict(result),
        *([_visibility(result)] if result.sizes["m"] > 1 and happened else []),
        _forecasting(result),
        *([Section("cautions", "What calls for care?", "", cautions)] if cautions else []),
        _model(result),
        Section("preparation", "What was done first?", "", done),
    ]


def as_text(result: xr.Dataset, width: int = 100) -> str:
    """The summary for a terminal."""

    def wrapped(text: str, first: str, rest: str) -> str:
        return textwrap.fill(
            printable(text),
            width,
            initial_indent=first,
            subsequent_indent=rest,
            break_on_hyphens=False,
        )

    parts = [wrapped(f"{result.attrs['name']}: {headline(result)}", "", "")]
    for section in sections(result):
        lines = [wrapped(f"{section.question} {section.answer}", "", "  ")]
        parts.append("\n".join(lines + [wrapped(p, "  - ", "    ") for p in section.points]))
    return "\n\n".join(parts)


def _verdict(result: xr.Dataset) -> Section:
    count, alpha = int(result["pvalue"].count()), result.attrs["alpha"]
    evidence, points = f"{p_is(result['overall_pvalue'])}, allowing for {count} tests", []
    wanders = result.attrs["differences"] or result.attrs["seasonal"] == "moving"
    if result["changed"]:
        answer = f"Yes ({evidence})."
        if _grows_with_level(result):
            points.append("The swings grow with the level, so logs may suit it better: try --log.")
    elif jumps(result).any():
        answer = f"It jumped, far beyond its usual moves. The tests leave open why ({evidence})."
        points.append(
            "They cannot tell a lasting shift from one huge shock that the series carries on "
            f"from. So it is not significant at {percent(alpha)}, however much it matters."
        )
    elif result.sizes["change"]:
        answer = f"It moved as told above, but not significantly at {percent(alpha)} ({evidence})."
        if wanders:
            points.append("The series wanders, and wandering alone can make such moves.")
    else:
        but = f", apart from a {'steady ' * (not wanders)}trend," if result.attrs["trend"] else ""
        answer = f"No change{but} was found at the {percent(alpha)} level ({evidence})."
        pvalues = result["pvalue_adjusted"].to_numpy()
        i, j = np.unravel_index(np.nanargmin(pvalues), pvalues.shape)
        best = result.isel(m=i, test=j)
        if best["pvalue"] <= alpha:
            points.append(
                f"The nearest is one in the {best['kind'].item()} of the {block(best)} after "
                f"{when(best, 'location')}. Its test alone has {p_is(best['pvalue'])}, which "
                "among so many tests may well be chance."
            )
        if wanders:
            points.append("The series wanders, so only a large and abrupt shift would show.")
    return Section("verdict", "Did it change?", answer, points)


def _grows_with_level(result: xr.Dataset) -> bool:
    """Whether every change in the variance goes the way of the level, which moves by half."""
    series, variance = result["series"], result["change_kind"].to_numpy() == "variance"
    if result.attrs["changes_in_logs"] or series.min() <= 0 or not variance.any():
        return False
    cuts = positions(result, result["change_location"])[variance].astype(int) + 1
    means = np.array([np.nanmean(part) for part in np.split(series.to_numpy(), cuts)])
    agree = (means[1:] > means[:-1]) == (result["change_size"].to_numpy()[variance] > 1)
    return bool(agree.all() and means.max() > 1.5 * means.min())


def _visibility(result: xr.Dataset) -> Section:
    kinds = dict.fromkeys(result["change_kind"].to_numpy().tolist())
    found = [shown(result, own, kind) for own in along(result, "m")[1:] for kind in kinds]
    shows = [shows for shows, _ in found if shows is not None]
    answer = "Yes." if all(shows) else "In part." if any(shows) else "Not clearly."
    answer = answer if shows else "They are too short to tell."
    return Section("aggregates", "Would the aggregates show it?", answer, [t for _, t in found])


def _forecasting(result: xr.Dataset) -> Section:
    finest, *coarser = along(result, "m")
    points, better, loses = [f"Next value: {_next(finest)}."], [], False
    for own in coarser:
        loss = 1 / float(own["efficiency"][0]) - 1
        fine, coarse = own["rolling_rmse"].to_numpy()
        text = f"{block(own).capitalize()}: {_next(own)}."
        if math.isfinite(loss):
            text += f" In theory, aggregating first leaves its error variance {compared(1 + loss)}."
        if (origins := int(own["rolling_origins"])) < _FEWEST_ORIGINS or not fine > 0:
            text += " There are too few past forecasts to check that."
        else:
            significant = bool(own["rolling_pvalue"] <= result.attrs["alpha"])
            excess = (coarse / fine) ** 2 - 1
            text += f" In {origins} past forecasts it was {compared(1 + excess)}"
            if significant:
                text += f" ({p_is(own['rolling_pvalue'])})."
            elif -0.5 < excess < 1:
                text += ", which may be chance." if abs(excess) >= 0.005 else "."
            else:
                text += ", mostly through a few large errors."
            better += [block(own)] if significant and excess < 0 else []
            loses |= significant and excess > 0
        loses |= not loss <= _SMALL_LOSS
        points.append(text)
    if abs((factor := result.attrs["variance_factor"]) - 1) > _SMALL_LOSS:
        points.append(
            f"The intervals use the latest variance. Beside the model's, it is {compared(factor)}."
        )
    if "dynamics" in result["change_kind"].to_numpy():
        points.append("One model spans the change: a fit to the later values may forecast better.")
    if not coarser:
        return Section("forecasts", "What comes next?", "", points)
    if better:
        answer = (
            f"For {' and '.join(better)}, a model of the aggregate did better on this series, "
            f"although theory favours modelling the {block(finest)}."
        )
    elif loses:
        answer = f"Model the {block(finest)}, and aggregate the forecasts."
    else:
        answer = "It hardly matters: little is lost by aggregating first."
    points.append(f"The aggregates are {aggregates_are(result)}; --how changes that.")
    return Section("forecasts", "At which frequency should it be forecast?", answer, points)


def _next(own: xr.Dataset) -> str:
    first = own.sel(approach="disaggregate", step=1)
    point, interval = with_interval(*(first[f"forecast{end}"] for end in ("", "_lower", "_upper")))
    time = f"{'the one ending ' * (own['m'].item() > 1)}{when(first, 'forecast_time')}"
    whole = np.flatnonzero(own["aggregate"].notnull())
    if len(whole) and (known := (own.sizes["time"] - 1 - whole[-1]) % own["m"].item()):
        time += f", with {known} of its {own['m'].item()} values known"
    return f"{point} for {time} ({percent(own.attrs['level'])} interval: {interval})"


def _model(result: xr.Dataset) -> Section:
    implied = result.sel(source="implied")
    orders = [own["equation"].item().partition(":")[0] for own in along(implied, "m")]
    points = [
        f"For {block(own)} it implies {order}; {_direct(own.sel(source='direct'))}."
        for own, order in zip(along(result, "m")[1:], orders[1:], strict=True)
    ]
    if other := result.attrs.get("averaged_with", "").partition(":")[0]:
        points.insert(0, f"Its forecasts are averaged with those of {other}, which is safer.")
    misfits = [own for own in along(implied, "m") if own["ljung_box_pvalue"] < _MISFIT]
    if misfits:
        points.append(
            f"Its residuals are still correlated in {', '.join(map(block, misfits))} "
            f"(Ljung-Box, p < {_MISFIT}), so take the p-values and intervals as rough."
        )
    elif implied["ljung_box_pvalue"].count():
        points.append(f"Its residuals pass the Ljung-Box check at the {percent(_MISFIT)} level.")
    return Section("models", "Which model fits?", f"{orders[0]}.", points)


def _direct(own: xr.Dataset) -> str:
    if own["sigma2"].isnull():
        return "there is no direct fit"
    return f"a direct fit gives {own['equation'].item().partition(':')[0]}"

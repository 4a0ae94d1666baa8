"""An analysis in plain words."""

import math
import textwrap
from dataclasses import dataclass

import numpy as np
import xarray as xr

from aggstudy.analysis.frequency import UNKNOWN
from aggstudy.views.report.phrases import (
    aggregates_are,
    along,
    between,
    block,
    digits_for,
    number,
    p_is,
    percent,
    when,
)
from aggstudy.views.text import printable

# A loss of efficiency below this hardly matters, and fewer forecasts than this tell nothing.
_SMALL_LOSS, _FEWEST_ORIGINS = 0.05, 8
_MISFIT = 0.01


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
    first, last = (when(result.isel(time=end), "time") for end in (0, -1))
    return f"{result.sizes['time']:,} {kind}, {first} to {last}"


def sections(result: xr.Dataset) -> list[Section]:
    """The questions that an analysis answers."""
    done = [*result.attrs["notes"].splitlines(), *result.attrs["preparation"].splitlines()]
    return [
        _verdict(result),
        *([_visibility(result)] if result.sizes["m"] > 1 and result["changed"] else []),
        _forecasting(result),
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


def change_size(change: xr.Dataset) -> str:
    """What one change did, as the start of a sentence."""
    kind, size = change["change_kind"].item(), float(change["change_size"])
    verb, log = "rose" if size > 0 else "fell", change.attrs["log"]
    if kind == "level":
        return (
            f"The level {verb} by {f'{abs(math.expm1(size)):.1%}' if log else number(abs(size), 3)}"
        )
    if kind == "slope":
        amount = f"{number(100 * abs(size), 3)} percentage points" if log else number(abs(size), 3)
        return f"The {'growth' if log else 'slope'} {verb} by {amount} an observation"
    if kind == "variance":
        return f"The shocks became {number(size, 3)} times as large"
    return "The dependence on the past changed"


def _verdict(result: xr.Dataset) -> Section:
    count, alpha = int(result["pvalue"].count()), result.attrs["alpha"]
    evidence = f"{p_is(result['overall_pvalue'])}, allowing for {count} tests"
    points = []
    for change in along(result, "change"):
        span = between(change, "change_lower", "change_upper")
        interval = f"{percent(result.attrs['level'])} interval: {span}"
        points.append(
            f"{change_size(change)} after {when(change, 'change_location')} "
            f"({'no interval can be given' if span == '-' else interval})."
        )
    if result["changed"]:
        answer = f"Yes ({evidence})."
        if _grows_with_level(result):
            points.append("The swings grow with the level, so logs may suit it better: try --log.")
    else:
        but = ", apart from a steady trend," if result.attrs["trend"] else ""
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
    points += result.attrs["cautions"].splitlines()
    wanders = result.attrs["differences"] or result.attrs["seasonal"] == "moving"
    if wanders and "level" not in result["change_kind"].to_numpy():
        points.append("The series wanders, so only a large and abrupt shift in level would show.")
    return Section("verdict", "Did it change?", answer, points)


def _grows_with_level(result: xr.Dataset) -> bool:
    """Whether every change in the variance goes the way of the level, which moves by half."""
    series, variance = result["series"], result["change_kind"].to_numpy() == "variance"
    if result.attrs["log"] or series.min() <= 0 or not variance.any():
        return False
    cuts = np.searchsorted(series["time"], result["change_location"][variance], side="right")
    means = np.array([part.mean() for part in np.split(series.to_numpy(), cuts)])
    agree = (means[1:] > means[:-1]) == (result["change_size"].to_numpy()[variance] > 1)
    return bool(agree.all() and means.max() > 1.5 * means.min())


def _visibility(result: xr.Dataset) -> Section:
    points, shows = [], []
    for own in along(result, "m")[1:]:
        for kind in dict.fromkeys(result["change_kind"].to_numpy().tolist()):
            pvalues = own["pvalue_within_m"].where(own["kind"] == kind)
            rejecting = np.flatnonzero(pvalues <= result.attrs["alpha"])
            if len(rejecting):
                # The tests of a kind come in the order of how well they date a change.
                time = when(own.isel(test=rejecting[0]), "location")
                verdict = f"shows, after {time} ({p_is(pvalues.min())})"
            elif pvalues.count():
                verdict = f"is not significant ({p_is(pvalues.min())})"
            else:
                verdict = "cannot be tested"
            shows.append(len(rejecting) > 0)
            points.append(f"In {block(own)}, a change in the {kind} {verdict}.")
    answer = "Yes." if all(shows) else "In part." if any(shows) else "Not clearly."
    return Section("aggregates", "Would the aggregates show it?", answer, points)


def _forecasting(result: xr.Dataset) -> Section:
    finest, *coarser = along(result, "m")
    points, better, loses = [f"Next value: {_next(finest)}."], [], False
    for own in coarser:
        loss = 1 / float(own["efficiency"][0]) - 1
        fine, coarse = own["rolling_rmse"].to_numpy()
        text = f"{block(own).capitalize()}: {_next(own)}."
        if math.isfinite(loss):
            added = f"{loss:.0%}" if loss >= 0.005 else "next to nothing"
            text += f" In theory, aggregating first adds {added} to its error variance."
        if (origins := int(own["rolling_origins"])) < _FEWEST_ORIGINS or not fine > 0:
            text += f" There are too few past forecasts ({origins}) to check that."
        else:
            significant = bool(own["rolling_pvalue"] <= result.attrs["alpha"])
            excess = (coarse / fine) ** 2 - 1
            text += (
                f" In {origins} past forecasts it {'added' if excess >= 0 else 'took off'} "
                f"{abs(excess):.0%}"
            )
            text += (
                f" ({p_is(own['rolling_pvalue'])})." if significant else ", which may be chance."
            )
            better += [block(own)] if significant and excess < 0 else []
            loses |= significant and excess > 0
        loses |= not loss <= _SMALL_LOSS
        points.append(text)
    if (factor := result.attrs["variance_factor"]) != 1:
        points.append(
            f"The intervals use the variance since its last change, {number(factor, 2)} times "
            "the model's."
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
    point, low, high = (first[f"forecast{end}"] for end in ("", "_lower", "_upper"))
    digits = digits_for(point, high - low)
    time = f"{'the one ending ' * (own['m'].item() > 1)}{when(first, 'forecast_time')}"
    interval = f"{number(low, digits)} to {number(high, digits)}"
    return (
        f"{number(point, digits)} for {time} ({percent(own.attrs['level'])} interval: {interval})"
    )


def _model(result: xr.Dataset) -> Section:
    implied = result.sel(source="implied")
    orders = [own["equation"].item().partition(":")[0] for own in along(implied, "m")]
    points = [
        f"For {block(own)} it implies {order}; a direct fit gives "
        f"{own['equation'].sel(source='direct').item().partition(':')[0]}."
        for own, order in zip(along(result, "m")[1:], orders[1:], strict=True)
    ]
    misfits = [own for own in along(implied, "m") if own["ljung_box_pvalue"] < _MISFIT]
    if misfits:
        points.append(
            f"Its residuals are still correlated in {', '.join(map(block, misfits))} "
            f"(Ljung-Box, p < {_MISFIT}), so take the p-values and intervals as rough."
        )
    elif implied["ljung_box_pvalue"].count():
        points.append(f"Its residuals pass the Ljung-Box check at the {percent(_MISFIT)} level.")
    return Section("models", "Which model fits?", f"{orders[0]}.", points)

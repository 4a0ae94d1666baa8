"""The changes of an analysis in words: what each did, and whether an aggregate shows it."""

import math

import numpy as np
import xarray as xr

from aggstudy.labelled.frequency import FREQUENCIES, UNKNOWN
from aggstudy.segmentation.moves import JUMP
from aggstudy.views.report.phrases import (
    beside,
    between,
    block,
    compared,
    number,
    p_is,
    percent,
    positions,
    when,
)


def change_size(change: xr.Dataset) -> str:
    """What one change did, as the start of a sentence."""
    kind, size = change["change_kind"].item(), float(change["change_size"])
    before, after = float(change["change_before"]), float(change["change_after"])
    verb, logs = "rose" if size > 0 else "fell", change.attrs["changes_in_logs"]
    if kind == "level" and logs:
        ratio = math.exp(size if change.attrs["log"] else after - before)
        if ratio >= 2:
            return f"The level became {compared(ratio)}"
        return f"The level {verb} by {abs(ratio - 1):.1%}"
    if kind == "level":
        return f"The level {verb} by {number(abs(size), 3)}"
    if kind != "slope":
        if kind == "variance":
            return f"The shocks became {compared(size)}"
        return "The dependence on the past changed"

    unit = FREQUENCIES.get(change.attrs["frequency"], UNKNOWN).unit
    each, name = f"{'an' if unit[0] in 'aeiou' or unit == 'hour' else 'a'} {unit}", "slope"
    if math.isnan(before):
        amount = f"{number(100 * abs(size), 3)} percentage points" if logs else number(abs(size), 3)
        return f"The {'growth' if logs else name} {verb} by {amount} {each}"
    scale = max(abs(before), abs(after))
    rates = [
        f"{number(round(100 * math.expm1(r), 6) + 0.0, 2)}%" if logs else beside(r, scale)
        for r in (before, after)
    ]
    if before * after < 0 and 0.1 < abs(before / after) < 10:
        turn = "rise turned into a fall" if before > 0 else "fall turned into a rise"
        return f"A {turn}, from {rates[0]} to {rates[1]} {each},"
    return f"The {'growth' if logs else name} {verb} from {rates[0]} to {rates[1]} {each}"


def jumps(changes: xr.Dataset) -> xr.DataArray:
    """Which changes are in the level, with a step far beyond the usual moves."""
    return (changes["change_kind"] == "level") & (changes["change_surprise"] >= JUMP)


def told(change: xr.Dataset) -> str:
    """One change with its date and its evidence."""
    time, span = when(change, "change_location"), between(change, "change_lower", "change_upper")
    interval = "" if span == "-" else f" ({percent(change.attrs['level'])} interval: {span})"
    if change["change_evidence"] == "tested":
        evidence = f"Tested: {p_is(change['change_pvalue'])}."
    elif jumps(change):
        ratio = float(change["change_surprise"])
        times = number(ratio, 2) if ratio < 1000 else "over 1,000"
        evidence = f"Seen in the series: one step was {times} times the usual move."
    else:
        evidence = "Seen in the series, but no test rules out chance."
    if (width := int(change["change_width"])) > 1:
        unit = FREQUENCIES.get(change.attrs["frequency"], UNKNOWN).unit
        return f"{change_size(change)} in the {width} {unit}s after {time}. {evidence}"
    # A series that climbs steadily can fall behind its trend without ever falling.
    slopes = change.attrs["trend"] or change.attrs["differences"] > 1
    against = " against its trend" * bool(
        slopes and change["change_kind"] == "level" and not jumps(change)
    )
    return f"{change_size(change)}{against} after {time}{interval}. {evidence}"


def shown(result: xr.Dataset, own: xr.Dataset, kind: str) -> tuple[bool | None, str]:
    """Whether the aggregate `own` shows the changes of a kind at their date; None if untested."""
    lead = f"In {block(own)}, a change in the {kind}"
    pvalues = own["pvalue_within_m"].where(own["kind"] == kind)
    listed = result["change_kind"].to_numpy() == kind
    visible = own["change_visible"][listed].any()
    if not pvalues.count():
        if visible:
            return True, f"{lead} can be seen at that date, but cannot be tested."
        return None, f"{lead} cannot be tested."
    rejecting = np.flatnonzero(pvalues <= result.attrs["alpha"])
    if not len(rejecting) and visible:
        return (
            True,
            f"{lead} can be seen at that date, but is not significant ({p_is(pvalues.min())}).",
        )
    if not len(rejecting):
        return False, f"{lead} is not significant ({p_is(pvalues.min())})."
    at, lower, upper = (
        positions(result, result[f"change_{name}"])[listed]
        for name in ("location", "lower", "upper")
    )
    # A block cannot date a change more finely than to its own length.
    low, high = np.fmin(lower, at) - int(own["m"]), np.fmax(upper, at) + int(own["m"])
    dates = positions(result, own["location"])
    agreeing = [j for j in rejecting if ((low <= dates[j]) & (dates[j] <= high)).any()]
    # The tests of a kind come in the order of how well they date a change.
    test = own.isel(test=[*agreeing, *rejecting][0])
    time, evidence = when(test, "location"), p_is(test["pvalue_within_m"])
    if agreeing:
        return True, f"{lead} shows, after {time} ({evidence})."
    if visible:
        return True, f"{lead} can be seen at that date, though its test points to {time}."
    return False, f"{lead} is significant ({evidence}), but at another date: after {time}."

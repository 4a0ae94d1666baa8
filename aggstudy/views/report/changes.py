"""The changes of an analysis in words: what each did, and whether an aggregate shows it."""

import math

import numpy as np
import xarray as xr

from aggstudy.labelled.frequency import FREQUENCIES, UNKNOWN
from aggstudy.views.report.phrases import (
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
    rates = [
        f"{number(100 * math.expm1(r), 2)}%" if logs else number(r, 3) for r in (before, after)
    ]
    if before * after < 0 and 0.1 < abs(before / after) < 10:
        turn = "rise turned into a fall" if before > 0 else "fall turned into a rise"
        return f"A {turn}, from {rates[0]} to {rates[1]} {each},"
    return f"The {'growth' if logs else name} {verb} from {rates[0]} to {rates[1]} {each}"


def told(change: xr.Dataset) -> str:
    """One change with its date and its evidence."""
    time, span = when(change, "change_location"), between(change, "change_lower", "change_upper")
    interval = "" if span == "-" else f" ({percent(change.attrs['level'])} interval: {span})"
    if change["change_evidence"] == "tested":
        evidence = f"Tested: {p_is(change['change_pvalue'])}."
    else:
        evidence = "Seen in the series, but no test rules out chance."
    if (width := int(change["change_width"])) > 1:
        unit = FREQUENCIES.get(change.attrs["frequency"], UNKNOWN).unit
        return f"{change_size(change)} in the {width} {unit}s after {time}. {evidence}"
    return f"{change_size(change)} after {time}{interval}. {evidence}"


def shown(result: xr.Dataset, own: xr.Dataset, kind: str) -> tuple[bool | None, str]:
    """Whether the aggregate `own` shows the changes of a kind at their date; None if untested."""
    lead = f"In {block(own)}, a change in the {kind}"
    pvalues = own["pvalue_within_m"].where(own["kind"] == kind)
    if not pvalues.count():
        return None, f"{lead} cannot be tested."
    rejecting = np.flatnonzero(pvalues <= result.attrs["alpha"])
    listed = result["change_kind"].to_numpy() == kind
    if not len(rejecting) and own["change_visible"][listed].any():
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
    return False, f"{lead} is significant ({evidence}), but at another date: after {time}."

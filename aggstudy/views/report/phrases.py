"""How the numbers, times and names of an analysis are written."""

import math
from typing import Any

import xarray as xr

from aggstudy.analysis.frequency import time_name

TESTS = {
    "lr": "likelihood ratio",
    "shifts": "several shifts",
    "cusum": "self-normalised CUSUM",
    "lr-slope": "likelihood ratio of differences",
    "bend": "broken line",
    "cusum-squares": "CUSUM of squares",
    "score-cusum": "score CUSUM",
    "acf-cusum": "autocovariance CUSUM",
}
APPROACHES = {"disaggregate": "model, then aggregate", "aggregate": "aggregate, then model"}


def number(value: Any, digits: int = 4) -> str:
    """`value` to so many significant digits, without an exponent unless it is extreme."""
    value = float(value)
    if not math.isfinite(value):
        return "-" if math.isnan(value) else str(value)
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def digits_for(value: Any, spread: Any) -> int:
    """The significant digits that show `value` to about a hundredth of its `spread`."""
    ratio = abs(float(value)) / float(spread) if spread > 0 else 1.0
    return min(max(math.ceil(math.log10(ratio)) + 2, 4), 15) if 0 < ratio < math.inf else 4


def probability(value: Any) -> str:
    """A p-value for a table."""
    value = float(value)
    return "-" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def p_is(value: Any) -> str:
    """A p-value for a sentence."""
    return "p < 0.001" if float(value) < 0.001 else f"p = {probability(value)}"


def percent(share: Any) -> str:
    """A share that the user chose, such as alpha."""
    return f"{100 * float(share):g}%"


def when(result: xr.Dataset, name: str) -> str:
    """The one time in a variable of a slice of the result."""
    return time_name(result[name].to_numpy(), result.attrs["frequency"])


def between(result: xr.Dataset, lower: str, upper: str) -> str:
    """The interval in two variables of a slice of the result."""
    ends = when(result, lower), when(result, upper)
    return ends[0] if ends[0] == ends[1] else f"{ends[0]} to {ends[1].removeprefix('t = ')}"


def block(own: xr.Dataset) -> str:
    """What the blocks of one m are called."""
    return str(own["block"].item())


def aggregates_are(result: xr.Dataset) -> str:
    """What the aggregates are, in the plural."""
    means = "geometric means" if result.attrs["log"] else "means"
    names = {"mean": means, "sum": "sums", "first": "first values", "last": "last values"}
    return names[result.attrs["how"]]


def along(result: xr.Dataset, dim: str) -> list[xr.Dataset]:
    """The slice at each label of `dim`."""
    return [result.isel({dim: i}) for i in range(result.sizes[dim])]

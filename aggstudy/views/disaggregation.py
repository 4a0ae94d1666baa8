"""The result of `disaggregate` for one series, as tables."""

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr

from aggstudy.labelled.labels import show_time
from aggstudy.labelled.series import clock_of
from aggstudy.models.equation import equation
from aggstudy.models.table import fit_table as model_row
from aggstudy.models.table import without_beta
from aggstudy.views.text import Table, printable


def parts_table(result: xr.Dataset, *, exact: bool = False) -> Table:
    """A row for each part: rounded alike for reading, or with all digits if `exact`."""
    columns = {
        "estimate": result["estimate"].values,
        "error": np.sqrt(result["variance"].values),
        "lower": result["lower"].values,
        "upper": result["upper"].values,
    }
    # Two digits of the largest error, and four of the largest value.
    unit = min(10 * np.nanmax(columns["error"]) or np.inf, np.nanmax(abs(columns["estimate"])) / 10)
    digits = max(2 - math.floor(math.log10(unit or 1)), 0)
    form = "" if exact else f"z.{digits}f" if digits < 10 else ".4g"
    rows = [
        [show_time(time), *(format(float(value), form) for value in values)]
        for time, *values in zip(
            clock_of(result["estimate"]).labels, *columns.values(), strict=True
        )
    ]
    title = f"Estimates, their standard errors and {100 * result.attrs['level']:g}% intervals"
    return Table(["time", *columns], rows, title)


def fit_table(result: xr.Dataset) -> Table:
    """The estimated coefficients with their standard errors, under the model's equation."""
    rows = []
    for name in ("beta", "mu", "ar", "ma", "seasonal_ar", "seasonal_ma", "sigma2"):
        if name not in result:
            continue
        own = result[name]
        labels = [f"{name}[{label}]" for label in own[own.dims[0]].values] if own.ndim else [name]
        values, errors = own.values.ravel(), result[f"{name}_se"].values.ravel()
        rows += [
            [label, f"{value:.5g}", f"{error:.3g}" if np.isfinite(error) else "-"]
            for label, value, error in zip(labels, values, errors, strict=True)
            if value or np.isfinite(error)
        ]
    notes = [
        f"Log-likelihood {float(result['loglik']):.3f}, from {int(result['nobs'])} values. "
        "The intervals take the ARMA coefficients and sigma2 as known."
    ]
    title = equation(model_row(without_beta(result)).values).partition(":")[0]
    title = f"Regression with {title} errors" if "beta" in result else title
    return Table(["coefficient", "estimate", "error"], rows, title, notes)


def reading_notes(series: Iterable[xr.DataArray]) -> list[str]:
    """What the reader did to each series."""
    return [
        printable(f"{one.name}: {note}")
        for one in series
        for note in str(one.attrs.get("notes", "")).splitlines()
    ]

"""The tables of an analysis: rounded for the page, and in full for other programs."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from aggstudy.labelled.clock import show_time
from aggstudy.labelled.series import clock_of
from aggstudy.views.report import phrases
from aggstudy.views.report.changes import change_size
from aggstudy.views.report.phrases import along, between, block, number, probability, when
from aggstudy.views.report.summary import as_text
from aggstudy.views.text import Table

Record = dict[str, Any]

# Each list of records: its dimensions, the variable that a record must have, and the others.
_RECORDS = {
    "changes": (
        ("change",),
        "change_location",
        "change_kind change_start change_lower change_upper change_size change_pvalue "
        "change_evidence change_width change_before change_after change_surprise",
    ),
    "tests": (
        ("m", "test"),
        "kind",
        "statistic critical pvalue pvalue_within_m pvalue_adjusted location lower upper",
    ),
    "models": (
        ("m", "source"),
        "equation",
        "ar ma seasonal_ar seasonal_ma d seasonal_d period mu sigma2 "
        "ljung_box ljung_box_lags ljung_box_pvalue",
    ),
    "forecasts": (
        ("m", "approach", "step"),
        "forecast_time",
        "forecast forecast_lower forecast_upper forecast_variance efficiency",
    ),
    "rolling": (
        ("m", "approach"),
        "rolling_origins",
        "rolling_rmse rolling_coverage rolling_pvalue",
    ),
}
_PREFIXES = ("change_", "forecast_", "rolling_")


def records(result: xr.Dataset, name: str) -> list[Record]:
    """One of the lists in the JSON. What is not defined is None, and times are ISO text."""
    dims, needed, others = _RECORDS[name]
    template = xr.broadcast(*(result[dim] for dim in dims))[0]
    columns = {}
    for variable in (*dims, needed, *others.split()):
        array = result[variable].broadcast_like(template).transpose(*dims, ...)
        key = next((variable[len(p) :] for p in _PREFIXES if variable.startswith(p)), variable)
        columns[key] = array.to_numpy().reshape(template.size, *array.shape[len(dims) :])
    rows = (
        dict(zip(columns, map(_plain, row), strict=True))
        for row in zip(*columns.values(), strict=True)
    )
    return [row for row in rows if list(row.values())[len(dims)] is not None]


def document(result: xr.Dataset) -> Record:
    """All but the series and the paths, as JSON holds it."""
    attrs = {key: _plain(np.asarray(value)[()]) for key, value in result.attrs.items()}
    times = clock_of(result["series"]).labels
    return {
        **attrs,
        **{key: bool(attrs[key]) for key in ("log", "trend", "changes_in_logs")},
        **{key: attrs[key].splitlines() for key in ("preparation", "notes")},
        "observations": result.sizes["time"],
        "start": _plain(times[0]),
        "end": _plain(times[-1]),
        "m": result["m"].to_numpy().tolist(),
        "changed": bool(result["changed"]),
        "overall_pvalue": float(result["overall_pvalue"]),
        "summary": as_text(result),
        **{name: records(result, name) for name in _RECORDS},
    }


def exported(result: xr.Dataset, name: str) -> str:
    """A list of records as CSV, each row led by the name of the series."""
    found = records(result, name)
    rows = [
        [result.attrs["name"], *("" if value is None else str(value) for value in row.values())]
        for row in found
    ]
    return Table(["series", *found[0]], rows).render("csv") + "\n"


def change_table(result: xr.Dataset) -> Table:
    """The changes, tested or only seen."""
    rows = [
        [
            when(own, "change_location"),
            between(own, "change_lower", "change_upper"),
            change_size(own).removesuffix(","),
            own["change_evidence"].item(),
            probability(own["change_pvalue"]),
        ]
        for own in along(result, "change")
    ]
    return Table(["after", "interval", "change", "evidence", "p of its kind"], rows)


def battery_tables(result: xr.Dataset) -> list[Table]:
    """The tests of each m."""
    header = ["change in", "p of all", "p alone", "after", "interval", "test", "statistic"]

    def row(own: xr.Dataset) -> list[str]:
        return [
            own["kind"].item(),
            probability(own["pvalue_adjusted"]),
            probability(own["pvalue"]),
            when(own, "location"),
            between(own, "lower", "upper"),
            phrases.TESTS[own["test"].item()],
            "-" if own["statistic"].isnull() else f"{float(own['statistic']):.2f}",
        ]

    tested = result.isel(m=result["statistic"].notnull().any("test").to_numpy())
    return _for_each_m(tested, header, lambda own: map(row, along(own, "test")))


def model_table(result: xr.Dataset) -> Table:
    """Both models of each aggregate. At m = 1 they are the same."""
    rows = [
        [
            block(own),
            "fitted" if own["m"] == 1 else own["source"].item(),
            own["equation"].item() if own["sigma2"].notnull() else "none: too few points to fit",
            probability(own["ljung_box_pvalue"]),
        ]
        for at in along(result, "m")
        for own in along(at, "source")[: 1 if at["m"] == 1 else 2]
    ]
    return Table(["of", "model", "equation", "Ljung-Box p"], rows)


def comparison_table(result: xr.Dataset) -> Table:
    """The two approaches one block ahead, in theory and on the data."""
    rows = []
    for own in along(result, "m")[1:]:
        fine, coarse = own["rolling_rmse"].to_numpy()
        rows.append(
            [
                block(own),
                number(own["efficiency"][0], 3),
                number((fine / coarse) ** 2 if coarse else np.nan, 3),
                str(own["rolling_origins"].item()),
                f"{number(fine)} / {number(coarse)}",
                " / ".join(f"{c:.0%}" if c == c else "-" for c in own["rolling_coverage"].values),
                probability(own["rolling_pvalue"]),
            ]
        )
    header = ["of", "efficiency in theory", "on the data", "forecasts", "RMSE", "coverage", "p"]
    return Table(header, rows)


def forecast_tables(result: xr.Dataset, most: int = 60) -> list[Table]:
    """The first forecasts of each m."""

    def rows(own: xr.Dataset) -> Iterator[list[str]]:
        ends = [own[f"forecast{end}"].to_numpy() for end in ("", "_lower", "_upper")]
        steps = range(min(int(own["forecast_time"].count()), most))
        for step in steps:
            cells = [when(own[["forecast_time"]].isel(step=step), "forecast_time")]
            for point, low, high in np.array(ends)[..., step].T:
                cells += phrases.with_interval(point, low, high)
            yield cells

    names = product(phrases.APPROACHES.values(), (False, True))
    header = ["up to", *("interval" if interval else name for name, interval in names)]
    tables = _for_each_m(result, header, rows)
    first = Table(["for", "forecast", "interval"], [r[:3] for r in tables[0].rows], tables[0].title)
    return [first, *tables[1:]]


def _for_each_m(result: xr.Dataset, header: list[str], rows: Callable[..., Any]) -> list[Table]:
    return [
        Table(
            header,
            list(rows(own)),
            f"{block(own).capitalize()} (m = {own['m'].item()}, {own['blocks'].item():,} points)",
        )
        for own in along(result, "m")
    ]


def _plain(value: Any) -> Any:
    if np.ndim(value):
        return [_plain(item) for item in value]
    if pd.isna(value):
        return None
    if isinstance(value, np.datetime64) or hasattr(value, "isoformat"):
        return show_time(value)
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value

"""What a reader expects of each made-up series."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from change_cases import case

import aggstudy as ag


def analyze(name, **options):
    return ag.analyze(case(name), bootstrap=199, **options)


@pytest.mark.parametrize(
    ("name", "kind", "cuts", "within"),
    [
        ("growth-stops", "slope", [33], 1),
        ("boom-and-bust", "slope", [160, 215], 3),
        ("collapse", "level", [120], 0),
        ("shifts-and-spikes", "level", [130, 190, 240, 310, 370, 450], 0),
        ("short", "level", [13], 0),
        ("straight-line", "level", [], 0),
    ],
)
def test_the_changes_are_those_that_were_made(name, kind, cuts, within):
    result = analyze(name, m=1)
    found = np.searchsorted(result.time, result.change_location, side="right")
    assert found.tolist() == pytest.approx(cuts, abs=within)
    assert (result.change_kind == kind).all()
    if name != "collapse":  # the wild bootstrap cannot tell its fall from two large innovations
        assert result.changed == bool(cuts)


def test_a_change_that_is_sought_in_logs_keeps_the_units_of_the_series():
    result, x = analyze("collapse", m=1), case("collapse").values
    assert result.attrs["changes_in_logs"]
    assert result.change_size.item() == pytest.approx(x[121] - x[119])
    assert "The level fell by 53.9% in the 2 months after Dec 2009" in str(ag.report(result))


def test_a_late_surge_is_not_extrapolated_and_may_end():
    result = analyze("late-surge", m=12)
    last = result.sel(m=1, approach="disaggregate", step=24)
    assert last.forecast < 1.1 * result.series.max()
    assert last.forecast_lower < result.series[:-5].mean()
    assert "may not last" in result.attrs["cautions"]


def test_a_dwindling_series_has_no_shift_a_yearly_forecast_and_a_caution():
    result = analyze("dwindling")
    assert result.sizes["change"] == 0
    assert result.forecast.sel(m=12, approach="disaggregate", step=1).notnull()
    assert (
        result.forecast_lower[0, 0, 0] < result.series[-6:].mean() < result.forecast_upper[0, 0, 0]
    )
    assert "below zero" in result.attrs["cautions"]


def test_a_jump_that_heavy_tails_could_make_is_told_but_not_called_significant():
    steps = np.random.default_rng(0).normal(size=150)
    steps[[20, 21, 60, 61, 100]] = [9, -9, -10, 10, 11]
    result = ag.analyze(steps.cumsum(), 1, bootstrap=199)
    jump = result.isel(change=result.change_location.values == 100)
    assert (jump.change_evidence.item(), result.changed) == ("seen", False)
    text = str(ag.report(result))
    assert text.index("after t = 100") < text.index("Did it change?")


@pytest.mark.parametrize(
    ("times", "after"),
    [
        (xr.date_range("2001", periods=96, freq="MS", calendar="360_day"), "Dec 2004"),
        (pd.date_range("2021-03-27", periods=96, freq="h", tz="Europe/Paris"), "2021-03-29 00:00"),
    ],
)
def test_dates_stay_in_their_calendar(times, after, tmp_path):
    values = np.random.default_rng(0).normal(size=96) + 8 * (np.arange(96) >= 48)
    ag.save(ag.analyze(xr.DataArray(values, {"time": times}), bootstrap=199), tmp_path / "x.nc")
    report = ag.report(ag.load(tmp_path / "x.nc"))
    assert f"after {after}" in str(report)
    assert str(times[47])[:10] in report.to_json()


def summary(result):
    return " ".join(str(ag.report(result)).split())


def test_a_jump_in_a_walk_is_told_in_usual_moves_and_not_played_down():
    steps = np.random.default_rng(1).normal(size=200)
    steps[120] = 8
    result = ag.analyze(steps.cumsum(), 1, bootstrap=199)
    jump = result.isel(change=result.change_location.values == 120)
    # A median of 21 moves gives their size to about a quarter.
    assert jump.change_surprise.item() == pytest.approx(8, rel=0.5)
    assert "times the usual move" in summary(result)
    assert "Did it change? It jumped" in summary(result)
    assert "wandering alone" not in summary(result)


def test_fifteen_values_are_enough_and_their_middle_is_not_recent():
    t = np.arange(15)
    x = np.random.default_rng(0).normal(size=15) + 10 * np.maximum(t - 6, 0)
    result = ag.analyze(x, bootstrap=199)
    assert result.change_location[result.change_kind == "slope"].item() == pytest.approx(7, abs=1)
    assert "recent" not in result.attrs["cautions"]


def test_intervals_grow_with_the_level_only_as_fast_as_the_errors_did():
    level = np.geomspace(100, 30_000, 80)
    spread = level**0.6 / 3
    x = level + spread * np.random.default_rng(0).normal(size=80)
    result = ag.analyze(x, 1, bootstrap=199)
    assert 0.5 < result.forecast_variance[0, 0, 0] ** 0.5 / spread[-1] < 3


def test_the_summary_tells_of_a_trend_an_unfinished_year_and_what_the_years_show():
    t = np.arange(189)
    values = np.random.default_rng(0).normal(size=189) + 0.2 * t - 6 * (t >= 96)
    times = pd.date_range("2001", periods=189, freq="MS")
    result = ag.analyze(pd.Series(values, times), 12, bootstrap=199)
    assert "Dec 2016, with 9 of its 12 values known" in summary(result)
    result["change_surprise"][:], result["change_visible"][:] = 1, True
    result["location"][1] = times[11]
    assert "against its trend after Dec 2008" in summary(result)
    assert "Would the aggregates show it? Yes" in summary(result)

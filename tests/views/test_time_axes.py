import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import aggstudy as ag


def model_dates(start, freq, calendar):
    return xr.date_range(start, periods=120, freq=freq, calendar=calendar, use_cftime=True)


@pytest.mark.parametrize(
    ("index", "at", "tick", "title"),
    [
        (model_dates("0001-01-01", "MS", "noleap"), 60, "0006", "noleap calendar"),
        (model_dates("2001-01-01", "2D", "360_day"), 60, "2001-05", "360_day calendar"),
        (model_dates("2001-02-28", "h", "360_day"), 48, "2001-02-30", "360_day calendar"),
        (pd.date_range("2021-03-25", periods=120, freq="h", tz="Europe/Paris"), 95, "29", "Paris"),
    ],
)
def test_a_change_is_drawn_at_the_tick_of_its_own_calendar(index, at, tick, title):
    x = pd.Series(np.random.default_rng(1).normal(size=120) + 30 * (np.arange(120) > at), index)
    result, figure = ag.cusum_test(x, path=True), Figure()
    axes = figure.subplots(3)
    ag.plot.path(result, ax=axes[0])
    ag.plot.series(x, changes=result, ax=axes[1])
    ag.plot.series(x, changes=[str(index[at])[:19]], ax=axes[2])
    figure.draw_without_rendering()
    for ax in axes:
        ticks = {text.get_text(): text.get_position()[0] for text in ax.get_xticklabels()}
        assert ax.lines[1].get_xydata()[0, 0] == pytest.approx(ticks[tick], abs=1e-6)
        assert title in ax.get_xlabel()

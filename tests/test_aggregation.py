import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import aggstudy as ag

REDUCE = {"sum": np.sum, "mean": np.mean, "first": lambda b: b[0], "last": lambda b: b[-1]}


def dated(start, periods, freq):
    values = np.random.default_rng(1).normal(size=periods)
    return pd.Series(values, pd.date_range(start, periods=periods, freq=freq, unit="s"))


@given(
    st.integers(1, 9),
    st.integers(0, 30),
    st.sampled_from(list(REDUCE)),
    st.sampled_from(["start", "end"]),
)
def test_against_the_definition(m, extra, how, align):
    x = np.random.default_rng(extra).normal(size=m + extra)
    expected = np.full(len(x), np.nan)
    for end in range(m + (len(x) % m if align == "end" else 0), len(x) + 1, m):
        expected[end - 1] = REDUCE[how](x[end - m : end])
    np.testing.assert_allclose(ag.aggregate(x, m, how, align=align), expected, atol=1e-14)


def test_weights_are_oldest_first_and_may_add_series():
    assert ag.aggregate([1, 10, 100, 1000], 2, weights=[1, 2]).dropna("time").values.tolist() == [
        21,
        2100,
    ]
    x = xr.DataArray([[1, 2, 3, 4], [10, 20, 30, 40]], dims=["series", "time"])
    assert ag.aggregate(x, 2, weights=[[1, 0], [0, 2]]).dropna("time").values.tolist() == [41, 83]
    both = ag.aggregate(x, [2, 4], "mean", xr.DataArray([1, -1], dims="series"))
    assert both.sel(m=4, time=4) == -22.5


def test_a_block_with_a_gap_is_nan_and_later_blocks_keep_their_place():
    x = pd.Series([1, 2, np.nan, 4, 5, 6, 7, 8], range(1, 9))
    for form in (x, x.dropna()):
        assert ag.aggregate(form, 2).dropna("time").to_pandas().to_dict() == {2: 3, 6: 11, 8: 15}


def test_aggregating_twice_and_lazily():
    x = ag.simulate(ag.ARIMA([ag.axis("phi", [0.1, 0.7])]), [30, 50], 5, 1, chunks=2)
    z = ag.aggregate(x, [3, 12])
    assert z.dims == ("phi", "n", "m", "replicate", "time")
    xr.testing.assert_identical(z.compute(), ag.aggregate(x.compute(), [3, 12]))
    xr.testing.assert_allclose(ag.aggregate(z.sel(m=3), 4), z.sel(m=12, drop=True))


@pytest.mark.parametrize(
    ("freq", "m", "period"),
    [
        ("MS", 3, "Q"),
        ("ME", 12, "Y"),
        ("QS", 4, "Y"),
        ("D", 7, "W"),
        ("B", 5, "W"),
        ("h", 24, "D"),
        ("D", "month", "M"),
        ("B", "month", "M"),
        ("W", "quarter", "Q"),
        ("D", "year", "Y"),
        ("D", "week", "W"),
    ],
)
def test_calendar_blocks_are_pandas_whole_periods(freq, m, period):
    whole = dated("1999-01-01", 1700, freq)
    x = whole.iloc[401:1300]
    by_period = x.groupby(x.index.to_period(period))
    complete = (
        by_period.size()
        == whole.groupby(whole.index.to_period(period)).size().loc[by_period.size().index]
    )
    z = ag.aggregate(x, m, align="calendar").dropna("time")
    np.testing.assert_allclose(z, by_period.sum()[complete], atol=1e-12)
    assert list(z.indexes["time"]) == [group.index[-1] for key, group in by_period if complete[key]]
    if len(z) > 1:  # the blocks make a series without gaps, however their lengths vary
        assert ag.apply(len, z) == len(z)


def test_trading_days_with_holidays_make_months():
    days = dated("2021-01-01", 65, "B").drop(pd.Timestamp("2021-02-15"))
    x = xr.DataArray(days.values, coords={"time": ("time", days.index, {"spacing": "position"})})
    months = ag.aggregate(x, "month")
    np.testing.assert_allclose(months.dropna("time"), days.resample("ME").sum()[:3])
    assert ag.apply(len, months) == 3
    assert ag.apply(len, ag.aggregate(x, "week")) == 12
    with pytest.raises(ag.SeriesError, match="gap"):
        ag.apply(len, ag.aggregate(x.where(x.time != np.datetime64("2021-02-16")), "week"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"m": 13}, "m = 13 is larger than n = 12"),
        ({"m": 0}, "m = 0"),
        ({"m": 2.5}, "m = 2.5"),
        ({"m": []}, "empty"),
        ({"m": 2, "how": "summ"}, "Did you mean 'sum'"),
        ({"m": 2, "weights": [1, 2, 3]}, r"must be \(2,\)"),
        ({"m": 2, "weights": [0, 0]}, "all zero"),
        ({"m": 2, "align": "calendar"}, "dates"),
        ({"m": "month"}, "dates"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ag.InputError, match=message):
        ag.aggregate(np.arange(12.0), **arguments)


def test_a_lazy_aggregate_equals_an_eager_one_whatever_happens_later():
    x = xr.DataArray(np.arange(24.0).reshape(4, 6), dims=["case", "time"])
    weights = np.array([1.0, 2.0])
    eager = ag.aggregate(x, 2, weights=weights)
    lazy = ag.aggregate(x.chunk(case=(0, 4)), 2, weights=weights)
    weights[0] = 5
    xr.testing.assert_identical(lazy.compute(), eager)

"""A label is matched or refused. It never stands in for a result, and is never ignored."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aggstudy as ag

PAIR = ag.VARMA([[[0.5, 0.2], [0.0, 0.3]]], series=["a", "b"])
TABLE = pd.DataFrame(np.random.default_rng(1).normal(size=(12, 2)), columns=["a", "b"])


def grid(name):
    return ag.ARIMA(ar=[ag.axis(name, [0.2, 0.6])])


def series(name):
    return ag.simulate(grid(name), 30, 2, seed=1)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("sigma2", lambda name: ag.fit(series(name))),
        ("d", lambda name: ag.fit(series(name).isel({name: 0}))),
        ("mu", lambda name: ag.hannan_rissanen(series(name), 1, 1)),
        ("variance", lambda name: ag.forecast(series(name), ag.ARIMA(), 1)),
        ("upper", lambda name: ag.forecast([1.0, 2.0], grid(name), 1)),
        ("step", lambda name: ag.efficiency(grid(name), 2, 1)),
        ("efficiency", lambda name: ag.efficiency(grid(name), 2, 1)),
        ("root", lambda name: grid(name).roots()),
        ("ar", lambda name: grid(name).roots()),
    ],
)
def test_an_axis_with_the_name_of_a_result_is_refused(name, call):
    with pytest.raises(ag.InputError, match=f"already a label '{name}'"):
        call(name)


def test_an_axis_named_d_is_not_the_differencing_of_a_stage_two_fit():
    x = ag.simulate(ag.ARIMA(d=ag.axis("d", [0, 1])), 30, 2, seed=1)
    assert ag.ARIMA.from_fit(ag.hannan_rissanen(x, 1, 0)).d == 0


@pytest.mark.parametrize(
    "weights", [pd.Series({"a": 1.0, "b": 2.0}), pd.DataFrame({"b": [2.0, 2.0], "a": [1.0, 1.0]})]
)
@pytest.mark.parametrize(
    "call",
    [
        lambda w: PAIR.aggregate(2, weights=w),
        lambda w: ag.efficiency(PAIR, 2, 1, weights=w),
        lambda w: ag.forecast(TABLE, PAIR, 1, 2, weights=w),
        lambda w: ag.aggregate(xr.DataArray(TABLE, dims=["time", "series"]), 2, weights=w),
    ],
)
def test_pandas_weights_with_names_are_refused(call, weights):
    with pytest.raises(ag.InputError, match="would be ignored"):
        call(weights)


def test_pandas_weights_without_names_go_by_position():
    model = ag.ARIMA(ar=[0.5])
    assert repr(model.aggregate(2, weights=pd.Series([0, 1]))) == repr(model.aggregate(2, "last"))


def test_a_dataset_is_forecast_as_a_dataframe_is():
    dataset = TABLE.rename_axis("time").to_xarray()
    xr.testing.assert_equal(ag.forecast(dataset, PAIR, 2), ag.forecast(TABLE, PAIR, 2))

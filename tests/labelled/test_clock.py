import numpy as np
import pandas as pd
import pytest

import aggstudy as ag
from aggstudy.labelled.clock import read_clock


@pytest.mark.parametrize("start", ["1999-01-30", "2003-05-05"])
@pytest.mark.parametrize(
    "freq", ["D", "B", "W", "2W", "MS", "ME", "BME", "BMS", "QS", "QE", "YS", "YE", "h", "15min"]
)
def test_future_dates_are_those_of_pandas(freq, start):
    dates = pd.date_range(start, periods=60, freq=freq).to_numpy()
    clock = read_clock(dates[:40])
    assert clock.skipped == 0
    np.testing.assert_array_equal(clock.at(np.arange(60)), dates)
    assert read_clock(np.delete(dates, [7, 8])).skipped == 2


def test_years_before_1677_and_fractional_years():
    assert read_clock(np.arange("1500", "1990", dtype="M8[Y]").astype("M8[s]")).step == 12
    months = np.round(1990 + np.arange(100) / 12, 2)
    assert read_clock(months).skipped == 0
    assert read_clock(np.delete(months, 50)).skipped == 1


def test_time_must_increase():
    with pytest.raises(ag.InputError, match="2 follows 3"):
        read_clock([1, 3, 2])

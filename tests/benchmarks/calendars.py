"""Time monthly sums beside `resample`, in CPU seconds: python tests/benchmarks/calendars.py"""

import time
import timeit

import numpy as np
import pandas as pd
import xarray as xr

import aggstudy as ag

CASES = {
    "100 series of 100 noleap years of days": (
        100,
        xr.date_range("1900", periods=36_500, calendar="noleap", use_cftime=True),
    ),
    "1 series of 30 years of zoned hours": (
        1,
        pd.date_range("1990", "2019-12-31 23:00", freq="h", tz="Europe/Paris"),
    ),
}


def seconds(function):
    return min(timeit.repeat(function, timer=time.process_time, number=1, repeat=3))


def compare(name, count, index):
    values = np.random.default_rng(0).normal(size=(count, len(index)))
    x = xr.DataArray(values, {"time": index}, ("cell", "time"))
    ours, theirs = lambda: ag.aggregate(x, "month"), lambda: x.resample(time="MS").sum()
    np.testing.assert_allclose(ours().dropna("time"), theirs(), atol=1e-10)
    print(f"{name}: aggregate {seconds(ours):.3f} s, xarray {seconds(theirs):.3f} s")


if __name__ == "__main__":
    for name, case in CASES.items():
        compare(name, *case)

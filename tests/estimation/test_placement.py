"""Totals as they are published: each form must land on the right quarters and months."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import aggstudy as ag
from aggstudy.kernels import status

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MACRO = ag.datasets.us_macro().sel(time=slice("1980", "2008")).to_dataframe()
QUARTERS, GDP = MACRO.realinv, MACRO.realgdp
YEARS = QUARTERS.resample("YS").sum()
WALK = ag.ARIMA(d=1)


def parts(x, m, **options):
    return ag.disaggregate(x, m, model=WALK, **options).estimate.to_series()


def same(found, expected):
    assert_array_equal(found.index, expected.index)
    assert_allclose(found, expected)


def test_numbered_years_take_a_period():
    numbered = YEARS.set_axis(YEARS.index.year)
    same(parts(numbered, "quarter", regressors=GDP), parts(YEARS, 4, regressors=GDP))


@pytest.mark.parametrize(("years", "quarters"), [("YS", "QE"), ("YE", "QS")])
def test_regressors_may_be_dated_by_the_other_end(years, quarters):
    found = parts(QUARTERS.resample(years).sum(), 4, regressors=GDP.resample(quarters).sum())
    assert_allclose(found, parts(YEARS, 4, regressors=GDP))
    with pytest.raises(ag.SeriesError, match="no finite value"):
        parts(YEARS, 4, regressors=GDP.shift(1, "MS"))


@pytest.mark.parametrize("m", ["quarter", "month"])
def test_years_dated_1_october(m):
    fiscal = QUARTERS.resample("YS-OCT").sum()[1:-1]
    found, bare = parts(fiscal, m), fiscal.set_axis(fiscal.index.values)
    same(found.resample("YS-OCT").sum(), fiscal)
    same(parts(bare, m, dated="start"), found)
    with pytest.warns(UserWarning, match="1 October"):
        same(parts(ag.aggregate(QUARTERS, 4).dropna("time"), m), parts(YEARS, m))


@pytest.mark.parametrize("m", ["month", 12, "day"])
@pytest.mark.parametrize("first", [0, 1])
def test_padded_totals_of_quarters_keep_their_blocks(m, first):
    padded = ag.aggregate(QUARTERS[first:24], 4)
    found = parts(padded, m)
    assert found.index[0] == QUARTERS.index[first]
    assert_allclose(ag.aggregate(found.resample("QS").sum(), 4), padded)
    same(parts(padded.chunk(), m), found)


def test_totals_at_the_start_of_their_blocks_are_never_taken_for_ends():
    opened = YEARS.reindex(QUARTERS.index)
    for m in (4, "quarter"):
        with pytest.raises(ag.SeriesError, match="dated='start'"):
            parts(opened, m)
        same(parts(opened, m, dated="start"), parts(YEARS, m))
    assert ag.fit(opened.to_xarray().chunk(), (0, 1, 0), observed="sum").status == status.GAPPED


@pytest.mark.parametrize("m", ["quarter", 4, "month", 3])
def test_years_and_then_quarters(m):
    opened = pd.concat([YEARS[:"1989"], QUARTERS["1990":]])
    found = parts(opened, m, dated="start")
    same(found.resample("YS").sum(), YEARS)
    same(found.resample("QS").sum()["1990":], QUARTERS["1990":])
    closed = QUARTERS.where(QUARTERS.index >= "1990", ag.aggregate(QUARTERS, 4))
    for x in (closed, closed.dropna(), closed.to_xarray().chunk()):
        same(parts(x, m), found)
    with pytest.raises(ag.SeriesError, match="dated='start'"):
        parts(opened, m)
    unlike = xr.concat([opened.to_xarray(), opened[:-1].to_xarray()], "case", join="outer")
    with pytest.raises(ag.InputError, match="one by one"):
        parts(unlike, m, dated="start")


def test_missing_years_are_not_quietly_longer_blocks():
    with pytest.warns(UserWarning, match="only every 2 times"):
        parts(YEARS.where(YEARS.index.year % 2 == 0), "quarter")


@pytest.mark.parametrize(("unit", "other"), [(1e-140, 1.0), (1.0, 1e-140), (1e140, 1e9)])
def test_the_units_do_not_matter(unit, other):
    expected = ag.disaggregate(YEARS, 4, regressors=GDP, order=(0, 1, 0))
    found = ag.disaggregate(YEARS * unit, 4, regressors=GDP * other, order=(0, 1, 0))
    assert_allclose(found.estimate / unit, expected.estimate)
    assert_allclose(found.variance / unit**2, expected.variance)
    fits = [ag.fit(QUARTERS * a, (1, 1, 0), regressors=GDP * b) for a, b in ((1, 1), (unit, other))]
    assert_allclose(np.ravel(fits[1].beta) * other / unit, fits[0].beta, 1e-5)

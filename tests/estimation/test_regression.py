import arma_definitions as slow
import numpy as np
import pytest
import xarray as xr
from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen as peer

import aggstudy as ag


def aggregates(n, count, seed=1, roots=(0.8, -0.4), m=3):
    x = ag.simulate(ag.ARIMA.from_roots(ar=roots), n * m, count, seed)
    return ag.aggregate(x, m).compute().dropna("time")


@pytest.mark.parametrize("select", [True, False])
@pytest.mark.parametrize(("n", "p", "q"), [(25, 2, 2), (100, 2, 2), (60, 3, 1), (40, 0, 3)])
def test_matches_the_definition(n, p, q, select):
    x = aggregates(n, 25)
    result = ag.hannan_rissanen(x, p, q, select)
    for i, y in enumerate(x.values):
        expected = slow.hannan_rissanen(
            y - y.mean(), p, q, select, range(int(np.log(n) ** 1.5) + 1)
        )
        for name, value in expected.items():
            np.testing.assert_allclose(result[name].values[i], value, 1e-5, 1e-8, err_msg=name)
    np.testing.assert_allclose(result.mu, x.mean("time"))


@pytest.mark.parametrize(("given", "orders"), [(4, [4]), ((2, 3), [2, 3]), ((12, None), [12])])
def test_long_order_sets_the_range(given, orders):
    y = slow.arma_series([0.5], [0.6], 80, 2) + 0.3
    result = ag.hannan_rissanen(y, 1, 1, False, False, long_order=given)
    for name, value in slow.hannan_rissanen(y, 1, 1, False, orders).items():
        np.testing.assert_allclose(result[name], value, 1e-8)
    assert result.mu == 0


def test_agrees_with_statsmodels_on_a_long_series():
    # It trims the first rows where we take zeros, so the two differ by O(1/n).
    y = slow.arma_series([0.6], [0.4], 20_000, 3)
    expected = peer(y, 1, 1, initial_ar_order=15, unbiased=False)[0]
    result = ag.hannan_rissanen(y, 1, 1, False, long_order=15)
    found = [result.ar.item(), result.ma.item(), result.sigma2.item()]
    np.testing.assert_allclose(found, expected.params, atol=1e-3)


def test_aliased_innovations_get_zero():
    y = slow.arma_series([0.5], [], 60, 4)
    plain = ag.hannan_rissanen(y, 2, 0, False)
    none, one = (ag.hannan_rissanen(y, 2, 2, False, long_order=k) for k in (0, 1))
    assert plain.full_rank and not none.full_rank and not one.full_rank
    np.testing.assert_allclose(none.ar, plain.ar)
    assert none.ma.values.tolist() == [0, 0]
    assert one.ma[0] == 0 and one.ma[1] != 0


def test_inadmissible_estimates_are_flagged_and_kept():
    result = ag.hannan_rissanen(aggregates(25, 500, roots=(0.8, 0.8), m=12), 2, 2, False)
    assert not result.status.any()
    for flag, values in ((result.stationary, -result.ar), (result.invertible, result.ma)):
        inside = [np.abs(np.roots(np.r_[1, row])).max() < 1 for row in values.values]
        assert flag.values.tolist() == inside
        assert not all(inside)


def test_an_overflowing_recursion_is_infinite_and_never_selected():
    x = ag.simulate(ag.ARIMA(), 3000, 40, 5)
    full, chosen = (ag.hannan_rissanen(x, 2, 2, s, long_order=6).compute() for s in (False, True))
    assert np.isinf(full.sigma2).any() and not full.sigma2.isnull().any()
    assert (chosen.sigma2 < 1.2).all()


@pytest.mark.parametrize(("scale", "shift"), [(1e-120, 0), (-3, 1e5), (1e120, 0)])
def test_scale_and_shift(scale, shift):
    x = aggregates(50, 20)
    base, moved = ag.hannan_rissanen(x, 2, 2), ag.hannan_rissanen(scale * x + shift, 2, 2)
    np.testing.assert_allclose(moved.ar, base.ar, atol=1e-7)
    np.testing.assert_allclose(moved.ma, base.ma, atol=1e-7)
    np.testing.assert_allclose(moved.sigma2, base.sigma2 * scale**2)


def test_a_series_does_not_depend_on_its_batch():
    x = aggregates(40, 70)
    whole = ag.hannan_rissanen(x, 2, 2)
    xr.testing.assert_identical(ag.hannan_rissanen(x.chunk(replicate=9), 2, 2).compute(), whole)
    xr.testing.assert_identical(ag.hannan_rissanen(x[66], 2, 2), whole.isel(replicate=66))


def test_bad_series_get_a_status():
    x = aggregates(30, 6)
    x[1], x[2, 5], x[3, 5], x[4, 3:] = 2.0, np.nan, np.inf, np.nan
    x[5] *= 1e200
    result = ag.hannan_rissanen(x, 2, 2)
    assert result.status.values.tolist() == [0, 2, 3, 4, 1, 5]
    assert result.ar[1:].isnull().all() and not result.stationary[1:].any()
    with pytest.raises(ag.SeriesError, match="too short"):
        ag.hannan_rissanen(x[0], 1, 1, long_order=(0, 29))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": -1}, "p = -1"),
        ({"q": 1.5}, "q = 1.5"),
        ({"p": 10**9}, "p = 1000000000"),
        ({"select": "no"}, "True or False"),
        ({"long_order": (3, 2)}, "at least 3"),
        ({"long_order": (1, 2, 3)}, "low, high"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ag.InputError, match=message):
        ag.hannan_rissanen(ag.datasets.nile(), **{"p": 1, "q": 1, **options})

"""The bootstrap, and what every test has in common."""

import pickle
from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr
from change_series import after, ar_series, standard_error, warp_rate

import aggstudy as ag
from aggstudy.changepoint import bootstrap
from aggstudy.changepoint.registry import TESTS, build_test
from aggstudy.changepoint.sieve import fit_sieve
from aggstudy.engine.bridge import map_series
from aggstudy.kernels import status
from aggstudy.models.arima import model_table

pytestmark = pytest.mark.filterwarnings("error")

SCALE_FREE = {
    "lr-estimated": ag.lr_test,
    "cusum": ag.cusum_test,
    "cusum-hac": partial(ag.cusum_test, scale="hac"),
    "cusum-squares": ag.cusum_squares_test,
    "cusum-squares-self": partial(ag.cusum_squares_test, scale="self"),
    "score-cusum": ag.score_cusum_test,
    "acf-cusum": ag.acf_cusum_test,
}
EVERY = SCALE_FREE | {
    "lr": partial(ag.lr_test, model=ag.ARIMA(ar=[0.5], ma=[0.2])),
    "lr-exact": partial(ag.lr_test, model=ag.ARIMA(ar=[0.5, 0.2], ma=[0.2], d=1), start="exact"),
    "lr-residual": partial(ag.lr_test, resample="residual"),
    "cusum-known": partial(ag.cusum_test, scale=2.0),
}


def mixed():
    """Series that select different orders, some with a shift that the sieve removes."""
    parts = [ar_series(ar, 80, seed=1, count=3) for ar in ([], [0.7], [0.2, 0.1, -0.6])]
    x = xr.concat([*parts, parts[0] + 4 * after(parts[0], 30)], "replicate")
    x[10, 55:] -= 6
    return x.assign_coords(replicate=np.arange(12), time=np.arange(1, 81))


@pytest.mark.parametrize("name", EVERY)
def test_a_result_does_not_depend_on_its_batch(name):
    x, test = mixed(), partial(EVERY[name], bootstrap=29, seed=5, path=True)
    whole = test(x)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed while building")):
        lazy = test(x.chunk(replicate=5, time=30))
    xr.testing.assert_identical(lazy.compute(), whole)
    for replicate in (1, 4, 7, 10):
        xr.testing.assert_identical(
            test(x.sel(replicate=replicate)), whole.sel(replicate=replicate)
        )
    np.testing.assert_allclose(whole.path.max("time"), whole.statistic)
    assert (test(x, seed=6).pvalue != whole.pvalue).any()


@pytest.mark.parametrize("name", SCALE_FREE)
@pytest.mark.parametrize(("scale", "level"), [(-3.0, 1e6), (1e-100, 0.0), (1e100, 0.0)])
def test_units_do_not_matter(name, scale, level):
    x, test = mixed(), partial(SCALE_FREE[name], bootstrap=29)
    kept = ["statistic", "location", "pvalue", "status"]
    xr.testing.assert_allclose(test(scale * x + level)[kept], test(x)[kept], rtol=1e-6)


@pytest.mark.parametrize("name", SCALE_FREE)
def test_odd_series_never_stop_the_others(name):
    good, t = ar_series([0.3], 60, seed=1), np.arange(60.0)
    odd = [t * 0, t, t > 30, t == 30, (-1) ** t, np.sin(t), 1.3**t, np.where(t < 5, good, np.nan)]
    x = xr.DataArray(np.array([good, *odd]), dims=("case", "time"))
    result = SCALE_FREE[name](x, bootstrap=39)
    assert result.pvalue[0] == SCALE_FREE[name](good, bootstrap=39).pvalue
    assert result.status[1] == status.CONSTANT and result.status[-1] == status.TOO_SHORT
    np.testing.assert_array_equal(result.pvalue.isnull(), result.status != 0)


@pytest.mark.parametrize("name", ["lr-estimated", "cusum", "cusum-squares", "acf-cusum"])
def test_the_pvalue_is_the_rank_among_the_sieves_draws(name):
    x, test = ar_series([0.6], 90, seed=2), SCALE_FREE[name]
    sieve = fit_sieve(x[:, None], "wild" if name in ("lr-estimated", "cusum") else "residual")
    draws = xr.DataArray(sieve.sample(99, seed=0), dims=("time", "draw"))
    drawn, result = test(draws).statistic, test(x, bootstrap=99)
    assert result.pvalue == (1 + (drawn >= result.statistic).sum()) / 100
    warp = map_series(build_test(name).method(bootstrap="warp", seed=0), x)
    assert warp.bootstrap_statistic == drawn[0]


def test_failed_draws_are_counted_and_left_out():
    def null(series, streams):
        fails = np.arange(len(series)) % 10 < np.where(series == 0, 2, 6)
        return np.where(fails, np.nan, np.arange(len(series)) % 10)

    pvalue, failed = bootstrap.pvalues(np.array([7.5, 7.5]), null, np.arange(2), 50, 30, seed=0)
    assert failed.tolist() == [6, 18]
    assert pvalue[0] == (1 + 6) / (1 + 24) and np.isnan(pvalue[1])


@pytest.mark.parametrize("resample", ["wild", "residual"])
def test_a_known_model_gives_an_exact_test(resample):
    model = ag.ARIMA(ar=[ag.axis("phi", [0.0, 0.9])], ma=[0.4], mean=3, sigma2=2)
    x = ag.simulate(model, 30, 2000, seed=1)
    test = partial(ag.lr_test, start="exact", bootstrap=19, seed=1, resample=resample)
    result = test(x, model).compute()
    for alpha in (0.05, 0.5):
        size = (result.pvalue <= alpha).mean("replicate")
        # A peak among the last few residuals can tie with its sign flips, and a tie never rejects.
        excess = size - alpha if resample == "wild" else abs(size - alpha)
        assert (excess < 3.5 * standard_error(alpha, 2000)).all()
    alone = test(x.sel(phi=0.0), ag.ARIMA(ma=[0.4], mean=3, sigma2=2))
    np.testing.assert_array_equal(alone.pvalue, result.pvalue.sel(phi=0.0))


@pytest.mark.parametrize("shift", [0, 5, 1000])
def test_a_shift_does_not_inflate_the_sieve(shift):
    x = ar_series([0.5], 1000, seed=1)
    draws = fit_sieve((x + shift * after(x, 400))[:, None]).sample(50, seed=1)
    z = draws - draws.mean()
    assert np.mean(z[1:] * z[:-1]) / z.var() == pytest.approx(
        np.corrcoef(x[1:], x[:-1])[0, 1], abs=0.02
    )
    assert z.var() == pytest.approx(x.var(), rel=0.05)


def test_several_shifts_do_not_inflate_the_sieve():
    x = ar_series([0.3], 400, seed=1)
    steps = 6 * (np.arange(400) // 50 % 2)
    assert fit_sieve((x + steps)[:, None]).sample(50, seed=1).var() == pytest.approx(
        x.var(), rel=0.1
    )


def test_the_sieve_of_an_explosive_series_is_stationary():
    sieve = fit_sieve(ar_series([1.03], 100, seed=1)[:, None])
    assert np.abs(np.roots([1, *-sieve.fit.coefficients[1:, 0]])).max() < 1


@pytest.mark.parametrize(
    ("name", "to"),
    [
        ("cusum-squares", {"ar": [0.3], "sigma2": 1e4}),
        ("score-cusum", {"ar": [0.3], "sigma2": 1e4}),
        ("acf-cusum", {"ar": [0.3], "sigma2": 1e4}),
        ("score-cusum", {"ar": [-0.9]}),
        ("acf-cusum", {"ar": [-0.8]}),
        ("cusum", {"ar": [0.3], "mean": 100}),
    ],
)
def test_large_changes_keep_their_power(name, to):
    x = ag.simulate(ag.ARIMA(ar=[0.3]), 200, 400, seed=1, change=ag.ModelChange(ag.ARIMA(**to)))
    assert warp_rate(name, x) > 0.9


@pytest.mark.parametrize("name", TESTS)
def test_the_size_holds_under_strong_autocorrelation(name):
    model = ag.ARIMA(ar=[0.8], d=build_test(name).differences)
    inputs = {"model": model_table(model), "scale": xr.DataArray(5.0)}
    assert 0.025 < warp_rate(name, ag.simulate(model, 200, 4000, seed=1), inputs) < 0.075
    pickle.dumps(build_test(name).method(bootstrap=9))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bootstrap": 0}, "number of draws"),
        ({"bootstrap": True}, "number of draws"),
        ({"bootstrap": "warp"}, "number of draws"),
        ({"bootstrap": 9, "seed": -1}, "seed = -1"),
        ({"p": 1.5}, "p = 1.5"),
        ({"p": 30}, "at least 94"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ag.InputError, match=message):
        ag.score_cusum_test(ar_series([], 50, seed=1), **options)


def test_the_registry_checks_options():
    with pytest.raises(ag.InputError, match="Did you mean 'lags'"):
        build_test("acf-cusum", lag=2)
    with pytest.raises(ag.InputError, match="d = -1"):
        build_test("acf-cusum", d=-1)


@pytest.mark.parametrize("draws", ["warp", 9])
def test_tests_that_share_a_sieve_in_a_study_give_what_they_give_alone(draws):
    entries = [
        {"test": "cusum", "bootstrap": draws},
        {"test": "acf-cusum", "bootstrap": draws, "d": 1},
        {"test": "score-cusum", "bootstrap": draws},
    ]
    study = ag.Study(n=90, replicates=70, seed=1, m=[1, 3], model={"ar": [0.5]}, tests=entries)
    whole = ag.run(study, keep_replicates=True)
    for entry in entries[1:]:
        alone = ag.run(study.replace(tests=[entry]), keep_replicates=True)
        xr.testing.assert_equal(whole.sel(test=[entry["test"]]), alone)

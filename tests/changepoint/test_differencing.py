import dask
import numpy as np
import pytest
import xarray as xr
from change_series import ar_series, lee_park_design
from statsmodels.tsa.stattools import adfuller

import aggstudy as ag
from aggstudy.changepoint.autoregression import highest_order
from aggstudy.changepoint.segments import unit_root_pvalue

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DESIGNS = [(0, 1), (1, 0), (1, 2), (2, 1)]


def test_the_curves_are_those_of_section_3():
    x = ar_series([0.5], 60, seed=1).cumsum()
    g = ag.differencing_order(x).g
    assert g.power.values.tolist() == [1, 2, 4, 6]
    assert g.sel(power=4, time=10) == pytest.approx(np.sum(x[:10] ** 2) / 10**4)
    assert g.sel(power=1, time=60) == pytest.approx(np.mean(x**2))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_unit_root_test_chooses_its_lags_as_statsmodels_does():
    for x in ar_series([0.6, 0.3], 120, seed=1, count=10).values:
        expected = adfuller(x, highest_order(120) - 1, autolag="BIC")[1]
        assert unit_root_pvalue(x[:, None]) == pytest.approx(expected)


def test_the_loop_moves_down_from_too_high_a_suggestion():
    result = ag.differencing_order(ar_series([0.96], 2000, seed=1), min_segment=2000)
    assert (result.suggested, result.order) == (1, 0)
    assert result.step_order.values.tolist() == [1, 0] and not result.step_unit_root.any()


def test_the_loop_moves_up_from_too_low_a_suggestion():
    calm = 5 * ar_series([], 200, seed=1)
    result = ag.differencing_order(np.append(calm, 0.2 * ar_series([], 200, seed=2).cumsum()))
    assert (result.suggested, result.order) == (0, 1)
    assert result.step_unit_root.values.tolist() == [True, False]
    assert abs(result.location - 200).min() < 10


def test_a_unit_root_left_at_the_highest_order_is_flagged():
    x = ar_series([], 300, seed=1).cumsum().cumsum()
    capped, free = ag.differencing_order(x, max_d=1), ag.differencing_order(x, max_d=3)
    assert (capped.order, capped.settled, free.order, free.settled) == (1, False, 2, True)


def test_units_and_chunks_do_not_matter():
    x = lee_park_design(1, 0, 0.5, 0.2, 200, 4, seed=1).chunk(replicate=3)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed while building")):
        lazy = ag.differencing_order(1e4 - 0.01 * x, bootstrap=39)
    eager = ag.differencing_order(x.compute(), bootstrap=39)
    xr.testing.assert_allclose(lazy.drop_vars("g").compute(), eager.drop_vars("g"))


def test_an_exact_line_is_singular():
    with pytest.raises(ag.SeriesError, match="singular"):
        ag.differencing_order(0.1 * np.arange(100))


@pytest.mark.parametrize(("d", "d_after"), DESIGNS)
def test_the_order_is_found_in_tables_2_to_5(d, d_after):
    x = lee_park_design(d, d_after, 0.5, 0.5, 500, 40, seed=1)
    assert (ag.differencing_order(x, bootstrap=39).order == max(d, d_after)).mean() >= 0.8


@pytest.mark.slow
@pytest.mark.parametrize(("d", "d_after"), DESIGNS)
def test_the_order_is_found_in_every_cell_with_the_defaults(d, d_after):
    phi, phi_after = ag.axis("phi", [0.2, 0.5]), ag.axis("phi_after", [0.2, 0.5, 0.8])
    x = lee_park_design(d, d_after, phi, phi_after, 500, 100, seed=2)
    right = (ag.differencing_order(x).order == max(d, d_after)).mean("replicate").compute()
    print(d, d_after, right.values)
    assert (right >= 0.8).all()

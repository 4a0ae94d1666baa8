"""The size table of docs/change-tests.md. Run with ``-m slow -s`` to print it."""

import numpy as np
import pytest
import xarray as xr
from change_series import warp_rate

import aggstudy as ag
from aggstudy.changepoint.registry import TESTS, build_test
from aggstudy.labelled.bridge import map_series
from aggstudy.models.arima import model_table

pytestmark = pytest.mark.slow


def cell(phi, m, innovations, replicates):
    model = ag.ARIMA(ar=[phi])
    x = ag.simulate(model, 200 * m, replicates, seed=1, innovations=innovations)
    scale = xr.DataArray(np.sqrt(m) / (1 - phi))
    return ag.aggregate(x, m).compute(), {"model": model_table(model.aggregate(m)), "scale": scale}


def size(name, x, inputs, bootstrap):
    result = map_series(build_test(name).method(bootstrap=bootstrap, seed=1), x, inputs=inputs)
    assert (result.status == 0).all()
    return float((result.pvalue <= 0.05).mean()) if "pvalue" in result else np.nan


@pytest.mark.parametrize("m", [1, 3])
@pytest.mark.parametrize("phi", [-0.5, 0.3, 0.8, 0.95])
@pytest.mark.parametrize("innovations", ["normal", "t(5)"])
def test_the_bootstrap_holds_its_size(innovations, phi, m):
    x, inputs = cell(phi, m, innovations, 3000)
    sizes = {name: size(name, x, inputs, 99) for name in TESTS}
    print(f"\n| {innovations} | {phi} | {m} |", *(f"{rate:.3f} |" for rate in sizes.values()))
    if innovations == "normal" and m == 1:
        print(f"limit law | {phi} |", *(f"{size(name, x, inputs, None):.3f} |" for name in TESTS))
    if innovations == "normal" and phi < 0.95:
        assert all(0.025 < rate < 0.075 for rate in sizes.values())
    else:  # no promise is made here, but the self-normalised test is the one to fall back on
        assert 0.025 < sizes["cusum"] < 0.1


@pytest.mark.parametrize("m", [1, 3])
@pytest.mark.parametrize("phi", [-0.5, 0.3, 0.8])
def test_so_does_its_one_draw_form(phi, m):
    x, inputs = cell(phi, m, "normal", 10_000)
    assert all(0.025 < warp_rate(name, x, inputs) < 0.075 for name in TESTS)

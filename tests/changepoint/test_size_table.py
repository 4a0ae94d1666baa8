"""The size table of docs/change-tests.md. Run with ``-m slow -s`` to print it."""

import numpy as np
import pytest
import xarray as xr
from change_series import standard_error, warp_rate

import aggstudy as ag
from aggstudy.changepoint.registry import TESTS, build_test
from aggstudy.labelled.bridge import map_series
from aggstudy.models.arima import model_table

pytestmark = pytest.mark.slow
REPLICATES = 20_000


def cell(phi, m, innovations, replicates):
    model = ag.ARIMA(ar=[phi])
    x = ag.simulate(model, 200 * m, replicates, seed=1, innovations=innovations)
    scale = xr.DataArray(np.sqrt(m) / (1 - phi))
    inputs = {"model": model_table(model.aggregate(m)), "scale": scale}
    return ag.aggregate(x, m).compute(), inputs


@pytest.mark.parametrize("innovations", ["normal", "t(5)"])
@pytest.mark.parametrize("phi", [-0.5, 0.3, 0.8, 0.95])
@pytest.mark.parametrize("m", [1, 3])
def test_the_bootstrap_holds_its_size(m, phi, innovations):
    x, inputs = cell(phi, m, innovations, REPLICATES)
    sizes = np.array([warp_rate(name, x, inputs) for name in TESTS])
    print(f"\n| {innovations} | {phi} | {m} |", *(f"{size:.3f} |" for size in sizes))
    if innovations == "normal" and phi < 0.95:
        assert ((sizes > 0.025) & (sizes < 0.075)).all()
    else:  # no promise is made here, but the self-normalised test is the one to fall back on
        assert 0.025 < sizes[list(TESTS).index("cusum")] < 0.1


@pytest.mark.parametrize("name", TESTS)
def test_the_full_bootstrap_agrees_with_its_one_draw_form(name):
    x, inputs = cell(0.8, 1, "normal", 4000)
    result = map_series(build_test(name).method(bootstrap=99, seed=1), x, inputs=inputs)
    size = float((result.pvalue <= 0.05).where(result.status == 0).mean())
    limit = map_series(build_test(name).method(), x, inputs=inputs).get("pvalue", np.nan)
    print(f"\n{name}: {size:.3f}, limit law {float(np.mean(limit <= 0.05)):.3f}")
    assert 0.025 < size < 0.075
    assert abs(size - warp_rate(name, x, inputs)) < 4 * standard_error(0.05, 4000)

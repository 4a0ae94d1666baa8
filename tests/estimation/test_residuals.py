import arma_definitions as slow
import numpy as np

import aggstudy as ag
from aggstudy.estimation.residuals import standardised_residuals


def test_residuals_whiten_the_differences():
    x = ag.datasets.el_nino()[:120]
    fit = ag.fit(x, (2, 0, 1), (0, 1, 1, 12), mean=True)
    found = standardised_residuals(x, fit)
    assert found[:12].isnull().all() and (found.time == x.time).all()
    w = x.values[12:] - x.values[:-12]
    np.testing.assert_allclose(found[12:], slow.whitened(w, fit), atol=1e-8)


def test_each_series_of_a_batch_gets_its_own_model():
    x = ag.aggregate(ag.simulate(ag.ARIMA(ar=[0.7]), 120, 40, 1), [1, 3]).compute()
    x[0, 3] = 1.0
    fit = ag.fit(x)
    found = standardised_residuals(x, fit)
    assert found[0, 3].isnull().all()
    for cell in ((0, 0), (1, 39)):
        expected = slow.whitened(
            x[cell].dropna("time").values, fit.isel(m=cell[0], replicate=cell[1])
        )
        np.testing.assert_allclose(found[cell].dropna("time"), expected, atol=1e-8)

"""The sign of phi from totals, against the dense likelihood on a grid."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

import aggstudy as ag

GRID = np.sin(np.linspace(-1.55, 1.55, 101))


def totals_and_likelihoods(phi, m, n=50, count=60):
    """The series, their totals, and the best log-likelihoods below zero and from zero up."""
    x = ag.simulate(ag.ARIMA(ar=[phi]), n * m, count, seed=1).compute()
    y, found = ag.aggregate(x, m), []
    for trial in GRID:
        covariance = toeplitz(trial ** np.arange(n * m)).reshape(n, m, n, m).sum(axis=(1, 3))
        root = np.linalg.inv(np.linalg.cholesky(covariance))
        white, ones = root @ y.dropna("time").values.T, root.sum(axis=1)
        white -= np.outer(ones, ones @ white) / (ones @ ones)
        variance = (white**2).mean(axis=0)
        found.append(-n / 2 * np.log(2 * np.pi * np.e * variance) + np.log(root.diagonal()).sum())
    return x, y, np.max(found[:50], axis=0), np.max(found[50:], axis=0)


@pytest.mark.parametrize(("phi", "m"), [(0.8, 12), (0.3, 4)])
def test_a_sign_in_doubt_is_said_and_makes_no_zigzag(phi, m):
    x, y, negative, positive = totals_and_likelihoods(phi, m)
    with pytest.warns(UserWarning, match="cannot identify"):
        fit = ag.fit(y, (1, 0, 0), observed="sum")
    lead = abs(negative - positive)
    assert (fit.ar < 0).any() and (fit.loglik > np.maximum(negative, positive) - 1e-3).all()
    assert not fit.identified[lead < 1.8].any() and fit.identified[lead > 2.1].all()

    with pytest.warns(UserWarning, match="not negative is taken"):
        found = ag.disaggregate(y, m)
    assert (found.ar >= 0).all() and not found.identified[negative > positive].any()
    np.testing.assert_allclose(found.loglik, positive, atol=0.02)
    assert found.mu_se.notnull().all()
    evenly = y.dropna("time").values.repeat(m, axis=1) / m
    assert ((found.estimate - x) ** 2).mean() < 1.1 * ((x - evenly) ** 2).mean()


def test_a_negative_phi_that_clearly_leads_is_taken_with_a_warning():
    _, y, negative, positive = totals_and_likelihoods(-0.7, 3)
    with pytest.warns(UserWarning, match="cannot identify"), pytest.warns(match="zigzag"):
        taken = ag.disaggregate(y, 3).ar.sel(lag=1) < 0
    assert taken.any() and not taken.all()
    assert taken[negative - positive > 3.1].all() and not taken[negative - positive < 2.9].any()


def test_a_few_months_do_not_settle_the_sign():
    x = ag.simulate(ag.ARIMA(ar=[0.8]), 602, 20, seed=1).compute()
    mixed = x.where(x.time > 600, ag.aggregate(x, 12))
    with pytest.warns(UserWarning, match="cannot identify"):
        assert (ag.disaggregate(mixed, 12).ar >= 0).all()


def test_gaps_are_filled_by_a_negative_phi():
    x = ag.simulate(ag.ARIMA(ar=[-0.2]), 100, 5, seed=1).compute()
    x[:, 40] = np.nan
    np.testing.assert_allclose(
        ag.disaggregate(x, 1).ar, ag.fit(x, (1, 0, 0), missing="skip").ar, atol=1e-6
    )

import numpy as np
import pytest

import aggstudy as ag
from aggstudy.changepoint.registry import build_test
from aggstudy.changepoint.scans import scan

T = np.arange(120)
NOISE = np.random.default_rng(0).normal(size=120)


@pytest.mark.parametrize("n", [19, 40, 101])
def test_the_best_bend_is_that_of_brute_force(n):
    t, tile = np.arange(n), np.random.default_rng(0).normal(size=(n, 20)).cumsum(axis=0)
    for y, cut in zip(tile.T, scan(build_test("bend"), tile)[1], strict=True):
        squares = {
            k + 1: np.linalg.lstsq(np.c_[np.ones(n), t, np.maximum(t - k, 0)], y)[1][0]
            for k in range(5, n - 5)
        }
        assert cut == min(squares, key=squares.get)


def test_the_slope_test_is_the_lr_test_of_the_differences():
    y = (NOISE + 2 * (T >= 70)).cumsum()
    found = ag.find_changes(y, "lr-slope", bootstrap=99, fit=False)
    plain = ag.lr_test(np.diff(y))
    assert found.location.item() == plain.location.item() + 1
    assert found.statistic.item() == pytest.approx(plain.statistic.item())


@pytest.mark.parametrize("name", ["shifts", "bend"])
def test_find_changes_takes_them_by_name(name):
    y = NOISE + (4 * (T // 30 % 2) if name == "shifts" else 0.3 * np.maximum(T - 59, 0))
    found = ag.find_changes(y, name, bootstrap=99, fit=False)
    assert np.abs(found.location.values - 60).min() <= 3

import numpy as np
import pytest

from aggstudy.segmentation.history import history_of
from aggstudy.segmentation.seasons import find_period, find_seasons, waves, without_seasons

T = np.arange(200)


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=200)


def history(y):
    return history_of(y, T, (), "auto", 0.95, True)


@pytest.mark.parametrize("period", [4, 7, 12])
def test_adjustment_removes_a_pattern_and_leaves_a_line_and_a_jump(period):
    pattern, rest = noise()[:period], 0.5 * T + 40 * (T >= 77) + 0.01 * noise(1)
    y = rest + (pattern - pattern.mean())[T % period]
    assert find_period(y) == period
    columns = waves(find_seasons(y, T, [period]), T)
    np.testing.assert_allclose(without_seasons(y, columns), rest, atol=0.02)


def test_a_jump_over_two_steps_of_a_walk_is_one_change_of_its_whole_size():
    y = noise().cumsum() - 30 * np.clip((T - 99) / 2, 0, 1)
    (change,) = (c for c in history(y).changes if c.kind == "level")
    assert (change.cut, change.width) == (100, 2)
    assert change.after - change.before == pytest.approx(y[101] - y[99])


def test_growth_is_judged_in_logs_and_a_line_in_its_units():
    growing, falling = np.exp(0.02 * T), 210.0 - T
    for level, logs in ((growing, True), (falling, False)):
        found = history(level * (1 + 0.03 * noise()))
        assert (found.logs, found.proportional, found.changes) == (logs, True, [])


def test_a_level_that_wanders_beneath_noise_has_no_clear_changes():
    clear = [history(0.4 * noise(k).cumsum() + noise(k + 20)).clear.any() for k in range(20)]
    assert sum(clear) <= 2
    assert history(noise() + 3 * (T // 50 % 2)).clear.any()

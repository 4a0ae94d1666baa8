import numpy as np
import pytest

from aggstudy.segmentation.history import history_of
from aggstudy.segmentation.seasons import find_period, find_seasons, without_seasons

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
    seasons = find_seasons(y, T, [period])
    np.testing.assert_allclose(without_seasons(y, seasons, T), rest, atol=0.02)


def test_a_slow_wave_is_found_beneath_heavy_tailed_noise():
    t = np.arange(3000)
    wave = np.sin(2 * np.pi * t / 365.25)
    y = wave + np.random.default_rng(0).standard_t(3, 3000)
    assert np.std(y - without_seasons(y, find_seasons(y, t, [7, 365.25]), t) - wave) < 0.2


def test_two_cycles_of_strong_seasons_are_enough():
    assert find_seasons(9 * np.sin(np.pi * T[:24] / 6) + noise()[:24], T[:24], [12]) == ((12, 6),)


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


def test_a_level_that_wanders_beneath_noise_seldom_has_firm_changes():
    clear = [history(0.4 * noise(k).cumsum() + noise(k + 20)).clear.any() for k in range(20)]
    assert sum(clear) <= 20 * 0.15 + 3 * np.sqrt(20 * 0.15 * 0.85)
    assert history(noise() + 3 * (T // 50 % 2)).clear.any()

import numpy as np
import pytest

from aggstudy.segmentation.history import history_of
from aggstudy.segmentation.moves import power_of_swings
from aggstudy.segmentation.seasons import find_period, find_seasons, without_seasons
from aggstudy.segmentation.wandering import bends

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


def test_a_bend_is_a_change_of_drift_that_shows_and_steady_growth_is_none():
    drift = np.select([T < 60, T < 110, T < 160], [1, 6, 1], 1.3)
    found = [at for _, at, _ in bends((drift + 0.1 * noise()).cumsum() - 50)]
    assert found == [59, 109]
    assert not bends(np.exp((0.02 + 0.002 * noise()).cumsum()))


def test_a_late_crash_is_listed_although_logs_flatten_it():
    def listed(seed):
        found = history(np.exp((np.where(T < 185, 0.02, -0.04) + 0.04 * noise(seed)).cumsum()))
        return any(c.after < 0 < c.before and abs(c.cut - 185) < 10 for c in found.changes)

    assert sum(map(listed, range(10))) >= 8


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_the_power_of_the_swings_is_recovered(power):
    level = np.geomspace(1, 100, 200)
    # Its standard error is 1 / sqrt(2 n var(log level)), or 0.04.
    assert power_of_swings((level**power * noise()) ** 2, level) == pytest.approx(power, abs=0.15)


@pytest.mark.parametrize(
    ("plain", "airline", "kept"), [(10, -15, True), (0, -15, False), (10, -25, False)]
)
def test_the_airline_model_needs_more_to_refute_clear_shifts(plain, airline, kept, monkeypatch):
    monkeypatch.setattr(
        "aggstudy.segmentation.history.lead_over_wandering",
        lambda y, pieces, period: (plain if period == 1 else airline,) * 2,
    )
    found = history_of(noise() + 2 * (T >= 60), T, ((12, 6),), "auto", 0.95, False)
    assert (bool(found.pieces["count"]), found.firm) == (kept, False)


def test_a_value_that_overshoots_a_jump_is_no_spike():
    y = 0.3 * noise() + 9 * (T >= 120) + 3 * (T == 120) + 3 * (T == 50)
    found = history(y - 20)
    assert np.flatnonzero(found.pieces["spike"]).tolist() == [50]
    assert [change.cut for change in found.changes] == [120]

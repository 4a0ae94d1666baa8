"""How often the verdict is wrong. ``pytest -m slow -s`` prints the rates in docs/your-data.md."""

import numpy as np
import pytest
from scipy.signal import lfilter

import aggstudy as ag

pytestmark = pytest.mark.slow

N, CUT = 144, 86
AFTER = np.arange(N) >= CUT
AIRLINE = ag.ARIMA(ma=[-0.4], d=1, seasonal_ma=[-0.6], seasonal_d=1, period=12)


def analyses(series):
    return [ag.analyze(x, frequency="monthly", bootstrap=199) for x in series]


def simulated(model, count, seed):
    return ag.simulate(model, N, count, seed=seed).values


def false_alarms(name, series):
    rate = np.mean([bool(result.changed) for result in analyses(series)])
    print(f"\n{name}: false alarms {rate:.3f} of {len(series)}")
    return rate


@pytest.mark.parametrize(
    ("name", "model"),
    [("AR(1)", ag.ARIMA(ar=[0.8])), ("random walk", ag.ARIMA(d=1)), ("airline", AIRLINE)],
)
def test_false_alarms_are_at_most_a_tenth(name, model):
    assert false_alarms(name, simulated(model, 200, seed=1)) <= 0.10


def test_hard_cases_stay_within_what_the_manual_warns_of():
    assert false_alarms("IMA", simulated(ag.ARIMA(d=1, ma=[-0.6]), 200, seed=1)) <= 0.2
    steps = np.random.default_rng(1).standard_t(3, (200, N))
    assert false_alarms("heavy-tailed walk", steps.cumsum(axis=1)) <= 0.3


def autoregression(shocks, phi):
    return lfilter([1], [1, -phi], shocks)


@pytest.mark.parametrize(
    ("name", "kind", "make"),
    [
        ("noise, shift 1", "level", lambda e: e + AFTER),
        ("AR 0.5, shift 2", "level", lambda e: autoregression(e, 0.5) + 2 * AFTER),
        ("AR 0.8, shift 5", "level", lambda e: autoregression(e, 0.8) + 5 * AFTER),
        ("walk, shift 8", "level", lambda e: e.cumsum(axis=1) + 8 * AFTER),
        ("walk, drift 1", "slope", lambda e: (e + AFTER).cumsum(axis=1)),
        ("AR 0.5, shocks doubled", "variance", lambda e: autoregression(e * (1 + AFTER), 0.5)),
    ],
)
def test_a_plain_change_is_mostly_found_named_and_covered(name, kind, make):
    results = analyses(make(simulated(ag.ARIMA(), 100, seed=2)))
    own = [r.isel(change=r.change_kind.values == kind) for r in results]
    covered = [
        bool(((r.change_lower <= CUT) & (r.change_upper >= CUT)).any())
        for r in own
        if r.sizes["change"]
    ]
    power = np.mean([bool(result.changed) for result in results])
    print(f"\n{name}: found {power:.2f}, named {len(covered)}, covered {np.mean(covered):.2f}")
    assert len(covered) > len(results) / 2
    assert np.mean(covered) >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(covered))

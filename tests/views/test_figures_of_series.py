"""Series, paths, fans and roots hold the numbers of what they were given."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import aggstudy as ag

X = np.random.default_rng(3).normal(size=120)


def test_series_shows_aggregates_breaks_and_means():
    figure = ag.plot.series(X, [1, 4], changes=[60], means=True, figure=Figure())
    for ax, m in zip(figure.axes, [1, 4], strict=True):
        line, change, before, after = ax.lines
        sums = X.reshape(-1, m).sum(axis=1)
        np.testing.assert_allclose(line.get_xydata().T, [np.arange(m, 121, m), sums])
        assert list(change.get_xdata()) == [60, 60]
        np.testing.assert_allclose(before.get_ydata(), sums[: 60 // m].mean())
        np.testing.assert_allclose(after.get_ydata(), sums[60 // m :].mean())


def test_each_panel_has_its_own_dated_break_and_interval():
    both = ag.aggregate(ag.datasets.nile(), [1, 3])
    found = ag.find_changes(both, min_segment=10, fit=False, bootstrap=99)
    figure = ag.plot.series(both, changes=found, figure=Figure())
    for ax, m in zip(figure.axes, [1, 3], strict=True):
        own = found.sel(m=m).dropna("change", subset=["location"])
        assert [line.get_xdata()[0] for line in ax.lines[1:]] == list(own.location.values)
        assert [p.get_x() for p in ax.patches] == list(ax.convert_xunits(own.lower.values))
    assert figure.axes[0].lines[1].get_xdata()[0] == np.datetime64("1898-01-01")


def test_a_gap_interrupts_the_line_and_a_lone_value_is_marked():
    x = X.copy()
    x[[10, 12]] = np.nan
    (line,) = ag.plot.series(x, figure=Figure()).axes[0].lines
    np.testing.assert_array_equal(line.get_ydata(), x)
    assert np.flatnonzero(line.get_markevery()).tolist() == [11]


@pytest.mark.parametrize(
    ("test", "options", "alpha", "critical"),
    [
        (ag.cusum_test, {"scale": "hac"}, 0.01, stats.kstwobign.isf(0.01)),
        (ag.cusum_squares_test, {}, 0.05, stats.kstwobign.isf(0.05)),
        (ag.cusum_test, {}, 0.05, 40.1**0.5),  # Shao & Zhang's table
        (ag.acf_cusum_test, {"lags": 0}, 0.05, stats.kstwobign.isf(0.05) ** 2),
        (ag.acf_cusum_test, {"lags": 1}, 0.1, 2.1141),  # Kiefer's
        (ag.score_cusum_test, {"p": 1}, 0.1, 2.1141),
    ],
)
def test_path_has_the_critical_line_of_its_law(test, options, alpha, critical):
    result = test(X, path=True, **options)
    path, peak, line = ag.plot.path(result, alpha=alpha, figure=Figure()).axes[0].lines
    known = result.path.dropna("time")
    np.testing.assert_array_equal(path.get_xydata().T, [known.time, known])
    assert peak.get_xydata().tolist() == [[result.location, result.statistic]]
    # The self-normalised law is simulated, here and in the paper.
    assert line.get_ydata()[0] == pytest.approx(critical, rel=0.02 if critical > 6 else 1e-4)


def test_a_bootstrapped_path_has_only_the_lines_that_are_given():
    result = ag.cusum_test(ag.aggregate(X, [1, 3]), bootstrap=19, path=True)
    assert len(ag.plot.path(result, figure=Figure()).axes[0].lines) == 4
    critical = result.statistic.copy(data=[6.0, 7.0])
    lines = ag.plot.path(result, critical=critical, figure=Figure()).axes[0].lines
    drawn = {line.get_ydata()[0]: line.get_color() for line in lines[4:]}
    assert drawn == {6: lines[0].get_color(), 7: lines[2].get_color()}


def test_the_fan_has_normal_quantiles_after_the_last_values():
    result = ag.forecast(X, ag.ARIMA(ar=[0.7]), steps=3, m=4, level=0.9)
    ax = ag.plot.forecast(result, ag.aggregate(X, 4), last=5, figure=Figure()).axes[0]
    history, point = ax.lines
    np.testing.assert_allclose(history.get_ydata(), X.reshape(-1, 4).sum(axis=1)[-5:])
    np.testing.assert_array_equal(point.get_xydata().T, [[124, 128, 132], result.forecast])
    for band, level in zip(ax.collections, (0.5, 0.8, 0.9), strict=True):
        ends = stats.norm.interval(level, result.forecast, np.sqrt(result.variance))
        np.testing.assert_allclose(np.unique(band.get_paths()[0].vertices[:, 1]), np.unique(ends))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(120),
        pd.date_range("2001-01-31", periods=120, freq="ME"),
        pd.period_range("2001Q1", periods=120, freq="Q"),
        pd.bdate_range("2001-01-01", periods=120),
        pd.date_range("2001-01-01", periods=120, freq="h", tz="Europe/Paris"),
        pd.timedelta_range(0, periods=120, freq="min"),
        pd.Index([f"week {i}" for i in range(120)]),
    ],
    ids=lambda index: type(index).__name__,
)
@pytest.mark.parametrize("steps", [1, 3])
def test_every_kind_of_clock_is_drawn(index, steps):
    x, figure = pd.Series(X, index), Figure()
    top, middle, bottom = figure.subplots(3)
    result = ag.cusum_test(x, path=True)
    ag.plot.series(x, changes=result, ax=top)
    ag.plot.path(result, ax=middle)
    ag.plot.forecast(ag.forecast(x, ag.ARIMA(ar=[0.5]), steps, m=2), ag.aggregate(x, 2), ax=bottom)
    at = top.lines[0].get_xydata()[int(result.path.argmax("time")), 0]
    assert top.lines[1].get_xydata()[0, 0] == middle.lines[1].get_xydata()[0, 0] == at
    past, ahead = (line.get_xydata()[:, 0] for line in bottom.lines)
    assert len(past) == 40 and 0 < ahead[0] - past[-1] <= 2.01 * np.diff(past).max()


def test_differencing_curves():
    walk = X.cumsum()
    figure = ag.plot.differencing(ag.differencing_order(walk, bootstrap=None), figure=Figure())
    for ax, power in zip(figure.axes, (1, 2, 4, 6), strict=True):
        expected = np.cumsum(walk**2) / np.arange(1.0, 121) ** power
        np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)
    figure.savefig(io.BytesIO())


def test_roots_are_powers_and_a_random_walks_ma_root_has_its_limit():
    ar, _ = ag.plot.roots(ag.ARIMA.from_roots([0.8, 0.4]), [3, 1, 5], figure=Figure()).axes
    for line, root in zip(ar.lines, (0.8, 0.4), strict=False):
        np.testing.assert_allclose(line.get_xydata().T, [[1, 3, 5], root ** np.array([1, 3, 5])])
    _, ma = ag.plot.roots(ag.ARIMA(d=1), [1, 200], figure=Figure()).axes
    np.testing.assert_allclose(ma.lines[0].get_ydata(), [np.nan, 3**0.5 - 2], atol=1e-4)


def test_complex_roots_go_in_the_plane():
    ar, _ = ag.plot.roots(ag.ARIMA(ar=[1.2, -0.8]), [1, 3], figure=Figure()).axes
    for line, m in zip(ar.lines, (1, 3), strict=True):
        drawn = line.get_xdata() + 1j * line.get_ydata()
        expected = np.roots([1, -1.2, 0.8]) ** m
        np.testing.assert_allclose(
            drawn[np.argsort(drawn.imag)], expected[np.argsort(expected.imag)]
        )


def test_pyplot_is_not_imported_when_a_figure_is_given():
    script = (
        "import io, sys, aggstudy as ag; from matplotlib.figure import Figure;"
        "ag.plot.study(ag.axis('m', [1, 2]) ** 2, figure=Figure()).savefig(io.BytesIO());"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ag.plot.path(ag.cusum_test(X)), "path=True"),
        (lambda: ag.plot.path(ag.cusum_test(X, path=True), critical=[1, 2]), "one number"),
        (lambda: ag.plot.series(ag.datasets.nile(), changes=[1898]), "give dates"),
        (lambda: ag.plot.series(X, changes=["1898-01-01"]), "give numbers"),
        (lambda: ag.plot.series(X, changes=ag.cusum_test(ag.aggregate(X, [1, 2]))), "dimension m"),
        (lambda: ag.plot.series(ag.simulate(ag.ARIMA(), 20, 3, 1), [1, 2]), "pick labels"),
        (lambda: ag.plot.forecast(ag.forecast(X, ag.ARIMA(), 3, m=4), X), "aggregate.x, m"),
        (lambda: ag.plot.forecast(ag.forecast(X, ag.ARIMA(), 1, m=4), X), "aggregate.x, m"),
        (lambda: ag.plot.forecast(X), "result of forecast"),
        (lambda: ag.plot.roots(ag.ARIMA(ar=[1.2, -0.8]), [1], plane=False), "complex"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ag.InputError, match=message):
        call()

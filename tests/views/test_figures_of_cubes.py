"""Lines, heat maps and densities hold the cube's numbers."""

import io

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats
from view_cubes import AXES, noise, study_cube

import aggstudy as ag


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]


def with_marker(ax, size):
    return [line for line in ax.lines if line.get_markersize() == size]


def test_power_has_the_cubes_values_bands_and_nominal_level():
    cube = study_cube()
    figure = ag.plot.power(cube, figure=Figure())
    assert figure.get_suptitle() == "The power, φ = 0.5, \N{GREEK SMALL LETTER ALPHA} = 0.05"
    assert titles(figure) == AXES["test"]
    assert legend(figure)[:4] == ["m = 1", "m = 3", "m = 6", "m = 12"]
    for ax, test in zip(figure.axes, AXES["test"], strict=True):
        *lines, nominal = ax.lines
        assert list(nominal.get_ydata()) == [0.05, 0.05]
        for line, band, m in zip(lines, ax.collections[::2], AXES["m"], strict=True):
            cell = cube.sel(test=test, m=m, phi=0.5, alpha=0.05)
            np.testing.assert_array_equal(line.get_xydata().T, [cell.delta, cell.power])
            corners = band.get_paths()[0].vertices
            for delta, value, mcse in zip(cell.delta, cell.power, cell.power_mcse, strict=True):
                ends = corners[corners[:, 0] == float(delta), 1]
                expected = [value - 1.96 * mcse, value + 1.96 * mcse]
                np.testing.assert_allclose([ends.min(), ends.max()], expected)


def test_two_facets_are_rows_and_columns_and_x_is_sorted():
    cube = study_cube().sel(m=[12, 1, 6, 3], test=["lr", "cusum"], phi=[0.3, 0.8])
    figure = ag.plot.curves(
        cube, "size", x="m", colour="alpha", facet=["test", "phi"], figure=Figure()
    )
    assert titles(figure) == ["lr, φ = 0.3", "lr, φ = 0.8", "cusum, φ = 0.3", "cusum, φ = 0.8"]
    lines = figure.axes[1].lines
    expected = cube["size"].sel(test="lr", phi=0.8, alpha=0.1, m=[1, 3, 6, 12])
    np.testing.assert_array_equal(lines[2].get_xydata().T, [[1, 3, 6, 12], expected])
    assert [line.get_ydata()[0] for line in lines[3:]] == AXES["alpha"]


def test_failed_replicates_are_ringed_and_hatched():
    cube = study_cube().sel(test="lr")
    figure = ag.plot.curves(cube, "size", figure=Figure())
    (ring,) = with_marker(figure.axes[0], 9)
    assert ring.get_xydata().tolist() == [[12, cube["size"].sel(phi=0.95, m=12, alpha=0.05)]]
    assert "some replicates failed" in legend(figure)
    (hatch,) = ag.plot.heatmap(cube, "size", figure=Figure()).axes[0].patches
    assert hatch.get_xy() == (2.5, 3.5)


def test_an_exploding_mean_leaves_the_scale_but_a_precise_large_one_stays():
    value = noise(("phi", "m"), 0) + 1
    value[0, 1] = 1e40
    wild = xr.Dataset({"value": value, "mcse": value.where(value > 2, 0.01)})
    figure = ag.plot.curves(wild, figure=Figure())
    assert figure.axes[0].get_ylim()[1] < 3
    assert with_marker(figure.axes[0], 7)[0].get_xdata().tolist() == [3]
    assert "off the scale, up to 1e+40" in legend(figure)
    ax = ag.plot.curves(wild.assign(mcse=value / 100), figure=Figure()).axes[0]
    assert ax.get_yscale() == "log" and ax.get_ylim()[1] > 1e40


def test_heatmap_cells_lie_at_their_labels_on_one_scale():
    cube = study_cube()
    figure = ag.plot.heatmap(
        cube, "power", x="m", y="phi", facet="test", figure=Figure(figsize=(9, 3))
    )
    for ax, test in zip(figure.axes, AXES["test"], strict=False):
        expected = cube.power.sel(test=test, delta=0.3, alpha=0.05).transpose("phi", "m")
        np.testing.assert_array_equal(ax.collections[0].get_array(), expected)
        assert ax.collections[0].get_clim() == (0, 1)
        assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "3", "6", "12"]
        written = {text.get_position(): text.get_text() for text in ax.texts}
        assert written[3, 1] == f"{float(expected.sel(m=12, phi=0.3)):.2f}"


def test_efficiency_of_a_study_is_that_of_aggregating_first():
    axes = {"approach": ["disaggregate", "aggregate"], "m": [3, 12], "step": [1, 2]}
    cube = xr.Dataset({"efficiency": noise(tuple(axes), 0, axes)})
    lines = ag.plot.efficiency(cube, figure=Figure()).axes[0].lines
    drawn = [line.get_ydata() for line in lines]
    np.testing.assert_array_equal(drawn, [*cube.efficiency.sel(approach="aggregate"), [1, 1]])


def test_densities_match_scipy_and_count_the_failures():
    draws = np.random.default_rng(1).gamma(4, size=(2, 2, 3000)) * [[[1], [2]], [[3], [4]]]
    draws[1, 0, :7] = np.nan
    statistic = xr.DataArray(draws, {"phi": [0.3, 0.8], "m": [1, 12]}, ("phi", "m", "replicate"))
    figure = ag.plot.densities(statistic.chunk(), figure=Figure())
    assert [title.replace("\n", " ") for title in titles(figure)] == [
        "φ = 0.3",
        "φ = 0.8, up to 7 failed",
    ]
    for ax, panel in zip(figure.axes, draws, strict=True):
        for curve, tick, values in zip(ax.lines[::2], ax.lines[1::2], panel, strict=True):
            values = values[~np.isnan(values)]
            factor = (
                0.9 * min(1, stats.iqr(values) / 1.34 / values.std(ddof=1)) * len(values) ** -0.2
            )
            exact = stats.gaussian_kde(values, factor)(curve.get_xdata())
            np.testing.assert_allclose(curve.get_ydata(), exact, atol=0.005 * exact.max())
            assert tick.get_xdata()[0] == np.percentile(values, 95)
            assert ax.get_ylim()[1] > exact.max()


@pytest.mark.parametrize("draw", [ag.plot.curves, ag.plot.heatmap])
def test_a_users_words_stay_text(draw):
    words = r"$\frac{ a$ </script>"
    axes = {words: [words, "_b"], "$x$": ["$1$", "$2$"]}
    array = noise(tuple(axes), 0, axes).rename("$y$").assign_attrs(long_name=words)
    figure = draw(array, x="$x$", figure=Figure())
    figure.savefig(io.BytesIO(), format="svg")  # a formula like this one would raise
    texts = [t.get_text() for t in figure.findobj(lambda artist: hasattr(artist, "get_text"))]
    assert "_b" in texts and r"\$1\$" in texts
    assert not any("$" in text.replace(r"\$", "") for text in texts)


def test_given_axes_are_drawn_on_and_say_where_they_lie():
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert ag.plot.power(study_cube().sel(test="lr"), facet=[], ax=right) is figure
    assert len(right.lines) == 5 and not left.lines and not figure.legends
    assert "φ = 0.5" in right.get_title("left") and right.get_legend() is not None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: ag.plot.power(c, ax=Figure().subplots()), "3 panels, and ax holds 1"),
        (lambda c: ag.plot.power(c, ax=Figure()), "ax takes Matplotlib axes"),
        (lambda c: ag.plot.power(c, figure=Figure().subplots().figure), "must be an empty"),
        (lambda c: ag.plot.power(c, x="phy"), "Did you mean 'phi'"),
        (lambda c: ag.plot.power(c, x="m", colour="m"), "two roles"),
        (lambda c: ag.plot.power(c[["percentile"]]), "no power to draw"),
        (lambda c: ag.plot.efficiency(c), "no efficiency to draw"),
        (lambda c: ag.plot.curves(c, "powr"), "Did you mean 'power'"),
        (lambda c: ag.plot.curves([1, 2]), "a list is not a cube"),
        (lambda c: ag.plot.curves(xr.DataArray(1.0)), "nothing to draw along"),
        (lambda c: ag.plot.curves(xr.DataArray(np.ones((2, 40))), facet="dim_1"), "40 panels"),
        (lambda c: ag.plot.curves(xr.DataArray(np.ones((2, 40))), colour="dim_1"), "40 lines"),
        (lambda c: ag.plot.heatmap(ag.axis("m", [1, 2])), "needs two dimensions"),
        (lambda c: ag.plot.densities(c), "--keep-replicates"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ag.InputError, match=message):
        call(study_cube())

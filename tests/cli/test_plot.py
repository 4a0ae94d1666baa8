"""``aggstudy plot``, on each kind of result."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from small_studies import SMALL
from view_cubes import study_cube

import aggstudy as ag

BASE = {key: SMALL[key] for key in ("n", "seed", "m", "model")} | {
    "replicates": 40,
    "axes": {"phi": [0.0, 0.6]},
}


@pytest.fixture
def saved(monkeypatch):
    """The figures that the command saves."""
    figures, savefig = [], Figure.savefig

    def keep(figure, *args, **kwargs):
        figures.append(figure)
        savefig(figure, *args, **kwargs)

    monkeypatch.setattr(Figure, "savefig", keep)
    return figures


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (
            lambda: ag.run(ag.Study(**SMALL), keep_replicates=True),
            "statistic, percentile, size, power",
        ),
        (
            lambda: ag.run(ag.Study(**BASE, forecast={"steps": 2})),
            "efficiency, simulated_efficiency, coverage",
        ),
        (
            lambda: ag.run(ag.Study(**BASE, estimation={"p": 2, "q": 2, "fits": ["full"]})),
            "relative_mse, inadmissible_rate",
        ),
        (lambda: ag.efficiency(ag.ARIMA(ar=[0.5]), [2, 3], 1), "efficiency"),
        (lambda: ag.percentiles(np.arange(500.0)), "value"),
        (lambda: ag.power(np.arange(500.0), critical=[490, 470, 450]), "value"),
    ],
)
def test_standard_figures(command, tmp_path, saved, make, names):
    ag.save(make(), "out.nc")
    outcome = command("plot", "out.nc", "-o", "fig.png", "--dpi", 50)
    assert (outcome.code, outcome.out) == (0, f"Saved fig.png, with {names}.\n")
    assert (tmp_path / "fig.png").read_bytes().startswith(b"\x89PNG")
    assert len(saved[0].subfigs) == len(names.split())
    assert all(np.isfinite(ax.lines[0].get_ydata()).any() for ax in saved[0].axes)


def test_a_selection_is_drawn_and_named_only_where_it_applies(command, tmp_path, saved):
    cube = study_cube()
    ag.save(cube, "out.nc")
    options = ["--sel", "test=lr", "--sel", "delta=0.3", "--var", "size", "--var", "power"]
    assert command("plot", "out.nc", "-o", "fig.pdf", *options).code == 0
    size, power = saved[0].subfigs
    assert "δ" not in size.get_suptitle() and "δ = 0.3" in power.get_suptitle()
    expected = cube.power.sel(test="lr", delta=0.3, alpha=0.05, phi=-0.5)
    np.testing.assert_array_equal(power.axes[0].lines[0].get_ydata(), expected)
    assert b"/Type3" not in (tmp_path / "fig.pdf").read_bytes()


def test_a_heat_map_replaces_a_file_only_when_told(command, tmp_path, saved):
    cube = study_cube().sel(test="lr", delta=1.0)
    ag.save(cube, "out.nc")
    (tmp_path / "fig.svg").write_text("mine")
    arguments = ("plot", "out.nc", "-o", "fig.svg", "--heatmap", "--x", "phi", "--colour", "m")
    assert "--overwrite" in command(*arguments).err
    assert (tmp_path / "fig.svg").read_text() == "mine"
    assert command(*arguments, "--overwrite").code == 0
    assert "<svg" in (tmp_path / "fig.svg").read_text()
    cells = saved[0].axes[0].collections[0].get_array()
    np.testing.assert_array_equal(cells, cube.power.sel(alpha=0.05).T)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["out.nc", "-o", "fig.gif"], ".png, .pdf or .svg"),
        (["none.nc", "-o", "fig.png"], "none.nc"),
        (["out.nc", "-o", "no/fig.png"], "does not exist"),
        (["out.nc", "-o", "fig.png", "--sel", "m=5"], "no label '5'"),
        (["out.nc", "-o", "fig.png", "--var", "powr"], "Did you mean 'power'"),
        (["out.nc", "-o", "fig.png", "--var", "size", "--x", "delta"], "Choose from: test"),
    ],
)
def test_refusals(command, tmp_path, arguments, message):
    ag.save(study_cube(), "out.nc")
    outcome = command("plot", *arguments)
    assert outcome.code == 2 and message in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["out.nc"]

"""Differences, and the layout of tables, from the command line."""

import io
import json
import shlex

import pandas as pd
import pytest

import aggstudy as ag

STUDY = {
    "n": 60,
    "replicates": 200,
    "seed": 3,
    "m": [1, 3, 6],
    "tests": ["lr", "cusum"],
    "axes": {"delta": [0.5, 1.0]},
    "change": {"level": "delta"},
}


@pytest.fixture
def result(command):
    result = ag.run(STUDY).assign_attrs(cautions=json.dumps(["Mind the start."]))
    ag.save(result, "out.nc")
    return result


def test_the_reference_need_not_be_selected(command, result):
    outcome = command(*shlex.split("show out.nc --var power --versus m=1 --sel m=6 --format csv"))
    table = pd.read_csv(io.StringIO(outcome.out), dtype=str)
    expected = ag.difference(result, {"m": 1}).sel(m=6)
    for name in ("power", "power_mcse"):
        assert list(map(float, table[name])) == expected[name].values.ravel().tolist()
    assert set(table.versus) == {"m = 1"} and "Mind the start." in outcome.err


@pytest.mark.parametrize("format", ["table", "markdown", "latex", "csv"])
def test_python_gives_the_same_table_of_each_variable(command, result, format):
    options = "--var size --var power --versus test=cusum --rows alpha --columns test,m --digits 2"
    text = command("show", "out.nc", *options.split(), "--format", format).out
    layout = {"rows": "alpha", "columns": ["test", "m"], "digits": 2}
    table = ag.table(result, ["size", "power"], versus={"test": "cusum"}, **layout)
    assert text.startswith(table.render(format))
    if format == "csv":
        assert {"size_mcse", "power_mcse"} < set(pd.read_csv(io.StringIO(text)))
    else:
        assert text.count("minus that at test = cusum") == text.count("Mind the start.") == 2


def test_plot_and_explore_take_versus(command, result):
    assert (
        "percentile, size, power." in command(*shlex.split("plot out.nc -o a.svg --versus m=1")).out
    )
    assert "with power." in command(*shlex.split("plot out.nc -o b.svg --versus delta=1")).out
    assert command(*shlex.split("explore out.nc -o a.html --versus m=1 --sel m=6")).code == 0


def test_a_figure_of_differences_has_a_zero_line_and_the_paired_band(result):
    lost = ag.difference(result, {"m": 1}).sel(test="lr", m=6, alpha=0.05)
    ax = ag.plot.power(lost).axes[0]
    assert [list(line.get_ydata()) for line in ax.lines] == [lost.power.values.tolist(), [0, 0]]
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() == (lost.power - 1.96 * lost.power_mcse).min() > ax.get_ylim()[0]
    assert ax.get_ylabel() == "difference in power"
    assert ag.plot.study(result).get_supxlabel() == "Mind the start."


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("show out.nc --versus m=2", "--versus m=2: m has no label"),
        ("show out.nc --versus m=1,3", "one label of m"),
        ("show out.nc --versus m", "NAME=LABEL"),
        ("show out.nc --versus delta=1 --var size", "difference"),
        ("show out.nc --versus m=1 --detectable 0.8", "not a difference"),
        ("show out.nc --rows tests", "Did you mean 'test'"),
        ("explore out.nc -o a.html --versus m=1 --versus test=lr", "one dimension"),
    ],
)
def test_refusals(command, result, arguments, message):
    outcome = command(*arguments.split())
    assert (outcome.code, outcome.out) == (2, "") and message in outcome.err


def test_inadmissible_cells_and_text_axes_pass_through_every_view(command):
    grid = {"axes": {"phi": [0.5, 1.2]}, "model": {"ar": ["phi"]}, "how": ["sum", "last"]}
    settings = {"n": 60, "m": [1, 3], "replicates": 50, "seed": 1, "tests": ["cusum"]}
    ag.run(settings | grid | {"inadmissible": "nan"}, "out.nc")
    text = command(*shlex.split("show out.nc --versus how=sum --sel q=50 --columns how")).out
    assert text.count(" -\n") == 2 and "inadmissible" in text and "failed" not in text
    assert "inadmissible" not in command(*shlex.split("show out.nc --sel phi=0.5")).out
    for view in ("plot out.nc -o a.svg --x how --facet phi", "explore out.nc -o a.html"):
        assert command(*view.split(), "--versus", "how=sum").code == 0

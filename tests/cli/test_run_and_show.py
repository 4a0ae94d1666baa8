import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from small_studies import SMALL_TOML

import aggstudy as ag


@pytest.fixture
def result(command):
    Path("s.toml").write_text(SMALL_TOML)
    assert command("run", "s.toml", "-o", "out.nc").code == 0
    return ag.load("out.nc")


def test_help_imports_nothing_heavy():
    code = "import sys, aggstudy.cli.app; print(*{'numpy', 'xarray', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_an_output_is_replaced_only_on_request(command, result):
    refused = command("run", "s.toml", "-o", "out.nc", "--replicates", 20)
    assert (refused.code, "--overwrite" in refused.err) == (2, True)
    assert ag.load("out.nc").identical(result)
    done = command("run", "s.toml", "-o", "out.nc", "--replicates", 20, "--overwrite")
    assert json.loads(ag.load("out.nc").study)["replicates"] == 20
    assert f"{float(ag.load('out.nc').percentile.sel(q=95)[0, 0, 0]):.3f}" in done.out
    assert "100%" in done.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run lee-wie -o x.nc", "Did you mean 'lee-wei'"),
        ("run s.toml -o no/x.nc", "does not exist"),
        ("run s.toml -o .", "is a folder"),
        ("run s.toml -o s.toml --overwrite", "study file itself"),
        ("run out.nc", "not UTF-8"),
        ("run s.toml --workers 0", "workers = 0"),
        ("run s.toml -o x.nc --extend", "earlier run"),
        ("run s.toml --target-mcse much", "--target-mcse much"),
        ("run s.toml --target-mcse powr=0.1", "Did you mean 'power'"),
        ("show x.nc", "no file x.nc"),
        ("show out.nc --sel phi=0.7", "choose from 0, 0.6"),
        ("show out.nc --var powr", "Did you mean 'power'"),
        ("show out.nc --format html", "markdown"),
    ],
)
def test_refusals(command, result, arguments, message):
    outcome = command(*arguments.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert {path.name for path in Path().iterdir()} == {"s.toml", "out.nc"}


def test_csv_has_every_digit(command, result):
    text = command("show", "out.nc", "--sel", "delta=1", "--format", "csv").out
    table = pd.read_csv(io.StringIO(text), dtype=str)
    assert list(map(float, table.power)) == result.power.sel(delta=1).values.ravel().tolist()
    assert list(table) == [
        "delta",
        "test",
        "phi",
        "m",
        "alpha",
        *(f"power{s}" for s in ("", "_mcse", "_valid", "_failed")),
    ]


def test_each_format_shows_the_selection(command, result):
    cell = f"{float(result.percentile.sel(test='cusum', phi=0.6, m=3, q=99)):.3f}"
    for name, ending in {"table": "\n", "markdown": " |", "latex": r" \\"}.items():
        text = command("show", "out.nc", "--sel", "phi=0.6", "--format", name).out
        assert cell + ending in text
        assert "phi = 0.6" in text


def test_labels_stay_text(command):
    label = "=1+1 | <b>_%"
    Path("s.toml").write_text(SMALL_TOML.replace('"lr"', f'{{test = "lr", label = "{label}"}}'))
    command("run", "s.toml", "-o", "out.nc")
    shown = {
        name: command("show", "out.nc", "--format", name).out
        for name in ("csv", "markdown", "latex")
    }
    assert f"\n'{label}," in shown["csv"]
    assert r"=1+1 \| &lt;b&gt;\_%" in shown["markdown"]
    assert r"=1+1 \textbar{} \textless{}b\textgreater{}\_\%" in shown["latex"]


def test_a_dry_run_only_describes(command):
    outcome = command("run", "lee-wei", "-o", "out.nc", "--dry-run")
    assert "60 (5 phi x 4 m x 3 test)" in outcome.out
    assert f"{5 * 4 * 15 * 10_000 * 1200 * 8 / 1e9:.3g} GB" in outcome.out
    assert not list(Path().iterdir())


def test_a_missed_target_is_exit_status_1(command, result):
    outcome = command("run", "s.toml", "--target-mcse", "1e-4", "--max-replicates", 200)
    assert (outcome.code, "MISSED" in outcome.err) == (1, True)


def test_a_bundled_study_prints_as_a_file(command):
    Path("mine.toml").write_text(command("studies", "lee-wei").out)
    assert ag.Study.load("mine.toml") == ag.Study.load("lee-wei")


@pytest.mark.parametrize(
    "options",
    [["--workers", "-3"], ["--target-mcse", "pwer=0.1"], ["-o", "no/x.nc"], ["-o", "x.csv"]],
)
def test_a_dry_run_refuses_what_a_run_would(command, options):
    assert command("run", "lee-wei", "--dry-run", *options).code == 2

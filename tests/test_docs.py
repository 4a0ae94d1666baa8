"""The README and the manual: their code runs, and their links lead somewhere."""

import re
import runpy
import shlex
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from statsmodels.tsa.adfvalues import mackinnoncrit
from statsmodels.tsa.stattools import adfuller

import aggstudy as ag

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The commands of these pages need no file but those that the page itself makes.
WITH_COMMANDS = {
    "README.md",
    "tutorial.md",
    "study-files.md",
    "result-files.md",
    "sweeps.md",
    "own-statistic.md",
}


def blocks(page):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    kinds = ("python", "toml", "sh") if page.name in WITH_COMMANDS else ("python",)
    return [(kind, code) for kind, code in found if kind in kinds]


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_code_runs(page, command):
    scope = {}
    for kind, code in blocks(page):
        if name := re.match(r"# ([\w-]+\.(?:py|toml))\n", code):
            Path(name[1]).write_text(code, encoding="utf-8")
        if kind == "python":
            exec(compile(code, page.name, "exec"), scope)
        elif kind == "sh":
            for line in re.findall(r"(?:^|\.venv/bin/)aggstudy (.*)", code, re.M):
                arguments, _, target = line.partition(" > ")
                outcome = command(*shlex.split(arguments, comments=True))
                assert outcome.code == 0, f"{line}: {outcome.err}"
                if target:
                    Path(target.split()[0]).write_text(outcome.out, encoding="utf-8")


@pytest.fixture
def unit_root(command):
    """The files of the manual's own statistic, and its functions."""
    (_, code), _, (_, study), *_ = blocks(ROOT / "docs" / "own-statistic.md")
    Path("mine.py").write_text(code, encoding="utf-8")
    Path("unit-root.toml").write_text(study, encoding="utf-8")
    return runpy.run_path("mine.py")


@pytest.mark.filterwarnings("ignore:adfuller currently returns")
def test_the_manuals_dickey_fuller_is_that_of_statsmodels(unit_root):
    x = np.random.default_rng(1).normal(size=80).cumsum()
    for lags in (0, 3):
        expected = adfuller(x, lags, autolag=None)[0]
        assert unit_root["dickey_fuller"](x, lags).statistic == pytest.approx(expected)


def test_the_manuals_study_is_killed_resumed_and_agrees_with_mackinnon(unit_root, command):
    run = ["run", "unit-root.toml", "--code", "mine.py", "-o", "out.nc", "--replicates", "4000"]
    with subprocess.Popen([sys.executable, "-m", "aggstudy", *run]) as process:
        while not list(Path().glob("out.nc.parts/*/*.part")):
            assert process.poll() is None
            time.sleep(0.002)
        process.kill()
    assert "Going on from" in command(*run).err
    result = ag.load("out.nc")
    found = result.sel(test="dickey_fuller", d=1, lags=0, m=1, q=[1, 5, 10])
    assert (abs(found.percentile - mackinnoncrit(nobs=1199)) < 4 * found.percentile_mcse).all()
    x = ag.aggregate(ag.simulate(unit_root["long_memory"](d=0.8), 1200, 4000, seed=1), 12)
    whole = unit_root["dickey_fuller"](x, lags=4).statistic
    np.testing.assert_array_equal(result.statistic.sel(d=0.8, m=12, lags=4)[0], whole)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    assert page == PAGES[0] or f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8")

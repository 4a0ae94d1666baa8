import os
import subprocess
import sys

import numba
import pytest

from aggstudy.cli import warming

LATER = """
import aggstudy as ag
from numba.core import event

with event.install_recorder("numba:compile") as record:
    ag.analyze(ag.datasets.nile())
    ag.analyze(ag.datasets.co2()[-400:], calendar="month", missing="interpolate")
    for study in ("all-tests", "shin-lee", "pino-morettin-vector"):
        ag.run(study, replicates=4)
print(sorted({item.data["dispatcher"].py_func.__name__ for _, item in record.buffer}))
"""


def test_the_jobs_run_in_other_processes(command, monkeypatch):
    monkeypatch.setattr(warming, "JOBS", (warming._segments,))
    outcome = command("compile")
    assert outcome.code == 0, outcome.err
    assert "The kernels are compiled, in " in outcome.out


def test_a_cache_that_cannot_be_written_is_refused_first(command, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "file"))
    outcome = command("compile")
    assert outcome.code == 2
    assert "set NUMBA_CACHE_DIR" in outcome.err
    assert "workers = 0" in command("compile", "--workers", 0).err


@pytest.mark.slow
def test_nothing_is_left_to_compile(tmp_path):
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-m", "aggstudy", "compile"], env=settings, check=True)
    left = subprocess.check_output([sys.executable, "-c", LATER], env=settings, text=True)
    assert left.strip() == "[]"

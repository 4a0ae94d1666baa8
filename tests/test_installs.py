"""Real wheels in fresh environments. These tests need the package index, and Git's history."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tomllib
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
RELEASED = "f8e374f"  # 0.1.0, which used Numba's own cache
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PROBE = """
import aggstudy as ag
from aggstudy.kernels import rows
row = rows.pack({"ar": [0.5], "seasonal_ar": [0.5], "period": 2})
print(ag.__version__, rows.polynomials(row)[0][0], len(rows.polynomials.stats.cache_hits))
"""


def call(*command, **options):
    clean = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    done = subprocess.run(list(map(str, command)), env=clean, capture_output=True, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-20_000:]
    return done.stdout


def environment(folder):
    venv.create(folder, with_pip=True)
    return folder / ("Scripts" if os.name == "nt" else "bin") / "python"


def wheel(source):
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", source / "dist", source)
    return next((source / "dist").glob("*.whl"))


def checkout(folder):
    for name in ("aggstudy", "datasets"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


def test_the_package_and_its_metadata_have_one_version():
    import aggstudy

    assert aggstudy.__version__ == PROJECT["version"]


@pytest.mark.slow
def test_an_upgrade_never_runs_the_old_kernels(tmp_path):
    with tarfile.open(fileobj=io.BytesIO(call("git", "archive", RELEASED, cwd=ROOT))) as archive:
        archive.extractall(tmp_path / "released", filter="data")
    # `polynomials` of rows.py calls `multiply` of polynomials.py. Only the callee differs.
    callee = checkout(tmp_path / "edited") / "aggstudy" / "kernels" / "polynomials.py"
    with callee.open("a") as file:
        file.write("\n_old = multiply\n@kernel\ndef multiply(a, b):\n    return 2 * _old(a, b)\n")
    python = environment(tmp_path / "venv")
    own = call(python, "-c", "import site; print(site.getsitepackages()[-1])").decode().strip()
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    Path(own, "libraries.pth").write_text("\n".join(libraries))

    def after_installing(source):
        call(python, "-m", "pip", "install", "--no-deps", "--force-reinstall", wheel(source))
        return [call(python, "-c", PROBE, cwd=tmp_path).decode().split() for _ in range(2)]

    version = PROJECT["version"]
    assert after_installing(tmp_path / "released") == [["0.1.0", "1.0", hit] for hit in "01"]
    assert after_installing(tmp_path / "edited") == [[version, "2.0", hit] for hit in "01"]
    assert list(Path(own).rglob("rows.polynomials-*.nbc")), "the old entries were not left behind"
    assert after_installing(checkout(tmp_path / "new")) == [[version, "1.0", hit] for hit in "01"]


@pytest.mark.slow
def test_the_lowest_allowed_versions_pass_the_tests(tmp_path):
    """Each direct dependency at its floor, and all else at its newest. This takes many minutes.

    LOWEST_TESTS, if set, holds pytest's arguments, to run only some of the tests.
    """
    extras = PROJECT["optional-dependencies"]
    declared = [*PROJECT["dependencies"], *extras["cluster"], *extras["parquet"]]
    assert all(">=" in requirement for requirement in declared)
    python = environment(tmp_path / "venv")
    floors = [requirement.replace(">=", "==") for requirement in declared]
    call(python, "-m", "pip", "install", "--no-compile", *floors, "-e", f"{ROOT}[test]")
    call(python, "-m", "aggstudy", "run", "--help")
    chosen = os.environ.get("LOWEST_TESTS", "-n auto").split()
    call(python, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", *chosen, cwd=ROOT)

"""Whole commands: memory, scaling, start-up and the bundled studies. Needs Linux or macOS."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import best_of

STUDY = """
n = 1200
replicates = 100_000
seed = 1
m = [1, 2, 3, 4, 6, 12]
tests = ["lr", "cusum"]
[axes]
phi = {phi}
[model]
ar = ["phi"]
"""


def measured(*arguments, **environment):
    """The seconds and the peak resident megabytes of a command."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | environment,
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def command(*arguments, **environment):
    return measured("-m", "aggstudy", *arguments, **environment)


def grid(count):
    return [0.98 * (2 * k / (count - 1) - 1) for k in range(count)]


def scaling():
    import aggstudy as ag  # only now: a command's peak memory is never below its parent's

    def seconds(n=1200, replicates=20_000, cells=5):
        study = {"n": n, "replicates": replicates, "seed": 1, "m": [1, 3, 6, 12]}
        study |= {"tests": ["lr", "cusum"], "axes": {"phi": grid(cells)}, "model": {"ar": ["phi"]}}
        return best_of(lambda: ag.run(study), 2)

    base = seconds()
    for name, value in {"replicates": 200_000, "cells": 50, "n": 12_000}.items():
        print(f"ten times the {name}: {seconds(**{name: value}) / base:.1f} times {base:.2f} s")


def start_up(folder):
    own = min(command("--help")[0] for _ in range(5))
    print(f"--help: {own:.2f} s   import xarray: {measured('-c', 'import xarray')[0]:.2f} s")
    listed = subprocess.check_output([sys.executable, "-m", "aggstudy", "studies"], text=True)
    for name in (line.split()[0] for line in listed.splitlines()):
        cache = {"NUMBA_CACHE_DIR": str(folder / name)}
        cold, warm = (command("run", name, "--replicates", 2, **cache)[0] for _ in range(2))
        seconds, megabytes = command("run", name, "-o", folder / f"{name}.nc", **cache)
        print(f"{name:22} compiles {cold - warm:4.1f} s, runs {seconds:4.1f} s, {megabytes:.0f} MB")


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = folder / "large.toml"
        path.write_text(STUDY.format(phi=grid(50)))
        seconds, megabytes = command("run", path, "-o", folder / "large.nc")
        print(f"50 phi x 6 m x 100,000 x 1200 (288 GB): {seconds:.0f} s, {megabytes:.0f} MB")
        start_up(folder)
    scaling()


if __name__ == "__main__":
    main()

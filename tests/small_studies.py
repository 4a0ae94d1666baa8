"""Small studies, and a comparison of their results."""

import xarray as xr

SMALL = {
    "n": 60,
    "replicates": 150,
    "seed": 5,
    "m": [1, 3],
    "tests": ["lr", "cusum"],
    "axes": {"phi": [0.0, 0.6], "delta": [0.5, 1.0]},
    "model": {"ar": ["phi"]},
    "change": {"level": "delta", "at": 0.5},
}

SMALL_TOML = """\
n = 60
replicates = 150
seed = 5
m = [1, 3]
tests = ["lr", "cusum"]

[axes]
phi = [0.0, 0.6]
delta = [0.5, 1.0]

[model]
ar = ["phi"]

[change]
level = "delta"
at = 0.5
"""


def assert_same_figures(result, expected):
    """Bit for bit, whether or not the replicates were kept."""
    both = [r.drop_dims("replicate", errors="ignore").copy(deep=True) for r in (result, expected)]
    for own in both:
        if "test_tail" in own.coords:
            del own.test_tail.attrs["over"]  # it lists the dimension of the replicates
    xr.testing.assert_identical(*both)


OWN_CODE = """\
import numpy as np

import aggstudy as ag

SCALE = 1.0


@ag.statistic(tail="lower")
def smallest(x, skip=0):
    part = x[skip:]
    return {"statistic": part.min(), "location": skip + np.argmin(part)}


@ag.process
def walk(rng, n, drift):
    return (drift + SCALE * rng.normal(size=n)).cumsum()
"""

OWN_TOML = """\
n = 40
replicates = 60
seed = 1
m = [1, 2]
tests = ["cusum", { test = "smallest", skip = "skip" }]

[axes]
skip = [0, 2]
drift = [0.0, 0.5]

[model]
process = "walk"
drift = "drift"
"""

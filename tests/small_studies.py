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
    both = (r.drop_dims("replicate", errors="ignore") for r in (result, expected))
    xr.testing.assert_identical(*both)

"""Made-up cubes in the shapes that studies and summaries return, for the tests of the views."""

import json

import numpy as np
import xarray as xr

AXES = {
    "test": ["bare", "lr", "cusum"],
    "phi": [-0.5, 0.3, 0.5, 0.8, 0.95],
    "m": [1, 3, 6, 12],
    "delta": [0.1, 0.3, 1.0],
    "alpha": [0.01, 0.05, 0.1],
    "q": [25.0, 50.0, 75.0, 90.0, 95.0, 99.0],
}


def noise(dims, seed, axes=AXES):
    """Distinct numbers in every cell, so that a wrong slice cannot pass for the right one."""
    values = np.random.default_rng(seed).random([len(axes[dim]) for dim in dims])
    return xr.DataArray(values, coords={dim: axes[dim] for dim in dims})


def study_cube(title="A level shift", description="Made-up numbers."):
    """A test study. The test "bare" has no size, and replicates fail at phi = 0.95, m = 12."""
    shapes = {
        "percentile": ("test", "phi", "m", "q"),
        "power": ("test", "phi", "m", "delta", "alpha"),
        "size": ("test", "phi", "m", "alpha"),
    }
    cube = xr.Dataset()
    for seed, (name, dims) in enumerate(shapes.items()):
        cube[name] = noise(dims, seed).assign_attrs(long_name=f"the {name}")
        cube[f"{name}_mcse"] = noise(dims, seed + 10) / 50
        cell = cube[name].isel({dims[-1]: 0}, drop=True)
        failed = xr.zeros_like(cell, int) + 7 * ((cube.phi == 0.95) & (cube.m == 12))
        cube[f"{name}_failed"] = failed.transpose(*reversed(failed.dims))
        cube[f"{name}_valid"] = 1000 - failed
    cube["size"].loc[{"test": "bare"}] = np.nan
    study = {"title": title, "description": description, "n": 1200, "model": {"ar": ["phi"]}}
    return cube.assign_attrs(
        study=json.dumps(study), versions=json.dumps({"numpy": "2.0"}), aggstudy_format=1
    )

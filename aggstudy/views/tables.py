"""One variable of a cube as a table."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.views import cube as cubes
from aggstudy.views.text import Table

MOST_ROWS = 2_000_000
_ACROSS = ("q", "alpha", "step", "lag", "m")
_MOST_COLUMNS = 12


def choose(cube: xr.Dataset, name: str | None, selected: Sequence[str] = ()) -> str:
    """The variable to show: `name`, or the study's first that has all the `selected` dimensions."""
    best = cubes.choose(cube, name, "--var")
    if name is not None:
        return best
    names = cubes.figures(cube)
    if "study" in cube.attrs:  # it lists first what reads best as a table, such as percentiles
        listed = [str(n) for n in cube.data_vars if n in names]
        names = sorted(listed, key=lambda n: n != cubes.headline(cube))
    return next((n for n in names if set(selected) <= set(cube[n].dims)), names[0])


def wide(cube: xr.Dataset, name: str, *, errors: bool = False, most: int = MOST_ROWS) -> Table:
    """For reading: one dimension across, and rounded. `errors` adds each figure's in brackets.

    Past `most` rows, parameters rest at one label each, so that every test or fit is still seen.
    """
    across = next((d for d in _ACROSS if 1 < cube[name].sizes.get(d, 0) <= _MOST_COLUMNS), None)
    resting = _resting(cube[name], across, most)
    cube = cube.isel(resting)
    variable = cube[name]
    down = [str(dim) for dim in variable.dims if dim != across]
    shape = (math.prod(variable.sizes[d] for d in down), variable.sizes.get(across, 1))
    if most == MOST_ROWS:
        _check_size(shape[0])

    def grid(array: xr.DataArray) -> np.ndarray:
        return array.broadcast_like(variable).transpose(*down, ...).values.reshape(shape)

    values, mcse = grid(variable), cubes.companion(cube, name, "mcse")
    cells = [[_rounded(value) for value in row] for row in values[:most]]
    if errors and mcse is not None:
        for row, own in zip(cells, grid(mcse), strict=False):
            row[:] = [
                f"{c} ({_rounded(e)})" if np.isfinite(e) else c
                for c, e in zip(row, own, strict=True)
            ]
    header = [f"{across}={label}" for label in cubes.labels(cube, across)] if across else [name]
    notes = [] if mcse is None else _error_notes(mcse.values, errors)
    failed = cubes.companion(cube, name, "failed")
    if failed is not None and failed.values.any():
        header.append("failed")
        for row, counts in zip(cells, grid(failed), strict=False):
            row.append(str(counts.max()))
        notes.append(f"Up to {failed.values.max()} replicates of a cell failed, and are left out.")
    if np.isnan(values).any():
        notes.append("A dash marks a figure that is not defined.")
    if resting:
        notes.append(
            f"This is one label of {' and of '.join(resting)}: see all with aggstudy show."
        )
    if shape[0] > most:
        notes.append(
            f"These are the first {most} of {shape[0]:,} rows: see all with aggstudy show."
        )
    places = itertools.product(*(cubes.labels(cube, dim) for dim in down))
    rows = [[*place, *row] for place, row in zip(places, cells, strict=False)]
    return Table([*down, *header], rows, _title(variable), notes)


def long(cube: xr.Dataset, name: str) -> Table:
    """For programs: a row for each figure, with all its digits, its error and its counts."""
    variable = cube[name]
    _check_size(variable.size)
    companions = (cubes.companion(cube, name, kind) for kind in cubes.COMPANIONS)
    arrays = [variable, *(array for array in companions if array is not None)]
    columns = [
        a.broadcast_like(variable).transpose(*variable.dims).values.ravel().tolist() for a in arrays
    ]
    dims, fixed = list(map(str, variable.dims)), _fixed(variable)
    places = itertools.product(*(cubes.labels(cube, dim) for dim in dims))
    rows = [
        [*fixed.values(), *place, *("" if value != value else str(value) for value in values)]
        for place, *values in zip(places, *columns, strict=True)
    ]
    return Table([*fixed, *dims, *(str(array.name) for array in arrays)], rows)


def _resting(variable: xr.DataArray, across: str | None, most: int) -> dict[str, int]:
    """The last parameters, as few as leave `most` rows, and a position in each."""
    down = [str(dim) for dim in variable.dims if dim != across and variable.sizes[dim] > 1]
    parameters = [dim for dim in down[1:] if dim != "m"]
    dims: list[str] = []
    while most < MOST_ROWS and parameters:
        if math.prod(variable.sizes[dim] for dim in down if dim not in dims) <= most:
            break
        dims.insert(0, parameters.pop())
    return cubes.resting_positions(variable, dims) if dims else {}


def _fixed(variable: xr.DataArray) -> dict[str, str]:
    return {str(name): cubes.label(c) for name, c in variable.coords.items() if c.ndim == 0}


def _title(variable: xr.DataArray) -> str:
    title = str(variable.attrs.get("long_name", variable.name))
    place = "".join(f", {name} = {label}" for name, label in _fixed(variable).items())
    return f"{title[:1].upper()}{title[1:]}{place}"


def _error_notes(mcse: np.ndarray, shown: bool) -> list[str]:
    known = mcse[np.isfinite(mcse)]
    if shown or not known.size:
        return ["Monte Carlo standard errors are in brackets."] * shown
    return [
        f"Monte Carlo standard errors: median {np.median(known):.2g}, largest {known.max():.2g}."
    ]


def _rounded(value: float) -> str:
    if np.isnan(value):
        return "-"
    if isinstance(value, np.integer | np.bool_):
        return str(int(value))
    if value != 0 and abs(value) < 1e-3:  # three decimals would make it look like zero
        return f"{value:.2g}"
    return format(value, "z.3f" if abs(value) < 1e3 else ".0f" if abs(value) < 1e6 else ".3g")


def _check_size(rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"the table would have {rows:,} rows, past {MOST_ROWS:,}: narrow it with --sel"
        )

"""A cube as the page holds it: a JSON description, and each array as a block of base64."""

from __future__ import annotations

import base64
import json
import keyword
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.views.cube import (
    COMPANIONS,
    PALETTE,
    companion,
    figures,
    has_nominal_level,
    label,
    labels,
    layout,
    resting_positions,
)

MOST_NUMBERS = 10_000_000

_SEL_PARAMETERS = ("self", "indexers", "method", "tolerance", "drop")


def payload(cube: xr.Dataset, whole: xr.Dataset, *, bare: bool) -> tuple[dict[str, Any], list[str]]:
    """Describe `cube`, a part of `whole`; `bare` says that the user holds it as a DataArray.

    The ``.sel`` calls on the page are written for `whole`.
    """
    names = figures(cube)
    parts = {name: _parts(cube, name) for name in names}
    stored = [key for name in names for key in parts[name].values()]
    _check(cube[stored])
    cube = cube[stored].compute()
    names.sort(key=lambda name: bool(cube[name].isnull().all()))
    encoded = [_encode(cube[key]) for key in stored]
    data = {
        "palette": PALETTE,
        "axes": [_axis(cube, str(dim)) for dim in cube.dims],
        "scalars": [_coordinate(c) for c in cube.coords.values() if c.ndim == 0],
        "arrays": [
            {"name": key, "dims": list(map(str, cube[key].dims)), "type": kind}
            for key, (kind, _) in zip(stored, encoded, strict=True)
        ],
        "figures": [_figure(cube, whole, name, bare) | {"parts": parts[name]} for name in names],
    }
    return data, [block for _, block in encoded]


def _parts(cube: xr.Dataset, name: str) -> dict[str, str]:
    """Name the variables that hold a figure's value, standard error and counts."""
    parts = {"value": name}
    for kind in COMPANIONS:
        found = companion(cube, name, kind)
        if found is not None:
            parts[kind] = str(found.name)
    return parts


def _check(cube: xr.Dataset) -> None:
    if not cube.data_vars:
        raise InputError(
            "there is nothing to explore: no variable holds numbers that are not per replicate. "
            "Summarise the replicates first, with percentiles, power, bias, mse or rate"
        )
    for dim, size in cube.sizes.items():
        if size == 0:
            raise InputError(f"the dimension {dim} is empty: select at least one of its labels")
    count = sum(variable.size for variable in cube.data_vars.values())
    if count > MOST_NUMBERS:
        longest = sorted(map(str, cube.dims), key=lambda dim: -cube.sizes[dim])
        sizes = ", ".join(f"{dim} ({cube.sizes[dim]:,})" for dim in longest)
        dim, first = longest[0], cube[longest[0]][0]
        raise InputError(
            f"the cube holds {count:,} numbers, and a page holds at most {MOST_NUMBERS:,}. "
            f"Narrow it, say with --sel {dim}={label(first)} (.sel in Python). "
            f"Its dimensions are {sizes}"
        )


def _encode(variable: xr.DataArray) -> tuple[str, str]:
    """Pack an array in the smallest of JavaScript's array types that changes no number."""
    values = variable.to_numpy().astype("<f8")
    kind = "Float64"
    for smaller, dtype in (("Uint8", "u1"), ("Uint16", "<u2"), ("Float32", "<f4")):
        with np.errstate(invalid="ignore", over="ignore"):
            packed = values.astype(dtype)
        if np.array_equal(packed, values, equal_nan=True):
            kind, values = smaller, packed
            break
    return kind, base64.b64encode(values.tobytes()).decode("ascii")


def _coordinate(coordinate: xr.DataArray) -> dict[str, Any]:
    values = np.atleast_1d(coordinate.to_numpy())
    kinds = {"i": "number", "u": "number", "f": "number", "M": "date"}
    kind = kinds.get(values.dtype.kind, "text")
    if kind != "text" and not np.isfinite(values).all():
        kind = "text"
    return {"name": str(coordinate.name), "kind": kind, "labels": list(map(label, values))}


def _axis(cube: xr.Dataset, dim: str) -> dict[str, Any]:
    axis = _coordinate(cube[dim])
    along = [c for name, c in cube.coords.items() if c.dims == (dim,) and name != dim]
    return axis | {
        "along": [_coordinate(coordinate) for coordinate in along],
        "keyword": _is_keyword_argument(dim),
        # A number's label is its Python literal already.
        "literals": None if axis["kind"] == "number" else list(map(_literal, cube[dim].to_numpy())),
    }


def _figure(cube: xr.Dataset, whole: xr.Dataset, name: str, bare: bool) -> dict[str, Any]:
    variable = cube[name]
    view = layout(cube, name)
    roles = {"x": view.x, "colour": view.colour, "facet": view.facet}
    drawn = [dim for dim in reversed(roles.values()) if dim is not None]
    return {
        "name": name,
        "title": str(variable.attrs.get("long_name", name)),
        "source": "cube" if bare else f"cube[{_literal(name)}]",
        "roles": roles,
        "rest": list(resting_positions(variable, [*view.fixed, *drawn]).items()),
        "nominal": has_nominal_level(variable),
        "narrowed": _narrowed(variable, whole[name]),
    }


def _narrowed(part: xr.DataArray, whole: xr.DataArray) -> list[dict[str, Any]]:
    """Write the arguments of the ``.sel`` call that takes `whole` to `part`."""
    arguments = []
    for dim in map(str, whole.dims):
        kept = part[dim].to_numpy()
        if dim not in part.dims:
            literal = _literal(kept[()])
        elif labels(part, dim) != labels(whole, dim):
            literal = f"[{', '.join(map(_literal, kept))}]"
        else:
            continue
        arguments.append({"name": dim, "keyword": _is_keyword_argument(dim), "literal": literal})
    return arguments


def _is_keyword_argument(dim: str) -> bool:
    plain = dim.isascii() and dim.isidentifier()
    return plain and not keyword.iskeyword(dim) and dim not in _SEL_PARAMETERS


def _literal(value: Any) -> str:
    """Write a label as Python source."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, np.datetime64):
        return f'np.datetime64("{label(value)}")'
    if isinstance(value, np.floating):
        return label(value) if np.isfinite(value) else f'float("{value}")'
    return label(value) if np.asarray(value).dtype.kind in "biu" else repr(value)

"""Settings from Python as a file would have them: objects and axes leave their names."""

import functools
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.changepoint.own import Statistic
from aggstudy.errors import InputError
from aggstudy.simulation.own import OwnProcess
from aggstudy.studies.code import add, unwritable
from aggstudy.studies.experiments.changes import TestSection


def written(settings: Mapping[str, Any], found: dict[str, Any]) -> dict[str, Any]:
    """`settings` as plain data. The user's objects go to `found`, and their axes to ``axes``.

    An argument that is no plain data, such as an array, stays with its function.
    """
    settings, axes = dict(settings), _plain(settings.get("axes", {}), found)
    model, tests = settings.get("model"), settings.get("tests")
    model = {"process": model} if callable(model) else model
    if isinstance(model, Mapping) and isinstance(process := model.get("process"), OwnProcess):
        arguments = {**process.arguments, **{k: v for k, v in model.items() if k != "process"}}
        own = {"process": process.bare(**unwritable(arguments))}
        model = own | _swept(_without(arguments, unwritable(arguments)), axes)
    if model is not None:
        settings["model"] = model
    if isinstance(tests, list | tuple):
        settings["tests"] = [_test(t, axes) if isinstance(t, Mapping) else t for t in tests]
    return dict(_plain(settings | ({"axes": axes} if axes else {}), found))


def _test(entry: Mapping[str, Any], axes: Any) -> dict[str, Any]:
    entry = dict(entry)
    if isinstance(test := entry.get("test"), Statistic):
        bound = _without(unwritable(entry), TestSection.model_fields)
        if "model" in entry and "model" in inspect.signature(test.function).parameters:
            bound["model"] = entry["model"]
        if bound:
            function: Any = functools.partial(test.function, **bound)
            function.__name__ = entry.get("label", test.name)
            entry = _without(entry, bound)
            entry["test"] = Statistic(function, test.tail, test.vectorized, test._declared)
    return _swept(entry, axes)


def _swept(arguments: Mapping[str, Any], axes: Any) -> dict[str, Any]:
    """`arguments` with a name for each labelled array, whose values join the `axes`."""
    found = dict(arguments)
    for key, array in arguments.items():
        if not isinstance(array, xr.DataArray) or not array.ndim:
            continue
        dim, values = str(array.dims[0]), array.values.tolist()
        labels, given = array[dim].values.tolist(), axes.get(dim)
        columns = dict(given) if isinstance(given, dict) else {dim: given or labels}
        name = dim if values == labels else key if key not in (*columns, *axes) else f"{key}_value"
        if array.ndim > 1 or columns.get(dim) != labels or columns.get(name, values) != values:
            raise InputError(
                f"{key} does not fit the study's axes: give it one axis, with the same labels as "
                "elsewhere, or compute it from several inside your function"
            )
        columns[name], found[key] = values, name
        axes[dim] = columns if len(columns) > 1 else labels
    return found


def _without(entries: Mapping[str, Any], keys: Any) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if key not in keys}


def _plain(value: Any, found: dict[str, Any]) -> Any:
    """Arrays, tuples and ranges as lists, and the user's objects as their names."""
    if isinstance(value, Mapping):
        return {key: _plain(item, found) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, found) for item in value]
    if callable(value) or hasattr(value, "rvs"):
        return add(value, found)
    return np.asarray(value).tolist() if hasattr(value, "dtype") else value

"""One replicate of a study, as a series again."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.base
import numpy as np
import xarray as xr

from aggstudy.engine.cube import View
from aggstudy.engine.scenario import ROW, UNAGGREGATED
from aggstudy.errors import InputError
from aggstudy.io.files import PathLike
from aggstudy.io.netcdf import load
from aggstudy.labelled import checks
from aggstudy.labelled.axes import find_labels
from aggstudy.studies.code import Code, CodeLike, offered
from aggstudy.studies.extension import saved_settings
from aggstudy.studies.scenarios import Grid
from aggstudy.studies.settings import Settings
from aggstudy.studies.spec import Study, as_study, bundled, design


def replay(
    result: xr.Dataset | Study | Mapping[str, Any] | PathLike,
    replicate: int,
    *,
    changed: bool | None = None,
    code: CodeLike = None,
    **labels: Any,
) -> xr.DataArray:
    """The series behind one replicate of a study.

    Parameters
    ----------
    result : Dataset, Study or path
        The study's result, which need not have kept its replicates; or the study itself.
    replicate : int
    changed : bool, optional
        Replay the series with the change, or without. By default it has the change if `labels`
        name an axis of the change, or if the study ran nothing else.
    code : path, list or dict, optional
        Your own process or innovations, as for `run`. They must be those of the result.
    **labels
        The value of each axis that has several. Without ``m`` the series is not aggregated.

    Examples
    --------
    >>> import aggstudy as ag
    >>> result = ag.run("lee-wei", replicates=20, keep_replicates=True)
    >>> x = ag.replay(result, 7, phi=0.8, m=3)
    >>> saved = result.statistic.sel(test="cusum", phi=0.8, m=3, replicate=7)
    >>> float(ag.cusum_test(x).statistic) == float(saved)
    True
    """
    if isinstance(result, str | Path) and not _is_study(result):
        with load(result, chunks={}) as opened:
            return replay(opened, replicate, changed=changed, code=code, **labels)
    replicate = checks.whole("replicate", replicate)
    settings: Settings
    if isinstance(result, xr.Dataset | xr.DataArray):
        settings = saved_settings(result)
        if replicate >= settings.replicates:
            last = settings.replicates - 1
            raise InputError(f"replicate = {replicate} is past the last one, {last}")
        if "code" in settings.axes and "code" not in result.attrs:
            labels, code = {**labels, "code": code}, None
        given = offered(code)
        own = Code({name: given[name] for name in settings.series_code() & given.keys()})
        own.require(json.loads(result.attrs.get("code", "{}")), "Give the code as it was")
    else:
        settings = study = as_study(result, code)
        own = design(study).code

    grid = Grid(settings, own)
    for name in labels:
        checks.choice("the axis", name, grid.axes)
    changed = _is_changed(grid, changed, labels)
    scenario = grid.scenario(changed)
    if "m" not in labels:
        fields = {name: field for name, field in scenario.fields.items() if name != "aggregation"}
        scenario = replace(scenario, fields=fields, aggregations=[UNAGGREGATED])
    needed = {dim for field in scenario.fields.values() for dim in field.dims}
    index = {
        name: _index(axis, labels.get(name)) if name in needed or name in labels else 0
        for name, axis in grid.axes.items()
    }
    scenario = scenario.take({dim: index[dim] for dim in scenario.sizes})
    coords = {name: grid.axes[name].values[index[name]] for name in labels}
    extra, fields = {"replicate": np.array(replicate)}, dict(scenario.fields)
    if "m" not in labels and (k := scenario.family.k) > 1:
        coords["series"] = extra["series"] = np.arange(k)
        fields["component"] = xr.Variable(("series", ROW), np.arange(k)[:, None])
    scenario = replace(scenario, labels={**scenario.labels, **extra}, fields=fields)
    view = View(scenario, tuple(scenario.sizes), scenario.length({}))
    coords |= {"time": np.arange(1, view.length + 1), "replicate": replicate}
    values = dask.base.compute(view.cube(), scheduler="synchronous")[0]
    return xr.DataArray(
        values, coords, (*view.dims, "time"), "x", {"long_name": "simulated series"}
    )


def _is_study(source: PathLike) -> bool:
    path = Path(source).expanduser()
    return path.suffix.lower() == ".toml" or (not path.exists() and str(source) in bundled())


def _is_changed(grid: Grid, changed: bool | None, labels: Mapping[str, Any]) -> bool:
    settings = grid.settings
    kinds = [False] * bool(settings.tests or not settings.changes) + [True] * bool(settings.changes)
    of_change = labels.keys() & (grid.series_dims(True) - grid.series_dims(False))
    for kind in kinds:
        if changed in (None, kind) and (kind or not of_change):
            return kind
    raise InputError(
        f"the study has no series {'with' if changed else 'without'} a change at {labels}: "
        "leave out changed=, or the labels of the change"
    )


def _index(axis: xr.DataArray, label: Any) -> int:
    if label is None and axis.size == 1:
        return 0
    found = find_labels(np.asarray(label), axis.values)
    if found is None or len(found) != 1:
        raise InputError(f"give {axis.name}= as one of the study's values: {axis.values.tolist()}")
    return found[0]

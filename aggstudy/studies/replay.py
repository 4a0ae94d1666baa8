"""One replicate of a study, as a series again."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.engine.sweep import Sample, Sweep
from aggstudy.errors import InputError
from aggstudy.io.files import PathLike
from aggstudy.io.netcdf import load
from aggstudy.labelled import checks
from aggstudy.labelled.axes import find_labels
from aggstudy.labelled.batch import Results
from aggstudy.studies.code import Code, CodeLike, offered
from aggstudy.studies.extension import saved_settings
from aggstudy.studies.scenarios import Grid
from aggstudy.studies.settings import Settings, experiments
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
        The value of each axis that has several. Without ``m`` the series is not aggregated. Your
        own function may draw other values for a forecast: ``fit=`` or ``approach=`` gives those.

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
    others = settings.model_copy(update={"tests": []})
    sections = experiments(others, own) if settings.estimation or settings.forecast else []
    horizons = ({"test": 0} if settings.tests else {}) | {e.dim: e.horizon for e in sections}
    horizon = next((horizons[d] for d in horizons if d in labels), next(iter(horizons.values())))
    labels = {name: label for name, label in labels.items() if name not in horizons}
    for name in labels:
        checks.choice("the axis", name, grid.axes)
    scenario = grid.scenario(_is_changed(grid, changed, labels))

    # The user's function may draw other values when it is asked for the future too.
    horizon *= not all(law.nested for law in scenario.laws)
    shaping = [f for name, f in scenario.fields.items() if name != "aggregation" or "m" in labels]
    needed = {*labels, *(dim for field in shaping for dim in field.dims), *["m"] * bool(horizon)}
    position = {
        name: _index(axis, labels.get(name)) if name in needed else 0
        for name, axis in grid.axes.items()
    }

    def measure(sample: Sample) -> Results:
        return {"x": (sample.aggregated if "m" in labels else sample.original).T}

    values = Sweep(scenario, [position], [measure], horizon)(np.array([replicate]))[0]["x"][0]
    n = scenario.length(position)
    if "m" in labels:
        blocks, values = values, np.full(n, np.nan)
        values[scenario.aggregation(position).positions(n)] = blocks
    coords = {"time": np.arange(1, n + 1), "replicate": replicate}
    coords |= {name: grid.axes[name].values[position[name]] for name in labels}
    dims = ("series", "time")[-values.ndim :]
    coords |= {"series": np.arange(len(values))} if values.ndim > 1 else {}
    return xr.DataArray(values.copy(), coords, dims, "x", {"long_name": "simulated series"})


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

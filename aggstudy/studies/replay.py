"""One replicate of a saved study, as a series again."""

from typing import Any

import numpy as np
import xarray as xr

from aggstudy.aggregation import aggregate
from aggstudy.errors import InputError
from aggstudy.io.files import PathLike
from aggstudy.io.netcdf import load
from aggstudy.labelled import checks
from aggstudy.labelled.axes import axis_labels
from aggstudy.simulation.process import start_size
from aggstudy.studies.design import Block, Design
from aggstudy.studies.extension import saved_design


def replay(
    result: xr.Dataset | PathLike, replicate: int, *, changed: bool | None = None, **labels: Any
) -> xr.DataArray:
    """The series behind one replicate of a study.

    Parameters
    ----------
    result : Dataset or path
        The study's result. It need not have kept its replicates.
    replicate : int
    changed : bool, optional
        Replay the series with the change, or without. By default it has the change if `labels`
        name an axis of the change, or if the study ran nothing else.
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
    if not isinstance(result, xr.Dataset):
        with load(result, chunks={}) as opened:
            return replay(opened, replicate, changed=changed, **labels)
    design = saved_design(result)
    settings = design.settings
    replicate = checks.whole("replicate", replicate)
    if replicate >= settings.replicates:
        raise InputError(f"replicate = {replicate} is past the last one, {settings.replicates - 1}")
    labels = {name: axis_labels(name, [label])[0].item() for name, label in labels.items()}
    block = _block(design, changed, labels)
    position = _position(design, block, labels)
    process = design.process(block, position, design.cell(block, position).n)
    n = int(process.ends[-1])
    start = start_size(process.models[0]) * (settings.start == "stationary")
    noise = design.law(position).draw(block.seed, np.array([replicate]), n, start)
    coords = {"time": np.arange(1, n + 1), "replicate": replicate}
    x = xr.DataArray(
        process.series(noise)[:, 0], coords, ["time"], "x", {"long_name": "simulated series"}
    )
    if "m" in labels:
        x = aggregate(x, labels["m"], settings.how, settings.weights)
    return x.assign_coords(labels)


def _block(design: Design, changed: bool | None, labels: dict[str, Any]) -> Block:
    for name in labels:
        checks.choice("the axis", name, design.grid.axes)
    blocks = [block for block in design.blocks if changed in (None, block.changed)]
    for block in blocks:
        if labels.keys() <= block.sizes.keys():
            return block
    raise InputError(
        f"the study has no series {'with' if changed else 'without'} a change at {labels}: "
        "leave out changed=, or the labels of the change"
    )


def _position(design: Design, block: Block, labels: dict[str, Any]) -> dict[str, int]:
    position = dict.fromkeys(block.sizes, 0)
    for name, axis in design.grid.axes.items():
        values = axis.values.tolist()
        free = name == "m" and design.settings.count == "original"
        if name not in labels and (name not in block.sizes or free or len(values) == 1):
            continue
        if labels.get(name) not in values:
            raise InputError(f"give {name}= as one of the study's values: {values}")
        position[name] = values.index(labels[name])
    return position

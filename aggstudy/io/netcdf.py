"""Cubes in netCDF files that any netCDF tool reads."""

import json
import math
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.io.files import PathLike, check_output, replacing

FORMAT = 1

# The most that is computed at once while writing, and read at once without being asked.
WRITE_BYTES = 2**27
EAGER_BYTES = 2**30

_COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": True}
_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
# Attributes that let `load` return just what was saved.
_AS_JSON, _ARRAY, _STAMPED = "aggstudy_json_attributes", "aggstudy_array", "aggstudy_stamped"


def save(data: xr.Dataset | xr.DataArray, path: PathLike, *, overwrite: bool = True) -> None:
    """Write a cube to a compressed netCDF file.

    A lazy cube is computed piece by piece, so it may be larger than memory. Only this process
    writes, even under a Dask cluster. If the write fails, an older file at `path` stays whole.

    Examples
    --------
    >>> import aggstudy as ag
    >>> import tempfile
    >>> x = ag.simulate(ag.ARIMA(), n=50, replicates=10, seed=2**100)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ag.save(x, f"{folder}/x.nc")
    ...     ag.load(f"{folder}/x.nc").identical(x)
    True
    """
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise InputError(f"save takes a Dataset or a DataArray, not a {type(data).__name__}")
    target = check_output(path, overwrite=overwrite)
    dataset = _storable(data)
    lazy = [name for name, v in dataset.data_vars.items() if v.chunks and v.dtype.kind in "iufbM"]
    if sum(dataset[name].nbytes for name in lazy) <= WRITE_BYTES:
        lazy = []
    rest = dataset.drop_vars(lazy).compute()
    encoding = {name: _encoding(variable) for name, variable in rest.variables.items()}
    with replacing(target) as temporary:
        try:
            rest.to_netcdf(temporary, engine="netcdf4", encoding=encoding, auto_complex=True)
            if lazy:
                _stream({name: dataset[name].variable for name in lazy}, temporary)
        except RuntimeError as error:
            if not str(error).startswith("NetCDF"):
                raise
            raise OSError(f"{error} (a full disk, or a name that netCDF forbids)") from error


def load(path: PathLike, chunks: int | str | Mapping[str, int] | None = None) -> Any:
    """Read the Dataset or DataArray in a netCDF file.

    Parameters
    ----------
    path : str or Path
    chunks : int, dict or "auto", optional
        Open it lazily: with this many replicates per chunk, or with chunks as xarray takes them
        (``{}`` for those of the file). By default it is read into memory, unless it exceeds 1 GiB.

    Examples
    --------
    >>> import aggstudy as ag
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ag.save(ag.datasets.nile(), f"{folder}/nile.nc")
    ...     ag.load(f"{folder}/nile.nc").name
    'flow'
    """
    source = Path(path).expanduser()
    if not source.is_file():
        raise InputError(f"there is no file {source}: check the path")
    lazy: Any = {"replicate": chunks} if isinstance(chunks, int) else chunks or {}
    try:
        dataset = xr.open_dataset(
            source,
            engine="netcdf4",
            chunks=lazy,
            auto_complex=True,
            decode_times=xr.coders.CFDatetimeCoder(time_unit="s"),
        )
        if chunks is None and dataset.nbytes <= EAGER_BYTES:
            with dataset:
                dataset.load(scheduler="synchronous")
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{source} cannot be read as netCDF ({getattr(error, 'strerror', None) or error}): "
            "give an undamaged file from aggstudy run or save()"
        ) from error
    version = dataset.attrs.get("aggstudy_format", FORMAT)
    if version != FORMAT:
        raise InputError(
            f"{source} has format {version}, and this version reads format {FORMAT}: "
            "upgrade aggstudy"
        )
    return _restored(dataset)


def _storable(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(data, xr.DataArray):
        name = "value" if data.name is None else str(data.name)
        while name in data.coords or name in data.dims:
            name += "_values"
        attrs = {_ARRAY: json.dumps([name, None if data.name is None else str(data.name)])}
        data = data.to_dataset(name=name).assign_attrs(attrs)
    dataset = data.copy().drop_encoding()
    for key in (*dataset.variables, *dataset.dims):
        if not isinstance(key, str) or not key or "/" in key:
            raise InputError(f"netCDF cannot hold the name {key!r}: rename it, without a slash")
    if "aggstudy_format" not in dataset.attrs:
        dataset.attrs |= {"aggstudy_format": FORMAT, _STAMPED: 1}
    for item in _with_attrs(dataset):
        item.attrs = _encoded_attrs(item.attrs)
    return dataset


def _with_attrs(dataset: xr.Dataset) -> list[xr.Dataset | xr.Variable]:
    return [dataset, *dataset.variables.values()]


def _encoded_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """What netCDF has no type for, such as a seed past 64 bits, is written as JSON text."""
    coded = {
        name: json.dumps(value, default=str)
        for name, value in attrs.items()
        if not isinstance(value, str | np.number)
        and np.asarray(value, dtype=_kind(value)).dtype.kind not in "iuf"
    }
    return {**attrs, **coded, _AS_JSON: json.dumps(list(coded))} if coded else dict(attrs)


def _kind(value: Any) -> type | None:
    return object if isinstance(value, list | tuple | dict) else None


def _restored(dataset: xr.Dataset) -> xr.Dataset | xr.DataArray:
    for item in _with_attrs(dataset):
        for name in json.loads(item.attrs.pop(_AS_JSON, "[]")):
            item.attrs[name] = json.loads(item.attrs[name])
    if dataset.attrs.pop(_STAMPED, None):
        del dataset.attrs["aggstudy_format"]
    if _ARRAY not in dataset.attrs:
        return dataset
    stored, name = json.loads(dataset.attrs[_ARRAY])
    array: xr.DataArray = dataset[stored]
    array.name = name
    array.set_close(dataset.close)
    return array


def _disk_chunks(variable: xr.Variable) -> tuple[int, ...]:
    """Whole series, and about 8 MB. A lazy variable keeps its own chunks, so none is rewritten."""
    if variable.chunks:
        return tuple(max(sizes) for sizes in variable.chunks)
    wanted = tuple(-1 if dim == "time" else "auto" for dim in variable.dims)
    chunks = da.core.normalize_chunks(wanted, variable.shape, limit=2**23, dtype=variable.dtype)
    return tuple(sizes[0] for sizes in chunks)


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    if variable.size < 256 or variable.dtype.kind not in "iufbM":
        return {}
    return {**_COMPRESSION, "chunksizes": _disk_chunks(variable)}


def _stream(variables: Mapping[Hashable, xr.Variable], path: Path) -> None:
    """Add lazy variables to the file, computing all of them together a few blocks at a time."""
    import netCDF4

    with netCDF4.Dataset(path, "a") as file:
        pieces: list[tuple[float, Any, tuple[slice, ...], Any]] = []
        for name, variable in variables.items():
            data, attrs = _as_numbers(variable)
            for dim, size in variable.sizes.items():
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            stored = file.createVariable(
                name,
                data.dtype,
                variable.dims,
                chunksizes=_disk_chunks(variable),
                fill_value=np.nan if data.dtype.kind == "f" else False,
                **_COMPRESSION,
            )
            stored.setncatts(attrs)
            regions = da.core.slices_from_chunks(data.chunks)
            blocks = data.to_delayed(optimize_graph=False).ravel()
            for k, (region, block) in enumerate(zip(regions, blocks, strict=True)):
                pieces.append((k / len(regions), stored, region, block))
        pieces.sort(key=lambda piece: piece[0])
        largest = max(math.prod(_disk_chunks(v)) * v.dtype.itemsize for v in variables.values())
        step = max(WRITE_BYTES // largest // len(variables), 1) * len(variables)
        for low in range(0, len(pieces), step):
            wave = pieces[low : low + step]
            computed = dask.base.compute(*(piece[3] for piece in wave))
            for (_, stored, region, _), values in zip(wave, computed, strict=True):
                stored[region] = values
            del computed, values


def _as_numbers(variable: xr.Variable) -> tuple[Any, dict[Any, Any]]:
    """Flags and dates as the integers and attributes that xarray itself would write."""
    if variable.dtype.kind == "b":
        return variable.data.astype(np.int8), {**variable.attrs, "dtype": "bool"}
    if variable.dtype.kind == "M":
        units = f"{_TIME_UNITS[np.datetime_data(variable.dtype)[0]]} since 1970-01-01"
        dating = {"units": units, "calendar": "proleptic_gregorian"}
        return variable.data.astype(np.int64), {**variable.attrs, **dating}
    return variable.data, dict(variable.attrs)

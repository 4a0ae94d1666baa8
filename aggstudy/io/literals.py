"""Values that netCDF has no type for, as JSON text.

What JSON has no type for either is written ``{"type": name, "aggstudy": content}``. Reading builds
only the types that are listed here, so a file can run no code.
"""

import datetime
import json
from collections.abc import Callable
from typing import Any

import cftime
import numpy as np
import pandas as pd

_CONTENT = "aggstudy"
_BLANKS = {"NaT": pd.NaT, "NA": pd.NA}


def dumps(value: Any) -> str:
    """`value` as JSON. Raises TypeError for a type that `loads` could not give back."""
    return json.dumps(_plain(value))


def loads(text: str) -> Any:
    """The value that `dumps` wrote."""
    return json.loads(text, object_hook=_rebuilt)


def zone_name(zone: datetime.tzinfo) -> str:
    """The name under which pandas finds a time zone again."""
    file = str(getattr(zone, "_filename", ""))  # dateutil's zones know only their file
    name = "dateutil/" + file.rpartition("zoneinfo/")[2] if file else str(zone)
    if (offset := zone.utcoffset(None)) is not None and "/" not in name:
        name = str(datetime.timezone(offset))
    try:
        pd.Timestamp(0, tz=name)
    except (KeyError, ValueError):
        raise TypeError(f"the time zone {zone!r}, which has no name") from None
    return name


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic) and value.dtype.kind in "iufbU" and value.dtype.char != "g":
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) and key != _CONTENT for key in value):
        return {key: _plain(item) for key, item in value.items()}
    for name, (kind, content, _) in _TYPES.items():
        if isinstance(value, kind):
            return {"type": name, _CONTENT: _plain(content(value))}
    raise TypeError(f"a value of type {type(value).__name__}")


def _rebuilt(item: dict[str, Any]) -> Any:
    if item.keys() == {"type", _CONTENT} and item["type"] in _TYPES:
        return _TYPES[item["type"]][2](item[_CONTENT])
    return item


def _array_content(array: Any) -> list[Any]:
    if array.dtype.kind == "V" or array.dtype.char in "gG":
        raise TypeError(f"values of type {array.dtype}")
    flat = np.ravel(array.astype(np.int64) if array.dtype.kind in "mM" else array)
    return [str(array.dtype), list(array.shape), flat.tolist()]


def _array(content: list[Any]) -> Any:
    dtype, shape, flat = content
    return np.fromiter(flat, dtype, len(flat)).reshape(shape)


def _stamp_content(stamp: Any) -> list[Any]:
    zone = stamp.tzinfo and zone_name(stamp.tzinfo)
    return [stamp.isoformat(), zone, getattr(stamp, "unit", "us")]


def _stamp(content: list[Any]) -> Any:
    text, zone, unit = content
    return (pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)).as_unit(unit)


def _cftime_content(date: Any) -> list[Any]:
    fields = ("year", "month", "day", "hour", "minute", "second", "microsecond")
    return [date.calendar, date.has_year_zero, *(getattr(date, field) for field in fields)]


def _cftime(content: list[Any]) -> Any:
    calendar, year_zero, *fields = content
    # xarray wants the calendar's own class, which `cftime.datetime` is not.
    kind = type(cftime.num2date(0, "days since 1970-01-01", calendar))
    return kind(*fields, has_year_zero=year_zero)


# For each name: the type, its content, and the way back. A subclass comes before its base.
_TYPES: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "missing": (type(pd.NaT) | type(pd.NA), lambda v: str(v).strip("<>"), _BLANKS.__getitem__),
    "tuple": (tuple, list, tuple),
    "set": (set, list, set),
    "dict": (dict, lambda v: [list(pair) for pair in v.items()], dict),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "complex": (complex, lambda v: [v.real, v.imag], lambda c: complex(*c)),
    "array": (np.ndarray, _array_content, _array),
    "scalar": (np.generic, _array_content, lambda c: _array(c)[()]),
    "cftime": (cftime.datetime, _cftime_content, _cftime),
    "timestamp": (pd.Timestamp, _stamp_content, _stamp),
    "datetime": (datetime.datetime, _stamp_content, lambda c: _stamp(c).to_pydatetime()),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "duration": (pd.Timedelta, pd.Timedelta.to_timedelta64, pd.Timedelta),
    "timedelta": (
        datetime.timedelta,
        lambda v: [v.days, v.seconds, v.microseconds],
        lambda c: datetime.timedelta(*c),
    ),
    "period": (
        pd.Period,
        lambda v: [str(v), v.ordinal, v.freqstr],
        lambda c: pd.Period(ordinal=c[1], freq=c[2]),
    ),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], lambda c: pd.Interval(*c)),
    "categories": (
        pd.CategoricalDtype,
        lambda v: [list(v.categories), v.ordered],
        lambda c: pd.CategoricalDtype(*c),
    ),
}

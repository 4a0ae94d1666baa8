"""What a test's result says of itself: the tail in which it rejects, and the series' length.

``statistic.attrs["tail"]`` names the tail, and is "upper" if absent. Attributes outlive arithmetic
and stacking in some versions of xarray and are dropped in others, so they alone cannot be trusted.
Any other tail than "upper" is therefore a coordinate too, which follows selections and is saved.
Two signs tell that it may be stale: the statistic has no encoding, which every computation drops;
or it has a dimension that it did not have when it was marked.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.labelled import checks

TAILS = ("upper", "lower", "both")
COORDINATE = "test_tail"

_MIXED = f"see {COORDINATE}"
_REMEDY = 'Say in which tail it rejects, with tail="upper", "lower" or "both"'
# A larger cube is taken to hold whole series, since counting would cost as much as a test.
_COUNTED = 10**6


def mark(
    result: xr.Dataset,
    tail: str | Sequence[str],
    names: Sequence[str] = ("statistic",),
    dim: str = "test",
) -> xr.Dataset:
    """`result` with the tail of its statistics `names`: one tail, or one for each along `dim`."""
    tails = {tail} if isinstance(tail, str) else set(tail)
    result = result.copy()
    for name in names:
        result[name].attrs["tail"] = next(iter(tails)) if len(tails) == 1 else _MIXED
    if tails == {"upper"}:
        return result
    for name in names:
        result[name].encoding["dtype"] = result[name].dtype
    attrs = {"long_name": "tail in which the test rejects", "over": json.dumps([*result.dims])}
    along = () if isinstance(tail, str) else dim
    return result.assign_coords({COORDINATE: (along, np.asarray(tail), attrs)})


def tail_of(name: str, statistic: Any, given: Any = None) -> xr.DataArray:
    """The tail of the statistic `name`, as text over none or some of its dimensions."""
    if given is not None:
        return _checked(given if isinstance(given, xr.DataArray) else _one(given))
    if not isinstance(statistic, xr.DataArray):
        return _one("upper")
    stated = statistic.attrs.get("tail")
    if COORDINATE not in statistic.coords:
        if stated == _MIXED:
            raise InputError(
                f"{name} comes from tests of different tails, and has lost the coordinate "
                f"{COORDINATE!r}: select without drop=True. Or: {_REMEDY}"
            )
        return _one("upper" if stated is None else stated)
    tails = _checked(statistic[COORDINATE])
    if (tails == "upper").all() and stated != "lower" and stated != "both":
        return tails
    source = f"a statistic with the tail {' or '.join(map(repr, np.unique(tails).tolist()))}"
    over = json.loads(statistic[COORDINATE].attrs.get("over", "null")) or statistic.dims
    if not statistic.encoding:
        raise InputError(f"{name} was computed from {source}, which may no longer hold. {_REMEDY}")
    if new := [dim for dim in statistic.dims if dim not in over and dim not in tails.dims]:
        raise InputError(
            f"{name} joins {source} to others along {new[0]!r}, whose tails are not known. "
            f"{_REMEDY}, or with a DataArray of those along {new[0]!r}"
        )
    if not tails.ndim and stated not in (None, _MIXED, tails.item()):
        raise InputError(f"{name} has the attribute tail = {stated!r}, but is {source}. {_REMEDY}")
    return tails


def observations(x: xr.DataArray, dim: str) -> dict[str, str]:
    """The attribute that says how long the series of `x` are, if a simple rule does.

    The rule is a number or the coordinate "n", perhaps followed by " // m".
    """
    times = x.get_index(dim)
    thinned = "m" in x.coords and times.dtype.kind == "i" and (np.diff(times) > 1).any()
    whole = "n" if "n" in x.coords else str(times[-1] if thinned else len(times))
    rule = f"{whole} // m" if "m" in x.coords else whole
    if x.chunks is None and x.size <= _COUNTED:
        counts = x.count(dim)
        if len(found := np.unique(counts.values[counts.values > 0])) == 1:
            rule = str(found[0])
        elif (expected := lengths(rule, x)) is None or (abs(counts - expected) > 1).any():
            return {}
    return {"observations": rule}


def lengths(rule: str | None, labelled: xr.DataArray) -> xr.DataArray | None:
    """The lengths that a rule of `observations` gives, unless a coordinate it needs is gone."""
    terms = []
    for term in rule.split(" // ") if rule else ():
        if term.isdigit():
            terms.append(xr.DataArray(int(term)))
        elif term in labelled.coords and labelled[term].dtype.kind in "iuf":
            terms.append(labelled[term].reset_coords(drop=True))
        else:
            return None
    return terms[0] // terms[1] if len(terms) == 2 else next(iter(terms), None)


def _one(tail: Any) -> xr.DataArray:
    return xr.DataArray(checks.choice("tail", tail, TAILS))


def _checked(tails: xr.DataArray) -> xr.DataArray:
    tails = tails.compute()
    for tail in set(tails.values.ravel().tolist()):
        checks.choice("tail", tail, TAILS)
    return tails.astype(str).reset_coords(drop=True)

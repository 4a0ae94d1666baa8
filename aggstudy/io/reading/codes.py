"""Cells that stand for something else: the user's replacements, and codes for no value."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from aggstudy.errors import InputError
from aggstudy.io.reading.cells import Floats, Mask
from aggstudy.io.reading.grid import Grid
from aggstudy.io.reading.request import Request, listed, option
from aggstudy.io.reading.serials import floats

_NINES = [
    float(f"{'9' * whole}.{'9' * fraction}") for whole in range(2, 9) for fraction in range(4)
]
_FILLS = [32767, 32768, 1e20, 1e30, 1e36, 9.96921e36]
_SENTINELS = np.r_[_NINES[4:], _FILLS, -np.r_[_NINES, _FILLS]]


def replace_text(grid: Grid, request: Request) -> Grid:
    """Make the user's replacements of text, in any cell, before the table is sought."""
    texts = {}
    for old, new in request.replace.items():
        (known, number), text = floats([str(old), str(new)]), "NA" if new is None else str(new)
        if abs(number) < 1000 or number % 1 > 0:  # 5e-1 is a half, whatever the file's decimal mark
            places = -int(Decimal(str(number)).as_tuple().exponent)
            text = f"{Decimal(str(number)).scaleb(places):f}e-{places}"
        if np.isnan(known):
            texts[str(old).strip()] = text.strip()
    return replace(grid, cells=grid.cells.replaced(texts))


def settle_codes(values: Floats, at: Callable[[Any], str], request: Request) -> Floats:
    """Replace the numbers that the user named, and refuse any other that looks like a code."""
    settled, named = values.copy(), np.zeros(len(values), bool)
    for old, new in [*request.replace.items(), *((code, None) for code in request.missing_code)]:
        found = _among(values, floats([str(old)]))
        settled[found], named = floats([str(new)])[0], named | found
    if request.replace:
        pairs = (f"{old}={new}" for old, new in request.replace.items())
        request.note(f"Replaced as asked: {listed(pairs)}.")
    if codes_given := [code for code in request.missing_code if code != "none"]:
        request.note(f"Values coded {listed(codes_given)} counted as missing.")
    if np.isinf(settled).any():
        raise InputError(f"{at(np.isinf(settled).argmax())} is not finite: correct it")
    rows = np.flatnonzero(~named & ~np.isnan(values))
    if "none" not in request.missing_code and (codes := _likely_codes(values[rows])).any():
        others, row = values[rows[~codes]], rows[codes.argmax()]
        raise InputError(
            f"{at(row)} looks like a code for a missing value, as the other values lie "
            f"between {others.min():g} and {others.max():g}. If it is, give "
            f"{option('missing_code', f'{values[row]:.8g}')}; if it is a real value, "
            f"give {option('missing_code', 'none')}"
        )
    return settled


def _among(values: Floats, codes: Floats) -> Mask:
    """Find codes, which may have been stored in single precision."""
    both = np.r_[codes, codes[abs(codes) < 1e38].astype(np.float32)]
    return np.asarray(pd.Index(values).isin(both[~np.isnan(both)]))


def _likely_codes(values: Floats) -> Mask:
    """Mark a -999 far from the other values, or a -1 that is the only negative one."""
    codes = _among(values, _SENTINELS)
    if codes.any() and (~codes).sum() > 2:
        low, high = values[~codes].min(), values[~codes].max()
        far = (values < 2 * low - high) | (values > 2 * high - low) | ((values < 0) & (low >= 0))
        if (codes & far).any():
            return np.asarray(codes & far)
    codes = values < 0
    negative, others = values[codes], values[~codes][:1000]
    if not codes.any() or np.ptp(negative) or negative[0] % 1 or len(set(others)) < 8:
        return np.zeros(len(values), bool)
    # Any two of these: it is repeated; it only pads the ends; it is whole among fractions.
    repeated, padding = len(negative) > 1, np.ptp(np.flatnonzero(~codes)) < (~codes).sum()
    odd = np.mean(others % 1 > 0) > 0.3 and (repeated or negative[0] in (-1, -9))
    return codes & (sum(map(int, (repeated, padding, odd))) >= 2)

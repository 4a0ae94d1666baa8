"""Numbers as people write them: decimal commas, thousands separators, flags and codes."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from aggstudy.errors import InputError
from aggstudy.io.reading.grid import Column
from aggstudy.io.reading.request import Request, counted, listed, option, shown
from aggstudy.io.reading.shapes import Floats, Integers, Mask, Shapes

_MISSING = re.compile(
    r"[.…\-\u2013\u2014?/]{0,4}|\*+|:( ?[a-z@]{1,3})?|"
    r"[(\[<]?(n[./]?a\.?|nan|n\.?d\.?|null|none|nil|"
    r"missing|x|z|c)[)\]>]?|#(n/a|n/a n/a|nv|div/0!|value!|ref!|num!|null!|name\?)",
    re.IGNORECASE,
)
_FLAG = r"\ [bcdefinprsuvz]{1,3}|\ ?[pPrR]|\ ?E|\ ?\*+|\ ?[(\[][A-Za-z]{1,3}[)\]]"
_NUMBER = re.compile(
    rf"""\s*(?P<open>\()?(?P<sign>[-+\u2212\u2013])?(?:(?P<unit>[$€£¥₹])\s?(?P<late>-)?)?
    (?P<body>[.,]?0(?:[0.,'\u2019\ \u00a0\u2009\u202f]*0)?\.?)(?P<exponent>[eE][-+]?0+)?
    (?(sign)|(?(open)|(?(late)|(?P<trailing>-)?)))
    (?:\s?(?P<suffix>[%$€£¥₹]))?(?(open)\))(?P<flag>(?!\ bn)(?:{_FLAG}))?\s*""",
    re.VERBOSE,
)
_SPACERS = "'\u2019 \u00a0\u2009\u202f"
# Thousands come in threes, or in twos before the last three (lakh and crore).
_BODIES = {
    mark: re.compile(
        rf"(?:0*|0{{1,3}}([{other}{_SPACERS}])(?:(?:000\1)*|(?:00\1)*)000)(?:[{mark}]0*)?"
    )
    for mark, other in (".,", ",.")
}
_SENTINELS = [
    sign * float(f"{'9' * whole}.{'9' * fraction}")
    for sign, shortest in ((-1, 2), (1, 3))
    for whole in range(shortest, 9)
    for fraction in range(4)
]


class Form(NamedTuple):
    """How a number of one shape is written."""

    marks: str  # the decimal marks under which it can be read
    match: re.Match[str]

    @property
    def plain(self) -> bool:
        """Whether it has no point and no comma."""
        return not {".", ","} & set(self.match["body"])

    @property
    def unit(self) -> str:
        """Its currency or percent sign."""
        return self.match["unit"] or self.match["suffix"] or ""


def is_missing(shape: str) -> bool:
    """Tell whether a cell is empty or holds one of the usual marks for no value."""
    return _MISSING.fullmatch(shape.strip()) is not None


@lru_cache(maxsize=4096)
def number_form(shape: str) -> Form | None:
    """Describe a shape that is a number."""
    match = _NUMBER.fullmatch(shape) if len(shape) < 400 else None
    if match is None:
        return None
    marks = "".join(mark for mark, body in _BODIES.items() if body.fullmatch(match["body"]))
    return Form(marks, match) if marks else None


def read_numbers(column: Column, request: Request, delimiter: str = ",") -> Floats:
    """Read a column of values, with NaN for the missing ones."""
    shapes = _without_codes(column, request)
    _check_readable(column, shapes)
    mark = request.decimal or _decimal_mark(column, shapes, delimiter, request)
    values = np.full(len(column.cells), np.nan)
    for shape, rows in shapes.groups():
        if form := number_form(shape):
            if mark not in form.marks:
                raise InputError(
                    f"{column.at(rows[0])} is not a number with the decimal mark {mark!r}: "
                    f"correct it, or change {option('decimal')}"
                )
            values[rows] = _convert(shapes, rows, form, mark)
    if np.isinf(values).any():
        raise InputError(f"{column.at(np.isinf(values).argmax())} is too large: correct it")
    _note_decorations(column, shapes, request)
    return apply_codes(values, column, request)


def apply_codes(values: Floats, column: Column, request: Request) -> Floats:
    """Blank the user's numeric codes. With none given, refuse a value that looks like one."""
    if request.missing_codes:
        codes = pd.to_numeric([c.replace(",", ".") for c in request.missing_codes], "coerce")
        coded = np.isin(values, codes)
        _note_codes(coded, request)
        return np.where(coded, np.nan, values)
    suspect = np.isin(values, _SENTINELS)
    others = values[~suspect & ~np.isnan(values)]
    if suspect.any() and len(others) > 2:
        low, high = others.min(), others.max()
        far = (values < 2 * low - high) | (values > 2 * high - low) | ((values < 0) & (low >= 0))
        if (suspect & far).any():
            row = (suspect & far).argmax()
            raise InputError(
                f"{column.at(row)} looks like a code for a missing value, as the other values lie "
                f"between {low:g} and {high:g}. If it is, give "
                f"{option('missing_code', f'{values[row]:.12g}')}; if it is a real value, "
                f"give {option('missing_code', 'none')}"
            )
    return values


def _note_codes(coded: Mask, request: Request) -> None:
    if coded.any():
        request.note(
            f"{counted(coded.sum(), 'value')} coded {listed(request.missing_codes)} "
            "counted as missing."
        )


def _without_codes(column: Column, request: Request) -> Shapes:
    cells = column.cells
    if request.missing_codes:
        codes, distinct = pd.factorize(cells)
        text = np.strings.strip(distinct.astype(np.dtypes.StringDType()))
        coded = np.any([text == code for code in request.missing_codes], axis=0)[codes]
        _note_codes(coded, request)
        cells = np.where(coded, "", cells)
    shapes = Shapes(cells)
    wide = shapes.map(lambda shape: re.search("[\uff10-\uff19]", shape) is not None)
    if wide.any():  # full-width digits, as East Asian keyboards type them
        cells = cells.copy()
        cells[wide] = [unicodedata.normalize("NFKC", cell) for cell in cells[wide]]
        shapes = Shapes(cells)
    return shapes


def _check_readable(column: Column, shapes: Shapes) -> None:
    bad = shapes.map(lambda shape: not (number_form(shape) or is_missing(shape)))
    if bad.any():
        row = bad.argmax()
        more = f" (nor are {bad.sum() - 1:,} more cells)" if bad.sum() > 2 else ""
        raise InputError(
            f"{column.at(row)} is not a finite number{more}: correct it, or if it stands for a "
            f"missing value, give {option('missing_code', column.cells[row].strip()[:60])}"
        )


def _decimal_mark(column: Column, shapes: Shapes, delimiter: str, request: Request) -> str:
    """Find the decimal mark from the cells that can be read in one way only."""
    proofs: dict[str, int] = {}
    doubts: dict[str, int] = {}
    whole = []
    for shape, rows in shapes.groups():
        if (form := number_form(shape)) is None:
            continue
        body = form.match["body"]
        mark = "." if "." in body else ","
        if form.plain:
            whole.append(body)
        elif len(form.marks) == 1:
            proofs.setdefault(form.marks, rows[0])
        elif (
            form.match["exponent"]
            or (shapes.characters(shape, rows)[:, form.match.start("body")] == ord("0")).any()
        ):
            proofs.setdefault(mark, rows[0])  # 0,125 and 1,250E+03 have no thousands
        else:
            doubts.setdefault(mark, rows[0])
    if len(proofs) == 2:
        raise InputError(
            f"{column.at(proofs['.'])} has a decimal point, but {column.at(proofs[','])} has a "
            "decimal comma: write them alike"
        )
    if "," in proofs:
        request.note("The decimal mark is a comma.")
    if proofs or not doubts:
        return next(iter(proofs), ".")
    return _doubtful_mark(column, doubts, "000" in whole, delimiter, request)


def _doubtful_mark(
    column: Column, doubts: dict[str, int], hundreds: bool, delimiter: str, request: Request
) -> str:
    """Settle a column in which every mark has three digits after it, or refuse it.

    Bare `hundreds` beside such numbers (963 and 1,120) point to thousands.
    """
    seen, row = next(iter(doubts.items()))
    mark = None
    if len(doubts) == 1 and seen == ",":
        mark = "." if hundreds or delimiter == "," else "," if delimiter == ";" else None
    elif len(doubts) == 1 and delimiter == ";":
        mark = "," if hundreds else None
    elif len(doubts) == 1 and not hundreds:
        return "."
    if mark is None:
        raise InputError(
            f"{column.at(row)} is ambiguous: {seen!r} may mark decimals or thousands. "
            f"Give the decimal mark with {option('decimal', '.')} or {option('decimal', ',')}"
        )
    request.note(
        f"The {seen!r} in {shown(column.cells[row])} was read as marking "
        f"{'decimals' if mark == seen else 'thousands'}. "
        f"If that is wrong, give {option('decimal', ',' if mark == '.' else '.')}."
    )
    return mark


def _convert(shapes: Shapes, rows: Integers, form: Form, mark: str) -> Floats:
    match, shape = form.match, form.match.string
    if (
        mark == "."
        and not shape.strip(" 0.+-eE")
        and " " not in shape.strip()
        and not (match["flag"] or match["trailing"])
    ):
        return shapes.cells[rows].astype(np.float64)
    keep = [i for i in range(*match.span("body")) if shape[i] in ("0", mark)]
    keep += range(*match.span("exponent"))
    characters = np.ascontiguousarray(shapes.characters(shape, rows)[:, keep], dtype=np.uint8)
    characters[characters == ord(",")] = ord(".")
    values = characters.view(f"S{len(keep)}").ravel().astype(np.float64)
    marked = match["open"] or match["late"] or match["trailing"]
    return -values if marked or match["sign"] not in (None, "+") else values


def _note_decorations(column: Column, shapes: Shapes, request: Request) -> None:
    forms = [(form, rows) for shape, rows in shapes.groups() if (form := number_form(shape))]
    units = {form.unit: rows[0] for form, rows in reversed(forms)}
    clashing = [row for unit, row in units.items() if unit or "%" in units]
    if len(clashing) > 1:
        raise InputError(
            f"{column.at(clashing[0])} and {column.at(clashing[1])} are in different units: "
            "write them alike"
        )
    if any(units):
        request.note(f"The sign {max(units)!r} was left off the values, which were not rescaled.")
    if flags := sorted({form.match["flag"].strip() for form, _ in forms if form.match["flag"]}):
        count = sum(len(rows) for form, rows in forms if form.match["flag"])
        request.note(f"The flags {listed(flags)} were left off {counted(count, 'value')}.")
    if any(form.match["open"] for form, _ in forms):
        request.note("Values in parentheses were read as negative.")
    if any(form.match["trailing"] for form, _ in forms):
        request.note("Values with a minus after them were read as negative.")

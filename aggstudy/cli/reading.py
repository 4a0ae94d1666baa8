"""The options of every command that reads a user's series."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aggstudy.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading the file")


File = Annotated[
    str,
    typer.Argument(
        metavar="FILE", help="CSV, TSV, blank-separated text, xlsx or netCDF; - for standard input."
    ),
]
Column = Annotated[
    str | None, _option("--column", "NAME", "The column of values, by name or position from 1.")
]
Time = Annotated[
    str | None, _option("--time", "NAME", "The column of dates, or those of its parts: year,month.")
]
Where = Annotated[
    list[str] | None,
    _option("--where", "KEY=VALUE", "Pick a series from a long or wide table. Repeatable."),
]
Missing = Annotated[
    str, _option("--missing", "HOW", "Gaps and skipped dates: error, interpolate or drop.")
]
MissingCode = Annotated[
    list[str] | None,
    _option("--missing-code", "CODE", "A code for a missing value, such as -999. Repeatable."),
]
Repeated = Annotated[
    str, _option("--repeated", "HOW", "Rows with the same date: error, first, last, mean or sum.")
]
Rows = Annotated[
    str | None,
    _option(
        "--rows",
        "FREQUENCY",
        "Where frequencies are mixed, keep the annual, half-yearly, quarterly, monthly, weekly "
        "or daily rows.",
    ),
]
DateFormat = Annotated[
    str | None,
    _option(
        "--date-format",
        "FORM",
        "dmy, mdy or ymd for 01/02/03; excel or counter for numbers; none to ignore dates.",
    ),
]
Decimal = Annotated[str | None, _option("--decimal", "MARK", "The decimal mark: '.' or ','.")]
Encoding = Annotated[
    str | None, _option("--encoding", "NAME", "The text's encoding, such as cp1250.")
]
Sheet = Annotated[
    str | None, _option("--sheet", "NAME", "The sheet of a workbook, by name or position from 1.")
]


def read_file(file: str, *, where: Sequence[str] | None = None, **options: Any) -> "xr.DataArray":
    """Call `read_series` with the options as typed. Each keyword has the same name there."""
    selection: dict[str, str] = {}
    for item in where or ():
        key, equals, value = (part.strip() for part in item.partition("="))
        if not key or not equals:
            raise InputError(f"--where {item!r} is not KEY=VALUE: write it like country=France")
        if selection.setdefault(key, value) != value:
            raise InputError(f"--where gives {key!r} two values: one series is read at a time")

    from aggstudy.io.reading import read_series

    return read_series(file, where=selection, **options)

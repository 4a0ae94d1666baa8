"""Choosing the rows and the column that make the series."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from aggstudy.errors import InputError
from aggstudy.io.reading.grid import Table
from aggstudy.io.reading.kinds import Kind, kind, kinds
from aggstudy.io.reading.names import find_name, matches
from aggstudy.io.reading.request import Request, listed, option, shown, where_option
from aggstudy.io.reading.serials import floats, looks_like_time
from aggstudy.io.reading.words import key, role

_VALUE_NAMES = ("value", "values", "obsvalue", "observationvalue", "wert", "valeur", "valor")


def find_column(wanted: str | int, table: Table, setting: str) -> int:
    """Find the column that the user named for an option."""
    return find_name(wanted, table.names, "column", setting, table.aliases)


def choose_rows(table: Table, request: Request) -> Table:
    """Keep the rows that `where` asks for."""
    for name, value in request.where.items():
        index = find_column(name, table, "where")
        codes, distinct = pd.factorize(table.grid.column(index))
        labels = [cell.strip() for cell in distinct]
        found = matching_labels(value, labels)
        if not found:
            raise InputError(
                f"no row has {shown(value)} in {shown(table.title(index))}: for "
                f"{option('where')}, choose among {listed(dict.fromkeys(labels), 20)}"
            )
        # A label that is misspelt in the first or last rows would leave no gap to show it.
        wanted, kept = key(labels[found[0]]), set(found)
        if near := [text for i, text in enumerate(labels) if i not in kept and key(text) == wanted]:
            request.note(f"Left out the rows of {listed(near, 4)}, which is not {shown(value)}.")
        table = table.take(np.isin(codes, found))
    return table


def matching_labels(value: object, labels: list[str]) -> list[int]:
    """Find a label: as written, else in any letter case, else as the same number."""
    text = str(value).strip()
    if not text:
        return [index for index, label in enumerate(labels) if not label]
    found = matches(text, labels, loosely=False)
    return found or np.flatnonzero(floats(labels) == floats([text])[0]).tolist()


def refuse_several(table: Table, columns: Iterable[int], problem: str) -> None:
    """If some of `columns` tell several series apart, say how to choose one."""
    labels = {
        j: list(dict.fromkeys(c.strip() for c in pd.unique(table.grid.column(j)))) for j in columns
    }
    differing = [j for j, values in labels.items() if len(values) > 1]
    if not differing:
        return
    differing.sort(key=lambda j: kind(labels[j][0]) != Kind.TEXT)
    described = "; ".join(
        f"{shown(table.title(j))} is {listed(labels[j], 6)}" for j in differing[:4]
    )
    first = differing[0]
    example = where_option(table.names[first] or str(first + 1), labels[first][0][:60])
    raise InputError(f"{problem}: {described}. Choose one series, as in {example}")


def value_column(table: Table, taken: list[int], request: Request) -> int:
    """Find the one column of values, besides those `taken` by time."""
    if request.column is not None:
        return find_column(request.column, table, "column")
    chosen = [find_column(name, table, "where") for name in request.where]
    others = [j for j in range(len(table.names)) if j not in taken + chosen]
    numeric = [j for j in others if _is_numeric(table, j, request)]
    if not numeric:
        titles = listed(map(table.title, range(len(table.names))))
        raise InputError(
            f"no column of values was found among {titles}: "
            f"name one that holds numbers with {option('column')}"
        )
    likely = [j for j in numeric if not _is_clock(table, j)] or numeric
    standard = [j for j in likely if key(table.names[j]) == "obsvalue"]
    if len(likely) > 1 and any(key(table.names[j]) in _VALUE_NAMES for j in likely):
        likely = standard or [j for j in likely if not _is_attribute(table, j)]
    if len(likely) != 1:
        example = table.names[likely[0]] or str(likely[0] + 1)
        raise InputError(
            f"several columns could be the series: {listed(map(table.title, likely), 20)}. "
            f"Choose one, as in {option('column', example)}{_comma_hint(table)}"
        )
    if left := [table.title(j) for j in others if j != likely[0] and table.names[j]]:
        request.note(
            f"The values are those of {shown(table.title(likely[0]))}, not {listed(left, 6)}."
        )
    return likely[0]


def _comma_hint(table: Table) -> str:
    if table.grid.delimiter != "," or table.names != ["", ""]:
        return ""
    return f", or if the commas mark decimals, give {option('decimal', ',')}"


def series_name(table: Table, index: int, request: Request) -> str:
    """Name the series by the header row in which the user found it, or else by the main one."""
    names = [row[index] for row in (table.names, *table.aliases) if index < len(row)]
    found = matches(request.column, names) if isinstance(request.column, str) else []
    return names[found[0] if found else 0] or "value"


def _is_numeric(table: Table, index: int, request: Request) -> bool:
    found = [kind(cell) for cell in table.sample(index) if cell not in request.missing_codes]
    if len(table.grid) > len(found) and max(found, default=Kind.EMPTY) <= Kind.MISSING:
        return bool((kinds(table.grid.column(index)) == Kind.NUMBER).any())
    numbers = found.count(Kind.NUMBER)
    return numbers > 0 and 2 * numbers >= found.count(Kind.TEXT) + found.count(Kind.DATE)


def _is_clock(table: Table, index: int) -> bool:
    """Tell a second column of time, or row numbers."""
    name, named = table.names[index], role(table.names[index])
    if named in ("year", "month", "quarter", "week", "day"):
        return True
    unnamed = (index == 0 and not name) or name.startswith("Unnamed: ")
    return bool(named or unnamed) and looks_like_time(table.sample(index)[:200], named=bool(named))


def _is_attribute(table: Table, index: int) -> bool:
    """Tell a constant beside a column named ``value``, such as a code or a count of decimals."""
    constant = len(pd.unique(table.grid.column(index))) == 1
    return constant and key(table.names[index]) not in _VALUE_NAMES

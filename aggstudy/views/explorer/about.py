"""What the page says of a cube's origin: its title, and the study's settings."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.views.cube import label

Rows = list[tuple[str, str]]


@dataclass(frozen=True)
class About:
    """A heading, a paragraph, and named lists of settings."""

    title: str
    description: str
    sections: dict[str, Rows]


def about(cube: xr.Dataset, name: str) -> About:
    """Read a cube's attributes; `name` is the title of a cube that has none."""
    attributes = {str(key): value for key, value in cube.attrs.items()}
    study, versions = _pop_table(attributes, "study"), _pop_table(attributes, "versions")
    title = study.pop("title", attributes.pop("title", None)) or name
    description = study.pop("description", attributes.pop("description", None)) or ""
    tables = {"Study settings": study, "Attributes": attributes, "Library versions": versions}
    sections = {heading: list(_rows(table)) for heading, table in tables.items() if table}
    return About(str(title), str(description), sections)


def _pop_table(attributes: dict[str, Any], key: str) -> dict[str, Any]:
    """Take out an attribute that holds a JSON object. Anything else stays a plain attribute."""
    try:
        table = json.loads(attributes.get(key, ""))
    except (TypeError, ValueError):
        return {}
    if not isinstance(table, dict):
        return {}
    del attributes[key]
    return table


def _rows(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _rows(value, f"{prefix}{key}.")
        elif value is not None and (text := _written(value)) not in ("", "[]"):
            yield f"{prefix}{key}", text


def _written(value: Any) -> str:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {text}" for key, text in _rows(value)) + "}"
    return label(value)

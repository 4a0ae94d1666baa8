"""A study's axes, and the models that its settings give over them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from aggstudy.errors import InputError
from aggstudy.kernels import rows
from aggstudy.kernels.compiled import Array
from aggstudy.labelled import checks
from aggstudy.labelled.axes import axis, axis_labels, broadcast
from aggstudy.models.arima import ARIMA, model_table
from aggstudy.studies.sections import ChangeSection, ModelSection
from aggstudy.studies.settings import Settings


class Grid:
    """Every named parameter, as a labelled array along its axis.

    An axis given as a table links several parameters, which then move together.
    """

    def __init__(self, settings: Settings) -> None:
        self.axes: dict[str, xr.DataArray] = {}
        self.parameters: dict[str, xr.DataArray] = {}
        for name, values in settings.axes.items():
            if name == "m":
                raise InputError("m is not set in [axes]: move m = [...] above the first [section]")
            self._add(name, values)
        if isinstance(settings.n, list):
            self._add("n", settings.n)
        if settings.change and isinstance(settings.change.at, list):
            self._add("at", settings.change.at)
        self._add("m", np.atleast_1d(settings.m).tolist())

    def _add(self, name: str, values: list[Any] | Mapping[str, list[Any]]) -> None:
        columns = dict(values) if isinstance(values, Mapping) else {name: values}
        lengths = {len(column) for column in columns.values()}
        if len(lengths) != 1:
            raise InputError(f"the lists of [axes.{name}] must all have the same length, 1 or more")
        labels = axis(name, columns.pop(name, range(1, lengths.pop() + 1)))
        linked = {key: _column(key, column) for key, column in columns.items()}
        labels = labels.assign_coords({k: (name, v, {"long_name": k}) for k, v in linked.items()})
        self.axes[name] = labels
        for key in (name, *linked):
            if key in self.parameters or not re.fullmatch(r"[^\W\d]\w*", key):
                raise InputError(
                    f"the axis name {key!r} is not allowed: use each name once, with letters, "
                    "digits and underscores, and a letter first"
                )
            self.parameters[key] = labels[key]

    def resolve(self, key: str, setting: Any) -> Any:
        """`setting`, with each axis name replaced by its labelled values."""
        if isinstance(setting, list):
            return [self.resolve(key, item) for item in setting]
        if not isinstance(setting, str):
            return setting
        if setting not in self.parameters or setting == "m":
            names = [name for name in self.parameters if name != "m"]
            raise InputError(
                f"{key} = {setting!r} is neither a number nor an axis: define it under [axes]. "
                + (checks.suggestion(setting, names) if names else "")
            )
        return self.parameters[setting]

    def dims(self, names: Iterable[str]) -> set[str]:
        """The axes along which the named parameters vary."""
        return {str(self.resolve("a setting", name).dims[0]) for name in names}

    def model(self, section: ModelSection, where: str = "model") -> xr.DataArray:
        """The table of a section's models."""
        given = section.model_dump(exclude_none=True)
        fields = {key: self.resolve(f"{where}.{key}", value) for key, value in given.items()}
        for part in ("ar", "ma"):
            if (roots := fields.pop(f"{part}_roots", None)) is not None:
                if part in fields:
                    raise InputError(f"[{where}] has both {part} and {part}_roots: give only one")
                fields[part] = getattr(ARIMA.from_roots(**{part: roots}), part)
        return model_table(ARIMA(**fields))

    def changed_model(self, before: ModelSection, change: ChangeSection) -> xr.DataArray | None:
        """The table of the models after the change, or None if the model stays."""
        if change.model is None and change.ar_step is None and change.variance_ratio is None:
            return None
        fields = before.model_dump(exclude_none=True)
        for key, value in (
            change.model.model_dump(exclude_none=True).items() if change.model else ()
        ):
            for same in (key.removesuffix("_roots"), f"{key}_roots"):
                fields.pop(same, None)
            fields[key] = value
        model = ARIMA._from_table(self.model(ModelSection(**fields), "change.model"))
        after: dict[str, Any] = {
            name: getattr(model, name) for name in (*rows.PARTS, *rows.SCALARS)
        }
        ar = [model.ar.isel(lag=i, drop=True) for i in range(model.ar.sizes["lag"])]
        steps = self.resolve("change.ar_step", change.ar_step or [])
        ar += [xr.DataArray(0.0)] * (len(steps) - len(ar))
        after["ar"] = [
            *(a + self.numbers("change.ar_step", s) for a, s in zip(ar, steps, strict=False)),
            *ar[len(steps) :],
        ]
        if change.variance_ratio is not None:
            after["sigma2"] = model.sigma2 * self.numbers(
                "change.variance_ratio", change.variance_ratio
            )
        after["period"] = after["period"] if after["period"] is not None else 1
        try:
            return model_table(ARIMA(**after))
        except InputError as error:
            raise InputError(f"after the change, {error}") from None

    def numbers(self, key: str, setting: Any) -> xr.DataArray:
        """A number or an axis of numbers, as a labelled array."""
        values = xr.DataArray(self.resolve(key, setting))
        checks.numeric(key, values.values)
        return broadcast(values)[0]


def _column(name: str, values: list[Any]) -> Array:
    """The values of a linked parameter, which may repeat."""
    axis_labels(name, list(dict.fromkeys(values)))
    return np.array(values)

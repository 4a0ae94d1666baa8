"""The sections of a study file that every kind of study shares."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ConfigDict

# A number, or the name of the axis that gives it.
Number = int | float | str
Label = int | float | str


class Section(BaseModel):
    """A table of a study file. Unknown keys and values of the wrong type are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class ModelSection(Section):
    """``[model]``: the arguments of `ARIMA`, or inverse roots in place of coefficients."""

    ar: list[Number] | None = None
    ma: list[Number] | None = None
    ar_roots: list[Number] | None = None
    ma_roots: list[Number] | None = None
    d: int | str | None = None
    sigma2: Number | None = None
    mean: Number | None = None
    seasonal_ar: list[Number] | None = None
    seasonal_ma: list[Number] | None = None
    seasonal_d: int | str | None = None
    period: int | str | None = None


class ChangeSection(Section):
    """``[change]``: a level shift, a change of model, or both, at one time."""

    level: Number | None = None
    model: ModelSection | None = None
    ar_step: list[Number] | None = None
    variance_ratio: Number | None = None
    at: Number | list[float] = 0.5


def names_in(value: Any) -> Iterator[str]:
    """The axis names among numbers, at any depth of lists and tables."""
    if isinstance(value, BaseModel):
        value = value.model_dump()
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from names_in(item)

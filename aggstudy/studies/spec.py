"""`Study`: a checked study, from a file or from Python."""

import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ValidationError

from aggstudy.datasets import FOLDER
from aggstudy.errors import InputError
from aggstudy.io.files import PathLike, read_text
from aggstudy.labelled import checks
from aggstudy.studies.design import design_of
from aggstudy.studies.settings import Settings

_KINDS = {
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "string_type": "text",
    "list_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
    "bool_type": "true or false",
}


class Study(Settings):
    """A whole study as data: the keys of a study file are its keyword arguments.

    Everything is checked when it is built, before any work starts.

    Examples
    --------
    >>> import aggstudy as ag
    >>> study = ag.Study(
    ...     n=120, replicates=1000, seed=1, m=[1, 3], tests=["cusum"],
    ...     axes={"phi": [0.0, 0.5]}, model={"ar": ["phi"]},
    ... )
    >>> ag.run(study).percentile.dims
    ('test', 'phi', 'm', 'q')
    """

    def __init__(self, **settings: Any) -> None:
        try:
            super().__init__(**_plain(settings))
        except ValidationError as error:
            raise InputError(_explain(error, settings)) from None
        design_of(self.to_json())

    @classmethod
    def load(cls, source: PathLike) -> Self:
        """Read a TOML study file, or the bundled study of that name.

        Examples
        --------
        >>> import aggstudy as ag
        >>> ag.Study.load("lee-wei").n
        1200
        """
        path = Path(source).expanduser()
        if not path.is_file():
            if str(source) not in bundled():
                raise InputError(
                    f"there is no study file or bundled study {str(source)!r}. "
                    f"{checks.suggestion(str(source), bundled())}"
                )
            path = bundled()[str(source)]
        try:
            return cls(**tomllib.loads(read_text(path)))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{source} is not valid TOML: {error}. Mend that line") from None
        except InputError as error:
            raise InputError(f"{source}: {error}") from None

    def replace(self, **settings: Any) -> Self:
        """The study with some of its top-level keys changed.

        Examples
        --------
        >>> import aggstudy as ag
        >>> ag.Study.load("lee-wei").replace(replicates=50).replicates
        50
        """
        return type(self)(**{**self.model_dump(exclude_none=True), **settings})

    def to_json(self) -> str:
        """The study as JSON text, as a result file holds it.

        Examples
        --------
        >>> import aggstudy as ag
        >>> ag.Study.load("lee-wei").to_json()
        '{"title":"Lee & Wei: ...}'
        """
        return self.model_dump_json(exclude_none=True)


def as_study(study: Study | Mapping[str, Any] | PathLike) -> Study:
    """A study, from itself, its settings, its file or its bundled name."""
    if isinstance(study, Study):
        return study
    return Study(**study) if isinstance(study, Mapping) else Study.load(study)


def bundled() -> dict[str, Path]:
    """The bundled studies' files, by name."""
    return {path.stem: path for path in sorted((FOLDER / "studies").glob("*.toml"))}


def _plain(value: Any) -> Any:
    """Arrays, tuples and ranges as the lists and numbers of a file."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return np.asarray(value).tolist() if hasattr(value, "dtype") else value


def _explain(error: ValidationError, settings: Mapping[str, Any]) -> str:
    """The first fault, in the file's own terms. Unknown keys go first: they cause the others."""
    faults = error.errors()
    for fault in faults:
        if fault["type"] == "extra_forbidden":
            return _unknown_key(_place(fault["loc"], settings))
    for fault in faults:
        if fault["type"] == "missing":
            place = [*_place(fault["loc"][:-1], settings), fault["loc"][-1]]
            return f"the key {_dotted(place)} is missing: add it"
    # A value that may have several types fails once for each; the deepest failure says most.
    places = [_place(fault["loc"], settings) for fault in faults]
    place = max((p for p in places if p[:1] == places[0][:1]), key=len)
    own = [fault for fault, p in zip(faults, places, strict=True) if p == place]
    kinds = [_KINDS.get(f["type"], f["msg"].removeprefix("Input should be ")) for f in own]
    return (
        f"{_dotted(place)} = {own[0]['input']!r} is not allowed: "
        f"it must be {' or '.join(dict.fromkeys(kinds))}"
    )


def _place(location: tuple[int | str, ...], value: Any) -> list[int | str]:
    """The steps of `location` that exist in the input; the others name types."""
    steps: list[int | str] = []
    for step in location:
        in_list = isinstance(value, list | tuple) and isinstance(step, int)
        if in_list or (isinstance(value, Mapping) and step in value):
            steps.append(step)
            value = value[step]
    return steps


def _dotted(place: list[int | str]) -> str:
    return "".join(f"[{s}]" if isinstance(s, int) else f".{s}" for s in place).removeprefix(".")


def _unknown_key(place: list[int | str]) -> str:
    section: type[BaseModel] = Settings
    for step in place[:-1]:
        if isinstance(step, str):
            section = next(_sections(section.model_fields[step].annotation))
    key = str(place[-1])
    if len(place) > 1 and key in Settings.model_fields:
        return f"unknown key {_dotted(place)}: move {key} above the first [section]"
    return f"unknown key {_dotted(place)}. {checks.suggestion(key, section.model_fields)}"


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections(argument)

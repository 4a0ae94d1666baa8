"""The user's own statistics, processes and innovations, under the names that a study gives them.

Code comes from the caller alone. A study file or a result only names it.
"""

import functools
import io
import math
import pickle
import runpy
import sys
import traceback
import types
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr

from aggstudy.changepoint.own import Statistic
from aggstudy.engine.own_draws import name_of
from aggstudy.errors import AggstudyError, InputError
from aggstudy.io.files import PathLike
from aggstudy.simulation.own import OwnProcess
from aggstudy.studies.code_hash import CodeHash, is_users_function

# A Python file, objects, or objects by name.
CodeLike = PathLike | Mapping[str, Any] | Iterable[Any] | None

_MODULE = "aggstudy_code"


class Code(Mapping[str, Any]):
    """Named objects, with a hash of each as it is now."""

    def __init__(self, objects: Mapping[str, Any]) -> None:
        self._objects = dict(objects)
        found = {name: CodeHash(item) for name, item in sorted(objects.items())}
        self.hashes = {name: own.text for name, own in found.items()}
        self._imported = {module for own in found.values() for module in own.imported}
        self._modules = self._imported.union(*(own.modules for own in found.values()))

    def __getitem__(self, name: str) -> Any:
        return self._objects[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._objects)

    def __len__(self) -> int:
        return len(self._objects)

    def __hash__(self) -> int:
        return hash(tuple(self.hashes.items()))

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, Code) and self.hashes == other.hashes
        return same and all(item is other[name] for name, item in self.items())  # type: ignore[index]

    def packed(self) -> bytes:
        """The objects for another process, with what they use of the user's modules."""
        modules = self._modules - cloudpickle.list_registry_pickle_by_value()
        modules &= sys.modules.keys()
        for name in modules:
            cloudpickle.register_pickle_by_value(sys.modules[name])
        try:
            file = io.BytesIO()
            _Pickler(file).dump(
                (self._objects, {name: sys.modules[name] for name in self._imported})
            )
            return file.getvalue()
        except Exception as error:
            raise InputError(
                f"the code of {', '.join(self)} cannot be sent to a worker ({error}): open files "
                "and connections inside the function, or run without a cluster"
            ) from error
        finally:
            for name in modules:
                cloudpickle.unregister_pickle_by_value(sys.modules[name])

    @classmethod
    def unpacked(cls, packed: bytes) -> "Code":
        """The code that `packed` holds. The modules that it will import are put in place."""
        sys.modules.update(_loaded(packed)[1])
        return _hashed(packed)

    def require(self, hashes: Mapping[str, str], remedy: str) -> None:
        """Refuse code that is not what a result was made with."""
        for name in hashes.keys() & self.keys():
            if hashes[name] != self.hashes[name]:
                raise InputError(
                    f"the code of {name!r} is not what the saved result was made with: it, what it "
                    f"uses, or the version of Python or of a library differs. {remedy}"
                )


@functools.lru_cache(maxsize=4)
def _loaded(packed: bytes) -> tuple[dict[str, Any], dict[str, types.ModuleType]]:
    objects, modules = pickle.loads(packed)
    return objects, modules


@functools.lru_cache(maxsize=4)
def _hashed(packed: bytes) -> Code:
    return Code(_loaded(packed)[0])


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, item: Any) -> Any:
        """`functools.cache` would send the user's function by a name that a worker lacks."""
        if isinstance(item, functools._lru_cache_wrapper) and is_users_function(item.__wrapped__):
            return _cached, (item.__wrapped__, item.cache_parameters())
        return super().reducer_override(item)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def offered(code: CodeLike) -> dict[str, Any]:
    """The objects that `code` holds, by name. A file is run, as an import would run it."""
    if code is None or isinstance(code, Mapping):
        return dict(code or {})
    if isinstance(code, str | Path) or hasattr(code, "__fspath__"):
        names = _run(Path(code).expanduser())  # type: ignore[arg-type]
        return {name: item for name, item in names.items() if _is_own(item)}
    if isinstance(code, types.ModuleType):
        return {name: item for name, item in vars(code).items() if _is_own(item)}
    found: dict[str, Any] = {}
    for item in code if isinstance(code, list | tuple) else [code]:
        add(
            item.bare(**unwritable(item.arguments)) if isinstance(item, OwnProcess) else item, found
        )
    return found


def unwritable(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that are no axis, and that a study file cannot hold as they are."""

    def writable(value: Any) -> bool:
        if isinstance(value, list):
            return all(map(writable, value))
        finite = isinstance(value, float | np.floating) and math.isfinite(value)
        return finite or isinstance(value, int | str | np.integer | np.bool_)

    return {
        k: v for k, v in arguments.items() if not writable(v) and not isinstance(v, xr.DataArray)
    }


def add(item: Any, found: dict[str, Any]) -> str:
    """Put `item` among the objects `found`, and return its name."""
    if not callable(item) and not hasattr(item, "rvs"):
        raise InputError(f"code = {item!r} is not allowed: give a Python file, or its functions")
    name = f"scipy-{item.dist.name}" if hasattr(item, "dist") else getattr(item, "name", None)
    name = name or name_of(item)
    if found.setdefault(name, item) is not item:
        raise InputError(
            f"two different objects are called {name!r}: give each test a label, or name them in "
            "the study and pass code={name: object}"
        )
    return str(name)


def _is_own(item: Any) -> bool:
    frozen = hasattr(type(item), "rvs") and hasattr(item, "dist")
    return frozen or is_users_function(item) or isinstance(item, Statistic | OwnProcess)


def _run(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"there is no code file {path}: check the path")
    folder = str(path.resolve().parent)
    if folder not in sys.path:  # for the modules beside it, which a function may import later
        sys.path.append(folder)
    try:
        return runpy.run_path(str(path), run_name=_MODULE)
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        kind = "" if isinstance(error, AggstudyError) else f"{type(error).__name__}: "
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{path}{where} cannot be run: {kind}{error}") from error

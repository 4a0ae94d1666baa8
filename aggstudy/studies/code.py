"""The user's own statistics, processes and innovations, under the names that a study gives them.

Code comes from the caller alone. A study file or a result only names it.
"""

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
from aggstudy.engine.own import name_of
from aggstudy.errors import AggstudyError, InputError
from aggstudy.io.files import PathLike
from aggstudy.simulation.own import OwnProcess
from aggstudy.studies.code_hash import CodeHash

# A Python file, objects, or objects by name.
CodeLike = PathLike | Mapping[str, Any] | Iterable[Any] | None

_MODULE = "aggstudy_code"


class Code(Mapping[str, Any]):
    """Named objects, with a hash of each as it is now."""

    def __init__(self, objects: Mapping[str, Any]) -> None:
        self._objects = dict(objects)
        found = {name: CodeHash(item) for name, item in sorted(objects.items())}
        self.hashes = {name: own.text for name, own in found.items()}
        self._modules = {module for own in found.values() for module in own.modules}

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
            return bytes(cloudpickle.dumps(self._objects))
        except Exception as error:
            raise InputError(
                f"the code of {', '.join(self)} cannot be sent to a worker ({error}): open files "
                "and connections inside the function, or run without a cluster"
            ) from error
        finally:
            for name in modules:
                cloudpickle.unregister_pickle_by_value(sys.modules[name])

    def require(self, hashes: Mapping[str, str], remedy: str) -> None:
        """Refuse code that is not what a result was made with."""
        for name in hashes.keys() & self.keys():
            if hashes[name] != self.hashes[name]:
                raise InputError(
                    f"the code of {name!r} is not what the saved result was made with: it, what it "
                    f"uses, or the version of Python or of a library differs. {remedy}"
                )


def offered(code: CodeLike) -> dict[str, Any]:
    """The objects that `code` holds, by name. A file is run, as an import would run it."""
    if code is None or isinstance(code, Mapping):
        return dict(code or {})
    if isinstance(code, str | Path) or hasattr(code, "__fspath__"):
        names = _run(Path(code).expanduser())  # type: ignore[arg-type]
        return {name: item for name, item in names.items() if _is_own(item, _MODULE)}
    if isinstance(code, types.ModuleType):
        return {name: item for name, item in vars(code).items() if _is_own(item, code.__name__)}
    found: dict[str, Any] = {}
    for item in code if isinstance(code, list | tuple) else [code]:
        _add(item, found)
    return found


def named(settings: Mapping[str, Any], found: dict[str, Any]) -> dict[str, Any]:
    """`settings` as a file would have them: each object goes to `found`, and leaves its name."""
    settings, model = dict(settings), settings.get("model")
    model = {"process": model} if callable(model) else model
    if isinstance(model, Mapping) and isinstance(process := model.get("process"), OwnProcess):
        axes = {k: v for k, v in process.arguments.items() if isinstance(v, xr.DataArray)}
        if axes:
            listed = {str(values.name or key): values for key, values in axes.items()}
            settings["axes"] = {**settings.get("axes", {}), **listed}
        arguments = process.arguments | {k: str(v.name or k) for k, v in axes.items()}  # type: ignore[operator]
        model = {**arguments, **model, "process": process.bare}
    if model is not None:
        settings["model"] = model

    def walk(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: walk(item) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [walk(item) for item in value]
        if callable(value) or hasattr(value, "rvs"):
            return _add(value, found)
        return np.asarray(value).tolist() if hasattr(value, "dtype") else value

    return dict(walk(settings))


def _add(item: Any, found: dict[str, Any]) -> str:
    if not callable(item) and not hasattr(item, "rvs"):
        raise InputError(f"code = {item!r} is not allowed: give a Python file, or its functions")
    name = f"scipy-{item.dist.name}" if hasattr(item, "dist") else getattr(item, "name", None)
    name = name or name_of(item)
    if found.setdefault(name, item) is not item:
        raise InputError(
            f"two different objects are called {name!r}: give each a name in the study, and pass "
            "them as code={name: object}"
        )
    return str(name)


def _is_own(item: Any, module: str) -> bool:
    defined = isinstance(item, types.FunctionType) and item.__module__ == module
    return defined or isinstance(item, Statistic | OwnProcess) or hasattr(type(item), "rvs")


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

"""A hash of all that decides what the user's function computes.

It follows the function's instructions, not its file, which may be edited after it was imported.
Comments and layout therefore do not count, and the version of Python does.
"""

import dis
import functools
import hashlib
import importlib.util
import os
import pickle
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...), Path, np.dtype)
_LAYOUT = {"__doc__", "__module__", "__annotations__", "__qualname__", "_abc_impl"}


class CodeHash:
    """The hash of an object, with the functions, constants and modules that it refers to.

    Attributes
    ----------
    modules
        The user's own modules among those, which a worker may not have.
    """

    def __init__(self, item: Any) -> None:
        self.modules: set[str] = set()
        self._seen: dict[int, tuple[int, Any]] = {}
        self.text = hashlib.sha256(repr(self._form(item)).encode()).hexdigest()[:24]

    def _form(self, item: Any) -> Any:
        """`item` as nested lists of text, the same in any process."""
        if isinstance(item, (*_PLAIN, np.generic)):
            return repr(item)
        if isinstance(item, tuple):
            return ["tuple", *map(self._form, item)]
        if id(item) in self._seen:
            return f"again {self._seen[id(item)][0]}"
        self._seen[id(item)] = len(self._seen), item
        if isinstance(item, np.ndarray) and item.dtype != object:
            return [item.dtype.str, item.shape, hashlib.sha256(item.tobytes()).hexdigest()]
        if isinstance(item, list):
            return list(map(self._form, item))
        if isinstance(item, set | frozenset):
            return sorted(CodeHash(member).text for member in item)
        if isinstance(item, dict | types.MappingProxyType):
            return [self._form(pair) for pair in item.items() if pair[0] not in _LAYOUT]
        if isinstance(item, types.ModuleType):
            return self._module(item.__name__)
        if isinstance(item, types.CodeType):
            parts = (item.co_code, item.co_exceptiontable, item.co_names, item.co_varnames)
            return [repr(parts), self._form(item.co_consts)]
        return self._instance(item)

    def _instance(self, item: Any) -> Any:
        # Behind Numba's and the standard library's decorators lies the function itself.
        inner = getattr(item, "py_func", None) or getattr(item, "__wrapped__", None)
        home = getattr(item, "__module__", None) or type(item).__module__
        if isinstance(item, types.FunctionType) and _is_local(item.__code__.co_filename):
            self.modules.add(home)
            return self._function(item)
        if isinstance(item, type) and self._is_users(home):
            own = vars(item)
            methods = {key: own[key] for key in own if callable(own[key]) or key[:2] != "__"}
            return [item.__name__, self._form(item.__bases__), self._form(methods)]
        if isinstance(item, types.FunctionType) and inner is None:  # a library's, perhaps a closure
            return [self._module(home), item.__qualname__, self._form(_cells(item))]
        if isinstance(item, type | np.ufunc):
            return [self._module(home), item.__name__]
        if hasattr(item, "dist") and hasattr(item, "rvs"):  # its generator is not used
            return [self._module("scipy"), self._form((item.dist.name, item.args, item.kwds))]
        if isinstance(item, property | functools.cached_property):
            return self._form(getattr(item, "fget", None) or getattr(item, "func", None))
        maker = type(item).__module__
        if callable(inner) and maker.partition(".")[0] != "aggstudy" and not self._is_users(maker):
            return self._form(inner)
        try:
            reduced = item.__reduce_ex__(4)
        except (
            TypeError,
            pickle.PicklingError,
            RuntimeError,
        ):  # a lock or a file, which is no data
            return type(item).__qualname__
        if isinstance(reduced, str):
            return [self._module(home), reduced]
        return [self._form(list(part) if isinstance(part, Iterator) else part) for part in reduced]

    def _function(self, function: types.FunctionType) -> Any:
        names: Mapping[str, Any] = function.__globals__
        used: dict[str, Any] = {}
        attributes = dict.fromkeys(step.argval for step in _steps(function.__code__, "LOAD_"))
        for step in _steps(function.__code__, ("LOAD_GLOBAL", "LOAD_NAME")):
            if step.argval in names and step.argval != "__file__":
                used[step.argval] = names[step.argval]
        for name, module in list(used.items()):
            if isinstance(module, types.ModuleType) and self._is_users(module.__name__):
                used[name] = {key: vars(module)[key] for key in attributes if key in vars(module)}
        imported = [self._module(s.argval) for s in _steps(function.__code__, "IMPORT_NAME")]
        parts = (function.__code__, function.__defaults__, function.__kwdefaults__, used)
        return [self._form(parts), self._form(_cells(function)), imported]

    def _is_users(self, module: str) -> bool:
        own = _is_local(_file(module))
        self.modules |= {module} if own else set()
        return own

    def _module(self, name: str) -> str:
        """A library by its name and version, and one of the user's modules by its file."""
        if self._is_users(name) and Path(file := _file(name) or "").is_file():
            return hashlib.sha256(Path(file).read_bytes()).hexdigest()
        top = name.partition(".")[0]
        return f"{top} {_version(top)}"


def _steps(code: types.CodeType, kinds: str | tuple[str, ...]) -> Iterator[dis.Instruction]:
    """The instructions of these kinds that take a name, in inner functions too."""
    for step in dis.get_instructions(code):
        if step.opname.startswith(kinds) and isinstance(step.argval, str):
            yield step
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _steps(inner, kinds)


def _cells(function: types.FunctionType) -> tuple[Any, ...]:
    def held(cell: types.CellType) -> Any:
        try:
            return cell.cell_contents
        except ValueError:  # not assigned yet
            return None

    return tuple(map(held, function.__closure__ or ()))


def _file(module: str) -> str | None:
    """Where a module is: nowhere if it is built in, and "" if it was typed or run from a file."""
    top = module.partition(".")[0]
    if top in sys.stdlib_module_names or top == "aggstudy":
        return None
    if module in sys.modules:
        return getattr(sys.modules[module], "__file__", None) or ""
    spec = importlib.util.find_spec(top) if top else None
    return (spec.origin or "") if spec else ""


def _is_local(file: str | None) -> bool:
    """Whether a file is the user's own, and not part of an installed library."""
    return file is not None and not file.startswith(_libraries())


@functools.cache
def _libraries() -> tuple[str, ...]:
    paths = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    paths.append(str(Path(__file__).parents[1]))
    return ("<frozen", *(f"{Path(path)}{os.sep}" for path in paths))


@functools.cache
def _version(package: str) -> str:
    """Its first two numbers. aggstudy's own numbers are guarded by `NUMERICS`."""
    if package in sys.stdlib_module_names or package == "aggstudy":
        return ""
    try:
        version = getattr(importlib.import_module(package), "__version__", "")
    except ImportError:
        return ""
    return ".".join(str(version).split(".")[:2])

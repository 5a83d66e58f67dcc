"""Hashes of values and of the code that they refer to, which are equal across processes. They key the run cache."""

import dis
import hashlib
import os
import pickle
import platform
import sys
import types
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from fssc import _IMPORT_TIME, __version__
from fssc.utils.file_access import INSTALLATION_DIRECTORY_NAMES

_PACKAGE_DIRECTORY = Path(__file__).parents[1]
_STANDARD_LIBRARY_DIRECTORY = Path(os.__file__).parent


@cache
def compute_source_fingerprint() -> str:
    """Return a hash of fssc's version and source files, which is equal on all machines."""
    hasher = hashlib.sha256(__version__.encode())
    for path in sorted(_PACKAGE_DIRECTORY.rglob("*.py"), key=Path.as_posix):
        hasher.update(path.read_text(encoding="utf-8").encode())
    return hasher.hexdigest()


@cache
def compute_environment_fingerprint() -> str:
    """Return a hash of fssc's source, the Python version, and the version and installation time of each package.

    If a source file was modified after fssc was imported, the hash is unique to this process.
    """
    # The name of a metadata directory contains the version, and listing them is much faster than parsing them.
    paths = {path for entry in sys.path for path in Path(entry).glob("*.dist-info")}
    values = [compute_source_fingerprint(), sys.version, platform.machine()]
    values += sorted(f"{path.name} {path.stat().st_mtime_ns}" for path in paths)
    if any(path.stat().st_mtime > _IMPORT_TIME for path in _PACKAGE_DIRECTORY.rglob("*.py")):
        values.append(f"{os.getpid()} {_IMPORT_TIME}")
    return hashlib.sha256(repr(values).encode()).hexdigest()


def compute_fingerprint(value: Any) -> str | None:
    """Return a SHA-256 hash of `value`, or None if `value` refers to an object that cannot be serialized.

    Code from fssc or from an installed package is hashed by name. Other functions, classes and modules are hashed as
    they are in memory: their bytecode, defaults and closures, and the globals and modules that they use.

    >>> compute_fingerprint(lambda x: x + 1) == compute_fingerprint(lambda x: x + 2)
    False
    """
    try:
        return _hash_value(value, {})
    except Exception:  # `__reduce__` and module imports can raise any exception.
        return None


def _hash_value(value: Any, visited: dict[int, tuple[int, Any]]) -> str:
    hasher = hashlib.sha256()
    _HashingPickler(types.SimpleNamespace(write=hasher.update), visited).dump(value)
    return hasher.hexdigest()


class _HashingPickler(pickle.Pickler):
    """A pickler that replaces code and sets, whose pickles are incomplete or vary between processes, by hashes."""

    def __init__(self, file: Any, visited: dict[int, tuple[int, Any]]) -> None:
        super().__init__(file, protocol=4)
        self.fast = True  # The memo would make the output depend on which equal strings are the same object.
        self._visited = visited

    def persistent_id(self, obj: Any, /) -> str | None:
        if type(obj) in (set, frozenset):
            return str(sorted(_hash_value(item, dict(self._visited)) for item in obj))
        if id(obj) in self._visited:
            return f"reference {self._visited[id(obj)][0]}"
        content = _describe_code(obj)
        if content is None:
            return None
        self._visited[id(obj)] = len(self._visited), obj  # Holding `obj` prevents the reuse of its id.
        return _hash_value(content, self._visited)


def _describe_code(obj: Any) -> Any:
    """Return the values that determine the behavior of `obj`, or None if its pickle determines that."""
    if isinstance(obj, types.ModuleType):
        return obj.__name__ if _is_installed(obj) else _describe_module(obj)
    if isinstance(obj, types.CodeType):
        return obj.co_code, obj.co_consts, obj.co_names, obj.co_varnames, obj.co_argcount, obj.co_exceptiontable
    if isinstance(obj, types.FunctionType):
        closure = [cell.cell_contents for cell in obj.__closure__ or ()]
        module = sys.modules.get(obj.__globals__.get("__name__", ""))
        if _is_installed(module) and vars(module) is obj.__globals__:
            return obj.__module__, obj.__qualname__, obj.__code__.co_firstlineno, closure
        return obj.__code__, obj.__defaults__, obj.__kwdefaults__, vars(obj), closure, _list_dependencies(obj)
    if isinstance(obj, type):
        if _is_installed(sys.modules.get(obj.__module__)):
            return obj.__module__, obj.__qualname__
        return obj.__qualname__, obj.__bases__, _list_attributes(obj)
    if isinstance(obj, property):
        return (obj.fget,)
    if isinstance(obj, types.BuiltinFunctionType) and isinstance(obj.__self__, types.ModuleType):
        return obj.__self__, obj.__name__
    if isinstance(obj, types.MemberDescriptorType):
        return obj.__name__
    if isinstance(obj, staticmethod | classmethod) or hasattr(type(obj), "cache_clear"):
        return (obj.__wrapped__,)
    return None


def _is_installed(module: types.ModuleType | None) -> bool:
    """Return whether `compute_environment_fingerprint` covers the code of `module`."""
    if module is None or module.__name__ == "__main__":
        return False
    if module.__name__ in sys.builtin_module_names:
        return True
    path = Path(vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), ""))
    is_in_known_directory = path.is_relative_to(_PACKAGE_DIRECTORY) or path.is_relative_to(_STANDARD_LIBRARY_DIRECTORY)
    return is_in_known_directory or not INSTALLATION_DIRECTORY_NAMES.isdisjoint(path.parts)


def _describe_module(module: types.ModuleType) -> Any:
    path = vars(module).get("__file__")
    if path and not path.endswith(".py"):  # An extension module has no bytecode.
        return Path(path).read_bytes()
    return _list_attributes(module)


def _list_attributes(namespace: Any) -> list[tuple[str, Any]]:
    """Return the attributes of a class or module, without those that the interpreter maintains."""
    return [
        (name, value)
        for name, value in vars(namespace).items()
        if not name.startswith(("__", "_abc_")) or (isinstance(value, types.FunctionType) and "annotate" not in name)
    ]


def _list_dependencies(function: types.FunctionType) -> list[Any]:
    """Return the globals that `function` reads, and the modules that its import statements load."""
    dependencies = []
    module_name = ""
    for instruction in _iter_instructions(function.__code__):
        name = instruction.argval
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            dependencies.append(function.__globals__.get(name))
        elif instruction.opname == "IMPORT_NAME":
            module_name = name
            dependencies += [import_module(name), import_module(name.partition(".")[0])]
        elif instruction.opname == "IMPORT_FROM":
            with suppress(ModuleNotFoundError):  # The name is not a submodule.
                dependencies.append(import_module(f"{module_name}.{name}"))
    return dependencies


def _iter_instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _iter_instructions(constant)

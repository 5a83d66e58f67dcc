"""A snapshot of the source code of a plugin and its helper modules, which can be executed in any process.

Helpers are imported from the snapshot. That bypasses stale bytecode, and a worker needs no access to the files.
"""

import ast
import hashlib
import site
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import resolve_name, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any


@dataclass(frozen=True)
class _ModuleSource:
    """A source file. A package has the path of its __init__.py, with empty `content` if that does not exist."""

    path: Path
    content: bytes = field(repr=False)

    @property
    def is_package(self) -> bool:
        return self.path.name == "__init__.py"


@dataclass(frozen=True)
class PluginSources:
    """The content of the plugin at `path` (None if it is unreadable), and its helper modules by name."""

    path: Path
    content: bytes | None = field(repr=False)
    helpers: dict[str, _ModuleSource] = field(repr=False)
    search_directories: tuple[Path, ...] = field(compare=False)

    @cached_property
    def digest(self) -> str:
        contents = [(name, helper.content) for name, helper in sorted(self.helpers.items())]
        return hashlib.sha256(repr((str(self.path), self.content, contents)).encode()).hexdigest()[:32]

    def has_changed(self) -> bool:
        return read_plugin_sources(self.path, self.search_directories) != self

    def execute_module(self) -> None:
        """Run the plugin as a new module. Its helpers are imported anew."""
        old_names = {
            name
            for name, helper in _HelperImporter.sources.items()
            if any(map(helper.path.is_relative_to, self.search_directories))
        }
        for name in {*old_names, *self.helpers}:
            sys.modules.pop(name, None)
            _HelperImporter.sources.pop(name, None)
        _HelperImporter.sources |= self.helpers
        if _HelperImporter not in sys.meta_path:
            sys.meta_path.insert(0, _HelperImporter)
        if str(self.path.parent) not in sys.path:  # For compiled modules and computed module names.
            sys.path.append(str(self.path.parent))
        module = ModuleType(f"fssc_plugin_{self.digest}")
        module.__file__ = str(self.path)
        sys.modules[module.__name__] = module
        try:
            exec(compile(self.content or b"", self.path, "exec"), vars(module))
        finally:
            # Without the entry, joblib pickles the plugin's own functions by value if it runs them in parallel.
            sys.modules.pop(module.__name__, None)


class _HelperImporter:
    """The finder and loader of the helper modules in `sources`."""

    sources: dict[str, _ModuleSource] = {}  # noqa: RUF012

    @classmethod
    def find_spec(cls, name: str, _path: Any = None, _target: Any = None, /) -> ModuleSpec | None:
        if (source := cls.sources.get(name)) is None:
            return None
        locations = [str(source.path.parent)] if source.is_package else None
        loader: Any = cls
        return spec_from_file_location(name, source.path, loader=loader, submodule_search_locations=locations)

    @classmethod
    def create_module(cls, _spec: ModuleSpec) -> None:
        """Select the default module creation."""

    @classmethod
    def exec_module(cls, module: ModuleType) -> None:
        source = cls.sources[module.__name__]
        exec(compile(source.content, source.path, "exec"), vars(module))


def read_plugin_sources(path: Path, search_directories: Sequence[Path]) -> PluginSources:
    """Read the plugin `path`, and the modules in `search_directories` that it imports, directly or indirectly."""
    content = None
    with suppress(OSError):
        content = path.read_bytes()
    helpers: dict[str, _ModuleSource] = {}
    pending = [*_list_imported_names(content or b"", "")]
    while pending:
        name = pending.pop()
        if name not in helpers and (helper := _read_helper(name, search_directories)):
            helpers[name] = helper
            pending += _list_imported_names(helper.content, name if helper.is_package else name.rpartition(".")[0])
    return PluginSources(path, content, helpers, tuple(search_directories))


def _read_helper(name: str, search_directories: Sequence[Path]) -> _ModuleSource | None:
    if _is_library(name.partition(".")[0]):
        return None
    stems = [directory.joinpath(*name.split(".")) for directory in search_directories]
    for stem in stems:
        for path in (stem / "__init__.py", stem.with_suffix(".py")):
            with suppress(OSError):
                return _ModuleSource(path, path.read_bytes())
    return next((_ModuleSource(stem / "__init__.py", b"") for stem in stems if any(stem.glob("*.py"))), None)


@lru_cache(maxsize=1024)
def _is_library(top_level_name: str) -> bool:
    """Return whether the name is that of fssc or of an installed module, which a helper must not replace."""
    if top_level_name in ("fssc", "__main__", *sys.stdlib_module_names):
        return True
    return PathFinder.find_spec(top_level_name, [*site.getsitepackages(), site.getusersitepackages()]) is not None


@lru_cache(maxsize=256)
def _list_imported_names(content: bytes, package: str) -> tuple[str, ...]:
    """Return every name that an import statement in `content` may refer to as a module, with its parent packages."""
    try:
        tree = ast.parse(content)
    except SyntaxError, ValueError:
        return ()
    split_names = [name.split(".") for name in _iter_import_targets(tree, package)]
    return tuple({".".join(parts[: index + 1]) for parts in split_names for index in range(len(parts))})


def _iter_import_targets(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # A relative import beyond the top-level package.
                module_name = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module_name}.{alias.name}".removesuffix(".*") for alias in node.names)

"""Bundling of the modules in static/, because neither a Streamlit component nor a single HTML file can fetch imports.

Modules are named by their path in static/ without the suffix, such as "saved/view".
"""

import posixpath
import re
from functools import cache
from pathlib import Path

_STATIC_DIRECTORY = Path(__file__).with_name("static")
_IMPORT_PATTERN = re.compile(r'^import \{[^}]*\} from "(\.[^"]+)\.js";\n', re.MULTILINE)
_EXPORT_PATTERN = re.compile(r"^export (\{[^}]*\};\n|(?!default))", re.MULTILINE)


@cache
def read_static_file(name: str) -> str:
    return (_STATIC_DIRECTORY / name).read_text(encoding="utf-8")


def resolve_dependencies(*modules: str) -> list[str]:
    """Return `modules` and their transitive imports in topological order.

    >>> resolve_dependencies("matrix")
    ['shared', 'live', 'matrix']
    """
    ordered_modules: list[str] = []
    for module in modules:
        for relative_path in _IMPORT_PATTERN.findall(read_static_file(f"{module}.js")):
            dependency = posixpath.normpath(posixpath.join(posixpath.dirname(module), relative_path))
            ordered_modules += resolve_dependencies(dependency)
        ordered_modules.append(module)
    return list(dict.fromkeys(ordered_modules))


def bundle_scripts(*modules: str) -> str:
    """Concatenate `modules` and their dependencies, without import statements and named exports.

    The modules share one scope, so their top-level names must be unique.
    """
    sources = (read_static_file(f"{module}.js") for module in resolve_dependencies(*modules))
    return "".join(_EXPORT_PATTERN.sub("", _IMPORT_PATTERN.sub("", source)) for source in sources)


def bundle_styles(*modules: str) -> str:
    """Concatenate components.css and the style sheets that are named after `modules` and their imports."""
    filenames = (f"{module}.css" for module in ("components", *resolve_dependencies(*modules)))
    return "".join(read_static_file(filename) for filename in filenames if (_STATIC_DIRECTORY / filename).exists())

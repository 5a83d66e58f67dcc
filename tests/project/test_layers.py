"""The import graph has no cycle and follows the layers, and every imported library is declared."""

import ast
import re
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[2]

# From the top down. A package may import only those after it.
LAYERS = """
    __main__ cli dashboard lesson evaluation io.writers viewer plotting estimators homework samples
    io.loading io io.inference io.formats io.readers io.unsupported_formats io.sources io.options
    io.name_patterns io.limits
    edits clustering result diagnostics constraints model_selection pipeline
    preprocessing solvers partitioning graph motion metrics settings annotations datasets display utils errors
""".split()  # noqa: SIM905


def iter_imports(path):
    """Yield each module that `path` imports, also inside functions and under TYPE_CHECKING."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                submodule_path = ROOT / submodule.replace(".", "/")
                is_submodule = submodule_path.is_dir() or submodule_path.with_suffix(".py").exists()
                yield submodule if is_submodule else node.module


IMPORTS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): set(iter_imports(path))
    for path in (ROOT / "fssc").rglob("*.py")
    if path != ROOT / "fssc" / "__init__.py"
}
INTERNAL_IMPORTS = {module: imported & IMPORTS.keys() for module, imported in IMPORTS.items()}


def get_layer_index(module):
    matching_layers = [layer for layer in LAYERS if f"{module}.".startswith(f"fssc.{layer}.")]
    return LAYERS.index(max(matching_layers, key=len))


def find_importers(library):
    return {module for module, imported in IMPORTS.items() if any(name.split(".")[0] == library for name in imported)}


def test_modules_have_no_import_cycle():
    assert len(list(TopologicalSorter(INTERNAL_IMPORTS).static_order())) == len(IMPORTS)


def test_packages_import_only_lower_layers():
    violations = {
        f"{module} imports {name}"
        for module, imported in INTERNAL_IMPORTS.items()
        for name in imported
        if get_layer_index(name) < get_layer_index(module)
    }
    assert sorted(violations) == []


def test_only_display_imports_a_higher_layer_by_name():
    """`import_module` hides an import from the other tests, so only the notebook display hooks may use it so."""
    pattern = re.compile(r"""import_module\(f?["']fssc\.(plotting|viewer)""")
    sources = {path.stem for path in (ROOT / "fssc").rglob("*.py") if pattern.search(path.read_text(encoding="utf-8"))}
    assert sources <= {"display"}


def test_streamlit_and_plotly_stay_in_their_packages():
    assert {module for module in find_importers("streamlit") if ".dashboard." not in module} <= {"fssc.cli.app"}
    assert {module.split(".")[1] for module in find_importers("plotly")} == {"plotting"}


def test_imported_libraries_equal_the_declared_dependencies():
    requirements = (ROOT / "requirements.txt").read_text().splitlines()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    assert sorted(requirements) == sorted(project["dependencies"] + extras["heic"] + extras["video"])

    libraries = {name.split(".")[0] for imported in IMPORTS.values() for name in imported}
    libraries -= {*sys.stdlib_module_names, "fssc"}
    providers = packages_distributions()
    distributions = {providers.get(library, [library])[0].lower().replace("_", "-") for library in libraries}
    assert distributions == {re.match(r"[\w-]+", line)[0].replace("_", "-") for line in requirements}

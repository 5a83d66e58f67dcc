"""The state package does not depend on the packages that display it."""

import ast

from fssc.utils.paths import APP_DIR


def test_state_imports_no_other_dashboard_package():
    imported_names = set()
    for path in (APP_DIR / "fssc" / "dashboard" / "state").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                imported_names.update(f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                imported_names.update(alias.name for alias in node.names)
    dashboard_modules = {name.split(".")[2] for name in imported_names if name.startswith("fssc.dashboard.")}
    assert dashboard_modules == {"state", "streamlit_internals"}

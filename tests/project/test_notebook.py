"""The notebook under docs/ runs, cell by cell as Jupyter runs it, and each result has an HTML representation."""

import ast
import json
from pathlib import Path

from matplotlib import pyplot

NOTEBOOK = Path(__file__).parents[2] / "docs" / "notebook.ipynb"


def test_the_notebook_runs_and_shows_its_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    monkeypatch.setattr(pyplot, "show", lambda: pyplot.savefig("figure.png"))
    namespace, displayed = {}, []
    for cell in json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            *steps, last = map(ast.unparse, ast.parse("".join(cell["source"])).body)
            exec("\n".join(steps), namespace)
            if (value := eval(last, namespace)) is not None:
                displayed.append(value._repr_html_())
    pyplot.close("all")
    dataset, result, view = displayed
    assert ("60 images" in dataset, "<img" in result, "<iframe" in view) == (True, True, True)
    assert {path.name for path in tmp_path.iterdir()} == {"figure.png", "faces.pdf"}

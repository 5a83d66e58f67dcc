"""docs/experiments.md, step by step."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import fssc
from fssc.cli import main
from tests.helpers.latex import compile_latex

GUIDE = (Path(__file__).parents[2] / "docs" / "experiments.md").read_text("utf-8")


def test_guide_leads_to_one_page_with_a_marked_table_and_plots(add_method, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    for filename, content in re.findall(r"Save \w+ as `([\w.]+)`.*?```\w+\n(.*?)```", GUIDE, re.DOTALL):
        Path(filename).write_text(content, "utf-8")
    variables = runpy.run_path("experiments.py", run_name="__main__")
    pyplot.close("all")

    table = Path("results.tex").read_text("utf-8")
    assert r"\begin{table}" in table
    assert re.search(r"Equal weights .*\\dagger", table)
    figure_names = re.findall(r"\\plot\{(\w+)\}", Path("paper.tex").read_text("utf-8"))
    assert [Path(f"{name}.pdf").read_bytes()[:4] for name in figure_names] == [b"%PDF"] * 4
    log = fssc.cluster(variables["data"], method="weighted").iteration_log
    assert (np.diff(log["objective"]) <= 1e-9).all()
    if shutil.which("pdflatex"):
        compile_latex(tmp_path / "paper.tex")
        output = compile_latex(tmp_path / "paper.tex")
        assert "(1 page" in output
        assert not re.search("Overfull|undefined", output)

    (command,) = re.findall(r"```sh\nfssc (.*)\n```", GUIDE)
    assert main(shlex.split(command)) == 0
    table = Path("main.tex").read_text("utf-8")
    assert "Dataset & Score & Ours & LRSC" in table
    assert "A draw has 5 classes." in table

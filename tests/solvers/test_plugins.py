"""Custom methods, registered with `add_method` or loaded from a plugin file."""

import json
import pickle
import runpy
from pathlib import Path

import joblib
import numpy as np
import pytest
from scipy import sparse

import fssc
from fssc import cli
from fssc.clustering import run_pipeline
from fssc.dashboard.state.session import Session
from fssc.dashboard.state.url import apply_query_parameters, build_query_parameters
from fssc.pipeline.stages import PipelineStages
from fssc.solvers import METHODS
from fssc.solvers.plugins import load_plugin
from fssc.utils.progress import report_progress, use_progress_listener
from tests.helpers.references import make_noisy_subspaces

ROOT = Path(__file__).parents[2]
EXAMPLE_PATH = ROOT / "docs" / "ridge.py"
TRACKS_PATH = str(ROOT / "sample_data" / "simulated_two_motions.npz")
DATA = make_noisy_subspaces(noise=0.4)


def solve_ridge(X, lam, n_columns=1000, /, **_):
    gram = X[:, :n_columns] @ X[:, :n_columns].T
    return np.linalg.solve(gram + lam * np.eye(len(X)), gram)


@pytest.mark.parametrize("convert", [np.asarray, sparse.coo_matrix, np.ndarray.tolist])
@pytest.mark.parametrize("options", [{}, {"graph": "paper", "cut": "tree"}, {"join_copies": True}])
def test_custom_ridge_solver_matches_fssc(convert, options):
    data = DATA.take([*range(DATA.n_samples), 0, 0, 7]) if "join_copies" in options else DATA
    fssc.add_method("ridge", lambda X, lam: convert(solve_ridge(X, lam)), lam=(0.001, 0.1, 100))
    custom = fssc.cluster(data, method="ridge", params={"lam": 0.5}, k=6, **options)
    built_in = fssc.cluster(data, tau=2, k=6, **options)
    np.testing.assert_allclose(custom.coefficients(), built_in.coefficients(), atol=1e-9)
    np.testing.assert_allclose(custom.affinity.toarray(), built_in.affinity.toarray(), atol=1e-4)
    assert fssc.score(built_in.labels, custom.labels).accuracy > 0.98
    assert (custom.settings.params, custom.settings.k, custom.confidence.shape) == ({"lam": 0.5}, 6, (data.n_samples,))


def test_coefficient_columns_are_not_transposed():
    matrix = np.triu(np.random.default_rng(0).random((DATA.n_samples,) * 2))
    fssc.add_method("fixed", lambda X: matrix)
    np.testing.assert_array_equal(fssc.cluster(DATA, method="fixed").coefficients([5]), matrix[:, [5]])


def test_solver_reruns_for_new_arguments_or_function_but_not_for_k():
    calls, stages = [], PipelineStages(DATA)

    def solve_original(X, a, b):
        calls.append((a, b))
        return solve_ridge(X, a, b)

    def solve_replacement(X, a, b):
        calls.append("new")
        return solve_ridge(X, a)

    fssc.add_method("two", solve_original, a=(0.01, 0.1, 10), b=(2, 9, 30))
    for options in ({}, {"params": {"b": 4}}, {"params": {"b": 4}, "k": 5}, {"params": {"a": 1}}):
        run_pipeline(DATA, stages, fssc.Settings("two", **options))
    assert calls == [(0.1, 9), (0.1, 4), (1.0, 9)]
    assert [*map(type, calls[-1])] == [float, int]
    fssc.add_method("two", solve_replacement, a=(0.01, 0.1, 10), b=(2, 9, 30))
    run_pipeline(DATA, stages, fssc.Settings("two"))
    assert calls[-1] == "new"


@pytest.mark.parametrize("name", ["k", "tau", "rank", "seed", "name", "function", "method", "data", "accuracy", "λ"])
def test_parameter_name_may_collide_with_other_names(name, tmp_path):
    received_arguments = []

    def record_arguments(X, **arguments):
        received_arguments.append(arguments)
        return solve_ridge(X, 1)

    fssc.add_method("Mine", record_arguments, **{name: (-1.0, 0.0, 1.0)})
    result = fssc.cluster(DATA, method="Mine", params={name: -0.5}, k=7, seed=3)
    assert (received_arguments, result.settings.k, result.settings.seed) == ([{name: -0.5}], 7, 3)
    fssc.save(result, tmp_path / "settings.json")
    assert fssc.load_settings(tmp_path / "settings.json") == result.settings

    session, restored_session = Session(), Session()
    session.select_dataset("subspaces")
    session.settings.apply_settings(result.settings)
    apply_query_parameters(restored_session, build_query_parameters(session))
    assert (restored_session.notices.warnings, restored_session.settings.resolve_plan()) == (
        [],
        session.settings.resolve_plan(),
    )
    assert -0.5 in restored_session.settings.resolve_plan().parameters.values()


def test_later_value_overrides_as_keyword_or_in_params():
    load_plugin(EXAMPLE_PATH)
    custom, built_in = (fssc.cluster(DATA, method=name).settings for name in ("ridge", "fssc"))
    assert fssc.cluster(DATA, custom, lam=3).settings.params == {"lam": 3}
    assert fssc.cluster(DATA, built_in, params={"tau": 3, "k": 4}).plan.parameters == {"tau": 3, "k": 4}
    assert fssc.cluster(DATA, custom, params={"k": 4}).settings.k == 4
    assert fssc.cluster(DATA, custom, method="fssc").settings.params == {}
    assert fssc.cluster(DATA, custom, params={"lam": "auto"}).reasons[0].startswith("lam = ")


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"lamb": 1}, "not a parameter of ridge.*lam"),
        ({"lam": 0}, "from 0.001 to 100"),
        ({"lam": "big"}, "a number"),
        ({"alpha": 1}, "not a parameter of ridge"),
    ],
)
def test_invalid_parameter_value_is_rejected(params, message):
    load_plugin(EXAMPLE_PATH)
    with pytest.raises(fssc.FsscError, match=message):
        fssc.cluster(DATA, method="ridge", params=params)


@pytest.mark.parametrize(
    ("name", "ranges", "message"),
    [
        ("FSSC", {"lam": (0, 1, 2)}, "built-in"),
        ("<b>", {"lam": (0, 1, 2)}, "letters"),
        ("mine", {"lam": (3, 1, 2)}, "minimum"),
        ("mine", {"lam": 0.1}, "minimum"),
        ("mine", {"mu": (0, 1, 2)}, r"f\(X, mu\)"),
    ],
)
def test_invalid_declaration_is_rejected(name, ranges, message):
    with pytest.raises(fssc.FsscError, match=message):
        fssc.add_method(name, lambda X, lam: X, **ranges)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("X[:] = 0\n    return np.linalg.inv(X @ X.T)", r"line 5\) raised LinAlgError"),
        ("return X", r"line 3\) returned shape"),
        ("X @ X.T", r"line 3\) returned None"),
        ("return X @ X.T * np.nan", r"line 3\) returned NaN"),
    ],
)
def test_solver_error_names_file_and_line_and_leaves_cache_usable(body, message, tmp_path):
    source = f"import fssc\nimport numpy as np\ndef f(X):\n    {body}\nfssc.add_method('bad', f)"
    (tmp_path / "mine.py").write_text(source)
    load_plugin(tmp_path / "mine.py")
    stages = PipelineStages(DATA)
    with pytest.raises(fssc.FsscError, match=rf"bad \(mine.py, {message}"):
        run_pipeline(DATA, stages, fssc.Settings("bad"))
    assert run_pipeline(DATA, stages, fssc.Settings()).scores == fssc.cluster(DATA, method="fssc").scores


def test_all_zero_coefficients_emit_warning():
    fssc.add_method("none", lambda X: 0 * X @ X.T)
    with pytest.warns(fssc.ConvergenceWarning):
        assert "only zeros" in fssc.cluster(DATA, method="none").advice[0]


def test_progress_listener_exception_propagates_unchanged():
    def raise_interrupt(task, _fraction):
        if task == "Mine":
            raise InterruptedError

    fssc.add_method("slow", lambda X: report_progress("Mine"))
    with use_progress_listener(raise_interrupt), pytest.raises(InterruptedError):
        fssc.cluster(DATA, method="slow")


def test_modified_plugin_is_reloaded_and_broken_plugin_keeps_old_methods(tmp_path):
    plugin_path = tmp_path / "mine.py"
    source = EXAMPLE_PATH.read_text(encoding="utf-8")

    def reload_and_get_default(text):
        plugin_path.write_text(text, encoding="utf-8")
        load_plugin(plugin_path)
        return fssc.cluster(DATA, method="ridge").settings.params["lam"]

    assert [reload_and_get_default(source), reload_and_get_default(source.replace("0.1, 100", "0.2, 100"))] == [
        0.1,
        0.2,
    ]
    with pytest.raises(fssc.FsscError, match=r"mine.py, line 2\)\. SyntaxError"):
        reload_and_get_default("import fssc\ndef (")
    assert "ridge" in METHODS
    with pytest.raises(fssc.FsscError, match="no method named 'ridge'"):
        reload_and_get_default(source.replace('add_method("ridge"', 'add_method("other"'))


def test_sweep_sends_plugin_method_to_worker_processes():
    load_plugin(EXAMPLE_PATH)
    with joblib.parallel_config("loky"):
        actual = fssc.sweep(DATA, method="ridge", grid={"lam": [0.1, 1], "k": [5, 8]}, n_jobs=2)
    expected = fssc.sweep(DATA, grid={"tau": [10, 1], "k": [5, 8]}, n_jobs=1)
    assert [row["accuracy"] for row in actual.rows] == [row["accuracy"] for row in expected.rows]
    assert [*actual.rows[0]][:2] == ["lam", "k"]


def test_cli_loads_plugin_and_reports_missing_plugin(tmp_path, capsys):
    settings_path = str(tmp_path / "settings.json")
    plugin_flags = ["--plugin", str(EXAMPLE_PATH), "--method", "ridge"]
    assert (
        cli.main(["cluster", TRACKS_PATH, *plugin_flags, "--param", "lam=0.03", "--json", "--out", settings_path]) == 0
    )
    assert json.loads(capsys.readouterr().out)["params"] == {"lam": 0.03}
    assert cli.main(["sweep", TRACKS_PATH, *plugin_flags, "--param", "lam=0.03,1", "--k", "5"]) == 0
    assert [line.split(",")[0] for line in capsys.readouterr().out.splitlines()] == ["lam", "0.03", "1.0"]
    del METHODS["ridge"]
    assert cli.main(["cluster", TRACKS_PATH, "--settings", settings_path]) == 2
    assert "Its plugin, ridge.py, is missing" in capsys.readouterr().err


def test_cli_rejects_param_that_the_method_lacks(capsys):
    assert cli.main(["cluster", TRACKS_PATH, "--method", "ensc", "--param", "alpha=2"]) == 2
    assert "not a parameter of ensc" in capsys.readouterr().err


def test_example_plugin_runs_and_its_result_is_picklable(capsys):
    runpy.run_path(str(EXAMPLE_PATH), run_name="__main__")
    assert "accuracy=0.9" in capsys.readouterr().out
    result = fssc.cluster(DATA, method="ridge")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).confidence, result.confidence)

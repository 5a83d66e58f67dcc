"""The homework notebook passes with solutions and fails without them, and its checks recognize typical mistakes."""

import inspect
import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from sklearn.cluster import KMeans

from fssc import homework

ROOT = Path(__file__).parents[2]


def compute_coefficients(Y, tau):
    gram = tau * Y.T @ Y
    return np.linalg.solve(gram + np.eye(len(gram)), gram)


def build_affinity(C, k):
    magnitudes = np.abs(C)
    top_k = np.where(magnitudes >= np.sort(magnitudes, axis=0)[-k], magnitudes, 0)
    return top_k + top_k.T


def compute_embedding(W, n_clusters):
    scale = W.sum(axis=1) ** -0.5
    return np.linalg.eigh(np.eye(len(W)) - scale[:, None] * W * scale).eigenvectors[:, :n_clusters]


def assign_labels(embedding):
    directions = embedding / np.linalg.norm(embedding, axis=1, keepdims=True).clip(1e-12)
    return KMeans(embedding.shape[1], n_init=10, random_state=0).fit_predict(directions)


SOLUTIONS = (compute_coefficients, build_affinity, compute_embedding, assign_labels)


def select_cells(notebook, tag):
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", ())]


def test_notebook_fails_each_check_as_distributed_and_runs_with_solutions():
    notebook = nbformat.read(ROOT / "docs" / "homework.ipynb", as_version=4)
    client = NotebookClient(notebook, allow_errors=True, resources={"metadata": {"path": ROOT}})
    with client.setup_kernel():
        client.execute(cleanup_kc=False)
        errors = [cell.outputs[0].get("evalue", "") for cell in select_cells(notebook, "check")]
        assert ["returns nothing yet" in error for error in errors] == [True] * len(SOLUTIONS)

        for cell, solution in zip(select_cells(notebook, "exercise"), SOLUTIONS, strict=True):
            cell.source = inspect.getsource(solution)
        client.allow_errors = False
        client.execute(cleanup_kc=False)
    assert all(cell.outputs[0].text.startswith("Correct") for cell in select_cells(notebook, "check"))
    accuracy, kmeans_accuracy = map(int, re.findall(r"(\d+)%", notebook.cells[-2].outputs[0].text))
    assert accuracy > 80 > 60 > kmeans_accuracy


@pytest.mark.parametrize(
    ("check", "function", "hint"),
    [
        (homework.check_coefficients, lambda Y, tau: compute_coefficients(Y.T, tau), "columns of Y"),
        (homework.check_coefficients, lambda Y, tau: compute_coefficients(Y, 1 / tau), "weights the penalty"),
        (homework.check_coefficients, lambda Y, tau: compute_coefficients(Y, tau) / tau, "factor of τ"),
        (homework.check_coefficients, lambda Y, tau: compute_coefficients(Y, 0.3), "gradient"),
        (homework.check_affinity, lambda C, k: build_affinity(C.T, k), "each row"),
        (homework.check_affinity, lambda C, k: build_affinity(C, k + 1), "too many"),
        (homework.check_affinity, lambda C, k: C + C.T, "absolute value"),
        (homework.check_affinity, lambda C, k: np.abs(C), "not symmetric"),
        (homework.check_affinity, lambda C, k: np.abs(C, out=C), "modifies its argument"),
        (homework.check_embedding, lambda W, n: compute_embedding(W, len(W))[:, -n:], "Take the smallest"),
        (homework.check_embedding, lambda W, n: compute_embedding(W, n + 1)[:, 1:], "first eigenvector"),
        (homework.check_embedding, lambda W, n: np.linalg.eigh(np.diag(W.sum(1)) - W)[1][:, :n], "D − W"),
        (homework.check_labels, lambda rows: KMeans(3, n_init=10, random_state=0).fit_predict(rows), "length 1"),
        (homework.check_labels, lambda rows: np.zeros(len(rows)), "each column"),
    ],
)
def test_check_gives_the_hint_for_a_mistake(check, function, hint):
    with pytest.raises(AssertionError, match=hint):
        check(function)


def test_embedding_check_accepts_eigenvectors_in_any_order_and_sign(capsys):
    homework.check_embedding(lambda W, n_clusters: -compute_embedding(W, n_clusters)[:, ::-1])
    assert capsys.readouterr().out.startswith("Correct")

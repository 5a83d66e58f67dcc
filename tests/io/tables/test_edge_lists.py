"""Tables with one row per edge or per matrix entry, and tables of integers that only resemble them."""

import numpy as np
import pytest

from fssc.errors import FsscError
from tests.helpers.files import encode_csv_rows, encode_npy, encode_npz, load_dataset_from_files, load_upload_dataset

RNG = np.random.default_rng(0)
LABELS = np.arange(30) % 3
WEIGHTS = np.triu((RNG.random((30, 30)) < np.where(LABELS[:, None] == LABELS, 0.9, 0.05)), 1) * RNG.uniform(
    0.5, 1, (30, 30)
).round(3)
COUNTS = RNG.poisson(0.5, (30, 45))
NODE_IDS = {"from 0": range(30), "from 1": range(1, 31), "names": [f"n{number}" for number in range(30)]}


def list_entries(matrix, node_ids=range(99)):
    return [(node_ids[row], node_ids[column], matrix[row, column]) for row, column in np.argwhere(matrix)]


@pytest.mark.parametrize("id_style", NODE_IDS)
@pytest.mark.parametrize("header", [(), ("source", "target", "weight"), ("protein a", "protein b", "confidence")])
@pytest.mark.parametrize("kind", [None, "affinity"])
def test_edge_list_loads_as_a_graph(id_style, header, kind):
    edges = list_entries(WEIGHTS, NODE_IDS[id_style])
    for column_count, expected in ((3, WEIGHTS), (2, WEIGHTS > 0)):
        rows = [row[:column_count] for row in (header, *edges) if row]
        dataset = load_upload_dataset("a.csv", encode_csv_rows(rows), kind=kind)
        assert dataset.sample_names == tuple(map(str, NODE_IDS[id_style]))
        np.testing.assert_allclose(dataset.edge_weights.toarray(), expected + expected.T)


def test_named_columns_may_be_in_any_order_among_others():
    rows = [("Distance", "Type", "Target", "Source")]
    rows += [(weight, "Undirected", target, source) for source, target, weight in list_entries(WEIGHTS)]
    files = {"edges_source_target.csv": encode_csv_rows(rows), "labels.npy": encode_npy(LABELS)}
    dataset = load_dataset_from_files(files)
    assert (dataset.matrix_type, dataset.labels.tolist()) == ("distances", LABELS.tolist())
    np.testing.assert_allclose(dataset.affinity_matrix.toarray(), WEIGHTS)
    assert load_dataset_from_files(files, kind="vectors").n_samples == len(rows) - 1


def test_edge_array_loads_with_its_weights_and_labels():
    edges = np.argwhere(WEIGHTS)
    weights = WEIGHTS[WEIGHTS > 0]
    for variables in ({"edge_index": edges.T, "edge_weight": weights}, {"E": np.column_stack([edges + 1, weights])}):
        dataset = load_upload_dataset("a.npz", encode_npz(**variables, y=LABELS))
        np.testing.assert_allclose(dataset.affinity_matrix.toarray(), WEIGHTS)
        assert dataset.labels.tolist() == LABELS.tolist()
    assert load_upload_dataset("a.npz", encode_npz(X=edges, y=edges[:, 0] % 2)).kind == "vectors"


def test_label_count_adds_the_nodes_without_edges():
    content = encode_csv_rows(list_entries(WEIGHTS, range(1, 31)))
    dataset = load_upload_dataset("a.csv", content, labels=("y.npy", encode_npy(np.arange(31) % 3)))
    np.testing.assert_allclose(dataset.affinity_matrix.toarray()[1:, 1:], WEIGHTS)


def test_missing_endpoint_is_reported_with_its_line():
    rows = [("from", "to"), *(edge[:2] for edge in list_entries(WEIGHTS, NODE_IDS["names"]))]
    rows[3] = (rows[3][0], "")
    with pytest.raises(FsscError, match="Line 4 has no value"):
        load_upload_dataset("a.csv", encode_csv_rows(rows))
    with pytest.raises(FsscError, match="Line 1, column 1"):
        load_upload_dataset("a.csv", encode_csv_rows([("n/a", 0, 1), *list_entries(COUNTS)]), missing="drop")


@pytest.mark.parametrize("header", [(), ("doc", "word", "count")])
@pytest.mark.parametrize("first_index", [0, 1])
def test_triplets_load_as_a_matrix_of_samples(header, first_index):
    entries = list_entries(COUNTS, range(first_index, 99))
    for rows in (entries, np.random.default_rng(0).permutation(entries).tolist()):
        dataset = load_upload_dataset("a.csv", encode_csv_rows([header, *rows] if header else rows))
        np.testing.assert_array_equal(dataset.data, COUNTS)


@pytest.mark.parametrize(
    "rows",
    [
        RNG.integers(0, 40, (300, 2)).tolist(),
        sorted(RNG.integers(0, 10**5, (300, 2)).tolist()),
        [(*point, point[0] // 15) for point in RNG.integers(0, 40, (300, 2)).tolist()],
        [("a", "b"), *np.ndindex(12, 12)],
        [("x", "y"), *np.argwhere(WEIGHTS).tolist()],
        [("source", "size", "target"), *RNG.integers(0, (3, 50, 3), (300, 3)).tolist()],
    ],
    ids=["points", "sorted points", "labeled points", "grid", "named axes", "source and class"],
)
def test_integer_samples_are_not_edges(rows):
    dataset = load_upload_dataset("a.csv", encode_csv_rows(rows))
    assert (dataset.kind, dataset.n_samples) == ("vectors", len(rows) - isinstance(rows[0][0], str))


def test_distances_of_a_repeated_edge_are_not_summed():
    entries = list_entries(WEIGHTS)
    rows = [("source", "target", "distance"), *entries, *entries[::2]]
    dataset = load_upload_dataset("edges.csv", encode_csv_rows(rows))
    assert np.allclose(dataset.affinity_matrix.toarray(), WEIGHTS)

"""Reading of an edge list or of triplets from an array file, such as an `edge_index` of shape (2, n_edges)."""

from dataclasses import replace

import numpy as np

from fssc.datasets.labels import encode_classes
from fssc.io.inference.arrays.label_variables import (
    collect_label_lengths,
    describe_inferred_label_variable,
    select_label_variable,
)
from fssc.io.inference.arrays.variable_roles import squeeze_variables
from fssc.io.inference.draft import DatasetDraft
from fssc.io.inference.tables.columns import Column
from fssc.io.inference.tables.edge_lists import read_edge_list
from fssc.io.options import LoadContext
from fssc.io.readers.arrays.variables import Variables


def read_edge_array(raw_variables: Variables, context: LoadContext) -> DatasetDraft | None:
    """Apply `read_edge_list` to the only matrix of a file, or to the one that `variable` names.

    A vector with "weight" in its name may hold the weights, and another one the labels of the nodes. Return None if the
    matrix is not an edge list.
    """
    variables = squeeze_variables(raw_variables)
    names = [name for name, array in variables.items() if array.ndim > 1 and context.options.variable in (None, name)]
    matrix = variables.pop(names[0]) if len(names) == 1 else np.empty(0)
    if matrix.ndim != 2 or matrix.dtype.kind not in "iuf" or not 2 <= min(matrix.shape) <= 3 < max(matrix.shape):
        return None
    vectors: list[np.ndarray] = list(matrix if len(matrix) <= 3 else matrix.T)
    edge_count = max(matrix.shape)
    if (vectors[0] % 1).any() or (vectors[1] % 1).any():
        return None
    for name, array in list(variables.items()):
        if "weight" in name.casefold() and array.shape == (edge_count,) and array.dtype.kind in "iuf":
            vectors.append(variables.pop(name))
    label_counts = collect_label_lengths(variables, context.hints.n_external_labels)
    if edge_count in label_counts:
        return None
    line_numbers = np.arange(edge_count) + 1
    columns = [
        replace(Column.from_numbers(f"column {number}", vector.astype(float), line_numbers), is_named=False)
        for number, vector in enumerate(vectors, start=1)
    ]
    edge_context = context.with_options(label_column=None).with_hints(n_external_labels=max(label_counts, default=None))
    draft = read_edge_list(columns, edge_context)
    if draft is None:
        return None
    context.record_option("variable", names[0], names)
    dataset = draft.dataset
    label_name, labels = select_label_variable(variables | {names[0]: dataset.data[:, 0]}, names[0], [], context)
    if labels is None:
        return draft
    codes, class_names = encode_classes(labels)
    return draft.with_fields(
        labels=codes,
        class_names=class_names,
        source=f"{names[0]} and {label_name}",
        guessed_from=describe_inferred_label_variable(label_name),
    )

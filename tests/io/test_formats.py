"""Format detection and parsing run once per file, and depend on the content."""

from unittest.mock import Mock

import numpy as np
import pytest

from fssc.io import formats
from fssc.io.readers.arrays import numpy_files
from fssc.io.sources.entries import make_memory_entry
from tests.helpers.files import (
    TRUE_LABELS,
    encode_csv_rows,
    encode_npy,
    load_dataset_from_files,
    load_upload_dataset,
    make_random_vectors,
)

X = make_random_vectors()


def test_format_of_a_csv_file_is_detected_once(monkeypatch):
    is_delimited_text = Mock(wraps=formats._is_delimited_text)
    monkeypatch.setattr(formats, "_is_delimited_text", is_delimited_text)
    np.testing.assert_array_equal(load_upload_dataset("a.csv", encode_csv_rows(X)).data, X)
    assert is_delimited_text.call_count == 1


def test_array_files_are_parsed_once_when_inspected_for_labels(monkeypatch):
    read_array = Mock(wraps=numpy_files._read_array)
    monkeypatch.setattr(numpy_files, "_read_array", read_array)
    dataset = load_dataset_from_files({"X.npy": encode_npy(X), "labels.npy": encode_npy(TRUE_LABELS)})
    np.testing.assert_array_equal(dataset.labels, TRUE_LABELS)
    assert sorted(call.args[0].name for call in read_array.call_args_list) == ["X.npy", "labels.npy"]


@pytest.mark.parametrize(
    ("content", "expected_format"),
    [
        (b"1,2\n3,4\n", formats.PLAIN_TEXT_FORMAT),
        (b'[{"a": 1, "b": 2}, {"a": 3, "b": 4}]', formats.JSON_FORMAT),
        (b"P2\n# width, height\n2 2\n255\n1 2\n3 4\n", formats.IMAGE_FORMAT),
    ],
    ids=["csv", "json", "pgm"],
)
def test_content_determines_the_format_of_a_file_named_csv(content, expected_format):
    assert formats.detect_format(make_memory_entry("a.csv", content)) is expected_format

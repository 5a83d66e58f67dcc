"""Detection, reporting and overriding of the encoding of a text file."""

from itertools import permutations

import pytest

from fssc.errors import AmbiguousInput
from fssc.io import LoadOptions, Upload
from fssc.io.loading import read_uploads
from tests.helpers.files import encode_csv_rows, load_upload_dataset, load_upload_result


def make_csv_text(class_name):
    rows = [[index / 4, index % 5 + 0.5, [class_name, "other"][index % 2]] for index in range(40)]
    return encode_csv_rows([["a", "b", "label"], *rows]).decode()


@pytest.mark.parametrize("class_name", ["plain", "émeu", "€", "✓", "страус", "東京"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_utf8_is_resolved_without_note(class_name, encoding):
    result = load_upload_result("a.csv", make_csv_text(class_name).encode(encoding))
    assert result.dataset.get_class_name(0) == class_name
    assert (result.resolved_options.encoding, result.dataset.notes) == ("utf-8", ())


@pytest.mark.parametrize("class_name", ["émeu", "€", "ñ", "°C"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-32"])
def test_other_encoding_is_resolved_and_reported(class_name, encoding):
    result = load_upload_result("a.csv", make_csv_text(class_name).encode(encoding))
    assert result.dataset.get_class_name(0) == class_name
    assert result.resolved_options.encoding == encoding
    assert f"Read a.csv as {encoding} text" in result.dataset.notes[0]


def test_other_code_page_is_reported_as_cp1252_and_can_be_overridden():
    content = make_csv_text("страус").encode("cp1251")
    (note,) = load_upload_dataset("a.csv", content).notes
    assert "cp1252" in note
    assert "--encoding" in note
    assert load_upload_dataset("a.csv", content, encoding="cp1251").get_class_name(0) == "страус"


@pytest.mark.parametrize("encoding", [None, "utf-8", "ascii"])
@pytest.mark.parametrize(
    "content", [make_csv_text("é").encode() * 30 + b"1,2,\x81\n", b'[{"a": "\x81"}, {"a": 1}]'], ids=["csv", "json"]
)
def test_undecodable_text_error_names_encoding_option(content, encoding):
    with pytest.raises(AmbiguousInput, match=r"data is not valid .*--encoding"):
        load_upload_dataset("data", content, encoding=encoding)


@pytest.mark.parametrize("class_name", ["plain", "émeu", "€", "страус", "東京", "あい", "一", "страус" * 20])
@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_without_byte_order_mark_requires_encoding_option(class_name, encoding):
    content = make_csv_text(class_name).encode(encoding)
    with pytest.raises(AmbiguousInput, match="--encoding") as error:
        load_upload_dataset("a.csv", content)
    assert encoding in error.value.choices
    assert load_upload_dataset("a.csv", content, encoding=encoding).get_class_name(0) == class_name


def test_isolated_nul_character_is_dropped():
    content = make_csv_text("émeu").replace("other", "other\0", 1).encode()
    assert set(load_upload_dataset("a.csv", content).class_names) == {"émeu", "other"}


@pytest.mark.parametrize(("data_encoding", "label_encoding"), list(permutations(["utf-8", "cp1252", "utf-16"], 2)))
def test_resolved_options_reload_label_file_with_another_encoding(data_encoding, label_encoding):
    data_text = encode_csv_rows([["é", "b"], *([index / 4, index % 5 + 0.5] for index in range(40))]).decode()
    files = [Upload("a.csv", data_text.encode(data_encoding))]
    label_file = Upload("labels.csv", ("label\n" + "émeu\nother\n" * 20).encode(label_encoding))
    resolved_options = read_uploads(files, LoadOptions(), label_file).resolved_options
    assert resolved_options.encoding == data_encoding
    assert read_uploads(files, resolved_options, label_file).dataset.get_class_name(0) == "émeu"


def test_undetectable_encoding_applies_to_label_file():
    files = [Upload("a.csv", make_csv_text("plain").encode())]
    label_file = Upload("labels.csv", ("label\n" + "страус\nэму\n" * 20).encode("cp1251"))
    assert read_uploads(files, LoadOptions(encoding="cp1251"), label_file).dataset.get_class_name(0) == "страус"

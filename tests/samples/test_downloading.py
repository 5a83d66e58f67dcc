"""Downloads of the public benchmarks, from a loopback server only."""

import json
import re

import pytest

import fssc
from fssc.cli import main
from fssc.samples.benchmarks import PUBLIC_BENCHMARKS, list_remote_files, list_sequences, read_registry
from fssc.samples.names import find_dataset_spec, is_dataset_name, load_named_datasets
from fssc.utils.progress import use_progress_listener
from tests.helpers.mirror import serve_benchmarks

ISOLET_URL_PATH = "/isolet/Isolet.mat"


@pytest.fixture
def mirror(monkeypatch, tmp_path):
    with serve_benchmarks(monkeypatch, tmp_path) as server:
        yield server


def test_registry_lists_every_benchmark_with_valid_hashes():
    assert {file.dataset for file in read_registry()} == PUBLIC_BENCHMARKS.keys()
    assert all(re.fullmatch(r"sha256:[0-9a-f]{64}|md5:[0-9a-f]{32}", file.hash) for file in read_registry())
    assert [len(list_sequences(name)) for name in ("hopkins155", "kt3dmoseg", "yaleb")] == [155, 22, 0]
    for sequence in list_sequences("hopkins155"):
        assert list_remote_files(f"hopkins155/{sequence}")[0].path == f"{sequence}/{sequence}_truth.mat"


def test_terms_are_logged_before_the_only_download(mirror, caplog, monkeypatch):
    reports = []
    with use_progress_listener(lambda task, fraction: reports.append((task, fraction, caplog.text))):
        dataset = fssc.fetch_dataset("isolet")
    assert (dataset.name, dataset.data.shape, dataset.n_classes) == ("Isolet", (120, 97), 3)
    assert all(text in reports[0][2] for text in ("0.1 MB", "redistribute", "Fanty and Cole"))
    assert ("Downloading Isolet", 1.0) in [report[:2] for report in reports]

    caplog.clear()
    monkeypatch.setenv("FSSC_OFFLINE", "1")
    assert fssc.fetch_dataset("isolet").digest == dataset.digest
    assert (mirror.requested_paths, caplog.text) == ([ISOLET_URL_PATH], "")


def test_labels_in_a_second_file_are_loaded(mirror):
    dataset = fssc.fetch_dataset("mnist")
    assert dataset.labels.tolist() == fssc.load_sample("digits").labels[:60].tolist()


def test_one_sequence_downloads_only_its_files(mirror):
    assert fssc.fetch_dataset("hopkins155", sequence="cars2").n_classes == 2
    assert mirror.requested_paths == ["/hopkins155/cars2/cars2_truth.mat"]
    sequences = fssc.fetch_dataset("hopkins155")
    assert [(dataset.name, dataset.kind) for dataset in sequences] == [
        ("cars2", "trajectories"),
        ("cars10", "trajectories"),
    ]
    assert len(mirror.requested_paths) == 2


@pytest.mark.parametrize(
    ("fault", "expected_cause"),
    [("truncated", "connection was interrupted"), ("corrupt", "expected hash"), ("missing", "HTTP error 404")],
)
def test_failed_transfer_leaves_no_file_and_names_the_manual_path(mirror, tmp_path, fault, expected_cause):
    mirror.faults[ISOLET_URL_PATH] = fault
    with pytest.raises(fssc.FsscError, match=expected_cause) as raised:
        fssc.fetch_dataset("isolet")
    path = tmp_path / "datasets" / "isolet" / "Isolet.mat"
    assert str(raised.value).endswith(f"{ISOLET_URL_PATH} yourself and save it as {path}")
    assert list(path.parent.iterdir()) == []

    path.write_bytes(mirror.contents[ISOLET_URL_PATH])
    assert fssc.fetch_dataset("isolet").n_samples == 120
    assert len(mirror.requested_paths) == 1


def test_corrupt_cached_file_is_never_loaded(mirror, tmp_path):
    expected_digest = fssc.fetch_dataset("isolet").digest
    path = tmp_path / "datasets" / "isolet" / "Isolet.mat"
    path.write_bytes(path.read_bytes()[:-1] + b"?")
    with pytest.raises(fssc.FsscError, match="cached file does not have the expected hash"):
        fssc.fetch_dataset("isolet", download_if_missing=False)
    assert fssc.fetch_dataset("isolet").digest == expected_digest


def test_unwritable_cache_is_reported(mirror, tmp_path):
    (tmp_path / "datasets").touch()
    with pytest.raises(fssc.FsscError, match="could not be saved"):
        fssc.fetch_dataset("isolet")


def test_no_request_is_made_offline_or_for_an_invalid_name(mirror, monkeypatch):
    for name, expected_message in {
        "yalb": "no dataset named 'yalb'",
        "hopkins155/car2": "closest names are: cars2",
        "isolet/cars2": "single dataset",
    }.items():
        with pytest.raises(fssc.FsscError, match=expected_message):
            load_named_datasets(name)
    with pytest.raises(fssc.FsscError, match="download_if_missing is False"):
        find_dataset_spec("isolet").factory()
    monkeypatch.setenv("FSSC_OFFLINE", "1")
    with pytest.raises(fssc.FsscError, match="FSSC_OFFLINE is set"):
        fssc.fetch_dataset("isolet")
    assert mirror.requested_paths == []


def test_existing_path_takes_precedence_over_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hopkins155").mkdir()
    assert [is_dataset_name(text) for text in ("hopkins155", "hopkins155/cars1", "usps")] == [False, False, True]


def test_command_line_accepts_names_and_sequences(mirror, capsys):
    assert main(["cluster", "hopkins155"]) == 2
    assert "as in hopkins155/cars2" in capsys.readouterr().err
    assert mirror.requested_paths == []
    outputs = []
    for arguments in (["hopkins155/cars2"], ["hopkins155", "--sequence", "cars2"]):
        assert main(["cluster", *arguments, "--method", "fssc", "--json"]) == 0
        outputs.append(capsys.readouterr())
    assert ["Tron and Vidal" in output.err for output in outputs] == [True, False]
    assert json.loads(outputs[0].out)["labels"] == json.loads(outputs[1].out)["labels"]

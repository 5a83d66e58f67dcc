"""The documented API and the stored files of every release keep working.

Each directory in released/ holds files that the commit of that name wrote.
"""

import io
import json
import os
import shutil
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse

import fssc
from fssc import cli
from fssc.dashboard.state import last_upload
from fssc.dashboard.state.session import Session
from fssc.dashboard.state.source import DataSource
from fssc.dashboard.state.url import apply_query_parameters
from fssc.dashboard.state.user_storage import UserStorage
from fssc.io import LoadOptions, Upload
from fssc.io.loading import read_uploads
from tests.project.surface import describe_public_api, describe_signature

ROOT = Path(__file__).parents[2]
RELEASE_DIRECTORY = Path(__file__).with_name("released")
RELEASED_APIS = [json.loads(path.read_text(encoding="utf-8")) for path in RELEASE_DIRECTORY.glob("*/surface.json")]
SETTINGS_FILES = sorted(RELEASE_DIRECTORY.glob("*/*-*.json"))


def make_image_uploads():
    """Return 60 faces as PGM files, whose bytes do not depend on the version of an encoder."""
    faces = fssc.load_sample("orl").images[:60].astype(np.uint8)
    header = "P5\n{2} {1}\n255\n".format(*faces.shape).encode()
    return [Upload(f"folder/{number:02}.pgm", header + face.tobytes()) for number, face in enumerate(faces)]


def load_fixture_dataset(path):
    """Return the dataset that a fixture was saved on, which the prefix of its file name identifies."""
    name = path.stem.split("-")[0]
    if name == "folder":
        return read_uploads(make_image_uploads(), LoadOptions()).dataset
    if name == "copies":
        return fssc.load_sample("orl").take([*range(60), 0, 0, 13, 399])
    if name == "faces":
        return fssc.load_sample("orl").take(range(80))
    if name == "vectors":
        return fssc.make_subspaces(4, n_per_subspace=25, noise=0.5)
    scene = fssc.load_sample("two-motions")
    if name == "tracks":
        return scene
    tracks = scene.tracks.astype(float)
    tracks[::3, :8] = tracks[1::3, -8:] = np.nan
    return fssc.Dataset.from_array(tracks, scene.labels)


@pytest.mark.parametrize("released", RELEASED_APIS)
def test_documented_names_members_and_flags_still_exist(released):
    current = describe_public_api()
    assert set(released["names"]) <= set(current["names"])
    for name, members in released["members"].items():
        assert set(members) <= set(current["members"][name]), name
    for command, flags in released["flags"].items():
        assert flags.items() <= current["flags"][command].items(), command


@pytest.mark.parametrize("released", RELEASED_APIS)
def test_parameters_keep_their_names_positions_and_defaults(released):
    for name, old in released["arguments"].items():
        new = describe_signature(reduce(getattr, name.split("."), fssc))
        positional = [parameter for parameter in old if parameter["kind"] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(positional)] == positional, name
        assert [parameter for parameter in old if parameter not in new] == [], name
        added = [parameter for parameter in new if parameter not in old and not parameter["kind"].startswith("VAR")]
        assert not any("_empty" in parameter["default"] for parameter in added), name


def test_estimator_has_documented_attributes_after_fit():
    model = fssc.FSSC(3).fit(fssc.make_subspaces(3).data)
    for name in ("labels_", "affinity_matrix_", "embedding_", "confidence_", "subspaces_", "settings_"):
        assert getattr(model, name) is not None
    assert {"dimension", "basis", "singular_values"} <= set(vars(model.subspaces_[0]))
    assert model.coefficients([0]).shape == (len(model.labels_), 1)


@pytest.mark.parametrize("path", SETTINGS_FILES, ids=lambda path: path.stem)
def test_saved_settings_give_the_same_labels_and_keys(path, tmp_path):
    old = json.loads(path.read_text(encoding="utf-8"))
    fssc.save(fssc.cluster(load_fixture_dataset(path), fssc.load_settings(path)), tmp_path / "again.json")
    new = json.loads((tmp_path / "again.json").read_text(encoding="utf-8"))
    assert old.keys() <= new.keys()
    assert old["settings"].items() <= new["settings"].items()
    old, new = old["result"], new["result"]
    assert old.keys() <= new.keys()
    # A release may improve the explanations and the stability estimate.
    stable_keys = old.keys() - {"seconds", "reasons", "stability", "labels", "cluster_names", "params"}
    assert new["params"] == old.get("params", new["params"])
    assert {*filter(None, new["cluster_names"])} == {*filter(None, old.get("cluster_names", ()))}
    if fssc.load_settings(path).cut == "leiden":
        # The exact labels of Leiden are not part of the public contract (docs/cli.md).
        assert fssc.score(old["labels"], new["labels"]).accuracy > 0.85
        stable_keys -= {"accuracy", "nmi", "ari"}
    else:
        assert new["labels"] == old["labels"]
        assert new["cluster_names"] == old.get("cluster_names", new["cluster_names"])
    assert {key: new[key] for key in stable_keys} == pytest.approx({key: old[key] for key in stable_keys})


@pytest.mark.parametrize("path", sorted(RELEASE_DIRECTORY.glob("*/browser/*.json")), ids=lambda path: path.stem)
def test_released_browser_record_restores_its_clusters_and_names(path):
    old, session = json.loads(path.read_text(encoding="utf-8")), Session()
    if path.stem == "folder":
        session.open_source(DataSource(make_image_uploads()))
    else:
        apply_query_parameters(session, dict(pair.split("=") for pair in old["address"].split("&")))
    session.annotations.edit_store.merge_browser_records({old["key"]: json.loads(old["value"])})
    (offer,) = session.annotations.list_offers()
    session.annotations.restore_log(offer["key"])
    new = session.compute_displayed_result().result
    assert fssc.score(old["labels"], new.labels).ari == 1
    assert [new.names[label] for label in new.labels] == [old["names"][label] for label in old["labels"]]


HASHED_VECTOR_SETTINGS = [
    RELEASE_DIRECTORY / name
    for name in ("d575015/vectors-auto.json", "d575015/vectors-kmeans.json", "2a7683f/vectors-constraints.json")
]


@pytest.mark.parametrize("path", HASHED_VECTOR_SETTINGS, ids=lambda path: path.stem)
def test_settings_with_exact_hashes_apply_to_rounded_data(path):
    dataset, settings = load_fixture_dataset(path), fssc.load_settings(path)
    for values in (dataset.data.astype(np.float32), dataset.data.round(6)):
        result = fssc.cluster(replace(dataset, data=values), settings)
        assert (result.settings.same, result.settings.names) == (settings.same, settings.names)
        assert "Save the settings again" in result.reasons[-1]


@pytest.mark.parametrize("path", HASHED_VECTOR_SETTINGS, ids=lambda path: path.stem)
def test_settings_with_exact_hashes_reject_other_data_of_the_same_shape(path):
    dataset = load_fixture_dataset(path)
    reseeded = fssc.make_subspaces(4, n_per_subspace=25, noise=0.5, seed=1)
    for values in (reseeded.data, dataset.data[::-1], np.random.default_rng(0).normal(size=dataset.data.shape)):
        with pytest.raises(fssc.FsscError, match="other data"):
            fssc.load_settings(path, replace(dataset, data=values))


@pytest.mark.parametrize(("seed", "offer_count"), [(0, 1), (1, 0)])
def test_browser_record_with_exact_hashes_is_offered_for_rounded_data_only(seed, offer_count):
    stored = json.loads((RELEASE_DIRECTORY / "2a7683f/browser/subspaces.json").read_text(encoding="utf-8"))
    content = io.BytesIO()
    np.save(content, fssc.make_subspaces(seed=seed).data.astype(np.float32))
    session = Session()
    session.open_source(DataSource([Upload("rows.npy", content.getvalue())]))
    session.annotations.edit_store.merge_browser_records({stored["key"]: json.loads(stored["value"])})
    assert len(session.annotations.list_offers()) == offer_count


@pytest.mark.parametrize(
    "cache_directory", sorted(RELEASE_DIRECTORY.glob("*/cache")), ids=lambda path: path.parent.name
)
def test_persisted_upload_reopens_with_its_clusters_and_names(cache_directory, tmp_path, monkeypatch):
    expected = json.loads((cache_directory / "expected.json").read_text(encoding="utf-8"))
    shutil.copytree(cache_directory, tmp_path, dirs_exist_ok=True)
    for user_directory in tmp_path.glob("visitors/*"):
        os.utime(user_directory)  # Expiry counts from the modification time, which is that of the checkout.
    monkeypatch.setenv("FSSC_CACHE_DIR", str(tmp_path))
    session = Session(UserStorage(expected["token"]))
    last_upload.restore_last_upload(session)
    result = session.compute_displayed_result().result
    assert result.labels.tolist() == expected["labels"]
    assert list(result.names) == expected["names"]


@pytest.mark.parametrize("path", sorted(RELEASE_DIRECTORY.glob("*/*.npz")), ids=lambda path: path.stem)
def test_default_settings_reproduce_the_released_affinity_and_labels(path, tmp_path):
    result = fssc.cluster(load_fixture_dataset(path), method="fssc")
    load_mat = partial(scipy.io.loadmat, spmatrix=False)
    for suffix, read in ((".npz", np.load), (".mat", load_mat)):
        fssc.save(result, tmp_path / f"again{suffix}")
        old, new = read(path.with_suffix(suffix)), read(tmp_path / f"again{suffix}")
        assert set(old) <= set(new)
        np.testing.assert_array_equal(old["labels"], new["labels"])
    for matrix in (sparse.load_npz(path), load_mat(path.with_suffix(".mat"))["W"]):
        np.testing.assert_allclose(matrix.toarray(), result.affinity.toarray(), atol=1e-4)


def test_command_output_keeps_released_keys_and_columns(tmp_path, capsys, monkeypatch):
    scene = str(ROOT / "sample_data" / "simulated_two_motions.npz")
    assert cli.main(["cluster", scene, "--json"]) == 0
    assert {"path", *json.loads(SETTINGS_FILES[0].read_text())["result"]} <= json.loads(capsys.readouterr().out).keys()

    assert cli.main(["sweep", scene, "--tau", "3", "--k", "5"]) == 0
    assert capsys.readouterr().out.startswith("tau,k,n_clusters,accuracy,nmi,ari,eigengap,agreement,suggested")

    monkeypatch.setattr(
        "fssc.evaluation.catalog._load_built_in_dataset", lambda key: fssc.load_sample(key).take(range(50))
    )
    assert cli.main(["bench", str(tmp_path), "--datasets", "orl", "--methods", "fssc", "--out", str(tmp_path)]) == 0
    new = json.loads((tmp_path / "results.json").read_text())
    for path in RELEASE_DIRECTORY.glob("*/bench.json"):
        old = json.loads(path.read_text())
        assert old.keys() <= new.keys()
        for name, run in old["results"]["orl"].items():
            documented_keys = {"accuracy", "seconds", "parameters", "nmi", "grid", "best_accuracy"} & run.keys()
            assert documented_keys <= new["results"]["orl"][name].keys()


@pytest.mark.parametrize(
    "query",
    [
        *(f"data={name}" for name in ("lit-faces", "two-motions", "three-motions", "digits")),
        "data=orl&classes=all&tau=3&k=6&graph=paper&features=gradients&dims=20&unit_length=no&seed=4&clusters=7",
        "data=subspaces&n_subspaces=3&dimension=2&n_per_subspace=20&n_features=15&noise=0.2&angle=40",
        "data=lines-and-plane&noise=0.1&angle=30&method=ssc&alpha=50&affine=yes",
        "data=orl&method=lrr&lam=2&power=3&order=class&matrix=coefficients&sample=5&step=7",
        "data=orl&method=rsim&rank=12&order=input&matrix=affinity",
    ],
)
def test_released_query_parameters_are_applied(query):
    parameters, session = dict(pair.split("=") for pair in query.split("&")), Session()
    apply_query_parameters(session, parameters)
    assert session.notices.warnings == []
    settings = session.settings.resolve_settings()
    state = {
        **{name: getattr(settings, name) for name in dir(settings) if name in {*parameters, "n_clusters"}},
        **session.selection.generator_parameters,
        **session.view.parameters,
        "data": session.selection.key,
    }
    state |= {"clusters": state["n_clusters"], "classes": ",".join(session.selection.classes) or "all"}
    boolean_text = {True: "yes", False: "no"}
    actual = {name: boolean_text[value] if isinstance(value, bool) else str(value) for name, value in state.items()}
    assert {name: actual[name].removesuffix(".0") for name in parameters} == parameters


def test_pages_keep_their_addresses():
    assert {"explore", "tune", "compare", "inspect", "learn"} <= {path.stem for path in (ROOT / "pages").glob("*.py")}

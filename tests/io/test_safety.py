"""Loading of damaged, oversized and unsafe files, and validation of paths and options."""

import gzip
import json
import pickle
import struct
import tarfile
from dataclasses import fields
from inspect import signature

import numpy as np
import pytest
import scipy.sparse

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.io import LoadOptions, limits
from fssc.io.loading import load
from fssc.io.readers.arrays import hdf5
from tests.helpers import field_files, files
from tests.helpers.files import (
    TRUE_LABELS,
    encode_csv_rows,
    encode_image,
    encode_mat,
    encode_mat73,
    encode_npy,
    encode_npz,
    encode_tar,
    encode_zip,
    load_dataset_from_files,
    load_upload_dataset,
    make_random_vectors,
)

X = make_random_vectors()
TABLE = [["id", "a", "b", "label"], *([f"s{row}", *X[row, :2].tolist(), "uv"[row % 2]] for row in range(8))]
IMAGE_FILES = {
    f"{image_format}/{index}": encode_image(files.make_face_images()[index], image_format)
    for image_format in ("PNG", "JPEG")
    for index in (0, 1)
}
EMBEDDINGS = make_random_vectors(16)[:8]
ENVI_FILES = field_files.make_envi_files(
    field_files.make_hyperspectral_scene()[0][:6, :5], "bil", 8, "data ignore value = 0"
)
VALID_FILES = {
    "plain.mat": encode_mat(S={"X": scipy.sparse.csc_matrix(X[:6]), "y": np.array(list("aabbcc"), object)}),
    "packed.mat": encode_mat(compressed=True, X=X, y=TRUE_LABELS),
    "hdf5.mat": encode_mat73(lambda file: file.create_dataset("X", data=X.T, compression="gzip")),
    "tracks.npy": encode_npy(files.make_track_array(3)),
    "a.npz": encode_npz(images=files.make_face_images(8, 6), labels=TRUE_LABELS),
    "a.csv": encode_csv_rows(TABLE),
    "a.xlsx": files.encode_xlsx(Data=TABLE),
    **field_files.TEXT_FILES,
    "a.parquet": field_files.make_parquet_bytes(),
    "images-idx3-ubyte": field_files.encode_idx(files.make_face_images(8, 6)),
    "cube.mat": encode_mat(**dict(zip(("cube", "gt"), field_files.make_hyperspectral_scene(), strict=True))),
    "channels.tif": field_files.encode_tiff(field_files.make_hyperspectral_scene()[0], planarconfig="contig"),
    "pages.tif": field_files.encode_tiff(np.moveaxis(field_files.make_hyperspectral_scene(band_offset=6000)[0], 2, 0)),
    "fill.tif": field_files.encode_geotiff(
        field_files.make_hyperspectral_scene()[0][..., :3], "0", planarconfig="contig"
    ),
    "envi.tar": encode_tar(ENVI_FILES, "w"),
    "a.safetensors": field_files.encode_safetensors(X=("F64", X), y=("I64", TRUE_LABELS)),
    "a.jsonl": field_files.encode_json_lines(
        {"id": row[0], "about": {"label": row[3]}, "v": row[1:3]} for row in TABLE[1:]
    ),
    "a.json": json.dumps({f"{row}.jpg": vector for row, vector in enumerate(EMBEDDINGS.tolist())}).encode(),
    "lists.csv": encode_csv_rows([["id", "v"], *([f"s{row}", f'"{vector}"'] for row, vector in enumerate(EMBEDDINGS))]),
    "a.vec": encode_csv_rows([EMBEDDINGS.shape, *([f"w{row}", *vector] for row, vector in enumerate(EMBEDDINGS))], " "),
    "sparse.arff": b"@relation r\n@attribute a real\n@attribute b real\n@attribute c {u,v}\n@data\n"
    + b"{0 1.5}\n{1 2,2 v}\n" * 3,
    "paired.tar": encode_tar(
        {"v.npy": encode_npy(EMBEDDINGS[:4]), "names.txt": encode_csv_rows(zip(IMAGE_FILES)), **IMAGE_FILES}, "w"
    ),
    "projector.tar": encode_tar(
        {
            "tensors.tsv": encode_csv_rows(EMBEDDINGS, "\t"),
            "metadata.tsv": encode_csv_rows((row[::3] for row in TABLE), "\t"),
        },
        "w",
    ),
    "views.mat": encode_mat(X=np.array([X, X[:, :2], None], object)[:2], y=TRUE_LABELS),
    "a.zip": encode_zip(IMAGE_FILES),
    "a.tar": encode_tar(IMAGE_FILES, "w"),
    "a.tar.gz": encode_tar(IMAGE_FILES),
    **{
        f"a.{image_format}": encode_image(files.make_face_images()[0], image_format)
        for image_format in ("PNG", "JPEG", "PPM", "GIF", "BMP", "TIFF", "WEBP")
    },
}


def corrupt_bytes(content, rng):
    """Truncate `content` with probability 0.25, and otherwise overwrite up to 5 random bytes."""
    damaged = bytearray(content)
    if rng.random() < 0.25:
        return content[: rng.integers(len(content))]
    for _ in range(rng.integers(1, 6)):
        # Favor the first bytes, which hold the sizes and type codes.
        offset = rng.integers(min(len(content), rng.choice([300, 2000, len(content)])))
        damaged[offset] = rng.choice([0, 127, 255, rng.integers(256)])
    return bytes(damaged)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", VALID_FILES)
def test_corrupted_file_returns_a_dataset_or_raises_fssc_error(name, monkeypatch):
    monkeypatch.setattr(hdf5, "BASE_TIMEOUT_SECONDS", 5)
    if VALID_FILES[name] is files.HDF5_PLACEHOLDER:
        pytest.skip("h5py is not installed")
    other_files = IMAGE_FILES if name[-1].isupper() else {}
    assert isinstance(load_dataset_from_files(other_files | {name: VALID_FILES[name]}), Dataset)
    rng = np.random.default_rng(0)
    for _ in range(6 if name == "hdf5.mat" else 40):
        try:
            outcome = load_dataset_from_files(other_files | {name: corrupt_bytes(VALID_FILES[name], rng)})
        except FsscError as error:
            outcome = error
        assert isinstance(outcome, Dataset | FsscError)


def test_invalid_code_points_are_reported_as_a_damaged_file():
    names = np.full(30, 0x7F000041, "<u4").view("<U1")
    with pytest.raises(FsscError, match="damaged"):
        load_upload_dataset("a.npz", encode_npz(X=X, names=names))


class TouchFileOnUnpickle:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_pickled_objects_are_never_loaded(tmp_path):
    objects = np.array([TouchFileOnUnpickle(tmp_path / "unpickled")])
    for name, content in {
        "a.npy": encode_npy(objects),
        "a.npz": encode_npz(X=objects),
        "a.pkl": pickle.dumps(objects),
    }.items():
        with pytest.raises(FsscError, match="not safe"):
            load_upload_dataset(name, content)
    assert "pickled" in load_upload_dataset("a.npz", encode_npz(X=X, labels=objects)).notes[0]
    assert not list(tmp_path.iterdir())


def test_links_and_names_in_an_upload_do_not_read_other_files(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "secret.h5", "w") as file:
        file["X"] = X
    (tmp_path / "secret.bin").write_bytes(X.tobytes())
    (tmp_path / "secret.csv").write_bytes(encode_csv_rows(X))

    def write_links(file):
        file["link"] = h5py.ExternalLink(str(tmp_path / "secret.h5"), "X")
        file["soft"] = h5py.SoftLink("/link")
        file.create_dataset("stored", X.shape, X.dtype, external=[(str(tmp_path / "secret.bin"), 0, X.nbytes)])
        layout = h5py.VirtualLayout(X.shape, X.dtype)
        layout[:] = h5py.VirtualSource(str(tmp_path / "secret.h5"), "X", X.shape)
        file.create_virtual_dataset("virtual", layout)

    with pytest.raises(FsscError, match="no matrix"):
        load_upload_dataset("a.mat", encode_mat73(write_links))
    with pytest.raises(FsscError, match="no data file"):
        load_upload_dataset("a.tgz", encode_tar({"a.csv": str(tmp_path / "secret.csv")}))
    with pytest.raises(FsscError, match="is empty"):
        load_upload_dataset(str(tmp_path / "secret.csv"), b"")


def test_archive_member_names_are_not_used_as_disk_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    content = IMAGE_FILES["PNG/0"]
    dataset = load_upload_dataset(
        "a.zip", encode_zip({"../up.png": content, f"{tmp_path}/root.png": content, "a\\b.png": content})
    )
    assert {"up.png", "a/b.png"} < set(dataset.sample_names)
    assert not list(tmp_path.iterdir())


def make_oversized_files():
    """Return small files whose headers declare a size above the limit."""
    archive = bytearray(encode_zip({"a.csv": b"1"}))
    struct.pack_into("<I", archive, archive.index(b"PK\x01\x02") + 24, 2**32 - 2)
    member = tarfile.TarInfo("a.csv")
    member.size = 2**32
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    return [
        bytes(archive),
        gzip.compress(member.tobuf()),
        files.write_to_bytes(np.lib.format.write_array_header_1_0, header),
        encode_mat(X=scipy.sparse.csc_matrix((10**9, 3))),
        encode_mat73(lambda file: file.create_dataset("X", (10**6, 10**6), "f8", chunks=(10, 10))),
        b"\0\0\x08\x03" + struct.pack(">3I", 10**6, 10**3, 10**3),
        b"900000\n900000\n0 1\n1.5 2.5 0\n",
        encode_zip(ENVI_FILES | {"scene.hdr": ENVI_FILES["scene.hdr"].replace(b"lines = 6", b"lines = 60000000")}),
    ]


@pytest.mark.parametrize(
    "content", make_oversized_files(), ids=["zip", "tar", "npy", "sparse", "hdf5", "idx", "brox", "envi"]
)
def test_declared_size_above_the_limit_raises(content):
    with pytest.raises(FsscError, match="2 GB unpacked"):
        load_upload_dataset("file", content)


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_UPLOAD_BYTES", encode_npy(X)),
        ("MAX_SAMPLES", encode_npy(X)),
        ("MAX_CELLS", encode_csv_rows(X)),
        ("MAX_CELLS", VALID_FILES["a.arff"]),
        ("MAX_CELLS", VALID_FILES["a.libsvm"]),
        ("MAX_CELLS", VALID_FILES["a.parquet"]),
        *(("MAX_CELLS", VALID_FILES[name]) for name in ("a.jsonl", "a.json", "lists.csv", "a.vec", "sparse.arff")),
        *(("MAX_SAMPLES", VALID_FILES[name]) for name in ("cube.mat", "envi.tar", "fill.tif", "a.safetensors")),
        ("MAX_FILES", VALID_FILES["a.zip"]),
        ("MAX_IMAGE_PIXELS", VALID_FILES["a.zip"]),
        ("MAX_UNPACKED_BYTES", gzip.compress(encode_csv_rows(X))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_exceeding_a_limit_raises(limit, content, monkeypatch):
    monkeypatch.setattr(limits, limit, len(content) if limit == "MAX_UNPACKED_BYTES" else 3)
    with pytest.raises(FsscError, match="which is the limit"):
        load_upload_dataset("file", content)


def test_invalid_paths_and_options_report_their_cause(tmp_path):
    for path, message in ((tmp_path / "missing", "does not exist"), (tmp_path, "holds nothing"), (X, "from_array")):
        with pytest.raises(FsscError, match=message):
            load(path)
    for option, value in {"kind": "cats", "image_shape": "3x", "encoding": "zip", "variable": 3}.items():
        with pytest.raises(FsscError, match=option):
            LoadOptions(**{option: value})
    assert "does not apply" in load_upload_dataset("a.npy", encode_npy(X), decimal="comma").notes[0]


def test_load_has_a_parameter_for_every_option():
    assert set(signature(load).parameters) == {"path", "labels", "pictures"} | {
        option.name for option in fields(LoadOptions)
    }


def test_video_options_accept_numbers_and_numeric_strings():
    assert LoadOptions(start="1.5", frames="20", points=np.int64(300)) == LoadOptions(start=1.5, frames=20, points=300)
    for option, value in [("start", -1), ("start", "nan"), ("start", "soon"), ("frames", 2.5), ("points", 0)]:
        with pytest.raises(FsscError, match=f"--{option}"):
            LoadOptions(**{option: value})

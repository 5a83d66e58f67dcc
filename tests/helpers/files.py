"""Small test datasets, encoders for common file formats, and loading shortcuts."""

import io
import tarfile
import zipfile
from importlib.util import find_spec

import numpy as np
import openpyxl
import pytest
import scipy.io
from PIL import Image
from scipy.ndimage import gaussian_filter

from fssc.io import LoadOptions, Upload
from fssc.io.loading import read_uploads

TRUE_LABELS = np.arange(30) % 3
# Test parameters are built on import. Without h5py this replaces their content, and reading it skips the test.
HDF5_PLACEHOLDER = b"\x89HDF\r\n\x1a\n placeholder"
requires_heif = pytest.mark.skipif(find_spec("pi_heif") is None, reason="pi-heif is not installed")


def make_face_images(height=20, width=14):
    """Return 30 smooth images that are horizontally symmetric on average and brighter at the top."""
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(30, height, width)), (0, 1.5, 1.5))
    rows, columns = np.mgrid[:height, :width]
    mean_image = 130 - 80 * rows / height + 50 * np.sin(np.pi * (columns + 0.5) / width)
    return np.clip(mean_image + 100 * noise, 0, 255).astype(np.uint8)


def make_track_array(n_frames=8):
    rng = np.random.default_rng(0)
    start = rng.uniform(60, 400, (30, 1, 2))
    velocity = rng.uniform(-4, 4, (3, 1, 2))[TRUE_LABELS]
    return (start + velocity * np.arange(n_frames)[:, None]).round(2)


def make_incomplete_tracks():
    points = make_track_array()
    points[0, :2] = points[3, 5:] = points[7, 4] = np.nan
    return points


def make_random_vectors(n_features=4):
    return np.random.default_rng(0).normal(size=(30, n_features)).round(4)


def make_clustered_vectors():
    """Return vectors in three clear clusters, whose stability is fast to compute because it needs no null model."""
    return (make_random_vectors() + 20 * np.eye(4)[TRUE_LABELS]).round(4)


def load_upload_result(name, content, labels=None, **options):
    if content is HDF5_PLACEHOLDER:
        pytest.skip("h5py is not installed")
    label_upload = Upload(*labels) if labels else None
    return read_uploads([Upload(name, content)], LoadOptions(**options), label_upload)


def load_upload_dataset(name, content, labels=None, **options):
    return load_upload_result(name, content, labels, **options).dataset


def load_dataset_from_files(files, **options):
    return read_uploads([Upload(*file) for file in files.items()], LoadOptions(**options)).dataset


def write_to_bytes(save, *args, **kwargs):
    buffer = io.BytesIO()
    save(buffer, *args, **kwargs)
    return buffer.getvalue()


def encode_npy(array):
    return write_to_bytes(np.save, array)


def encode_npz(**arrays):
    return write_to_bytes(np.savez, **arrays)


def make_cell_array(items):
    cells = np.empty(len(items), object)
    for index, item in enumerate(items):
        cells[index] = item
    return cells


def encode_mat(compressed=False, **variables):
    return write_to_bytes(scipy.io.savemat, variables, do_compression=compressed)


def encode_hdf5(fill, header=b"", userblock_size=0):
    """Return an HDF5 file whose content `fill` writes, with `header` at the start of its user block."""
    if find_spec("h5py") is None:
        return HDF5_PLACEHOLDER
    import h5py

    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=userblock_size) as file:
        fill(file)
    return header + buffer.getvalue()[len(header) :]


def encode_mat73(fill):
    """Return a MATLAB 7.3 (HDF5) file. `fill` writes its content, with the axes reversed."""
    return encode_hdf5(fill, b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", 512)


def encode_image(pixels, image_format="PNG", **options):
    image = pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)
    return write_to_bytes(image.save, image_format, **options)


def encode_csv_rows(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows).encode()


def encode_xlsx(**sheets):
    workbook = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return write_to_bytes(workbook.save)


def encode_zip(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def encode_tar(files, mode="w:gz"):
    """Return a tar archive of `files`. A str value creates a symbolic link to that path."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=mode) as archive:
        for name, content in files.items():
            info = tarfile.TarInfo(name)
            if isinstance(content, str):
                info.type, info.linkname, content = tarfile.SYMTYPE, content, b""
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return buffer.getvalue()


def write_directory(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content)
    return root

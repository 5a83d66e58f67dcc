"""Small files in domain-specific formats, generated from known values."""

import json
import struct

import numpy as np
import pandas as pd
import tifffile
from scipy.ndimage import gaussian_filter1d
from sklearn.datasets import dump_svmlight_file

from tests.helpers.files import (
    TRUE_LABELS,
    encode_csv_rows,
    make_incomplete_tracks,
    make_random_vectors,
    make_track_array,
    write_to_bytes,
)


def make_hyperspectral_scene(band_offset=0.0, bands=24):
    """Return a 12×15-pixel cube and its class map. `band_offset` scales a band-dependent brightness offset."""
    rng = np.random.default_rng(0)
    classes = np.zeros((12, 15), np.uint8)
    classes[1:6, 1:7], classes[7:11, 1:7], classes[2:10, 8:14] = 1, 2, 3
    spectra = 2000 + gaussian_filter1d(rng.normal(size=(4, bands)), 4) * 2000 + 400 * np.arange(4)[:, None]
    cube = spectra[classes] + rng.normal(0, 8, (12, 15, bands)) + band_offset * np.sin(np.linspace(0, 3, bands))
    return cube.astype(np.uint16), classes


def encode_tiff(array, **options):
    return write_to_bytes(tifffile.imwrite, array, photometric="minisblack", **options)


def encode_geotiff(array, no_data, **options):
    return encode_tiff(array, extratags=[(42113, "s", 0, no_data)], **options)


def make_envi_files(cube, interleave="bsq", offset=0, extra_header="", filenames=("scene.hdr", "scene.img")):
    code = {"u1": 1, "i2": 2, "f4": 4, "f8": 5, "u2": 12}[cube.dtype.str[1:]]
    header = "ENVI\ndescription = {{Made up,\n bands = 1}}\nlines = {}\nsamples = {}\nbands   = {}\n".format(
        *cube.shape
    )
    header += f"header offset = {offset}\ndata type = {code}\ninterleave = {interleave}\n"
    header += f"byte order = {int(cube.dtype.str[0] == '>')}\n{extra_header}\n"
    axes = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}[interleave.lower()]
    return {filenames[0]: header.encode(), filenames[1]: bytes(offset) + cube.transpose(axes).tobytes()}


def encode_safetensors(**tensors):
    """Encode a safetensors file. Each keyword value is a pair of a dtype name and an array with the raw data."""
    header, content = {"__metadata__": {"format": "pt"}}, b""
    for name, (dtype, array) in tensors.items():
        header[name] = {
            "dtype": dtype,
            "shape": array.shape,
            "data_offsets": [len(content), len(content) + array.nbytes],
        }
        content += array.tobytes()
    text = json.dumps(header).encode()
    return struct.pack("<Q", len(text)) + text + content


def encode_json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records).encode()


def encode_idx(array):
    return bytes([0, 0, 8, array.ndim]) + struct.pack(f">{array.ndim}I", *array.shape) + array.astype("u1").tobytes()


def make_arff_bytes(comment_count=1, classes="{0,1,2}"):
    header = ["% A remark, with 1, 2 numbers"] * comment_count + ["@RELATION things"]
    header += [f"@ATTRIBUTE 'size {column}' NUMERIC" for column in "abcd"] + [f"@ATTRIBUTE kind {classes}", "@DATA"]
    return (
        "\n".join(header).encode()
        + b"\n"
        + encode_csv_rows([*row, label] for row, label in zip(make_random_vectors(), TRUE_LABELS, strict=True))
    )


def make_libsvm_bytes():
    return write_to_bytes(
        lambda file: dump_svmlight_file(make_random_vectors().clip(0), TRUE_LABELS, file, zero_based=False)
    )


def make_parquet_bytes(**extra_columns):
    frame = pd.DataFrame(make_random_vectors(), columns=list("abcd")).assign(
        species=np.array(list("uvw"))[TRUE_LABELS], **extra_columns
    )
    return write_to_bytes(frame.to_parquet)


def _list_observations(points):
    """Return (track, frame, x, y) for each point that is not NaN."""
    return [(track, frame, *points[track, frame]) for track, frame in np.argwhere(~np.isnan(points[..., 0]))]


def make_brox_bytes():
    points = make_incomplete_tracks()
    lines = [[points.shape[1]], [len(points)]]
    for track, label in enumerate(TRUE_LABELS):
        observations = [(x, y, frame) for _, frame, x, y in _list_observations(points[track : track + 1])]
        lines += [[label, len(observations)], *observations]
    return encode_csv_rows(lines, " ")


def make_mot_bytes():
    rows = sorted(_list_observations(make_incomplete_tracks()), key=lambda row: row[1])
    return encode_csv_rows([frame + 1, track + 1, x - 10, y - 20, 20, 40, 1, -1, -1, -1] for track, frame, x, y in rows)


def make_trackmate_bytes():
    keys = ["LABEL", "ID", "TRACK_ID", "QUALITY", "POSITION_X", "POSITION_Y", "FRAME"]
    names = ["Label", "Spot ID", "Track ID", "Quality", "X", "Y", "Frame"]
    units = ["", "", "", "(quality)", "(micron)", "(micron)", ""]
    spots = enumerate(_list_observations(make_incomplete_tracks()))
    return encode_csv_rows(
        [keys, names, names, units, *([f"ID{n}", n, track, 7.5, x, y, frame] for n, (track, frame, x, y) in spots)]
    )


def make_deeplabcut_bytes():
    points = make_track_array()[:5]
    values = np.dstack([points, np.full(points.shape[:2], 0.97)]).swapaxes(0, 1).reshape(points.shape[1], -1)
    parts = np.repeat(["nose", "ear", "paw", "hip", "tail"], 3)
    header = [["scorer", *["DLC_net"] * 15], ["bodyparts", *parts], ["coords", *["x", "y", "likelihood"] * 5]]
    return encode_csv_rows([*header, *([frame, *row] for frame, row in enumerate(values))])


TEXT_FILES = {
    "a.arff": make_arff_bytes(),
    "a.libsvm": make_libsvm_bytes(),
    "Tracks8.dat": make_brox_bytes(),
    "gt.txt": make_mot_bytes(),
    "spots.csv": make_trackmate_bytes(),
    "poses.csv": make_deeplabcut_bytes(),
}

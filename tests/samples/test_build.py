"""The repair of the ORL files, and the sample files that sample_data/build.py writes."""

from pathlib import Path

import numpy as np
import pytest

from fssc.errors import FsscError
from sample_data.build import ORL_HEADER, generate_simulated_arrays, read_orl_pgm

SAMPLE_DIRECTORY = Path(__file__).parents[2] / "sample_data"


@pytest.mark.parametrize("is_converted", [False, True])
@pytest.mark.parametrize("true_crlf_row", [None, 20, 60, 100])
def test_orl_repair_restores_every_pixel(is_converted, true_crlf_row):
    image = np.tile((128 + 100 * np.sin(np.arange(92) / 3)).astype(np.uint8), (112, 1))
    image[5::17, 40] = ord("\n")
    if true_crlf_row:
        image[true_crlf_row, 7:9] = list(b"\r\n")
    content = ORL_HEADER + image.tobytes()
    if is_converted:
        content = content.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n")
    np.testing.assert_array_equal(read_orl_pgm(content), image)


def test_truncated_orl_file_is_rejected():
    with pytest.raises(FsscError, match="cannot be repaired"):
        read_orl_pgm(ORL_HEADER + bytes(100))


def test_shipped_orl_faces_are_forty_people_in_order():
    with np.load(SAMPLE_DIRECTORY / "orl_faces.npz") as shipped:
        assert (shipped["images"].shape, shipped["images"].dtype) == ((400, 56, 46), np.uint8)
        np.testing.assert_array_equal(shipped["labels"], np.arange(400) // 10 + 1)


def test_shipped_files_match_the_simulators():
    for name, arrays in generate_simulated_arrays().items():
        with np.load(SAMPLE_DIRECTORY / name) as shipped:
            assert set(shipped) == {*arrays, "format_version"}
            assert shipped["format_version"] == 1
            np.testing.assert_array_equal(shipped["labels"], arrays["labels"])
            # Pillow's releases rasterize polygon edges differently, so the backdrop is compared on average.
            for key, aggregate, tolerance in [
                ("images", np.max, 1),
                ("tracks", np.max, 1e-3),
                ("backdrop", np.mean, 1),
            ]:
                if key in arrays:
                    assert aggregate(np.abs(shipped[key].astype(float) - arrays[key])) <= tolerance, (name, key)

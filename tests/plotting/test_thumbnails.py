"""The thumbnails of active queries."""

import io
from base64 import b64decode

import numpy as np
from PIL import Image

from fssc.datasets import Dataset
from fssc.datasets.media import Footage
from fssc.plotting.thumbnails import render_group_thumbnails


def test_track_is_marked_only_if_visible_in_the_selected_frame():
    positions = [(50, 50), (150, 50), (250, 50), (150, 150)]
    tracks = np.repeat(np.array(positions, float)[:, None], 8, axis=1)
    tracks[[0, 1], 4:] = tracks[[2, 3], :4] = np.nan
    Image.new("RGB", (300, 200), "white").save(frame := io.BytesIO(), "jpeg")
    footage = Footage((frame.getvalue(),) * 8)
    dataset = Dataset.from_array(tracks, kind="trajectories", frame_size=(300, 200), footage=footage)

    def list_marked_tracks(url):
        image = Image.open(io.BytesIO(b64decode(url.partition(",")[2]))).convert("L")
        return [index for index, position in enumerate(positions) if image.getpixel(position) < 220]

    urls_by_group = render_group_thumbnails(dataset, np.array([0, 0, 0, 1]), [(0, 1, 2), (3,)])
    assert [list_marked_tracks(url) for (url,) in urls_by_group] == [[0, 1], [3]]

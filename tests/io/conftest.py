"""Fixtures for the tests of fssc.io."""

import io
import json

import pytest

from fssc.io.readers.video import decoder_worker, decoding


@pytest.fixture
def in_process_decoding(monkeypatch):
    """Decode videos in the test process, since starting a subprocess takes longer than decoding a small video."""

    def run_worker(script, arguments, stream, timeout_seconds, environment):
        output = io.BytesIO()
        decoder_worker.handle_request(json.loads(arguments[0]), io.BytesIO(stream.read()), output)
        return output.getvalue()

    monkeypatch.setattr(decoding, "run_script_in_subprocess", run_worker)

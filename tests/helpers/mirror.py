"""A loopback mirror of the public benchmarks, which serves generated files and can simulate faulty transfers."""

import gzip
import hashlib
import io
import struct
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
from scipy.io import savemat

import fssc
from fssc.samples import benchmarks


def encode_mat(**variables):
    buffer = io.BytesIO()
    savemat(buffer, variables)
    return buffer.getvalue()


def encode_idx(array):
    header = struct.pack(f">4B{array.ndim}I", 0, 0, 8, array.ndim, *array.shape)
    return gzip.compress(header + array.astype(np.uint8).tobytes())


def make_benchmark_files():
    """Return small files in the layouts of the real ones, by (dataset, sequence, path)."""
    vectors = fssc.make_subspaces(3, 3, n_features=97, n_per_subspace=40)
    digits = fssc.load_sample("digits").take(np.arange(60))
    files = {
        ("isolet", "", "Isolet.mat"): encode_mat(X=vectors.data, Y=vectors.labels[:, None] + 1),
        ("mnist", "", "t10k-images-idx3-ubyte.gz"): encode_idx(digits.images),
        ("mnist", "", "t10k-labels-idx1-ubyte.gz"): encode_idx(digits.labels),
    }
    for sequence, sample_name in {"cars10": "three-motions", "cars2": "two-motions"}.items():
        motion = fssc.load_sample(sample_name)
        motion = motion.take(np.arange(0, motion.n_samples, 4))
        points = np.concatenate([motion.tracks.transpose(2, 0, 1), np.ones((1, *motion.tracks.shape[:2]))])
        content = encode_mat(x=points / [[[640]], [[640]], [[1]]], y=points, s=motion.labels[:, None] + 1)
        files["hopkins155", sequence, f"{sequence}/{sequence}_truth.mat"] = content
    return files


class _MirrorHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requested_paths.append(self.path)
        content = self.server.contents[self.path]
        fault = self.server.faults.get(self.path)
        self.send_response(404 if fault == "missing" else 200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write({"truncated": content[: len(content) // 2], "corrupt": content[::-1]}.get(fault, content))

    def log_message(self, *arguments):
        pass


@contextmanager
def serve_benchmarks(monkeypatch, cache_directory):
    """Replace the registry and the download URL. The server has `requested_paths`, and `faults` by URL path."""
    files = make_benchmark_files()
    registry_path = cache_directory / "downloads.csv"
    rows = [
        f"{','.join(key)},{len(content)},sha256:{hashlib.sha256(content).hexdigest()}" for key, content in files.items()
    ]
    registry_path.write_text("\n".join(["header", *rows]))
    with ThreadingHTTPServer(("127.0.0.1", 0), _MirrorHandler) as server:
        server.contents = {f"/{name}/{path}": content for (name, _, path), content in files.items()}
        server.requested_paths = []
        server.faults = {}
        monkeypatch.setattr(benchmarks, "_REGISTRY_PATH", registry_path)
        monkeypatch.setenv("FSSC_DATA_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("FSSC_CACHE_DIR", str(cache_directory))
        monkeypatch.delenv("FSSC_OFFLINE")
        benchmarks.read_registry.cache_clear()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
            benchmarks.read_registry.cache_clear()

"""Synthetic scenes with known motion, and encoders for video files."""

import struct
import tempfile
from pathlib import Path

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter

FRAME_SIZE = (320, 240)
SQUARE_SIDE = 60
CODECS = {".mp4": "mp4v", ".mov": "mp4v", ".avi": "MJPG", ".mkv": "mp4v", ".webm": "VP80", ".ogv": "VP80"}
CODECS |= {".ts": "mpg2", ".m2ts": "mpg2", ".mpg": "mpg2", ".m2v": "mpg2", ".wmv": "WMV2", ".flv": "FLV1"}
_SAMPLE_TABLE_PARENTS = (b"moov", b"trak", b"mdia", b"minf", b"stbl")


def make_texture(height, width, seed, contrast=250):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=(height, width)), 1.5)
    return np.clip(128 + contrast * noise, 0, 255).astype(np.uint8)


def make_moving_square_video(
    n_frames=10, pan_speed=2, square_velocity=(3, 4), moving_frames=None, seed=0, square_side=SQUARE_SIDE, contrast=250
):
    """Return RGB frames and object masks of a red square on a textured background.

    The background moves left by `pan_speed` pixels per frame. The square moves by `square_velocity` in `moving_frames`.
    """
    width, height = FRAME_SIZE
    if moving_frames is None:
        moving_frames = range(n_frames)
    background = make_texture(height, width + pan_speed * n_frames, seed)
    square = make_texture(square_side, square_side, seed + 1, contrast)
    frames = np.zeros((n_frames, height, width, 3), np.uint8)
    masks = np.zeros((n_frames, height, width), np.uint8)
    for t in range(n_frames):
        x, y = 20 + np.multiply(square_velocity, sum(index < t for index in moving_frames))
        frames[t] = background[:, pan_speed * t : pan_speed * t + width, None]
        frames[t, y : y + square_side, x : x + square_side] = square[..., None] // np.array([1, 2, 2])
        masks[t, y : y + square_side, x : x + square_side] = 1
    return frames, masks


def make_three_motion_frames(n_frames=12, slowdown_factor=1):
    """Return 240×180 RGB frames with a panning background and two squares that move in opposite directions."""
    background = make_texture(200, 300, 0)
    frames = np.empty((n_frames, 180, 240, 3), np.uint8)
    bodies = [
        (make_texture(56, 56, 1, 200) // 2 + 120, (15, 10), (3, 1)),
        (make_texture(56, 56, 2), (170, 115), (-2.5, -1.5)),
    ]
    for frame, t in zip(frames, np.arange(n_frames) / slowdown_factor, strict=True):
        gray = np.zeros((180, 240), np.uint8)
        for patch, corner, velocity in [(background, (-5, -5), (-0.7, 0)), *bodies]:
            transform = np.c_[np.eye(2), np.add(corner, np.multiply(velocity, t))]
            cv2.warpAffine(patch, transform, (240, 180), gray, borderMode=cv2.BORDER_TRANSPARENT)
        frame[:] = gray[..., None]
    return frames


def encode_video(frames, suffix=".mp4", fps=10):
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, f"clip{suffix}")
        writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*CODECS[suffix]), fps, frames[0].shape[1::-1])
        for frame in frames:
            writer.write(cv2.cvtColor(frame, cv2.COLOR_RGB2BGR))
        writer.release()
        return path.read_bytes()


def with_display_matrix(mp4, a, b, c, d):
    """Set the display matrix of `mp4`, which maps (x, y) to (ax + cy, bx + dy)."""
    offset = mp4.rindex(b"tkhd") + 44
    return (
        mp4[:offset] + struct.pack(">9i", a << 16, b << 16, 0, c << 16, d << 16, 0, 0, 0, 1 << 30) + mp4[offset + 36 :]
    )


def _replace_box(mp4, name, content, parents):
    """Replace the payload of box `name` and update the sizes of its `parents`. The moov box must be last."""
    offset = mp4.rindex(name) - 4
    mp4 = bytearray(mp4)
    (old_size,) = struct.unpack_from(">I", mp4, offset)
    for start in [mp4.rindex(parent, 0, offset) - 4 for parent in parents]:
        struct.pack_into(">I", mp4, start, struct.unpack_from(">I", mp4, start)[0] + len(content) + 8 - old_size)
    return bytes(mp4[:offset] + struct.pack(">I4s", len(content) + 8, name) + content + mp4[offset + old_size :])


def with_pixel_aspect_ratio(mp4, ratio):
    mp4 = _replace_box(mp4, b"btrt", struct.pack(">2I", ratio, 1), [*_SAMPLE_TABLE_PARENTS, b"stsd", b"mp4v"])
    return mp4.replace(b"btrt", b"pasp")


def encode_variable_rate_mp4(frames, seconds):
    """Encode an MP4 in which frame i lasts `seconds[i]`."""
    mp4 = encode_video(frames, fps=len(frames) / sum(seconds) // 1)
    (timescale,) = struct.unpack_from(">I", mp4, mp4.rindex(b"mdhd") + 16)
    rows = b"".join(struct.pack(">2I", 1, round(duration * timescale)) for duration in seconds)
    return _replace_box(mp4, b"stts", struct.pack(">2I", 0, len(seconds)) + rows, _SAMPLE_TABLE_PARENTS)


def trim_with_edit_list(mp4, seconds):
    """Hide the first `seconds` of `mp4` with an edit list, leaving the frames in the file."""
    (timescale,) = struct.unpack_from(">I", mp4, mp4.rindex(b"mdhd") + 16)
    offset = mp4.rindex(b"elst") + 16
    return mp4[:offset] + struct.pack(">I", round(seconds * timescale)) + mp4[offset + 4 :]


def encode_padded_avi(frames, fps):
    """Encode an AVI at twice `fps` in which every second frame is empty, as remuxing an MP4 produces."""

    def encode_chunk(name, content):
        return name + struct.pack("<I", len(content)) + content + b"\0" * (len(content) % 2)

    height, width = frames[0].shape[:2]
    count = 2 * len(frames)
    main_header = encode_chunk(
        b"avih", struct.pack("<14I", 500_000 // fps, 0, 0, 0, count, 0, 1, 0, width, height, 0, 0, 0, 0)
    )
    stream_header = encode_chunk(
        b"strh", b"vidsMJPG" + struct.pack("<12I", 0, 0, 0, 1, 2 * fps, 0, count, 0, 0, 0, 0, 0)
    )
    stream_format = encode_chunk(b"strf", struct.pack("<3I2H4s5I", 40, width, height, 1, 24, b"MJPG", 0, 0, 0, 0, 0))
    movie = b"".join(
        encode_chunk(b"00dc", cv2.imencode(".jpg", frame)[1].tobytes()) + encode_chunk(b"00dc", b"") for frame in frames
    )
    header = encode_chunk(
        b"LIST", b"hdrl" + main_header + encode_chunk(b"LIST", b"strl" + stream_header + stream_format)
    )
    return encode_chunk(b"RIFF", b"AVI " + header + encode_chunk(b"LIST", b"movi" + movie))


def encode_mirrored_mkv(frames):
    def encode_element(name, *parts):
        content = b"".join(struct.pack(">I", part) if isinstance(part, int) else part for part in parts)
        return bytes.fromhex(name) + struct.pack(">Q", 1 << 56 | len(content)) + content

    height, width = frames[0].shape[:2]
    video = encode_element(
        "e0",
        encode_element("b0", width),
        encode_element("ba", height),
        encode_element("7670", b"\x76\x73\x84\x43\x34\0\0"),
    )
    track = encode_element(
        "1654ae6b",
        encode_element("ae", encode_element("d7", 1), encode_element("83", 1), encode_element("86", b"V_MJPEG"), video),
    )
    jpegs = (cv2.imencode(".jpg", frame[..., ::-1])[1].tobytes() for frame in frames)
    blocks = (encode_element("a3", struct.pack(">BhB", 0x81, 100 * t, 0x80), jpeg) for t, jpeg in enumerate(jpegs))
    segment = (
        encode_element("1549a966", encode_element("2ad7b1", 10**6)),
        track,
        encode_element("1f43b675", encode_element("e7", 0), *blocks),
    )
    return encode_element("1a45dfa3", encode_element("4282", b"matroska")) + encode_element("18538067", *segment)


def compute_median_velocities(tracks):
    return np.nanmedian(np.diff(tracks, axis=1), axis=1)


def compute_fraction_with_velocity(tracks, velocity):
    return (np.abs(compute_median_velocities(tracks) - velocity).max(axis=1) < 0.3).mean()

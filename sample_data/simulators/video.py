"""Render a textured video of the street scene, and run the point tracker on it."""

from collections.abc import Iterator

import numpy as np
from PIL import Image, ImageDraw

from fssc.datasets import Dataset
from fssc.io.readers.video.clip import Clip
from fssc.motion.point_tracking import assign_tracks_to_regions, track_points
from sample_data.simulators import street
from sample_data.simulators.motion import N_FRAMES, NORMALIZED_FRAME_TIMES, RigidBody, project_pinhole

FRAME_SIZE = (720, 404)
FPS = 15.0
N_POINTS = 600
FOCAL_LENGTH = 640.0  # pixels
SKY_COLOR = (196, 218, 238)
# The ground is clipped to this box, so that none of its corners is behind the camera.
_SCENE_BOUNDS = ((-45, 0, -8), (45, 20, 40))
_OVERSAMPLING = 2
_TEXELS_PER_METER = 24
# The cell size in meters and the amplitude of each octave of texture noise.
_NOISE_OCTAVES = ((0.17, 0.055), (0.45, 0.035), (2.5, 0.02))
# Darkens the panel colors, which are pale because they are also a backdrop for colored tracks.
_GAMMA = 2.4

# Ordered back to front: the car occludes the van, and both occlude the street.
BODIES = [
    RigidBody("street", street.build_street_panels() + street.build_side_house_panels()),
    RigidBody(
        "van",
        street.build_van_panels((240, 236, 216)),
        start_position=(4.6, 3.6),
        heading_degrees=-8,
        turn_degrees=-22,
        distance=-5.0,
        n_oscillations=1.5,
    ),
    RigidBody(
        "car",
        street.build_car_panels((228, 150, 142)),
        start_position=(-4.4, -0.2),
        heading_degrees=8,
        turn_degrees=24,
        distance=5.6,
        n_oscillations=2.0,
    ),
]


def make_video() -> Dataset:
    """Render the video and track points in it. The class of a track is the body that it is on in most frames."""
    frames, body_maps = render_video()
    tracks = track_points(frames, FRAME_SIZE, N_POINTS)
    return Dataset.from_array(
        tracks,
        np.array([body.name for body in BODIES])[assign_tracks_to_regions(tracks, body_maps)],
        frame_size=FRAME_SIZE,
        backdrop=frames[0],
        footage=Clip(frames, FRAME_SIZE, np.arange(N_FRAMES), np.arange(N_FRAMES) / FPS).to_footage(),
        name="Simulated video",
    )


def render_video() -> tuple[np.ndarray, np.ndarray]:
    """Return the frames (n_frames, height, width, 3) and each pixel's index in `BODIES` (n_frames, height, width)."""
    size = (FRAME_SIZE[0] * _OVERSAMPLING, FRAME_SIZE[1] * _OVERSAMPLING)
    panels = list(_iter_textured_panels(np.random.default_rng(0)))
    frames, body_maps = [], []
    for frame in range(N_FRAMES):
        image = Image.new("RGB", size, SKY_COLOR)
        body_map = Image.new("L", size)
        for body_index, texture, texture_corners, outline in panels:
            _draw_textured_polygon(image, texture, texture_corners, outline[:, frame])
            ImageDraw.Draw(body_map).polygon(outline[:, frame].ravel().tolist(), body_index)
        frames.append(np.asarray(image.reduce(_OVERSAMPLING)))
        body_maps.append(np.asarray(body_map)[::_OVERSAMPLING, ::_OVERSAMPLING])
    return np.array(frames), np.array(body_maps)


def _iter_textured_panels(rng: np.random.Generator) -> Iterator[tuple[int, Image.Image, np.ndarray, np.ndarray]]:
    """Yield (body index, texture, corners in the texture, corners in every frame) for each panel."""
    # The camera translates right and forward, and pans left to keep the crossing in view.
    position = np.column_stack(
        [
            3.0 * (NORMALIZED_FRAME_TIMES - 0.5),
            4.6 + 0.15 * np.sin(np.pi * NORMALIZED_FRAME_TIMES),
            1.2 * NORMALIZED_FRAME_TIMES - 14.5,
        ]
    )
    pitch_and_pan = np.column_stack([np.full(N_FRAMES, 9.0), 5.0 * (0.5 - NORMALIZED_FRAME_TIMES)])
    for body_index, body in enumerate(BODIES):
        for panel in body.panels:
            corners = np.clip(panel.corners, *_SCENE_BOUNDS)
            texture_corners = _to_plane_coordinates(corners) * _TEXELS_PER_METER + 2
            outline = project_pinhole(
                body.transform_to_world(corners), position, pitch_and_pan, FRAME_SIZE, FOCAL_LENGTH
            )
            yield (
                body_index,
                _generate_texture(panel.color, texture_corners, rng),
                texture_corners,
                outline * _OVERSAMPLING,
            )


def _to_plane_coordinates(corners: np.ndarray) -> np.ndarray:
    """Return the 2-D coordinates of a panel's corners in its plane, with a minimum of 0 on each axis."""
    u_axis = corners[1] - corners[0]
    last_edge = corners[-1] - corners[0]
    v_axis = np.cross(np.cross(u_axis, last_edge), u_axis)
    coordinates = corners @ np.column_stack([u_axis / np.linalg.norm(u_axis), v_axis / np.linalg.norm(v_axis)])
    return coordinates - coordinates.min(axis=0)


def _generate_texture(color: street.Color, texture_corners: np.ndarray, rng: np.random.Generator) -> Image.Image:
    width, height = (texture_corners.max(axis=0) + 3).astype(int).tolist()
    brightness = np.ones((height, width), np.float32)
    for cell_meters, amplitude in _NOISE_OCTAVES:
        cell_size = cell_meters * _TEXELS_PER_METER
        noise = Image.fromarray(
            rng.standard_normal((int(height / cell_size) + 2, int(width / cell_size) + 2), np.float32)
        )
        box = (0, 0, width / cell_size, height / cell_size)
        brightness += amplitude * np.asarray(noise.resize((width, height), Image.Resampling.BICUBIC, box))
    darkened_color = 255 * (np.array(color, np.float32) / 255) ** _GAMMA
    texture = Image.fromarray(np.clip(brightness[..., None] * darkened_color, 0, 255).astype(np.uint8))
    ImageDraw.Draw(texture).polygon(
        texture_corners.ravel().tolist(), outline=tuple((0.7 * darkened_color).astype(int).tolist())
    )
    return texture


def _draw_textured_polygon(
    image: Image.Image, texture: Image.Image, texture_corners: np.ndarray, outline: np.ndarray
) -> None:
    """Warp `texture` onto `image` by the homography that maps `texture_corners` to `outline`."""
    origin = np.maximum(np.floor(outline.min(axis=0)), 0).astype(int)
    width, height = (np.minimum(np.ceil(outline.max(axis=0)) + 1, image.size).astype(int) - origin).tolist()
    if min(width, height) < 1:
        return
    pixels = outline - origin
    homogeneous = np.insert(pixels, 2, 1, axis=1)
    zeros = np.zeros((len(pixels), 3))
    equations = np.block(
        [[homogeneous, zeros, -texture_corners[:, :1] * pixels], [zeros, homogeneous, -texture_corners[:, 1:] * pixels]]
    )
    homography = np.linalg.lstsq(equations, texture_corners.T.ravel())[0].tolist()
    mask = Image.new("L", (width, height))
    ImageDraw.Draw(mask).polygon(pixels.ravel().tolist(), 255)
    warped = texture.transform(mask.size, Image.Transform.PERSPECTIVE, homography, Image.Resampling.BILINEAR)
    image.paste(warped, tuple(origin.tolist()), mask)

"""Simulate points on rigid bodies seen by a moving camera. The tracks of one body lie near a 4-dimensional subspace."""

from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.samples.generators.validation import validate_integer
from sample_data.simulators import street

FRAME_SIZE = (640, 480)
N_FRAMES = 30
FOCAL_LENGTH = 900.0  # pixels
TRACKING_NOISE = 0.4  # pixels
CAMERA_TRANSLATION = 0.8  # meters
ROLL_AMPLITUDE = 1.5  # degrees
VERTICAL_AMPLITUDE = 0.06  # meters
SKY_COLOR = (228, 234, 240)
OUTLINE_COLOR = (160, 161, 165)
NORMALIZED_FRAME_TIMES = np.linspace(0, 1, N_FRAMES)


@dataclass(frozen=True, eq=False)
class RigidBody:
    """A body that moves along an arc on the ground. Positions are (x, z), and headings are rotations about y."""

    name: str
    panels: list[street.Panel]
    n_tracks: int = 0
    start_position: tuple[float, float] = (0.0, 0.0)
    heading_degrees: float = 0.0
    turn_degrees: float = 0.0
    distance: float = 0.0
    # Cycles of roll and vertical oscillation. Without them, the arcs are so similar that the scene has rank 4.
    n_oscillations: float = 0.0

    def project_to_image(self, points: np.ndarray) -> np.ndarray:
        """Return the pixel coordinates of `points` in body coordinates, with shape (n_points, n_frames, 2)."""
        return _project_with_moving_camera(self.transform_to_world(points))

    def transform_to_world(self, points: np.ndarray) -> np.ndarray:
        """Return the world coordinates of `points` in body coordinates, with shape (n_points, n_frames, 3)."""
        oscillation = np.sin(2 * np.pi * self.n_oscillations * NORMALIZED_FRAME_TIMES)
        roll_and_heading = np.column_stack(
            [ROLL_AMPLITUDE * oscillation, self.heading_degrees + self.turn_degrees * NORMALIZED_FRAME_TIMES]
        )
        rotations = Rotation.from_euler("xy", roll_and_heading, degrees=True).as_matrix()
        steps = rotations[:, :, 0] * self.distance / (N_FRAMES - 1)
        path = np.cumsum(steps, axis=0) - steps[0] + [self.start_position[0], 0, self.start_position[1]]
        path[:, 1] += VERTICAL_AMPLITUDE * oscillation
        return np.einsum("fij,pj->pfi", rotations, points) + path


# Ordered back to front.
BODIES = [
    RigidBody("street", street.build_street_panels(), 230),
    RigidBody(
        "van",
        street.build_van_panels(),
        120,
        start_position=(4.6, 6.5),
        heading_degrees=-6,
        turn_degrees=-45,
        distance=-3.0,
        n_oscillations=1.5,
    ),
    RigidBody(
        "car",
        street.build_car_panels(),
        120,
        start_position=(-3.8, -1.8),
        heading_degrees=5,
        turn_degrees=35,
        distance=4.5,
        n_oscillations=2.5,
    ),
]


def make_motion(n_motions: int = 2, seed: int = 0) -> Dataset:
    """Simulate shuffled point tracks over 30 frames of 640×480 pixels.

    Parameters
    ----------
    n_motions : {2, 3}, default=2
        2 for a street and a turning car; 3 adds a van.
    seed : int, default=0
        Determines the tracked points, their noise and their order, but not the scene.

    Returns
    -------
    Dataset
        Trajectories, with one class per body.
    """
    if validate_integer("n_motions", n_motions, 2) > 3:
        raise FsscError(f"n_motions is {n_motions}. Use 2 (street and car) or 3 (street, car and van).")
    rng = np.random.default_rng(validate_integer("seed", seed, 0))
    bodies = [body for body in BODIES if n_motions == 3 or body.name != "van"]
    tracks_by_body = [body.project_to_image(_sample_edge_points(body.panels, body.n_tracks, rng)) for body in bodies]
    # A tracker loses occluded points, so only tracks that are visible in every frame are kept.
    tracks_by_body = [
        body_tracks[_compute_visibility_mask(body_tracks, tracks_by_body[index + 1 :])]
        for index, body_tracks in enumerate(tracks_by_body)
    ]
    tracks = np.vstack(tracks_by_body)
    tracks += rng.normal(0, TRACKING_NOISE, tracks.shape)
    names = np.repeat([body.name for body in bodies], [len(body_tracks) for body_tracks in tracks_by_body])
    order = rng.permutation(len(tracks))
    return Dataset.from_array(
        tracks[order],
        names[order],
        frame_size=FRAME_SIZE,
        backdrop=_render_first_frame(bodies),
        name=f"Simulated street, {n_motions} motions",
    )


def _project_with_moving_camera(points: np.ndarray) -> np.ndarray:
    """Project world points (n_points, n_frames, 3) for a camera that translates right and pans left."""
    position = np.column_stack(
        [
            CAMERA_TRANSLATION * (NORMALIZED_FRAME_TIMES - 0.5),
            7.0 + 0.1 * np.sin(np.pi * NORMALIZED_FRAME_TIMES),
            0.3 * NORMALIZED_FRAME_TIMES - 21,
        ]
    )
    pitch_and_pan = np.column_stack([np.full(N_FRAMES, 10.0), CAMERA_TRANSLATION * (0.5 - NORMALIZED_FRAME_TIMES)])
    return project_pinhole(points, position, pitch_and_pan, FRAME_SIZE, FOCAL_LENGTH)


def project_pinhole(
    points: np.ndarray, position: np.ndarray, pitch_and_pan: np.ndarray, size: tuple[int, int], focal_length: float
) -> np.ndarray:
    """Project world points (n_points, n_frames, 3) to pixels, given the camera's position and angles per frame."""
    rotations = Rotation.from_euler("xy", pitch_and_pan, degrees=True).as_matrix()
    camera_points = np.einsum("fij,pfi->pfj", rotations, points - position)
    return np.array(size) / 2 + focal_length * camera_points[..., :2] / camera_points[..., 2:] * [1, -1]


def _sample_edge_points(panels: list[street.Panel], count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` nearly evenly spaced points on the edges of the tracked panels, so that they outline the shape."""
    edges = {
        tuple(sorted((tuple(start), tuple(end))))
        for panel in panels
        if panel.is_tracked
        for start, end in zip(panel.corners, np.roll(panel.corners, -1, axis=0), strict=True)
    }
    starts, ends = np.array(sorted(edges)).transpose(1, 0, 2)
    cumulative_lengths = np.append(0, np.cumsum(np.linalg.norm(ends - starts, axis=1)))
    arc_lengths = (np.arange(count) + rng.uniform(0.3, 0.7, count)) / count * cumulative_lengths[-1]
    edge_indices, fractions = np.divmod(
        np.interp(arc_lengths, cumulative_lengths, np.arange(len(cumulative_lengths))), 1
    )
    return starts[edge_indices.astype(int)] + fractions[:, None] * (ends - starts)[edge_indices.astype(int)]


def _compute_visibility_mask(tracks: np.ndarray, occluders: list[np.ndarray]) -> np.ndarray:
    """Return a mask of the tracks that are outside the convex hull of every nearer body's tracks in all frames."""
    is_visible = np.ones(len(tracks), dtype=bool)
    for occluder_tracks in occluders:
        for frame in range(N_FRAMES):
            hull_equations = ConvexHull(occluder_tracks[:, frame]).equations
            is_visible &= (tracks[:, frame] @ hull_equations[:, :2].T + hull_equations[:, 2] > 0).any(axis=1)
    return is_visible


def _render_first_frame(bodies: list[RigidBody]) -> np.ndarray:
    oversampling = 3  # Pillow's polygons are not anti-aliased.
    image = Image.new("RGB", (FRAME_SIZE[0] * oversampling, FRAME_SIZE[1] * oversampling), SKY_COLOR)
    draw = ImageDraw.Draw(image)
    for body in bodies:
        for panel in body.panels:
            corners = oversampling * body.project_to_image(panel.corners)[:, 0]
            draw.polygon(corners.ravel().tolist(), fill=panel.color, outline=OUTLINE_COLOR, width=2)
    return np.array(image.reduce(oversampling))

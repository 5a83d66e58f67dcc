"""Detection of the id, time and coordinate columns in a long-format table of paths, such as GPS trips."""

from collections.abc import Sequence

import numpy as np

from fssc.datasets import encode_labels
from fssc.datasets.dates import parse_dates_to_days
from fssc.io.inference.tables.columns import Column
from fssc.io.inference.tracks.track_tables import LongFormatTable, extract_name_keywords
from fssc.io.name_patterns import score_id_name, score_label_name, tokenize_name

LONGITUDE_NAMES = frozenset({"lon", "long", "lng", "longitude"})
LATITUDE_NAMES = frozenset({"lat", "latitude"})
_AXIS_NAME_PAIRS = ((LONGITUDE_NAMES, LATITUDE_NAMES), ({"x"}, {"y"}), ({"easting", "east"}, {"northing", "north"}))
_PATH_ID_TOKENS = frozenset(
    {"track", "trackid", "trip", "tripid", "trajectory", "traj", "path", "journey", "ride", "flight", "stroke"}
    | {"route", "tour", "voyage", "trace"}
    | {"person", "pedestrian", "ped", "walker", "agent", "user", "player", "animal", "individual", "particle", "object"}
    | {"vehicle", "taxi", "car", "bus", "ship", "vessel", "mmsi", "device", "storm", "identifier"}
)
_TIME_TOKENS = frozenset(
    {"t", "time", "timestamp", "ts", "datetime", "frame", "frameid", "step", "seq", "sequence", "order"}
)
_MAX_NUMERIC_COLUMNS_WITHOUT_AXES = 5
_MAX_ID_CANDIDATES = 4
# Bounds on `_compute_roughness`. Coordinate names are evidence of paths too, so they relax the bound.
_MAX_ROUGHNESS = 0.35
_MAX_ROUGHNESS_WITH_NAMED_AXES = 0.6
_MAX_ROUGHNESS_WITHOUT_ID_EVIDENCE = 0.1
# With fewer distinct ids, the id column may hold class labels.
_MIN_PATHS_WITH_HEADER = 3
_MIN_PATHS_WITH_TIME = 4
_MIN_PATHS = 8


def find_polyline_table(columns: Sequence[Column], is_requested: bool) -> LongFormatTable | None:
    """Assign the id, time, x and y roles to the columns of a table that has one row per path vertex.

    Parameters
    ----------
    columns : sequence of Column
    is_requested : bool
        Whether the user set `kind` to paths. Otherwise the points of each id must form a smooth line.

    Returns
    -------
    LongFormatTable or None
        None if the table holds no paths. The id has the role "track", and the optional time has the role "frame".
    """
    axes = _find_named_axes(columns)
    if not axes and not 2 <= sum(column.is_numeric for column in columns) <= _MAX_NUMERIC_COLUMNS_WITHOUT_AXES:
        return None
    id_columns = [column for column in columns if column not in axes and _is_id_candidate(column)]
    unconfirmed_ids = [
        column for column in id_columns if column.is_named and not _has_id_evidence(column, axes, columns)
    ]
    if not is_requested:
        # With geographic coordinates, any column that separates smooth paths is an id, regardless of its name.
        is_geographic = bool(axes) and not LONGITUDE_NAMES.isdisjoint(tokenize_name(axes[0].name))
        id_columns = [column for column in id_columns if is_geographic or column not in unconfirmed_ids]
    id_columns.sort(key=lambda column: (not _has_id_name(column), -column.n_distinct))
    tables = [table for column in id_columns[:_MAX_ID_CANDIDATES] if (table := _assign_roles(column, axes, columns))]
    if not is_requested:
        max_roughness = _MAX_ROUGHNESS_WITH_NAMED_AXES if axes else _MAX_ROUGHNESS
        tables = [
            table
            for table in tables
            if _is_plausible_path_table(table, bool(axes))
            and _compute_roughness(table)
            < (
                _MAX_ROUGHNESS_WITHOUT_ID_EVIDENCE
                if table.columns_by_role["track"] in unconfirmed_ids
                else max_roughness
            )
        ]
    # A user id that spans several trips also gives smooth paths, but the jumps between trips raise the mean step.
    return min(
        tables,
        key=lambda table: (not _has_id_name(table.columns_by_role["track"]), _compute_mean_step(table)),
        default=None,
    )


def _find_named_axes(columns: Sequence[Column]) -> tuple[Column, ...]:
    """Return the x and y columns if their names identify them uniquely, and otherwise an empty tuple."""
    candidates = [column for column in columns if column.is_numeric and column.is_named and not column.vector_name]
    for x_tokens, y_tokens in _AXIS_NAME_PAIRS:
        x_columns = _match_axis_columns(candidates, x_tokens)
        y_columns = _match_axis_columns(candidates, y_tokens)
        if len(x_columns) == len(y_columns) == 1:
            return x_columns[0], y_columns[0]
    return ()


def _match_axis_columns(columns: Sequence[Column], tokens: set[str] | frozenset[str]) -> list[Column]:
    """Return the columns whose name has one of `tokens`. Names with a single keyword take precedence."""
    matches = [column for column in columns if not tokens.isdisjoint(tokenize_name(column.name))]
    exact_matches = [column for column in matches if len(extract_name_keywords(column)) == 1]
    return exact_matches or matches


def _is_id_candidate(column: Column) -> bool:
    is_fractional = column.is_numeric and not column.is_integer
    if is_fractional or column.declared_role == "class" or score_label_name(column.name) > 1:
        return False
    return 1 < column.n_distinct <= len(column.cells) / 2 and not _is_time_column(column)


def _has_id_name(column: Column) -> bool:
    if not column.is_named:
        return False
    return score_id_name(column.name) == 2 or not _PATH_ID_TOKENS.isdisjoint(tokenize_name(column.name))


def _has_id_evidence(column: Column, axes: Sequence[Column], columns: Sequence[Column]) -> bool:
    """Return whether `column` has an id name or, if there are named `axes`, a weaker id name or a time column.

    The values alone are not enough: class labels repeat as ids do, and toy datasets list each class along its curve.
    """
    if _has_id_name(column):
        return True
    return bool(axes) and (score_id_name(column.name) > 0 or any(map(_is_time_column, columns)))


def _is_time_column(column: Column) -> bool:
    return column.is_datetime or (column.is_numeric and not _TIME_TOKENS.isdisjoint(extract_name_keywords(column)[:1]))


def _assign_roles(id_column: Column, axes: Sequence[Column], columns: Sequence[Column]) -> LongFormatTable | None:
    """Return the table whose paths `id_column` identifies, or None if the coordinate columns are ambiguous."""
    remaining = [
        column for column in columns if column is not id_column and column not in axes and not column.is_row_index
    ]
    candidates = [column for column in remaining if column.is_numeric or column.is_datetime]
    varying_columns = LongFormatTable({"track": id_column}, candidates).find_varying_columns()
    time_column = _merge_time_columns([column for column in varying_columns if _is_time_column(column)])
    numeric_columns = [column for column in varying_columns if column.is_numeric and not _is_time_column(column)]
    if not axes and len(numeric_columns) == 3 and not time_column and not id_column.is_named:
        time_column = _infer_time_column(numeric_columns, id_column)
        numeric_columns = [column for column in numeric_columns if column is not time_column]
    if not axes and len(numeric_columns) != 2:
        return None
    roles = {"track": id_column}
    if time_column:
        roles["frame"] = time_column
    roles["x"], roles["y"] = axes or numeric_columns
    other_columns = [column for column in remaining if column not in roles.values() and not column.is_datetime]
    return LongFormatTable(roles, other_columns)


def _merge_time_columns(columns: Sequence[Column]) -> Column | None:
    """Return one numeric time column, or None if `columns` is empty.

    The first date column and the first time-of-day column are summed, in days. Without either, return `columns[0]`.
    """
    datetime_columns = [column for column in columns if column.is_datetime]
    if not datetime_columns:
        return next(iter(columns), None)
    parsed_columns = [parse_dates_to_days(column.to_strings()) for column in datetime_columns]
    dates = [days for days in parsed_columns if (days >= 1).any()]
    times_of_day = [days for days in parsed_columns if not (days >= 1).any()]
    timestamps = np.asarray(sum(dates[:1] + times_of_day[:1]))
    return Column.from_numbers(datetime_columns[0].name, timestamps, datetime_columns[0].line_numbers)


def _infer_time_column(columns: Sequence[Column], id_column: Column) -> Column:
    """Return the column that ranks highest as a time: non-decreasing within paths, then integer, then evenly spaced."""
    path_indices = encode_labels(id_column.as_keys())[0]
    order = np.argsort(path_indices, kind="stable")

    def score_column(column: Column) -> tuple[bool, bool, float]:
        steps = np.diff(column.values[order])[np.diff(path_indices[order]) == 0]
        is_monotonic = bool((steps >= 0).all())
        is_regular = np.isclose(steps, np.median(steps), rtol=0.05)
        return is_monotonic, column.is_integer, float(is_regular.mean()) if is_monotonic else 0

    return max(columns, key=score_column)


def _is_plausible_path_table(table: LongFormatTable, has_named_axes: bool) -> bool:
    roles = table.columns_by_role
    if not has_named_axes and any(_is_counter(roles[axis]) for axis in "xy"):
        return False  # A time series, such as sales by year, is not a path.
    if roles["track"].is_named:
        min_paths = _MIN_PATHS_WITH_HEADER
    elif "frame" in roles:
        min_paths = _MIN_PATHS_WITH_TIME
    else:
        min_paths = _MIN_PATHS
    return roles["track"].n_distinct >= min_paths


def _is_counter(column: Column) -> bool:
    """Return whether `column` holds integers that increase by 1 between more than 70% of consecutive rows."""
    return column.is_integer and bool(np.mean(np.diff(column.values) == 1) > 0.7)


def sort_polyline_points(table: LongFormatTable) -> tuple[np.ndarray, np.ndarray]:
    """Return the path indices (n,) and the coordinates (n, 2) of the valid points, sorted by path and then by time.

    If more than half of the times are missing, the row order replaces the time.
    """
    roles = table.columns_by_role
    path_indices = encode_labels(roles["track"].as_keys())[0]
    points = np.column_stack([roles[axis].values for axis in "xy"])
    time_column = roles.get("frame")
    if time_column is None:
        times = np.zeros(len(path_indices))
    elif time_column.is_numeric:
        times = time_column.values
    else:
        times = parse_dates_to_days(time_column.to_strings())
    is_valid = np.isfinite(points).all(axis=1) & (path_indices >= 0) & ~table.compute_occlusion_mask()
    if np.isnan(times).mean() > 0.5:
        order = np.argsort(path_indices, kind="stable")
    else:
        order = np.lexsort((times, path_indices))
        is_valid &= ~np.isnan(times)
    order = order[is_valid[order]]
    return path_indices[order], points[order]


def _compute_squared_steps(table: LongFormatTable) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the path indices, the standardized points, and the squared distances to the previous point of the path."""
    path_indices, points = sort_polyline_points(table)
    if len(points):
        points = (points - points.mean(axis=0)) / np.maximum(points.std(axis=0), 1e-300)
    squared_steps = np.square(np.diff(points, axis=0, prepend=points[:1])).sum(axis=1)
    has_predecessor = np.diff(path_indices, prepend=-1) == 0
    return path_indices, points, squared_steps * has_predecessor


def _compute_mean_step(table: LongFormatTable) -> float:
    _, _, squared_steps = _compute_squared_steps(table)
    return float(np.sqrt(squared_steps).sum() / max(np.count_nonzero(squared_steps), 1))


def _compute_roughness(table: LongFormatTable) -> float:
    """Return the median over paths of von Neumann's ratio, Σ‖pᵢ − pᵢ₋₁‖² / (2 Σ‖pᵢ − mean(p)‖²).

    The ratio is about 1 for points in random order. It is set to 1 for a stationary path.
    """
    path_indices, points, squared_steps = _compute_squared_steps(table)
    if not len(path_indices):
        return np.inf
    point_counts = np.maximum(np.bincount(path_indices), 1)
    scatter = sum(
        np.bincount(path_indices, coordinates**2) - np.bincount(path_indices, coordinates) ** 2 / point_counts
        for coordinates in points.T
    )
    is_moving = scatter > 1e-12 * point_counts
    ratios = np.bincount(path_indices, squared_steps) / np.where(is_moving, 2 * scatter, 1)
    return float(np.median(np.where(is_moving, ratios, 1)))

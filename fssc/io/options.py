"""The options of a load, the record of how they were resolved, and the formatting of messages about them."""

import io
import math
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from fssc.datasets import DATASET_KINDS, Dataset, DatasetKind
from fssc.datasets.edge_weights import MATRIX_TYPES
from fssc.errors import AmbiguousInput, FsscError

AXIS_NAMES = ("rows", "columns")
PIXELS = "pixels"
AFFINITY = "affinity"
PATHS = "paths"
SAMPLE_KINDS: tuple[DatasetKind, ...] = ("images", "trajectories", "vectors")
NO_LABELS = "none"
INFERRED_LABELS_NOTE_PREFIX = "The classes are a guess"
UNCERTAIN_ORIENTATION_NOTE_PREFIX = "The orientation is uncertain"
SKIPPED_NOTE_PREFIX = "Skipped"
MAX_NOTES = 20
_MAX_DISPLAYED_NAME_LENGTH = 80


def _define_option(help_text: str, choices: Sequence[str] = (), metavar: str = "NAME") -> Any:
    """Return a dataclass field whose metadata also defines the command-line flag and the dashboard widget."""
    metadata: dict[str, object] = {"help": help_text, "metavar": "|".join(choices) or metavar}
    if choices:
        metadata["choices"] = tuple(choices)
    return field(default=None, metadata=metadata)


@dataclass(frozen=True)
class LoadOptions:
    """Explicit values for what the readers otherwise infer. None means that the value is inferred.

    Values may be passed as text, as on the command line. They are parsed and validated on construction.

    Attributes
    ----------
    variable, label_column, samples_in, pixel_order, kind, sequence : str or None
    header, decimal, encoding, missing, unlabelled, flip_y, matrix_type : str or None
    image_shape : (height, width) or None
    start : float or None
    frames, points : int or None
    leave_out, keep : tuple of str or None
        Each attribute has the meaning of the parameter of `fssc.load` with the same name.

    Examples
    --------
    >>> LoadOptions(image_shape="48x42").image_shape
    (48, 42)
    >>> LoadOptions(start="1.5", frames="20").frames
    20
    """

    variable: str | None = _define_option("The variable, or the sheet of a workbook, that holds the data.")
    label_column: str | None = _define_option("The column or variable that holds the true classes, or 'none'.")
    samples_in: str | None = _define_option(
        "Whether each sample is a row, a column or a pixel of a cube.", (*AXIS_NAMES, PIXELS)
    )
    image_shape: tuple[int, int] | None = _define_option(
        "Height and width of an upright image, such as 48x42.", metavar="HxW"
    )
    pixel_order: str | None = _define_option("Whether pixels are stored row by row or column by column.", AXIS_NAMES)
    kind: str | None = _define_option(
        "The type of the samples; affinity is a square matrix of edge weights.", (*DATASET_KINDS, PATHS)
    )
    sequence: str | None = _define_option("The sequence or data file to open in a directory or archive.")
    header: str | None = _define_option("Whether the first row of a table names its columns.", ("yes", "no"))
    decimal: str | None = _define_option("The decimal mark of a table: 1.5 or 1,5.", ("point", "comma"))
    encoding: str | None = _define_option("The encoding of a text file, such as utf-8 or cp1251.")
    missing: str | None = _define_option("Drop the rows with a missing value, or fill in the median.", ("drop", "fill"))
    unlabelled: str | None = _define_option("Drop or keep the pixels of a cube whose label is 0.", ("drop", "keep"))
    start: float | None = _define_option("The start time in a video, in seconds.", metavar="SECONDS")
    frames: int | None = _define_option("The number of video frames to read.", metavar="N")
    points: int | None = _define_option("The number of points to track in a video.", metavar="N")
    leave_out: tuple[str, ...] | None = _define_option(
        "Table columns to exclude from the features, such as a year or a batch.", metavar="A,B"
    )
    keep: tuple[str, ...] | None = _define_option(
        "Table columns to use as features even if they look like a year, a date or a row number.", metavar="A,B"
    )
    flip_y: str | None = _define_option(
        "Whether to flip tracks vertically, because the file's y points up.", ("yes", "no")
    )
    matrix_type: str | None = _define_option(
        "What the entries of a square matrix or an edge list are.", (*MATRIX_TYPES,)
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            choices = option.metadata.get("choices")
            if value is None:
                continue
            if option.name in _PARSERS:
                object.__setattr__(self, option.name, _PARSERS[option.name](option.name, value))
            elif not isinstance(value, str):
                raise _make_invalid_value_error(option.name, value, "Expected a string.")
            elif choices and value not in choices:
                raise _make_invalid_value_error(option.name, value, f"Use one of: {', '.join(choices)}.")
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding)
            except LookupError, ValueError:
                hint = "Expected a text encoding such as utf-8 or cp1252."
                raise _make_invalid_value_error("encoding", self.encoding, hint) from None
        if self.kind not in (None, "images", "vectors") and self.image_shape:
            raise FsscError(
                f"{format_option_name('image_shape')} is for images, but {format_option_name('kind')} is {self.kind}. "
                "Remove one of the two options."
            )


def _make_invalid_value_error(option: str, value: Any, hint: str) -> FsscError:
    return FsscError(f"{format_option_name(option)} is {value!r}. {hint}")


def _parse_shape(option: str, value: Any) -> tuple[int, int]:
    try:
        height, width = map(int, re.split(r"[xX×,]", value)) if isinstance(value, str) else map(operator.index, value)
    except TypeError, ValueError:
        height = width = 0
    if min(height, width) < 1:
        raise _make_invalid_value_error(option, value, "Expected a height and a width, such as 48x42.")
    return height, width


def _to_float(value: Any) -> float:
    """Return `value` as a float, or NaN if `value` is a bool or cannot be converted."""
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except TypeError, ValueError, OverflowError:
        return math.nan


def _parse_seconds(option: str, value: Any) -> float:
    if not 0 <= _to_float(value) < math.inf:
        raise _make_invalid_value_error(option, value, "Expected a number of seconds, 0 or more, such as 12.5.")
    return float(value)


def _parse_count(option: str, value: Any) -> int:
    number = _to_float(value)
    if not (number >= 1 and number.is_integer()):
        raise _make_invalid_value_error(option, value, "Expected an integer, 1 or more.")
    return int(number)


def _parse_names(option: str, value: Any) -> tuple[str, ...] | None:
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise _make_invalid_value_error(option, value, "Expected the names of columns, such as year,batch.")
    return tuple(name for name in names if name.strip()) or None


def _parse_yes_no(option: str, value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, str) or value not in ("yes", "no"):
        raise _make_invalid_value_error(option, value, "Use one of: yes, no.")
    return value


_PARSERS = {
    "image_shape": _parse_shape,
    "start": _parse_seconds,
    "frames": _parse_count,
    "points": _parse_count,
    "leave_out": _parse_names,
    "keep": _parse_names,
    "flip_y": _parse_yes_no,
}


@dataclass(frozen=True)
class LoadResult:
    """A dataset, with the options that produced it and their alternatives.

    Attributes
    ----------
    dataset : Dataset
    resolved_options : LoadOptions
        The explicit or inferred value of each option, or None where it does not apply.
    choices : mapping of str to tuple of str
        The valid values of each option that applies.
    """

    dataset: Dataset
    resolved_options: LoadOptions
    choices: Mapping[str, tuple[str, ...]]


@dataclass(frozen=True)
class LoadHints:
    """What the other inputs of a load imply about the data file.

    Attributes
    ----------
    n_external_labels : int or None
        The number of labels in a separate label file.
    n_images : int
        The number of image files that accompany the data file.
    is_kind_implied : bool
        Whether ``kind="vectors"`` follows from the `pictures` argument rather than from the caller.
    """

    n_external_labels: int | None = None
    n_images: int = 0
    is_kind_implied: bool = False


@dataclass(frozen=True)
class LoadContext:
    """The request for one load, and the record of how it was resolved.

    The request (`options` and `hints`) is immutable. Readers add to the record, and return the data that they find.

    Attributes
    ----------
    options : LoadOptions
    hints : LoadHints
    resolved_options : dict
        The explicit or inferred value of each option that applies.
    choices : dict of str to tuple of str
        The valid values of each option that applies.
    notes : list of str
        Messages for the user about what was assumed or skipped.
    """

    options: LoadOptions
    hints: LoadHints = LoadHints()
    resolved_options: dict[str, Any] = field(default_factory=dict)
    choices: dict[str, tuple[str, ...]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def ignores_labels(self) -> bool:
        return (self.options.label_column or "").casefold() == NO_LABELS

    @property
    def can_infer_affinity(self) -> bool:
        return (self.options.kind is None or self.hints.is_kind_implied) and not self.options.image_shape

    def with_options(self, **changes: Any) -> LoadContext:
        """Return a copy with `changes` applied to `options`. It shares `resolved_options`, `choices` and `notes`."""
        return replace(self, options=replace(self.options, **changes))

    def with_hints(self, **changes: Any) -> LoadContext:
        """Return a copy with `changes` applied to `hints`. It shares `resolved_options`, `choices` and `notes`."""
        return replace(self, hints=replace(self.hints, **changes))

    def copy_for_trial(self) -> LoadContext:
        """Return a context with copies of `resolved_options`, `choices` and `notes`, which `commit_trial` can apply."""
        return replace(
            self, resolved_options=dict(self.resolved_options), choices=dict(self.choices), notes=list(self.notes)
        )

    def commit_trial(self, trial: LoadContext) -> None:
        """Overwrite `resolved_options`, `choices` and `notes` in place with those of `trial`."""
        self.resolved_options.clear()
        self.resolved_options.update(trial.resolved_options)
        self.choices.clear()
        self.choices.update(trial.choices)
        self.notes[:] = trial.notes

    def record_option(self, option: str, value: str, choices: Iterable[str]) -> None:
        """Store `value` in `resolved_options[option]`, and `choices` plus `value` in `self.choices[option]`."""
        self.resolved_options[option] = value
        self.choices[option] = tuple(dict.fromkeys([*choices, value]))

    def get_explicit_choice(self, option: str, choices: Sequence[str]) -> str | None:
        """Return the element of `choices` that equals the value of `option`, ignoring case, or None if it is unset.

        Raise `FsscError` if no element matches.
        """
        value = getattr(self.options, option)
        if value is None or value in choices:
            return value
        for choice in choices:
            if choice.casefold() == value.strip().casefold():
                return choice
        raise FsscError(
            f"{format_option_name(option)} is {value!r}, which is not in this data. "
            f"Use one of: {format_name_list(choices)}."
        )

    def add_note(self, text: str) -> None:
        """Add a note, unless it is a duplicate or there are already `MAX_NOTES` notes."""
        if len(self.notes) < MAX_NOTES and text not in self.notes:
            self.notes.append(text)

    def report_skipped_items(self, description: str, names: Sequence[str]) -> None:
        """Add a note that lists the skipped `names`, if there are any. `description` is a plural noun phrase."""
        if names:
            self.add_note(f"{SKIPPED_NOTE_PREFIX} {description} ({len(names):,}): {format_name_list(names)}.")


def format_option_name(option: str) -> str:
    """Format an option with its Python name and its command-line flag, such as ``flip_y (--flip-y)``."""
    return f"{option} (--{option.replace('_', '-')})"


def format_name_list(names: Sequence[str], max_items: int = 8) -> str:
    """Join the first `max_items` of `names` with commas, and append the count of the remainder.

    A name longer than `_MAX_DISPLAYED_NAME_LENGTH` is truncated at the start.
    """
    text = ", ".join(
        name if len(name) <= _MAX_DISPLAYED_NAME_LENGTH else f"…{name[1 - _MAX_DISPLAYED_NAME_LENGTH :]}"
        for name in names[:max_items]
    )
    if len(names) > max_items:
        text += f" and {len(names) - max_items:,} more"
    return text


def make_ambiguity_error(message: str, option: str, choices: Sequence[str]) -> AmbiguousInput:
    """Return an error that states `message` and asks the user to set `option` to one of `choices`."""
    return AmbiguousInput(
        f"{message} Set {format_option_name(option)} to one of: {format_name_list(choices)}.", option, choices
    )

"""The source of user data, an upload or the PATH of `fssc app`, together with its load options."""

import hashlib
import json
import os
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

from fssc.io import LoadOptions, LoadResult, Upload
from fssc.io.writers.snippet import format_function_call
from fssc.utils.paths import INITIAL_DATA_ENV_VAR, INITIAL_DATASET_NAME_ENV_VAR

# The load options that determine which sample a row index refers to.
_SAMPLE_DEFINING_OPTIONS = ("variable", "samples_in", "sequence", "header", "start", "frames", "points")
# Changing one of these options selects different data, so all options except the listed ones are reset.
_OPTIONS_RETAINED_ON_CHANGE = {"sequence": ("encoding",), "variable": ("sequence", "encoding")}


@dataclass(frozen=True)
class DataSource:
    """Uploaded files, or a path from the server's command line. A browser can never set a path.

    Attributes
    ----------
    files : sequence of Upload
    labels_file : Upload or None
    path, labels_path, images_path : str or None
    options : LoadOptions
    default_start_seconds : float or None
        For a video, the start time that the reader selects if `options.start` is None.
    """

    files: Sequence[Upload] = ()
    labels_file: Upload | None = None
    path: str | None = None
    labels_path: str | None = None
    images_path: str | None = None
    options: LoadOptions = field(default_factory=LoadOptions)
    default_start_seconds: float | None = None

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the data files that is independent of the load options."""
        components: list[Any] = [self.path, *((file.name, zlib.crc32(file.content)) for file in self.files)]
        if self.path:
            with suppress(OSError):
                components.append(os.stat(self.path).st_mtime_ns)
        return hashlib.sha256(ascii(components).encode()).hexdigest()

    def compute_sample_digest(self, load_result: LoadResult) -> str:
        """Return a digest shared by loads that have the same samples and sample names, even if their values differ."""
        dataset = load_result.dataset
        option_values = [getattr(load_result.resolved_options, name) for name in _SAMPLE_DEFINING_OPTIONS]
        components = (self.fingerprint, option_values, dataset.n_samples + len(dataset.dropped_rows))
        return hashlib.sha256(ascii(components).encode()).hexdigest()[:16]

    def with_option(self, option: str, value: Any) -> DataSource:
        """Return a copy with `option` set to `value`, and with the options that depended on its old value reset."""
        default_start = self.default_start_seconds
        if option == "start" and default_start is not None and value == round(default_start, 1):
            value = None  # The slider's step of 0.1 s is too coarse to select the default frame exactly.
        options = asdict(self.options)
        if option in _OPTIONS_RETAINED_ON_CHANGE:
            options = {name: options[name] for name in _OPTIONS_RETAINED_ON_CHANGE[option]}
        if option in ("samples_in", "kind"):
            options |= {"image_shape": None, "pixel_order": None}
        return replace(self, options=LoadOptions(**options | {option: value}))

    def load_data(self) -> tuple[DataSource, LoadResult]:
        """Load the data. If there are several sequences and none is selected, load the first valid one.

        Returns
        -------
        source : DataSource
            This source, updated with the selected sequence and the default start time.
        load_result : LoadResult
        """
        from fssc.io.loading import read_first_valid_sequence

        options, load_result = read_first_valid_sequence(self._read_files, self.options)
        footage = load_result.dataset.footage
        default_start = footage.start_seconds if footage and options.start is None else self.default_start_seconds
        if options is self.options and default_start == self.default_start_seconds:
            return self, load_result
        return replace(self, options=options, default_start_seconds=default_start), load_result

    def _read_files(self, options: LoadOptions) -> LoadResult:
        from fssc.io.loading import read_path, read_uploads

        if self.path:
            return read_path(self.path, options, self.labels_path, self.images_path)
        return read_uploads(self.files, options, self.labels_file)

    def generate_load_code(self) -> str:
        """Return the `fssc.load` call for this source, with paths relative to the parent directory of the data."""
        if self.path:
            names = [os.path.basename(self.path)]
        else:
            names = list(dict.fromkeys(PurePosixPath(file.name).parts[0] for file in self.files))
        return format_function_call(
            "fssc.load",
            names[0] if len(names) == 1 else names,
            labels=self.labels_file.name if self.labels_file else _get_basename(self.labels_path),
            pictures=_get_basename(self.images_path),
            **asdict(self.options),
        )


def _get_basename(path: str | None) -> str | None:
    return os.path.basename(path) if path else None


def get_command_line_source() -> DataSource | None:
    """Return the source that `fssc app PATH` passed through the environment, if any."""
    if INITIAL_DATA_ENV_VAR not in os.environ:
        return None
    path, labels_path, images_path, options = json.loads(os.environ[INITIAL_DATA_ENV_VAR])
    return DataSource(path=path, labels_path=labels_path, images_path=images_path, options=LoadOptions(**options))


def get_command_line_parameters() -> dict[str, str]:
    """Return the query parameters that select the dataset of `fssc app NAME`; empty without a NAME."""
    name = os.environ.get(INITIAL_DATASET_NAME_ENV_VAR)
    return {"data": name} if name else {}

"""Warnings, errors and prompts that are displayed until the user dismisses them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from fssc.dashboard.state.source import DataSource
from fssc.errors import AmbiguousInput, FsscError, format_error_message


@dataclass
class NoticeState:
    """The pending messages of a session.

    Attributes
    ----------
    warnings : list of str
    error_message : str
        Why the last data or settings file was rejected, or "".
    pending_ambiguity : (DataSource, AmbiguousInput) or None
        A source that cannot be loaded until the user chooses the value of a load option.
    pending_download : dict of str to str
        The query parameters to apply once the benchmark in their "data" has been downloaded; empty if there is none.
    is_upload_offered : bool
        Whether to offer to open the persisted upload.
    is_upload_restored : bool
        Whether to state that the current data was restored from the persisted upload.
    """

    warnings: list[str] = field(default_factory=list)
    error_message: str = ""
    pending_ambiguity: tuple[DataSource, AmbiguousInput] | None = None
    pending_download: dict[str, str] = field(default_factory=dict)
    is_upload_offered: bool = False
    is_upload_restored: bool = False
    _selection_warnings: list[str] = field(default_factory=list)

    def add_selection_warnings(self, warnings: Sequence[str]) -> None:
        """Add warnings that expire when the data selection changes. Duplicates are dropped."""
        self.warnings = list(dict.fromkeys([*self.warnings, *warnings]))
        expiring = {*self._selection_warnings, *warnings}
        self._selection_warnings = [warning for warning in self.warnings if warning in expiring]

    def reset_selection_state(self) -> None:
        self.warnings = [warning for warning in self.warnings if warning not in self._selection_warnings]
        self.is_upload_restored = False

    def report_load_error(self, source: DataSource, error: FsscError | MemoryError) -> None:
        """Set `pending_ambiguity` if `error` is an `AmbiguousInput` with choices, and `error_message` otherwise."""
        if isinstance(error, AmbiguousInput) and error.choices:
            # The copy has no traceback, whose frames would keep the parsed data in memory.
            self.pending_ambiguity = (source, AmbiguousInput(str(error), error.option, error.choices))
        else:
            self.error_message = format_error_message(error)

    def clear_messages(self) -> None:
        self.warnings = []
        self.error_message = ""

    def clear_pending_download(self) -> None:
        self.pending_download = {}
        self.error_message = ""

    def clear_ambiguity(self) -> None:
        self.pending_ambiguity = None

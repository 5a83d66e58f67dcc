"""Presentation state of a session: what the pages display, and which browser events have been processed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from fssc.datasets import Dataset

# Name prefix of the widgets whose callbacks reference an upload in order to reload it with other options.
LOAD_WIDGET_PREFIX = "reading-"


@dataclass
class ViewState:
    """Display choices, which do not affect the clustering result.

    Attributes
    ----------
    page_name : str
        The page of the most recent run.
    parameters : dict of str to str
        Display options that the URL stores verbatim, such as "order" and "sample".
    compared_methods : list of str or None
        The methods selected on the Compare page, or None for the default selection.
    lasso_indices : list of int
        The samples selected with the lasso on the Inspect page.
    is_reviewing : bool
        Whether the query card is open.
    max_slider_clusters : int
        Upper bound of the cluster count slider, or 0 if it has not been computed for this dataset.
    """

    page_name: str = ""
    parameters: dict[str, str] = field(default_factory=dict)
    compared_methods: list[str] | None = None
    lasso_indices: list[int] = field(default_factory=list)
    is_reviewing: bool = False
    max_slider_clusters: int = 0
    _preferences_by_digest: dict[str, dict[str, Any]] = field(default_factory=dict)

    def select_sample(self, index: int) -> None:
        """Select the sample to inspect. The URL stores its 1-based number."""
        self.parameters["sample"] = str(index + 1)

    def clear_selected_sample(self) -> None:
        self.parameters.pop("sample", None)

    def get_display_preferences(self, dataset: Dataset) -> dict[str, Any]:
        """Return the mutable display preferences of `dataset`, which persist while other datasets are selected."""
        return self._preferences_by_digest.setdefault(dataset.digest, {})

    def clear_display_preferences(self) -> None:
        self._preferences_by_digest = {}

    def reset_selection_state(self) -> None:
        self.lasso_indices = []
        self.is_reviewing = False
        self.max_slider_clusters = 0


@dataclass
class WidgetBinding:
    """A displayed widget: its Streamlit key, its last value, and the callback for a new value."""

    key: str
    value: Any
    on_change: Callable[[Any], None]
    option_labels: list[str] = field(default_factory=list)


@dataclass
class WidgetState:
    """The widgets of the current page, and counters that prevent a browser event from being processed twice.

    `has_new_interaction` is True during a run that was triggered by a slider move or an edit action.
    """

    bindings: dict[str, WidgetBinding] = field(default_factory=dict)
    processed_upload_count: int = 0
    processed_move_count: int = 0
    processed_review_count: int = 0
    has_new_interaction: bool = False
    has_preloaded_charts: bool = False

    def remove_load_bindings(self) -> None:
        """Remove the bindings that reference the current upload, so that it can be garbage-collected."""
        self.bindings = {
            name: binding for name, binding in self.bindings.items() if not name.startswith(LOAD_WIDGET_PREFIX)
        }

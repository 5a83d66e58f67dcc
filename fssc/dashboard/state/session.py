"""The state of one browser tab. Widgets and the URL mirror it, so it persists across pages."""

from collections.abc import Sequence

from fssc.clustering import run_pipeline
from fssc.constraints.pairwise import validate_constraints
from fssc.constraints.transfer import migrate_annotations
from fssc.dashboard.state.annotation_state import AnnotationState
from fssc.dashboard.state.edit_history import EditHistory
from fssc.dashboard.state.edit_store import EditStore
from fssc.dashboard.state.notice_state import NoticeState
from fssc.dashboard.state.result_history import DisplayedResult
from fssc.dashboard.state.selection import USER_DATA_KEY, DataSelection, UserData
from fssc.dashboard.state.settings_state import SettingsSnapshot, SettingsState
from fssc.dashboard.state.source import DataSource
from fssc.dashboard.state.user_storage import UserStorage
from fssc.dashboard.state.view_state import ViewState, WidgetState
from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.io.writers.snippet import generate_code_snippet
from fssc.pipeline.parameters import clear_method_parameters, get_method_from_settings
from fssc.pipeline.resolve import resolve_settings
from fssc.pipeline.stages import PipelineStages
from fssc.result import Result
from fssc.samples.names import find_dataset_spec
from fssc.settings import AUTO, Settings, override_settings
from fssc.solvers import METHODS
from fssc.solvers.precomputed import PRECOMPUTED_METHOD

DEFAULT_SAMPLE_KEY = "orl"
# Settings for a URL without parameters. The simulated lighting demonstrates the advantage of subspace clustering.
INITIAL_SETTINGS = Settings(tau=5, k=6, damage="light", amount=0.5)


class Session:
    """The components of a user's state, and the operations that involve more than one of them.

    Parameters
    ----------
    user_storage : UserStorage, optional
        Where uploads and annotations are persisted on the server. By default nothing is written to disk.

    Attributes
    ----------
    selection : DataSelection
        The selected dataset and classes. It is immutable, and replaced on every change.
    settings : SettingsState
    annotations : AnnotationState
    view : ViewState
    widgets : WidgetState
    notices : NoticeState
    user_data : UserData or None
        The data that the user loaded. It stays in memory while a sample dataset is selected.
    needs_memory_release : bool
        Whether to run the garbage collector at the end of this run.
    """

    def __init__(self, user_storage: UserStorage | None = None) -> None:
        self.user_storage = user_storage
        self.user_data: UserData | None = None
        self.needs_memory_release = False
        self.selection = DataSelection(DEFAULT_SAMPLE_KEY)
        self.settings = SettingsState(lambda: self.selection)
        self.notices = NoticeState()
        self.annotations = AnnotationState(EditStore(user_storage), lambda: self.selection, self.settings, self.notices)
        self.view = ViewState()
        self.widgets = WidgetState()
        # The selection and settings of `user_data`, while a sample dataset is selected.
        self._suspended_state: tuple[DataSelection, SettingsSnapshot] | None = None
        # Identifies the `open_source` call whose result may still be applied.
        self._load_token: object = None
        self.select_dataset(DEFAULT_SAMPLE_KEY)

    def release_resources(self) -> None:
        """Drop all references to the user's data and to the results computed from it."""
        self.close_user_data()
        self.user_storage = None
        self.notices.clear_ambiguity()
        self.widgets.bindings = {}
        self.view.clear_display_preferences()
        self.annotations.release_resources()
        self.select_dataset(DEFAULT_SAMPLE_KEY)

    # Changing the data

    def select_dataset(self, key: str, generator_parameters: dict[str, float] | None = None) -> None:
        """Select a sample dataset with its initial settings, or the user's data with its previous settings.

        Parameters
        ----------
        key : str
            The name of a dataset, or `USER_DATA_KEY`. User data without previous settings gets method "auto".
        generator_parameters : dict of str to float, optional
            Overrides of the sample's default generator parameters.
        """
        sample = find_dataset_spec(key)
        if sample:
            if self.user_data and self.selection.user_data is self.user_data:
                self._suspended_state = (self.selection, self.settings.create_snapshot())
            defaults = {parameter.name: parameter.default for parameter in sample.parameters}
            self._set_selection(DataSelection(key, defaults | (generator_parameters or {})))
        else:
            self._set_selection(DataSelection(USER_DATA_KEY, user_data=self.user_data))
        self.notices.error_message = ""
        self.view.clear_selected_sample()
        self.settings.method_parameters = {}
        self.settings.apply_settings(sample.settings if sample else Settings(method=AUTO))
        if not sample and self._suspended_state:
            self.selection, snapshot = self._suspended_state
            self.settings.restore_snapshot(snapshot)
            self._suspended_state = None

    def set_generator_parameter(self, name: str, value: float) -> None:
        selection = self.selection
        parameters = {**selection.generator_parameters, name: value}
        previous_history = self._set_selection(DataSelection(selection.key, parameters, classes=selection.classes))
        self.settings.update_shared_settings(strays=None)
        if name == "n_subspaces":
            self.select_classes(())
        if previous_history:
            self.annotations.bind_history(previous_history)

    def select_classes(self, class_names: Sequence[str]) -> None:
        """Select `class_names` (empty: all classes), reset `n_clusters` and `strays`, and transfer the annotations."""
        previous_selection = self.selection
        selection = previous_selection.with_classes(class_names)
        if self.selection is not previous_selection:  # A newer run changed the selection while the data was loading.
            return
        previous_history = self._set_selection(selection)
        self.view.clear_selected_sample()
        self.settings.update_shared_settings(n_clusters=None, strays=None)
        if previous_history:
            self.annotations.bind_history(previous_history)

    def open_source(self, source: DataSource, is_same_source: bool = False) -> None:
        """Load and select the user's data. On failure, report the error and leave the data and settings unchanged.

        Parameters
        ----------
        source : DataSource
        is_same_source : bool
            Whether `source` differs from the current source only in its labels or load options. If so, the settings
            and annotations are transferred where they remain valid.
        """
        self.notices.clear_ambiguity()
        self.notices.error_message = ""
        self.needs_memory_release = True
        self.widgets.remove_load_bindings()
        self._load_token = load_token = object()
        try:
            user_data = UserData.from_source(source)
        except (FsscError, MemoryError) as error:
            if self._load_token is load_token:
                self.notices.report_load_error(source, error)
            return
        if self._load_token is load_token:
            self._replace_user_data(user_data, is_same_source)

    def close_user_data(self) -> None:
        if self.user_data:
            self.user_data.clear_cache()
        self.user_data = None
        self._suspended_state = None
        self.needs_memory_release = True

    def _replace_user_data(self, user_data: UserData, is_same_source: bool) -> None:
        dataset = user_data.load_result.dataset
        is_reload = False
        fallback_settings: list[Settings] = []
        method_parameters = {}
        previous_history = None
        if self.selection.user_data:
            previous_dataset = self.selection.full_dataset
            is_reload = is_same_source or previous_dataset.digest == dataset.digest
            if is_reload:
                fallback_settings = self.settings.list_fallback_settings(previous_dataset.kind == dataset.kind)
                method_parameters = self.settings.method_parameters
            if self.annotations.edit_history.annotations:
                previous_history = self.annotations.edit_history

        self.close_user_data()
        self.user_data = user_data
        self.notices.clear_messages()
        self.notices.is_upload_offered = False
        self.select_dataset(USER_DATA_KEY)
        self.settings.method_parameters = method_parameters
        self.settings.apply_first_valid_settings([*fallback_settings, Settings(method=AUTO)])
        if self.user_storage and not user_data.source.path:
            self.user_storage.save_upload(user_data.source)
        self.annotations.bind_history(previous_history, should_transfer=is_same_source)
        if not is_reload:
            # The initial view is ordered by class, which hides the blocks if the new classes are unrelated to them.
            self.view.parameters.pop("order", None)
            # Data that was annotated earlier in this session gets the settings that were persisted with it.
            self.annotations.restore_settings()

    def _set_selection(self, selection: DataSelection) -> EditHistory | None:
        """Replace `selection` and reset the dependent state. Return the previous edit history, or None if empty."""
        previous_history = self.annotations.release_history()
        self.selection = selection
        self._load_token = None
        self.notices.reset_selection_state()
        self.settings.reset_selection_state()
        self.view.reset_selection_state()
        return previous_history

    # Changing the settings and annotations together

    def load_settings(self, settings: Settings) -> None:
        """Apply saved settings. Their annotations become pending if they conflict with the user's."""
        dataset = self.selection.working_set.dataset
        settings, warnings = migrate_annotations(settings, dataset)
        validate_constraints(dataset, settings)
        resolve_settings(dataset, settings)
        self.settings.apply_settings(settings)
        self.notices.add_selection_warnings(warnings)
        self.annotations.import_annotations(settings)

    def open_sample_with_settings(
        self, key: str, generator_parameters: dict[str, float] | None, settings: Settings
    ) -> None:
        """Select the sample dataset `key` with its default classes, start a new edit log, and load `settings`.

        The new log holds only the annotations of `settings`. Earlier logs are neither changed nor merged into it, and
        stay restorable.

        Parameters
        ----------
        key : str
            The name of a sample dataset.
        generator_parameters : dict of str to float, or None
            Overrides of the sample's default generator parameters.
        settings : Settings
            They replace the sample's initial settings. Their sample indices refer to the default classes' samples.

        Raises
        ------
        FsscError
            If `settings` are invalid for the dataset, which then stays selected with the new, empty log.
        """
        self.select_dataset(key, generator_parameters)
        self.select_classes(self.selection.get_default_classes())
        self.annotations.open_log()
        self.load_settings(settings)

    def drop_unregistered_methods(self) -> None:
        """Remove unregistered methods from `compared_methods`, and replace a selected one with FSSC and a warning."""
        registered_names = (*METHODS, PRECOMPUTED_METHOD.name)
        method_name = self.settings.shared.method
        if method_name not in (*registered_names, AUTO):
            self.notices.warnings.append(f"The plugin no longer adds {method_name}, so this is FSSC.")
            self.settings.update_shared_settings(method="fssc")
        if self.view.compared_methods:
            self.view.compared_methods = [name for name in self.view.compared_methods if name in registered_names]

    # Results

    @property
    def dataset(self) -> Dataset:
        """The selected samples with the requested corruption applied."""
        return self.selection.working_set.apply_corruption(self.settings.shared)[0]

    @property
    def stages(self) -> PipelineStages:
        """The cached pipeline stages of `dataset`."""
        return self.selection.working_set.apply_corruption(self.settings.shared)[1]

    def compute_result(self, settings: Settings) -> Result:
        """Cluster the selected data with `settings` and the user's annotations."""
        working_set = self.selection.working_set
        annotations = self.annotations.edit_history.annotations
        settings = override_settings(settings, annotations.settings_fields)
        return annotations.attach_names(run_pipeline(working_set.dataset, working_set.stages, settings))

    def compute_displayed_result(self) -> DisplayedResult:
        """Cluster with the current settings, and number the clusters consistently with the previous results."""
        working_set = self.selection.working_set
        settings = self.settings.resolve_settings()
        cache_key = self.get_frame_cache_key()
        result = self.compute_result(settings)
        if self.selection.working_set is working_set and self.get_frame_cache_key() == cache_key:
            return working_set.result_history.set_current_result(result)
        return DisplayedResult(result, ())  # A newer run has changed the session, so this result is not recorded.

    def get_frame_cache_key(self) -> str:
        """Return a key for the data, the annotations and all settings except the slider values."""
        requested = self.settings.build_requested_settings()
        fixed_settings = override_settings(clear_method_parameters(requested), {"n_clusters": None, "amount": None})
        edits = [edit for edit in self.annotations.edit_history.annotations.edits if edit.kind != "skip"]
        context = (fixed_settings, get_method_from_settings(fixed_settings), edits)
        return self.selection.working_set.result_history.get_frame_cache_key(context)

    def generate_snippet(self) -> str:
        """Return Python code that reproduces the displayed result."""
        displayed = self.compute_displayed_result()
        load_code = self.selection.generate_load_code()
        return generate_code_snippet(load_code, self.selection.classes, displayed.result, displayed.numbering)

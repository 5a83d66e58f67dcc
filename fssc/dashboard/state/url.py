"""Converts a session to URL query parameters and back. An invalid parameter is ignored with a warning."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress

from fssc.dashboard.state.last_upload import restore_last_upload
from fssc.dashboard.state.selection import USER_DATA_KEY
from fssc.dashboard.state.session import INITIAL_SETTINGS, Session
from fssc.errors import FsscError
from fssc.pipeline.parameters import get_method_from_settings, validate_parameter_value, with_parameter_values
from fssc.pipeline.resolve import resolve_settings
from fssc.samples.names import DATASET_NAMES, find_dataset_spec, get_default_key, requires_download
from fssc.settings import DEFAULT_CUT, DEFAULT_FEATURES, SETTING_NAMES, Settings, parse_number, parse_setting
from fssc.solvers import METHODS

_ALL_CLASSES = "all"
# The sliders of the Learn page and the trial options of the Compare page. Those pages validate the values.
_MAX_LENGTH_BY_PAGE_PARAMETER = {re.compile(r"step\w{1,8}\.\w{1,20}"): 20, re.compile(r"draws\.\w{1,12}"): 200}
_MISSING_UPLOAD_WARNING = (
    "That upload is not kept here. Upload it again, and this browser will offer your corrections back."
)
_URL_NAMES = {"n_clusters": "clusters"}
_VIEW_CHOICES = {
    "order": ("cluster", "class", "input"),
    "matrix": ("affinity", "coefficients"),
    "step": (*map(str, range(1, 11)), "noise", "weights", "inpaint"),
    "view": ("methods", "draws"),
    "basis": ("defaults", "tuned", "best", "sliders"),
}

# Receives the name of an invalid parameter and the reason.
_RejectCallback = Callable[[str, str], None]


def build_query_parameters(session: Session) -> dict[str, str]:
    """Return the query parameters that reproduce the session's view.

    Parameters
    ----------
    session : Session

    Returns
    -------
    dict of str to str
        For user data, only "data" and the view parameters. Annotations are never included.
    """
    if session.notices.pending_download:
        return session.notices.pending_download
    selection = session.selection
    parameters = {"data": selection.key}
    if selection.key != USER_DATA_KEY:
        parameters |= {name: f"{value:g}" for name, value in selection.generator_parameters.items()}
        if selection.classes != selection.get_default_classes():
            parameters["classes"] = ",".join(selection.classes) or _ALL_CLASSES
        parameters |= _serialize_settings(session)
        parameters |= _serialize_comparison(session)
    return parameters | session.view.parameters


def _serialize_settings(session: Session) -> dict[str, str]:
    """Serialize the settings that differ from the library's defaults or from the sample's initial settings."""
    settings = session.settings.build_requested_settings()
    spec = find_dataset_spec(session.selection.key)
    assert spec is not None
    initial_settings = spec.settings
    implied_settings = Settings(features=DEFAULT_FEATURES, cut=DEFAULT_CUT)
    parameters = {}
    for name in SETTING_NAMES:
        value = getattr(settings, name)
        default = getattr(implied_settings, name)
        initial_value = getattr(initial_settings, name)
        if value is None and initial_value is not None:  # An omitted parameter would mean `initial_value`.
            with suppress(FsscError):
                value = getattr(resolve_settings(session.dataset, settings).initial_plan.settings, name)
        if value is not None and (value != default or initial_value not in (None, value)):
            parameters[_URL_NAMES.get(name, name)] = str(value).lower().removesuffix(".0")
    for parameter in get_method_from_settings(settings).parameters:
        if parameter.argument_name in settings.params:
            parameters[parameter.key] = _serialize_parameter_value(settings.params[parameter.argument_name])
    return parameters


def _serialize_comparison(session: Session) -> dict[str, str]:
    """Serialize the compared methods, and the parameters of the unselected methods as "<method>.<parameter>"."""
    parameters = {}
    if session.view.compared_methods is not None:
        parameters["methods"] = ",".join(session.view.compared_methods)
    for method_name, values in session.settings.method_parameters.items():
        if method_name != session.settings.shared.method and method_name in METHODS:
            for key, value in values.items():
                if value is not None:
                    parameters[f"{method_name}.{key}"] = _serialize_parameter_value(value)
    return parameters


def _serialize_parameter_value(value: object) -> str:
    return value if isinstance(value, str) else str(value).removesuffix(".0")


def apply_query_parameters(session: Session, parameters: Mapping[str, str]) -> None:
    """Apply the query parameters of a URL to a new session.

    Parameters
    ----------
    session : Session
    parameters : mapping of str to str
        Untrusted input. An invalid value is skipped, and reported in `session.notices.warnings`. If "data" names a
        benchmark that is not cached, the parameters are deferred in `session.notices.pending_download`.
    """

    def reject_parameter(name: str, reason: str) -> None:
        session.notices.warnings.append(f"The link's {name}={parameters[name][:40]} was not used. {reason[:300]}")

    if requires_download(key := get_default_key(parameters.get("data", ""))):
        session.notices.pending_download = {**parameters, "data": key}
        parameters = {name: text for name, text in parameters.items() if name.startswith("step")}
    if session.user_data is None and parameters.get("data") == USER_DATA_KEY:
        restore_last_upload(session)
    session.notices.is_upload_offered = not parameters
    # The "step" parameters belong to the Learn page, and do not affect the other pages.
    uses_initial_view = all(name.startswith("step") for name in parameters)
    if uses_initial_view and session.selection.key != USER_DATA_KEY:
        session.select_classes(session.selection.get_default_classes())
        session.settings.apply_settings(INITIAL_SETTINGS)
        # Ordered by cluster, the affinity matrix always has blocks. Ordered by class, they depend on the settings.
        session.view.parameters["order"] = "class"
    else:
        _apply_dataset(session, parameters, reject_parameter)
        _apply_classes(session, parameters, reject_parameter)
    _apply_settings(session, parameters, reject_parameter)
    _apply_comparison(session, parameters, reject_parameter)
    _apply_view_parameters(session, parameters, reject_parameter)


def _apply_dataset(session: Session, parameters: Mapping[str, str], reject_parameter: _RejectCallback) -> None:
    key = get_default_key(parameters.get("data", session.selection.key))
    if spec := find_dataset_spec(key):
        values = {}
        for parameter in spec.parameters:
            if parameter.name in parameters:
                value = _parse_bounded_number(parameters[parameter.name], parameter.min_value, parameter.max_value)
                if value is None:
                    reason = f"It must be from {parameter.min_value:g} to {parameter.max_value:g}."
                    reject_parameter(parameter.name, reason)
                else:
                    values[parameter.name] = type(parameter.default)(value)
        session.select_dataset(key, values)
    elif key != session.selection.key:
        if key == USER_DATA_KEY:
            session.notices.warnings.append(_MISSING_UPLOAD_WARNING)
        else:
            reject_parameter("data", f"The samples are: {', '.join(DATASET_NAMES)}.")


def _apply_classes(session: Session, parameters: Mapping[str, str], reject_parameter: _RejectCallback) -> None:
    if session.selection.key != USER_DATA_KEY:
        session.select_classes(session.selection.get_default_classes())
    if "classes" in parameters:
        class_names = [] if parameters["classes"] == _ALL_CLASSES else parameters["classes"].split(",")
        if set(class_names) <= set(session.selection.full_dataset.class_names):
            session.select_classes(class_names)
        else:
            reject_parameter("classes", "This data has no such class.")


def _apply_settings(session: Session, parameters: Mapping[str, str], reject_parameter: _RejectCallback) -> None:
    def apply_setting(name: str, is_plugin_parameter: bool = False) -> None:
        url_name = _URL_NAMES.get(name, name)
        if url_name not in parameters:
            return
        text = parameters[url_name]
        try:
            value = parse_number(text) if is_plugin_parameter else parse_setting(name, text)
            if name == "method":
                settings = session.settings.build_requested_settings(value)
            else:
                settings = with_parameter_values(session.settings.build_requested_settings(), {name: value})
            resolve_settings(session.selection.working_set.dataset, settings)
            session.settings.apply_settings(settings)
        except FsscError as error:
            reject_parameter(url_name, str(error))

    apply_setting("method")  # The method determines which other parameters exist.
    method = get_method_from_settings(session.settings.shared)
    plugin_keys = [parameter.key for parameter in method.parameters if parameter.argument_name]
    for name in dict.fromkeys((*SETTING_NAMES[1:], *plugin_keys)):
        apply_setting(name, is_plugin_parameter=name in plugin_keys)


def _apply_comparison(session: Session, parameters: Mapping[str, str], reject_parameter: _RejectCallback) -> None:
    for name, text in parameters.items():
        method_name, _, key = name.rpartition(".")
        if method_name not in METHODS:
            continue
        for parameter in METHODS[method_name].parameters:
            if parameter.key == key:
                try:
                    value = validate_parameter_value(parameter, parse_number(text))
                except FsscError as error:
                    reject_parameter(name, str(error))
                else:
                    session.settings.set_method_parameters(method_name, **{key: value})
    if "methods" in parameters:
        method_names = list(dict.fromkeys(filter(None, parameters["methods"].split(","))))
        if set(method_names) <= METHODS.keys():
            session.view.compared_methods = method_names
        else:
            reject_parameter("methods", f"The methods are: {', '.join(METHODS)}.")


def _apply_view_parameters(session: Session, parameters: Mapping[str, str], reject_parameter: _RejectCallback) -> None:
    for pattern, max_length in _MAX_LENGTH_BY_PAGE_PARAMETER.items():
        session.view.parameters |= {
            name: text[:max_length] for name, text in parameters.items() if pattern.fullmatch(name)
        }
    for name, choices in _VIEW_CHOICES.items():
        if parameters.get(name) in choices:
            session.view.parameters[name] = parameters[name]
        elif name in parameters:
            reject_parameter(name, f"It must be one of: {', '.join(choices)}.")
    if "sample" in parameters:
        n_samples = session.selection.working_set.dataset.n_samples
        sample_number = _parse_bounded_number(parameters["sample"], 1, n_samples)
        if sample_number is None:
            reject_parameter("sample", f"It must be from 1 to {n_samples}.")
        else:
            session.view.select_sample(int(sample_number) - 1)


def _parse_bounded_number(text: str, min_value: float, max_value: float) -> float | None:
    """Return `text` as a float, or None if it is not a number from `min_value` to `max_value`."""
    try:
        value = float(text)
    except ValueError:
        return None
    return value if min_value <= value <= max_value else None

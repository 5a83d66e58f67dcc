"""The settings of a fit, shared by the library, the CLI, the dashboard, URLs and saved files."""

from fssc.settings.constants import (
    AUTO,
    BUILT_IN_METHOD_NAMES,
    CENTERED_FEATURE_NAMES,
    DEFAULT_CUT,
    DEFAULT_FEATURES,
    DEFAULT_GRAPH,
    DEFAULT_METHOD,
    PARAMETER_NAMES,
    SAMPLE_SPECIFIC_FIELDS,
    SETTING_CHOICES,
    Auto,
)
from fssc.settings.parsing import parse_number, parse_setting
from fssc.settings.settings import (
    SETTING_NAMES,
    FrozenParams,
    Settings,
    build_parameter_arguments,
    get_parameter_key,
    get_settings_options,
    override_settings,
)
from fssc.settings.validation import validate_number_or_auto, validate_setting

__all__ = [
    "AUTO",
    "BUILT_IN_METHOD_NAMES",
    "CENTERED_FEATURE_NAMES",
    "DEFAULT_CUT",
    "DEFAULT_FEATURES",
    "DEFAULT_GRAPH",
    "DEFAULT_METHOD",
    "PARAMETER_NAMES",
    "SAMPLE_SPECIFIC_FIELDS",
    "SETTING_CHOICES",
    "SETTING_NAMES",
    "Auto",
    "FrozenParams",
    "Settings",
    "build_parameter_arguments",
    "get_parameter_key",
    "get_settings_options",
    "override_settings",
    "parse_number",
    "parse_setting",
    "validate_number_or_auto",
    "validate_setting",
]

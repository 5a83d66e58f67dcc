"""`Settings`, and the functions that derive settings from other settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NoReturn

from fssc.annotations import ClusterNames, Edit, Origin, SamplePairs
from fssc.errors import FsscError
from fssc.settings.constants import (
    AUTO,
    BUILT_IN_METHOD_NAMES,
    DEFAULT_GRAPH,
    DEFAULT_METHOD,
    PARAMETER_NAMES,
    SAMPLE_SPECIFIC_FIELDS,
    Auto,
)
from fssc.settings.validation import validate_params, validate_setting

# These fields describe the problem. Every other field is the method or a pipeline parameter.
_PROBLEM_FIELDS = ("n_clusters", "seed", "damage", "amount", *SAMPLE_SPECIFIC_FIELDS)
# The defaults that `Settings` fills in as soon as the method or a pipeline parameter is set.
_PIPELINE_DEFAULTS = {"method": DEFAULT_METHOD, "graph": DEFAULT_GRAPH, "search": AUTO}

_PARAMETER_KEY_PREFIX = "param_"


class FrozenParams(dict[str, Any]):
    """An immutable, hashable dict."""

    def __hash__(self) -> int:
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenParams, (dict(self),)

    def _reject_mutation(self, *_args: Any, **_kwargs: Any) -> NoReturn:
        raise TypeError("Settings are immutable. Create new Settings with other params.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _reject_mutation


_EMPTY_PARAMS = FrozenParams()


class _KeywordView:
    """A dataclass field, such as `tau`, that reads and initializes one entry of `Settings.parameters`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._key = name

    def __get__(self, settings: Settings | None, owner: type | None = None) -> Any:
        if settings is None:
            return None  # The default, which `dataclass` reads from the class.
        return settings.parameters.get(self._key) if _has_keyword(settings.method, self._key) else None

    def __set__(self, settings: Settings, value: Any) -> None:
        if value is not None:
            parameters = settings.parameters | {self._key: validate_setting(self._key, value)}
            object.__setattr__(settings, "parameters", FrozenParams(parameters))


class _ParamsView:
    """The dataclass field `params`, which reads and initializes the entries that have no keyword, by name."""

    def __get__(self, settings: Settings | None, owner: type | None = None) -> Mapping[str, Any]:
        if settings is None:
            return _EMPTY_PARAMS
        return build_parameter_arguments(settings.method, settings.parameters)["params"]

    def __set__(self, settings: Settings, params: Mapping[str, Any] | None) -> None:
        # `dataclasses.replace` passes both views. Of two values, the one from the view that does not show it is new.
        parameters = dict(settings.parameters)
        for name, value in validate_params(params).items():
            if name in PARAMETER_NAMES and _is_built_in(settings.method):
                parameters[name] = validate_setting(name, value)
            else:
                parameters.setdefault(get_parameter_key(name), value)
        object.__setattr__(settings, "parameters", FrozenParams(parameters))
        if params and not isinstance(params, FrozenParams):  # `FrozenParams` come from other settings, not the caller.
            object.__setattr__(settings, "requested_param_names", tuple(validate_params(params)))


@dataclass(frozen=True)
class Settings:
    """The settings of a fit. None selects the default for the data and the method, and "auto" selects without labels.

    Attributes
    ----------
    method : {"fssc", "l2graph", "lrsc", "lrr", "ssc", "rsim", "omp", "ensc", "dssc", "kmeans", "spectral", "auto"}
        Or a name registered with `fssc.add_method`. "auto" selects every setting that is None. The default is "fssc" if
        a pipeline parameter is set: any field but `n_clusters`, `seed`, `damage`, `amount`, names and constraints.
        Otherwise it stays None, which `fssc.cluster` runs as "auto", and `fssc.sweep` and `fssc.compare` as "fssc".
    n_clusters : int or "auto"
        By default the number of true classes, or "auto" if there are none.
    tau, k, lam, alpha, rank, power : number or "auto"
        The parameters of the built-in methods. A method ignores those that it does not have.
    graph : {"balanced", "paper"}
        How the coefficients are ranked before the k largest of each column are kept.
    features : {"pixels", "gradients", "learned", "pretrained", "preferences", "centred", "standardised", "table"}
        The features that are clustered, or "auto". The default, "pixels", is the data as read, of any kind.
    dims : int
        The number of principal components, or 0 for no PCA.
    unit_length : bool
        Whether to scale each sample to length 1. True by default, except for trajectories.
    affine : bool
        Whether each column of SSC's coefficients sums to 1. True by default only for trajectories.
    seed : int
    cut : {"spectral", "leiden", "merge", "tree", "auto"}
        How the graph is partitioned. The default, "spectral", is the paper's; "merge" is for trajectories.
    search : {"exact", "approximate", "auto"}
        How each sample's largest coefficients are found. "auto" is approximate on large data.
    join_copies : bool
        Whether exact and near duplicates are clustered as one sample. True by default only for `method="auto"`.
    strays : int
        The number of outliers that get a singleton cluster each. They count toward `n_clusters`, and the setting has
        no effect unless it is less than `n_clusters`. The default is 0, but `method="auto"` selects it.
    same, different : pairs of int
        Zero-based indices of samples that must share a cluster, and that must not. They are applied after the
        partition, so the result may have more or fewer than `n_clusters` clusters.
    names : {str: int or sequence of int}
        Each name is assigned to the cluster that contains most of its samples.
    origin
        Set by `load_settings`, so that `cluster` can locate the samples of saved constraints or reject other data.
    params : {str: number, choice or "auto"}
        Any parameters of the method, by name. Unlike a keyword, a name that the method lacks is an error in a fit.
    must_link, cannot_link : pairs of int
        Like `same` and `different`, but only about the two samples. The number of clusters is kept where possible.
    damage : str
    amount : float
        Cluster the output of `fssc.damage` for this kind, amount and `seed`. The default amount is 0.5.
    preprocessing : {"none", "inpaint", "align"}
        How images are restored before features are extracted. The default is "none", but `method="auto"` selects it.
    edits
        The dashboard's moves, merges and splits, set by `load_settings`. They apply after `same` and `different`.
    """

    # The only storage of the method's parameters, by `Parameter.key`. The keywords and `params` are disjoint views.
    parameters = _EMPTY_PARAMS
    # The names that the caller passed in `params`, which the method must have.
    requested_param_names = ()

    method: str | None = None
    n_clusters: int | Auto | None = None
    tau: _KeywordView = _KeywordView()
    k: _KeywordView = _KeywordView()
    lam: _KeywordView = _KeywordView()
    alpha: _KeywordView = _KeywordView()
    rank: _KeywordView = _KeywordView()
    power: _KeywordView = _KeywordView()
    graph: str | None = None
    features: str | None = None
    dims: int | None = None
    unit_length: bool | None = None
    affine: bool | None = None
    seed: int = 0
    cut: str | None = None
    search: str | None = None
    join_copies: bool | None = None
    strays: int | None = None
    same: SamplePairs = ()
    different: SamplePairs = ()
    names: ClusterNames = ()
    origin: Origin | None = field(default=None, repr=False, compare=False)
    params: _ParamsView = _ParamsView()
    must_link: SamplePairs = ()
    cannot_link: SamplePairs = ()
    damage: str | None = None
    amount: float | None = None
    edits: tuple[Edit, ...] = field(default=(), repr=False)
    preprocessing: str | None = None

    def __post_init__(self) -> None:
        has_pipeline = bool(self.parameters)
        for name, default in _STORED_FIELD_DEFAULTS.items():
            if (value := getattr(self, name)) is not default:
                object.__setattr__(self, name, validate_setting(name, value))
                has_pipeline |= name not in _PROBLEM_FIELDS
        for name, default in _PIPELINE_DEFAULTS.items():
            if has_pipeline and getattr(self, name) is None:
                object.__setattr__(self, name, default)

    def with_default_method(self, method: str) -> Settings:
        """Return these settings with `method`, if they set neither a method nor a pipeline parameter."""
        return replace(self, method=method) if self.method is None else self

    @property
    def has_annotations(self) -> bool:
        return any(getattr(self, name) for name in SAMPLE_SPECIFIC_FIELDS)

    def drop_annotations(self) -> Settings:
        """Return these settings without constraints, edits and names, on which no stage of the pipeline depends."""
        return override_settings(self, dict.fromkeys(SAMPLE_SPECIFIC_FIELDS)) if self.has_annotations else self


SETTING_NAMES = tuple(spec.name for spec in fields(Settings) if spec.name not in (*SAMPLE_SPECIFIC_FIELDS, "params"))
_FIELD_NAMES = tuple(spec.name for spec in fields(Settings))
_STORED_FIELD_DEFAULTS = {
    spec.name: spec.default for spec in fields(Settings) if spec.name not in (*PARAMETER_NAMES, "params")
}
# Settings, URLs and the rows of a sweep use these names, so a custom method's argument cannot have one as its key.
_RESERVED_KEYS = {
    *("k", *_STORED_FIELD_DEFAULTS, "params"),
    *("data", "classes", "clusters", "order", "matrix", "step", "basis", "sample"),
    *("noise", "angle", "dimension", "n_subspaces", "n_features", "n_per_subspace"),
    *("accuracy", "nmi", "ari", "eigengap", "agreement", "suggested", "subspace_error", "connectivity"),
}


def get_parameter_key(argument_name: str) -> str:
    """Return the key in `Settings.parameters` for an argument of a custom method."""
    return _PARAMETER_KEY_PREFIX + argument_name if argument_name in _RESERVED_KEYS else argument_name


def _get_argument_name(key: str) -> str:
    name = key.removeprefix(_PARAMETER_KEY_PREFIX)
    return name if name in _RESERVED_KEYS else key


def _is_built_in(method_name: str | None) -> bool:
    return method_name is None or str(method_name).lower() in BUILT_IN_METHOD_NAMES


def _has_keyword(method_name: str | None, key: str) -> bool:
    """Return whether the parameter `key` is exposed as a field of `Settings`. For a custom method, only `k` is."""
    return key == "k" or (key in PARAMETER_NAMES and _is_built_in(method_name))


def build_parameter_arguments(method_name: str | None, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Split `parameters`, keyed by `Parameter.key`, into the `Settings` keywords (None if absent) and `params`."""
    keywords, params = dict.fromkeys(PARAMETER_NAMES), {}
    for key, value in parameters.items():
        if _has_keyword(method_name, key):
            keywords[key] = value
        else:
            params[_get_argument_name(key)] = value
    return {**keywords, "params": FrozenParams(params)}


def get_settings_options(settings: Settings) -> dict[str, Any]:
    """Return the keyword arguments that reproduce `settings`, except for `origin`. Unset fields are omitted."""
    values = {name: getattr(settings, name) for name in _FIELD_NAMES if name != "origin"}
    return {name: value for name, value in values.items() if value not in (None, (), {})}


def override_settings(settings: Settings | None, options: dict[str, Any]) -> Settings:
    """Return `settings`, or the defaults if it is None, with the fields in `options` replaced.

    `options["params"]` is merged into `settings.params`. Passing `params=None` or another method drops the old entries.
    """
    if unknown_names := sorted(options.keys() - _FIELD_NAMES):
        known_names = ", ".join(name for name in _FIELD_NAMES if name not in ("origin", "edits"))
        raise FsscError(
            f"There is no setting named {unknown_names[0]!r}. Expected one of: {known_names}. "
            f"Pass a parameter of the method as params={{{unknown_names[0]!r}: …}}."
        )
    if settings is None:
        return Settings(**options)
    if not options:
        return settings
    new_params = options.get("params", {})
    if new_params is None or options.get("method", settings.method) != settings.method:
        return replace(settings, **options | {"params": new_params})
    new_params = validate_params(new_params)
    new_settings = replace(settings, **options | {"params": FrozenParams({**settings.params, **new_params})})
    object.__setattr__(new_settings, "requested_param_names", (*settings.requested_param_names, *new_params))
    return new_settings

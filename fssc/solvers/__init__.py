"""The registry of methods.

A built-in method is a module, an entry in `METHODS` and a name in `fssc.settings.BUILT_IN_METHOD_NAMES`.
Users register theirs with `fssc.add_method`.
"""

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.solvers import baselines, dssc, ensc, fssc, l2graph, lrr, lrsc, omp, rsim, ssc
from fssc.solvers.base import Method
from fssc.solvers.precomputed import PRECOMPUTED_METHOD

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        fssc.METHOD,
        l2graph.METHOD,
        lrsc.METHOD,
        lrr.METHOD,
        ssc.METHOD,
        omp.METHOD,
        ensc.METHOD,
        dssc.METHOD,
        rsim.METHOD,
        baselines.KMEANS_METHOD,
        baselines.KNN_SPECTRAL_METHOD,
    )
}


def get_method_by_name(name: str, plugin_filename: str = "") -> Method:
    """Return the method `name`, ignoring case because flags and URLs are lowercased.

    `plugin_filename` is only used in the error message for an unknown method.
    """
    for method in (*METHODS.values(), PRECOMPUTED_METHOD):
        if method.name.lower() == name.lower():
            return method
    if plugin_filename:
        cause = f"Its plugin, {plugin_filename}, is missing"
    else:
        cause = "If it is a custom method, its plugin is missing"
    raise FsscError(
        f"There is no method named {name!r}. {cause}: start with --plugin {plugin_filename or 'FILE.py'}, "
        f"or call fssc.add_method first. Or use one of: {', '.join(METHODS)}, or auto."
    )


def get_supported_methods(dataset: Dataset) -> dict[str, Method]:
    return {PRECOMPUTED_METHOD.name: PRECOMPUTED_METHOD} if dataset.traits.is_precomputed else dict(METHODS)

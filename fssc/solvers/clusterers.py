"""The adapter that turns a scikit-learn clusterer into a method's function."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from fssc.errors import FsscError


def is_clusterer(candidate: Any) -> bool:
    """Return whether `candidate` is an estimator with `fit_predict`, or the class of one."""
    return hasattr(candidate, "fit_predict") and hasattr(candidate, "get_params")


@dataclass(frozen=True)
class ClustererFunction:
    """Fits a clone of `estimator` and returns its labels.

    `parameter_by_option` maps "n_clusters" and "random_state" to the estimator's parameters that receive them.
    """

    estimator: Any
    parameter_by_option: dict[str, str]

    @classmethod
    def from_estimator(cls, name: str, estimator: Any, declared_names: Collection[str]) -> ClustererFunction:
        """Wrap `estimator`, an instance or a class. Raise `FsscError` if one of `declared_names` is not its parameter.

        The cluster count goes to `n_clusters`, or else to `n_components` as in a mixture model, unless that is None.
        The seed goes to `random_state` unless that is set. For a pipeline, these are the last step's parameters.
        """
        from sklearn.base import clone

        estimator = estimator() if isinstance(estimator, type) else clone(estimator)
        values = estimator.get_params()
        if unknown_names := [declared_name for declared_name in declared_names if declared_name not in values]:
            raise FsscError(
                f"The method {name} has a range for {unknown_names[0]}, which is not a parameter of "
                f"{type(estimator).__name__}. Expected one of: {', '.join(values)}."
            )
        prefix = f"{estimator.steps[-1][0]}__" if hasattr(estimator, "steps") else ""
        count_name = f"{prefix}n_clusters" if f"{prefix}n_clusters" in values else f"{prefix}n_components"
        seed_name = f"{prefix}random_state"
        parameter_by_option = {}
        if values.get(count_name) is not None and count_name not in declared_names:
            parameter_by_option["n_clusters"] = count_name
        if values.get(seed_name, 0) is None and seed_name not in declared_names:
            parameter_by_option["random_state"] = seed_name
        return cls(estimator, parameter_by_option)

    def __call__(self, features: np.ndarray, /, **arguments: Any) -> np.ndarray:
        from sklearn.base import clone

        parameters = {self.parameter_by_option.get(name, name): value for name, value in arguments.items()}
        return clone(self.estimator).set_params(**parameters).fit_predict(features)

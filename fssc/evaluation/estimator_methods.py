"""Methods for the scikit-learn clusterers that `fssc.compare` receives, which are registered only while it runs."""

import itertools
import uuid
from collections.abc import Collection, Generator, Iterable
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from fssc.solvers import METHODS
from fssc.solvers.base import Method
from fssc.solvers.custom import make_custom_method
from fssc.solvers.plugins import register_method
from fssc.solvers.portable import PortableSolver


def make_estimator_method(estimator: Any, reserved_names: Collection[str]) -> Method:
    """Return a method for a clone of `estimator`, an instance or a class, whose title is the name of that class.

    Its name, such as "KMeans_estimator", is neither registered nor in `reserved_names`. The name is deterministic,
    because it is part of the key of a cached run.
    """
    title = (estimator if isinstance(estimator, type) else type(estimator)).__name__
    used_names = {name.lower() for name in (*METHODS, *reserved_names)}
    base_name = f"{title[:25]}_estimator"  # A method's name has at most 40 characters.
    candidate_names = itertools.chain([base_name], (f"{base_name}_{number}" for number in itertools.count(2)))
    name = next(name for name in candidate_names if name.lower() not in used_names)
    method = make_custom_method(name, estimator, {}, title=title)
    return replace(method, solve=PortableSolver(name, method.solve), version=uuid.uuid4().hex)


@contextmanager
def register_methods_temporarily(methods: Iterable[Method]) -> Generator[None]:
    """Let `Settings` name each of `methods` inside the block."""
    methods = list(methods)
    for method in methods:
        register_method(method)
    try:
        yield
    finally:
        for method in methods:
            METHODS.pop(method.name, None)

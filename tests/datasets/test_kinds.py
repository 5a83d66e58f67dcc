"""`KIND_TRAITS` refers to features, partitioners and corruptions by name, so it must agree with their registries."""

import pytest

from fssc.datasets import KIND_TRAITS
from fssc.datasets.corruption import CORRUPTION_KINDS
from fssc.partitioning import PARTITIONERS
from fssc.preprocessing.features import FEATURE_EXTRACTORS


@pytest.mark.parametrize(
    ("trait_name", "registry"),
    [("features", FEATURE_EXTRACTORS), ("partitioners", PARTITIONERS), ("corruptions", CORRUPTION_KINDS)],
)
def test_names_in_traits_equal_the_registry_keys(trait_name, registry):
    assert {name for traits in KIND_TRAITS.values() for name in getattr(traits, trait_name)} == registry.keys()

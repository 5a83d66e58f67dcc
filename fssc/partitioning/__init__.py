"""The registry of partitioners, which turn an affinity matrix into labels, by the value of the `cut` setting."""

from fssc.datasets import Dataset
from fssc.partitioning.base import Partitioner
from fssc.partitioning.hierarchical import partition_by_average_linkage
from fssc.partitioning.leiden import partition_by_leiden
from fssc.partitioning.motion_merging import partition_by_motion_merging
from fssc.partitioning.spectral.partition import partition_by_spectral_clustering

PARTITIONERS = {
    "spectral": Partitioner(
        "The paper's: groups the samples by the graph's leading eigenvectors.", partition_by_spectral_clustering
    ),
    "leiden": Partitioner(
        "Finds densely linked communities. It often suits real data better than the paper's.", partition_by_leiden
    ),
    "tree": Partitioner(
        "Joins small groups into ever larger ones. It is fair to groups of very unlike sizes.",
        partition_by_average_linkage,
    ),
    "merge": Partitioner("Cuts into small groups, and joins those that move as one body.", partition_by_motion_merging),
}


def list_supported_partitioners(dataset: Dataset) -> tuple[str, ...]:
    return dataset.traits.partitioners

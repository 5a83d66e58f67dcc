import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fssc
from fssc import Dataset, FsscError

LABELS = np.repeat(np.arange(4), 30)


def make_views(widths=(20, 12, 16), seed=0):
    rng = np.random.default_rng(seed)
    return [2 + rng.normal(size=(4, width))[LABELS] + 0.5 * rng.normal(size=(120, width)) for width in widths]


def make_view_mask():
    view_mask = np.random.default_rng(1).random((120, 3)) > 0.35
    view_mask[~view_mask.any(axis=1), 0] = True
    return view_mask


def fill_absent_rows(views, view_mask, fill_value):
    return [np.where(has_view[:, None], view, fill_value) for view, has_view in zip(views, view_mask.T, strict=True)]


@pytest.mark.parametrize("widths", [(20, 12), (12, 12), (2, 1)])
@pytest.mark.parametrize("labels", [None, LABELS])
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array, pd.DataFrame])
def test_list_of_matrices_gives_views(widths, labels, convert):
    views = make_views(widths)
    dataset = Dataset.from_array([convert(view) for view in views], labels)
    assert (dataset.kind, dataset.view_widths, dataset.view_mask) == ("vectors", widths, None)
    assert bool(dataset.notes) == (labels is None and widths[0] == widths[1])
    for actual, expected in zip(dataset.views, views, strict=True):
        np.testing.assert_array_equal(actual, expected)


@pytest.mark.parametrize(
    ("count", "dtype", "options"),
    [(20, float, {}), (4, np.uint8, {}), (4, float, {"labels": list("aabb")}), (4, float, {"kind": "images"})],
)
def test_list_of_images_gives_images(count, dtype, options):
    dataset = Dataset.from_array(list(np.ones((count, 12, 10), dtype)), **options)
    assert (dataset.kind, dataset.n_samples) == ("images", count)


def test_every_encoding_of_absent_views_gives_the_same_dataset():
    views, view_mask = make_views(), make_view_mask()
    with_nan = fill_absent_rows(views, view_mask, np.nan)
    datasets = [
        Dataset.from_array(with_nan),
        Dataset.from_array([np.ma.masked_invalid(view) for view in with_nan]),
        Dataset.from_array(fill_absent_rows(views, view_mask, 0)),
        Dataset.from_array(fill_absent_rows(views, view_mask, 99), view_mask=view_mask),
    ]
    assert len({dataset.cache_key for dataset in datasets}) == 1
    np.testing.assert_array_equal(datasets[0].view_mask, view_mask)
    np.testing.assert_array_equal(datasets[0].take(np.arange(5, 50)).views[1], with_nan[1][5:50])


def test_absent_views_do_not_form_clusters():
    views = fill_absent_rows(make_views(), make_view_mask(), 0)
    assert fssc.cluster(Dataset.from_array(np.hstack(views), LABELS), method="kmeans").scores.accuracy < 0.8
    assert fssc.cluster(Dataset.from_array(views, LABELS), method="kmeans").scores.accuracy > 0.97


def test_invalid_views_are_rejected():
    first, second = make_views((12, 14))
    with pytest.raises(FsscError, match="120, 100 rows"):
        Dataset.from_array([first, second[:100]])
    with pytest.raises(FsscError, match="view_mask has shape"):
        Dataset.from_array([first, second], view_mask=np.ones((2, 120)))
    second[3, 0] = np.nan
    with pytest.raises(FsscError, match="View 2 contains NaN or infinity, first in sample 4"):
        Dataset.from_array([first, second])
    first[3] = second[3] = np.nan
    with pytest.raises(FsscError, match="Every view is absent for sample 4"):
        Dataset.from_array([first, second])

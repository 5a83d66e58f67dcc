"""Prefetched entries and namespaces of `Cache`."""

import pickle

from fssc.utils.cache import Cache, mark_as_prefetch


def test_prefetched_entries_evict_only_prefetched_entries_until_requested():
    cache = Cache(max_entries=3)
    cache.get_or_compute("requested", lambda: "retained")
    with mark_as_prefetch():
        cache.get_or_compute("promoted", lambda: "retained")
    cache.get_or_compute("promoted", list)
    with mark_as_prefetch():
        for step in range(5):
            cache.get_or_compute(step, lambda: "prefetched")
        assert [cache.get_or_compute(key, list) for key in ("requested", "promoted", 4, 0)] == [
            "retained",
            "retained",
            "prefetched",
            [],
        ]


def test_namespaces_share_bounds_but_not_entries():
    cache = Cache(max_entries=2)
    first_view, second_view = cache.with_namespace("first"), cache.with_namespace("second")
    assert [
        first_view.get_or_compute("key", lambda: "first value"),
        second_view.get_or_compute("key", lambda: "second value"),
    ] == [
        "first value",
        "second value",
    ]
    assert b"second value" not in pickle.dumps(first_view)
    first_view.clear()
    assert [first_view.get_or_compute("key", list), second_view.get_or_compute("key", list)] == [[], "second value"]
    first_view.get_or_compute(1, list)
    first_view.get_or_compute(2, list)
    assert second_view.get_or_compute("key", list) == []

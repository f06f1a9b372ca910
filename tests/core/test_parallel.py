import threading
import time

import dask
import pytest

from kit.core.errors import collecting_warnings, warn
from kit.core.parallel import cores, parallel_map


def test_results_and_warnings_keep_the_order_of_the_items():
    def slow_first(item):
        time.sleep(0.05 * (item == 0))
        warn(f"item {item}")
        return threading.get_ident(), 2 * item

    with dask.config.set(num_workers=3), collecting_warnings() as said:
        threads, doubles = zip(*parallel_map(slow_first, range(4)), strict=True)
    assert (doubles, said) == ((0, 2, 4, 6), [f"item {item}" for item in range(4)])
    assert len(set(threads)) > 1


def test_nested_maps_share_the_quota_of_a_container(monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 6)
    assert parallel_map(lambda _: cores(), "ab") == [3, 3]
    assert parallel_map(lambda _: parallel_map(lambda _: cores(), "xyz"), "ab") == [[1] * 3] * 2


def test_an_error_stops_the_work_that_has_not_begun():
    begun = []

    def failing(item):
        begun.append(item)
        time.sleep(0.01)
        raise KeyError(item)

    with dask.config.set(num_workers=2), pytest.raises(KeyError):
        parallel_map(failing, range(1000))
    assert len(begun) < 1000

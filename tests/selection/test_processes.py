import os

import joblib
import pytest

from mtpca.support import processes


def where(item):
    return item, os.getpid()


def test_quick_work_stays_in_this_process():
    assert list(processes.process_map(where, range(3), None)) == [(k, os.getpid()) for k in range(3)]


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="needs two cores")
def test_slow_work_moves_to_other_processes_and_keeps_its_order(monkeypatch):
    monkeypatch.setattr(processes, "TRIAL_SECONDS", -1)
    monkeypatch.setattr(processes, "PARALLEL_SECONDS", -1)
    results = processes.process_map(lambda item: (item, os.getpid()), range(5), None)
    items, places = zip(*results, strict=True)
    assert items == (0, 1, 2, 3, 4)
    assert places[0] == os.getpid() not in places[1:]

import threading

import pytest

import townmet
from support import few_townships, settings, synthetic_network, write
from townmet.parsing import cells


@pytest.mark.parametrize(("workers", "most"), [(1, 0), (3, 3)])
def test_workers_bounds_all_threads_of_a_run(tmp_path, monkeypatch, workers, most):
    rows = synthetic_network([(50 + k, -113) for k in range(5)], "2001-01-01", "2004-12-31")
    inputs, started, start = write(tmp_path / "in.csv", rows), [], threading.Thread.start
    monkeypatch.setattr(cells, "_PIECE_BYTES", 20_000)
    monkeypatch.setattr(threading.Thread, "start", lambda own: started.append(own) or start(own))
    for extra in ("", "et0"):  # the second run reads all the stored years
        started.clear()
        asked = {"targets": few_townships(tmp_path), "settings": settings(output__extra=extra)}
        townmet.run(inputs, tmp_path / "out", workers=workers, **asked)
        assert bool(most) <= len(started) <= most

import pytest
from distributed import LocalCluster

import afscope
from afscope.pipeline import scheduling


def test_a_scheduler_without_workers_gets_a_message(record, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(scheduling, "_WAIT_FOR_WORKERS_S", 0)
    monkeypatch.setattr(scheduling, "_POLL_S", 0.01)
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        pytest.raises(afscope.AfscopeError, match="has no workers; start one with: dask worker tcp://127"),
    ):
        afscope.analyze(record, out=tmp_path / "ws", scheduler=cluster.scheduler_address)
    assert "the scheduler has no workers; waiting" in caplog.text

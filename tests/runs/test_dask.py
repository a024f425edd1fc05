import os
import signal
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from support import command_line, indices, uniform, wait_for

import pce_sa
from pce_sa.runs.executors.dask import DaskBackend

distributed = pytest.importorskip("distributed")


pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("dask")]
LOOPBACK = {
    "host": "127.0.0.1",
    "scheduler_port": 0,
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


def test_killing_a_worker_midway_gives_the_serial_result(client, tmp_path):
    log = tmp_path / "workers"
    log.touch()

    def model(a, b):
        with open(log, "a") as stream:
            stream.write(f"{os.getpid()}\n")
        time.sleep(0.03)
        return np.exp(a / 2) * (2 + b)

    killed = []

    def kill_one():
        wait_for(lambda: len(log.read_text().split()) > 15)
        killed.append(int(log.read_text().split()[0]))
        os.kill(killed[0], signal.SIGKILL)

    killer = threading.Thread(target=kill_one)
    killer.start()
    result = pce_sa.analyze(
        model, uniform("a", "b"), pce_sa.FullGrid(7), executor=client, store=tmp_path / "store"
    )
    killer.join()
    assert killed
    assert not result.failed
    assert np.array_equal(
        indices(result), indices(pce_sa.analyze(model, uniform("a", "b"), pce_sa.FullGrid(7)))
    )


def test_a_study_file_reaches_the_cluster(client, tmp_path):
    command_line("init", cwd=tmp_path)
    study = tmp_path / "study.toml"
    study.write_text(
        study.read_text().replace("workers = 1", f'dask = "{client.scheduler.address}"')
    )
    with distributed.get_task_stream(client) as stream:
        assert pce_sa.load_study(study).run().runs == 40
    assert len(stream.data) == 40


def test_retries_are_real_through_get_executor(client, tmp_path):
    def flaky(a):
        if not (mark := tmp_path / repr(a)).exists():
            mark.touch()
            raise OSError("try again")
        return a

    executor = client.get_executor()
    assert not pce_sa.analyze(
        flaky, uniform("a"), pce_sa.FullGrid(5), executor=executor, retries=1
    ).failed


def test_every_finished_run_is_rescued_when_the_store_fails(client, tmp_path, monkeypatch):
    def model(a):
        (tmp_path / f"{a!r}.{time.time_ns()}.start").touch()
        while len(list(tmp_path.glob("*.start"))) < 2:
            time.sleep(0.01)
        return a

    def study():
        return pce_sa.analyze(
            model, uniform("a"), pce_sa.FullGrid(3), executor=client, store=tmp_path
        )

    with monkeypatch.context() as patch:
        patch.setattr("pce_sa.runs.store.database._PUT", "not a statement")
        with pytest.raises(pce_sa.StoreError):
            study()
    assert len(list(tmp_path.glob("*.rescued"))) == len(list(tmp_path.glob("*.start"))) > 1
    study()
    assert len(list(tmp_path.glob("*.start"))) == 4


def test_a_cluster_with_no_workers_is_not_waited_for_in_silence(monkeypatch):
    monkeypatch.setattr("pce_sa.runs.executors.dask.PATIENCE_SECONDS", 0.5)
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as empty,
        pytest.raises(pce_sa.StudyWarning, match="no workers"),  # warnings are errors here
    ):
        pce_sa.analyze(lambda a: a, uniform("a"), pce_sa.FullGrid(3), executor=empty)


def withdraw(client, future):
    return DaskBackend.withdraw(SimpleNamespace(_executor=client), future)


def test_a_run_that_has_finished_unknown_to_the_client_is_not_withdrawn(client, monkeypatch):
    future = client.submit(abs, -3, pure=False)
    distributed.wait(future)
    with monkeypatch.context() as patch:
        patch.setattr(distributed.Future, "done", lambda _: False)
        assert not withdraw(client, future)
    assert future.result() == 3


def test_a_run_is_withdrawn_if_and_only_if_it_never_begins(client, tmp_path):
    for k in range(10):
        mark = tmp_path / str(k)
        begun = client.submit(mark.touch, pure=False)
        held = client.submit(mark.touch, pure=False, resources={"licence": 1})
        assert not withdraw(client, begun)
        assert withdraw(client, held)
        begun.result()
        assert mark.exists()
        assert held.cancelled()

import os
import signal
import threading
import time

import numpy as np
import pytest
from support import command_line, indices, uniform, wait_for

import pce_sa

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    with (
        distributed.LocalCluster(
            **options, dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}
        ) as cluster,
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

import socket
import subprocess
import sys
from contextlib import ExitStack

import pandas as pd
from distributed import Client

import afscope
from factories import toy, write_wfdb


def test_a_cluster_gives_the_local_tables_even_when_a_worker_is_killed(tmp_path):
    for number in range(24):
        write_wfdb(tmp_path / "in", f"r{number}", toy()[number * 500 :])
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def dask(*arguments):
            command = [
                sys.executable,
                "-m",
                "dask",
                *arguments,
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", str(port))
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)

        def kill_one_midway(done, _total, _message):
            if done:
                workers[0].kill()

        result = afscope.analyze(tmp_path / "in", out=tmp_path / "far", scheduler=address, progress=kill_one_midway)
    local = afscope.analyze(tmp_path / "in", out=tmp_path / "near", jobs=2).workspace
    assert (len(result.analysed), result.failed) == (24, {})
    for table in ("recordings", "windows", "beats"):
        pd.testing.assert_frame_equal(afscope.export_table(result.workspace, table), afscope.export_table(local, table))

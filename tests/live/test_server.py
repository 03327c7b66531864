"""The real server and the real client, over loopback."""

import json
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import afscope
from afscope.cli import app
from afscope.live import connections, messages, segments
from afscope.live.messages import Segment
from afscope.live.status import server_is_up
from afscope.workspace.store import Store
from factories import toy, whole, write, write_wfdb
from live_helpers import FS, NOON, ask, live_server, segment


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    path = tmp_path_factory.mktemp("ward") / "ws"
    with live_server(path) as url:
        yield path, url


@pytest.fixture
def wearer(ward, request):
    path, url = ward
    token = afscope.enrol(path, request.node.name[:100].strip())
    return lambda body=None, query="": ask(url, token, body, query)


def test_a_token_opens_only_its_own_wearer_and_is_stored_hashed(ward):
    path, url = ward
    printed = CliRunner().invoke(app, ["enrol", str(path), "ann"]).stdout
    ann, bob = printed.split()[-1], afscope.enrol(path, "bob")
    status, reply = ask(url, ann, segment(0))
    assert (status, reply) == (200, {"id": reply["id"], "class": "normal", "score": reply["score"], "af": False})
    assert ask(url, ann)[1] == [reply | {"start": "2025-03-26T12:00:00+01:00", "label": None, "note": None}]
    assert ask(url, bob) == (200, [])
    assert not any(ann.encode() in file.read_bytes() for file in (path / "live").iterdir())
    assert CliRunner().invoke(app, ["enrol", str(path), "ann", "--revoke"]).exit_code == 0
    assert [ask(url, token, body)[0] for token in (ann, None, "afs_x") for body in (None, segment(1))] == [401] * 6
    assert len(ask(url, afscope.enrol(path, "ann"))[1]) == 1


def test_repeats_are_stored_once_and_pages_follow_ids(wearer, monkeypatch):
    monkeypatch.setattr(segments, "PAGE_SEGMENTS", 2)
    replies = [wearer(segment(number))[1] for number in (2, 0, 2, 1)]
    assert replies[2] == replies[0]
    assert wearer(segment(2) | {"start": (NOON + timedelta(seconds=60)).astimezone(UTC).isoformat()})[1] == replies[0]
    assert wearer(segment(2, "af"))[0] == 409
    first_page = [row["id"] for row in wearer()[1]]
    assert first_page == [replies[0]["id"], replies[1]["id"]]
    assert [row["id"] for row in wearer(query=f"?after={first_page[-1]}")[1]] == [replies[3]["id"]]


@pytest.mark.parametrize(
    "change",
    [
        {"start": "2025-03-26T12:00:00"},
        {"start": "0001-01-01T00:00:00+14:00"},
        {"start": (datetime.now(UTC) + timedelta(days=2)).isoformat()},
        {"start": 1742986800},
        {"fs_hz": 0},
        {"fs_hz": 1e9},
        {"ecg_mv": []},
        {"ecg_mv": [0.0] * (121 * FS)},
        {"ecg_mv": [float("nan")] * (30 * FS)},
        {"ecg_mv": ["<b>"] * (30 * FS)},
        {"acc_hz": 25},
        {"acc_hz": 25, "acc_g": [[0, 1]] * 750},
        {"acc_hz": 25, "acc_g": [[0, 1, 0]] * 10},
        {"subject": "bob"},
    ],
    ids=lambda change: json.dumps(change)[:24],
)
def test_a_bad_segment_is_refused_briefly_and_not_stored(wearer, change):
    status, reply = wearer(segment(0) | change)
    assert (status, len(json.dumps(reply)) < 600, wearer()[1]) == (422, True, [])


def test_limits_on_size_and_rate(wearer):
    assert wearer(b"{")[0] == 422
    assert wearer(iter([b" " * 2**20] * 4 + [b" "]))[0] == 413
    statuses = [wearer()[0] for _ in range(messages.BURST_REQUESTS + 40)]
    assert (set(statuses[: messages.BURST_REQUESTS - 2]), 429 in statuses) == ({200}, True)


@pytest.mark.parametrize(
    ("rest", "said"),
    [
        (b'"ecg_mv": [0], "acc_g": [' + b"[]," * 1_300_000 + b"[]]", "1,300,003 lists"),
        (b'"ecg_mv": [' + b"0," * 2_000_000 + b"0]", "2,000,002 values"),
        (b'"a":0,' * 600_000 + b'"a":0', "quotation marks"),
        (b'"ecg_mv": [' + b"0," * 29_999 + b"0]", "30,000 samples, which last 120.048 s"),
    ],
    ids=["rows", "values", "keys", "a little too long"],
)
def test_a_refusal_names_the_excess(wearer, rest, said):
    status, reply = wearer(b'{"start": "2025-03-26T12:00:00Z", "fs_hz": 249.9, ' + rest + b"}")
    assert (status, said in reply["detail"][0]["msg"]) == (422, True)


def connected(url):
    return socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), timeout=60)


def read_until_closed(connection):
    received = b""
    with connection, suppress(ConnectionResetError):
        while more := connection.recv(4096):
            received += more
    return received


@pytest.mark.parametrize("sent", [b"", b"POST /v1/segments HTTP/1.1\r\nHo"])
def test_a_connection_that_stalls_is_closed(ward, monkeypatch, sent):
    monkeypatch.setattr(connections, "STALLED_AFTER_S", 0.2)
    stalled = connected(ward[1])
    stalled.sendall(sent)
    assert read_until_closed(stalled) == b""


def test_a_body_that_stalls_after_its_refusal_is_cut_off(ward, monkeypatch):
    stalled = connected(ward[1])
    stalled.sendall(b"POST /v1/segments HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\n\r\n")
    assert b" 401 " in stalled.recv(4096)
    monkeypatch.setattr(connections, "STALLED_AFTER_S", 0.2)
    stalled.sendall(b"{")
    assert b"HTTP" not in read_until_closed(stalled)


def test_at_the_limit_a_stalled_connection_makes_way_for_a_device(ward, wearer, monkeypatch):
    monkeypatch.setattr(connections, "most_connections", lambda: 1)
    monkeypatch.setattr(connections, "STALLED_AFTER_S", 600)
    stalled = connected(ward[1])
    assert (wearer()[0], read_until_closed(stalled)) == (200, b"")


def test_the_log_is_bounded(caplog):
    with connections.bounded_log():
        for number in range(1000):
            logging.getLogger("asyncio").error("problem %d", number // 10)
    assert 0 < len(caplog.messages) == len(set(caplog.messages)) <= 20


def test_the_server_shows_life_and_stops_while_another_run_holds_the_workspace(tmp_path):
    with Store(tmp_path).writing(lambda: None):
        with live_server(tmp_path) as url:
            assert (ask(url, afscope.enrol(tmp_path, "ann"), segment(0))[0], server_is_up(tmp_path)) == (200, True)
        assert not server_is_up(tmp_path)


def test_the_description_names_the_routes_and_the_body(ward):
    route = ask(ward[1], None, path="/openapi.json")[1]["paths"]["/v1/segments"]
    assert route["post"]["requestBody"]["content"]["application/json"]["schema"]["required"] == [
        "start",
        "fs_hz",
        "ecg_mv",
    ]
    assert {"401", "413", "422", "429"} <= set(route["post"]["responses"])


def test_a_stream_is_a_recording_while_it_grows(tmp_path):
    path = tmp_path / "ws"
    token = afscope.enrol(path, "ann")
    with live_server(path) as url:
        # Out of order, with a gap, a flat segment and lost samples.
        for number, rhythm in ((1, "af"), (0, "af"), (2, "af"), (5, "af"), (4, "noise"), (6, "af"), (7, "af")):
            body = segment(number, rhythm)
            body["ecg_mv"][100] = None
            assert ask(url, token, body)[1]["class"] == rhythm
        out = tmp_path / "summary.csv"
        assert CliRunner().invoke(app, ["export", str(path), "summary", "--out", str(out)]).exit_code == 0
        assert pd.read_csv(out)[["subject", "verdict", "af_s"]].to_numpy().tolist() == [["ann", "AF", 180]]
        ask(url, token, segment(2880))
    workspace = afscope.Workspace(path.rename(tmp_path / "moved"))
    assert workspace.recordings[["recording", "subject", "start", "duration_s"]].to_numpy().tolist() == [
        ["ann", "ann", datetime(2025, 3, 26, 12), 240],
        ["ann/2025-03-27", "ann", datetime(2025, 3, 27, 12), 30],
    ]
    samples = whole(workspace.ecg("ann"))
    assert np.isnan(samples[90 * FS : 120 * FS]).all()
    np.testing.assert_allclose(samples[151 * FS : 180 * FS], segment(5, "af")["ecg_mv"][FS:], atol=1e-6)


def serve_command(path, *arguments):
    command = [sys.executable, "-m", "afscope", "serve", str(path), *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)


def test_a_kill_loses_nothing_and_replay_goes_on(tmp_path):
    path, record = tmp_path / "ws", write_wfdb(tmp_path, "toy", toy(360, 150))
    token, servers = afscope.enrol(path, "ann"), [serve_command(path, "--jobs", "2", "--port", "0")]
    url = servers[0].stdout.readline().split()[3]

    def heard(row):
        if row["id"] == 2:
            os.kill(servers[0].pid, signal.SIGKILL)
            # Its output ends only when its workers have gone too.
            servers[0].communicate()
            servers.append(serve_command(path, "--jobs", "1", "--port", url.rpartition(":")[2]))

    try:
        rows = afscope.replay(record, to=url, token=token, speed=0, heard=heard)
        assert rows["id"].tolist() == [row["id"] for row in ask(url, token)[1]] == [1, 2, 3, 4, 5]
    finally:
        servers[-1].send_signal(signal.SIGINT)
        servers[-1].communicate()
    assert servers[-1].returncode == 0
    np.testing.assert_allclose(whole(afscope.Workspace(path).ecg("ann")), toy(360, 150), atol=1e-3)


def test_a_segment_stored_just_before_a_kill_is_judged_at_the_next_start(tmp_path):
    token = afscope.enrol(tmp_path, "ann")
    segments.store_segment(tmp_path, token, Segment.model_validate_json(json.dumps(segment(0, "af"))))
    with live_server(tmp_path, detector="rr") as url:
        assert [row["af"] for row in ask(url, token)[1]] == [True]


def test_replay_prints_verdicts_and_refuses_what_it_cannot_send(ward, tmp_path, monkeypatch):
    path, url = ward
    record = write_wfdb(tmp_path, "toy", np.array(segment(0, "af")["ecg_mv"] + segment(1, "af")["ecg_mv"]), FS)
    arguments = ["replay", str(record), "--to", url, "--speed", "1000", "--start", "2025-01-01T08:00:00"]
    monkeypatch.setenv("AFSCOPE_TOKEN", afscope.enrol(path, "replayed"))
    lines = CliRunner().invoke(app, arguments).stdout.splitlines()
    assert (lines[1][:19], "AF, score" in lines[1], lines[2]) == (
        "2025-01-01 08:00:30",
        True,
        "2 segments sent, 2 decided to be AF.",
    )
    with pytest.raises(afscope.AfscopeError, match="unknown or revoked"):
        afscope.replay(record, to=url, token="afs_x")
    with pytest.raises(afscope.AfscopeError, match="it has no ECG"):
        afscope.replay(write(tmp_path / "rr.txt", "rr\n" + "800\n" * 50), to=url, token="afs_x")


def test_tls_is_offered_or_asked_for(tmp_path, monkeypatch, caplog):
    certificate, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=x"
    make += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    record, token = write_wfdb(tmp_path, "toy", toy(360, 30)), afscope.enrol(tmp_path / "ws", "ann")
    with live_server(tmp_path / "ws", tls=(certificate, key)) as url:
        with pytest.raises(afscope.AfscopeError, match="SSL_CERT_FILE"):
            afscope.replay(record, to=url, token=token, speed=0)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert len(afscope.replay(record, to=url, token=token, speed=0)) == 1
    with pytest.raises(afscope.AfscopeError, match="no PEM certificate and its key"):
        afscope.serve(tmp_path / "ws", certificate=key, key=certificate)

    def stop(_url):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        afscope.serve(tmp_path / "ws", host="0.0.0.0", port=0, jobs=1, ready=stop)
    assert "a proxy must provide TLS" in caplog.text


def test_an_hours_backlog_may_come_at_once(wearer):
    bodies, statuses = [segment(number, "noise") | {"ecg_mv": [0.0] * FS} for number in range(120)], []
    threads = [threading.Thread(target=lambda body=body: statuses.append(wearer(body)[0])) for body in bodies]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (statuses, len(wearer()[1])) == ([200] * 120, 120)

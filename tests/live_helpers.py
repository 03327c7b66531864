"""A real live server, and segments to send it."""

import http.client
import json
import threading
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from functools import cache

import numpy as np

import afscope
from afscope.live.classifier import Classifier
from afscope.live.server import LiveServer
from signals import walking_g

FS = 128
NOON = datetime.fromisoformat("2025-03-26T12:00:00+01:00")


@cache
def drawn_ecg(rhythm):
    """Ten minutes of a drawn ECG: sinus rhythm with P waves, or AF with none."""
    random, times = np.random.default_rng(0), np.arange(600 * FS) / FS
    steps = random.uniform(0.4, 1.0, 1200) if rhythm == "af" else 0.85 + 0.02 * np.sin(np.arange(1200))
    waves = [(0, 0.012, 1.0), (0.03, 0.012, -0.2), (0.22, 0.045, 0.25)]
    ecg = random.normal(0, 0.005, len(times))
    if rhythm == "af":
        ecg += 0.04 * np.sin(2 * np.pi * 6 * times + 2 * np.sin(times))
    else:
        waves.append((-0.16, 0.025, 0.14))
    for beat in np.cumsum(steps):
        near = slice(max(int((beat - 0.3) * FS), 0), int((beat + 0.5) * FS))
        ecg[near] += sum(
            height * np.exp(-(((times[near] - beat - at) / width) ** 2) / 2) for at, width, height in waves
        )
    return ecg.round(3)


def segment(number, rhythm="normal", moving=None):
    """The `number`th half minute from noon. `moving` adds an accelerometer: False for sitting, True for running."""
    first = number % 20 * 30 * FS
    samples = np.zeros(30 * FS) if rhythm == "noise" else drawn_ecg(rhythm)[first : first + 30 * FS]
    body = {"start": (NOON + timedelta(seconds=30 * number)).isoformat(), "fs_hz": FS, "ecg_mv": samples.tolist()}
    if moving is not None:
        swing = walking_g(25, 30) - walking_g(25, 30).mean(axis=0)
        body |= {"acc_hz": 25, "acc_g": ([1, 0, 0.1] + swing * (3 if moving else 0.02)).round(3).tolist()}
    return body


def ask(url, token, body=None, query="", path="/v1/segments"):
    """The status and the JSON of one request. A body makes it a POST."""
    content = json.dumps(body).encode() if isinstance(body, dict) else body
    with closing(http.client.HTTPConnection(url.removeprefix("http://"))) as connection:
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        connection.request("GET" if body is None else "POST", path + query, content, headers)
        response = connection.getresponse()
        return response.status, json.loads(response.read())


@contextmanager
def live_server(workspace, rules="none", detector="ecg", tls=None):
    """The server in a thread of this process. Yields its address."""
    server = LiveServer(Classifier(workspace, detector, afscope.load_rules(rules)), "127.0.0.1", 0, 1, tls)
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        yield server.url
    finally:
        server.stop()
        thread.join()

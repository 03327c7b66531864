"""Every public name documents its parameters, and has an example that runs."""

import doctest
import hashlib
import inspect
import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import afscope
from factories import write, write_wfdb
from live_helpers import live_server

PUBLIC = [name for name in afscope.__all__ if name != "__version__"]
# What an example may take for granted. Each is the fixture of that name.
GIVEN = ("workspace", "ecg_workspace", "recordings", "mirror", "address", "token")


@pytest.fixture
def workspace(tables):
    return tables


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    return write_wfdb(tmp_path_factory.mktemp("recordings"), "toy").parent


@pytest.fixture(scope="module")
def ecg_workspace(recordings, tmp_path_factory):
    return afscope.analyze(recordings, out=tmp_path_factory.mktemp("ecg"), detectors=["ecg", "rr"]).workspace


@pytest.fixture
def token(tmp_path):
    return afscope.enrol(tmp_path / "live", "wearer")


@pytest.fixture
def address(token, tmp_path):
    with live_server(tmp_path / "live") as url:
        yield url


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    header = write(tmp_path / "mirror/aftdb/1.0.0/a.hea", "header")
    write(header.with_name("SHA256SUMS.txt"), f"{hashlib.sha256(b'header').hexdigest()} a.hea\n")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "mirror")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_is_described(name):
    public = getattr(afscope, name)
    if inspect.isfunction(public):
        described = re.findall(r"^    (\w+):", inspect.getdoc(public).partition("Args:")[2], re.MULTILINE)
        assert set(inspect.signature(public).parameters) <= set(described)
    assert ">>>" in inspect.getdoc(public)


# The demo takes a minute to build, so its example runs beside the dashboard's tests, which have one.
@pytest.mark.parametrize("name", [name for name in PUBLIC if name != "build_demo"])
def test_examples_give_what_they_show(name, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for test in doctest.DocTestFinder().find(getattr(afscope, name), globs={"afscope": afscope}):
        source = "".join(example.source for example in test.examples)
        used = [given for given in GIVEN if re.search(rf"(?<![\w.]){given}\b(?![=:)]?[=:])", source)]
        test.globs |= {given: request.getfixturevalue(given) for given in used}
        assert not doctest.DocTestRunner().run(test).failed

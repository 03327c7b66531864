import hashlib
import io
import threading
import time
import zipfile
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import afscope


@pytest.fixture
def mirror(monkeypatch):
    """A server on loopback that sends at most `server.most` bytes of a file at a time.

    `server.refusals` lists the statuses and `Retry-After` that a request gets first. Waits are noted, and not made.
    """
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.partition("/1.0.0/")[2]
            listing = "".join(f"{hashlib.sha256(body).hexdigest()} {file}\n" for file, body in server.files.items())
            first = int(self.headers.get("Range", "bytes=0-")[6:-1])
            body = listing.encode() if name == "SHA256SUMS.txt" else (server.files | server.corrupt)[name][first:]
            server.requests.append((name, first))
            if refusals := server.refusals.get((name, first)):
                status, retry_after = refusals.pop(0)
                self.send_response(status)
                if retry_after:
                    self.send_header("Retry-After", retry_after)
                self.end_headers()
                return
            self.send_response(206 if first else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: server.most])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = {"a.hea": b"header", "a.dat": bytes(range(250)) * 20, "notes.txt": b"unwanted"}
        server.corrupt, server.requests, server.most, server.url = (
            {},
            [],
            1000,
            f"http://127.0.0.1:{server.server_port}",
        )
        server.refusals, server.waits = {}, []
        monkeypatch.setattr("afscope.io.physionet.sleep", server.waits.append)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_a_try_that_gets_further_is_not_counted(mirror, tmp_path):
    mirror.most = 500
    afscope.fetch("afdb", tmp_path, mirror=mirror.url)
    assert (mirror.requests[2:], mirror.waits) == ([("a.dat", first) for first in range(0, 5000, 500)], [])


def test_an_interrupted_download_backs_off_and_resumes(mirror, tmp_path):
    mirror.refusals = {("a.dat", 3000): [(503, None)] * 5}
    with pytest.raises(afscope.AfscopeError, match=r"answered 503.*again to resume"):
        afscope.fetch("afdb", tmp_path, mirror=mirror.url)
    assert mirror.waits == [1, 2, 4, 8]
    mirror.requests.clear()
    afscope.fetch("afdb", tmp_path, mirror=mirror.url)
    assert mirror.requests[1:] == [("a.dat", 3000), ("a.dat", 4000)]
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {
        name: mirror.files[name] for name in ("a.hea", "a.dat")
    }


def test_retry_after_is_honoured_and_announced(mirror, tmp_path):
    in_five_minutes, messages = formatdate(time.time() + 300, usegmt=True), []
    mirror.refusals = {("SHA256SUMS.txt", 0): [(429, "7")], ("a.hea", 0): [(503, in_five_minutes), (503, "soon")]}
    afscope.fetch("afdb", tmp_path, mirror=mirror.url, progress=lambda *told: messages.append(told[-1]))
    assert mirror.waits == [7, pytest.approx(270, abs=30), 2]
    assert messages[0] == "Waiting 7 s to try again (the server answered 429)"


@pytest.mark.parametrize(("refusal", "message"), [((404, None), "answered 404"), ((429, "7200"), "a wait of 2 h")])
def test_a_lasting_refusal_is_not_waited_for(mirror, tmp_path, refusal, message):
    mirror.refusals = {("a.hea", 0): [refusal]}
    with pytest.raises(afscope.AfscopeError, match=message):
        afscope.fetch("afdb", tmp_path, mirror=mirror.url)
    assert not mirror.waits


def test_half_a_listing_is_not_taken_for_the_database(mirror, tmp_path):
    mirror.most = 80
    with pytest.raises(afscope.AfscopeError, match="closed early"):
        afscope.fetch("afdb", tmp_path, mirror=mirror.url)


def test_a_wrong_checksum_or_a_name_that_leaves_the_folder_is_refused(mirror, tmp_path):
    mirror.corrupt = {"a.hea": b"tampered"}
    with pytest.raises(afscope.AfscopeError, match="checksum is wrong"):
        afscope.fetch("afdb", tmp_path / "db", mirror=mirror.url)
    mirror.files = {"../a.hea": b"header"}
    with pytest.raises(afscope.AfscopeError, match="outside its folder"):
        afscope.fetch("afdb", tmp_path / "db", mirror=mirror.url)
    assert not list(tmp_path.rglob("*.hea"))


def test_nsr2db_comes_with_its_beats(mirror, tmp_path):
    mirror.files = {"nsr001.hea": b"header", "nsr001.ecg": b"beats", "RECORDS": b"nsr001"}
    afscope.fetch("nsr2db", tmp_path, mirror=mirror.url)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["nsr001.ecg", "nsr001.hea"]


def test_mmash_is_unpacked_inside_its_folder_and_replaces_nothing(mirror, tmp_path):
    packed, folder = io.BytesIO(), tmp_path / "mmash"
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("DataPaper/user_1/RR.csv", "intervals")
        archive.writestr("../../stray.csv", "stray")
    mirror.files = {"MMASH.zip": packed.getvalue(), "LICENSE.txt": b"unwanted"}
    for _ in range(2):
        afscope.fetch("mmash", folder, mirror=mirror.url)
    found = sorted(file.relative_to(tmp_path).as_posix() for file in tmp_path.rglob("*") if file.is_file())
    assert found == ["mmash/DataPaper/user_1/RR.csv", "mmash/MMASH.zip", "mmash/_/_/stray.csv"]
    (folder / "DataPaper/user_1/RR.csv").write_text("edited")
    with pytest.raises(afscope.AfscopeError, match="different file is already there"):
        afscope.fetch("mmash", folder, mirror=mirror.url)
    mirror.files = {"MMASH.zip": b"no archive"}
    with pytest.raises(afscope.AfscopeError, match=r"MMASH\.zip: cannot be read"):
        afscope.fetch("mmash", tmp_path / "other", mirror=mirror.url)

"""A person's live rows go without a trace, and nobody inherits them."""

import numpy as np

import afscope
from afscope.io.recordings.live_stream import DATABASE, SAMPLE_TYPE, connect
from afscope.live.database import erase_person, holdings
from live_helpers import ask, live_server, segment


def test_erasing_under_a_running_server_leaves_no_trace_and_frees_no_number(tmp_path):
    def numbers():
        with connect(tmp_path / DATABASE) as database:
            return tuple(database.execute("SELECT id, stream FROM segments ORDER BY id DESC").fetchone())

    bob, ann = (afscope.enrol(tmp_path, name) for name in ("bob", "ann-quist"))
    with live_server(tmp_path) as url:
        ask(url, bob, segment(0))
        ask(url, ann, segment(0, "af"))
        hers = numbers()
        assert holdings(tmp_path, "ann-quist") == {"tokens": 1, "streams": 1, "segments": 1, "alarms": 1}
        erase_person(tmp_path, "ann-quist")
        stored = b"".join(file.read_bytes() for file in (tmp_path / "live").iterdir())
        assert b"ann-quist" not in stored
        assert np.array(segment(0, "af")["ecg_mv"][:20], SAMPLE_TYPE).tobytes() not in stored
        assert (holdings(tmp_path, "ann-quist"), ask(url, ann)[0], len(ask(url, bob)[1])) == ({}, 401, 1)
        ask(url, afscope.enrol(tmp_path, "cy"), segment(0))
        assert all(new != old for new, old in zip(numbers(), hers, strict=True))


def test_erasing_makes_no_database(tmp_path):
    erase_person(tmp_path, "ann")
    assert (holdings(tmp_path, "ann"), list(tmp_path.iterdir())) == ({}, [])

import math

import numpy as np
import pytest

import afscope
from afscope.core.recording import Recording
from afscope.detectors.textbook import Textbook, cosen
from afscope.pipeline.worker import observe
from factories import write


def scores(intervals):
    beats = np.cumsum(intervals)
    return Textbook().score(observe(Recording(beats[-1], beats_s=beats))[0])


def test_a_steady_rhythm_has_no_entropy():
    assert cosen(np.full((1, 12), 0.8))[0] == pytest.approx(math.log(0.06 / 0.8))


def test_the_tolerance_grows_until_five_pairs_match():
    # Ten pairs of neighbours are 50 ms apart, now and a beat later, and no pair is closer.
    ramp = 0.5 + 0.05 * np.arange(12)
    assert cosen(ramp[None])[0] == pytest.approx(math.log(10 / 10) + math.log(0.1) - math.log(0.775))


def test_chaos_is_af_and_a_gap_has_no_verdict():
    found = scores([*np.random.default_rng(0).uniform(0.4, 1.1, 160), 100, *[0.8] * 150])
    assert (found[:11] > 0.5).all()
    assert np.isnan(found[14:20]).all()
    assert (found[-10:] < 0.1).all()


def test_it_runs_only_when_named(record, tmp_path):
    assert "textbook" not in afscope.analyze(record, out=tmp_path / "a").workspace.detectors
    both = afscope.analyze(record, out=tmp_path / "b", detectors=["textbook", "rr", "textbook"])
    assert both.workspace.detectors == ("rr", "textbook")
    assert afscope.analyze(record, out=tmp_path / "b", detectors=["textbook", "rr"]).unchanged == ["toy"]


def test_imported_detections_may_still_bear_its_name(tmp_path):
    table = write(tmp_path / "calls.csv", "recording,start_s,end_s\na,0,60\n")
    assert afscope.analyze(out=tmp_path / "ws", detections={"textbook": table}).workspace.detectors == ("textbook",)


def test_it_finds_most_real_af(data, tmp_path):
    workspace = afscope.analyze(data / "mitdb" / "201.hea", out=tmp_path / "ws", detectors=["textbook"]).workspace
    assert afscope.evaluate(workspace).duration["sensitivity"] > 0.9

"""The edits change what they name and nothing else, and their Shapley values find a detector's one reason."""

import runpy

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.explain.edits.excerpt import CannotEdit, Excerpt, changes_by, cut_excerpt, idle_edits
from afscope.explain.edits.rhythm import EDITS, FALSE, NEW, ORDINARY, PREMATURE, Rhythm
from afscope.explain.edits.runner import DetectorRunner
from afscope.explain.edits.shapley import explain_by_edits, shapley_values
from factories import ROOT, toy, write, write_wfdb

BENCHMARK = runpy.run_path(ROOT / "benchmarks" / "edits.py")


def rhythm_of(intervals_s, **marked):
    times_s = 0.5 + np.cumsum([0, *intervals_s])
    roles = np.full(len(times_s), ORDINARY, dtype="<U10")
    for role, index in marked.items():
        roles[index] = role
    return Rhythm(times_s, roles, np.zeros(len(times_s), dtype=bool), times_s[2], times_s[-1] + 0.5)


def intervals_after(rhythm, *edits):
    return np.diff(rhythm.edited(edits).times_s)


@pytest.mark.parametrize("pause_s", [1.4, 1.05], ids=["ventricular", "atrial"])
def test_a_premature_beat_is_put_on_time(pause_s):
    rhythm = rhythm_of([1] * 6 + [0.6, pause_s] + [1] * 6, **{PREMATURE: 7})
    assert intervals_after(rhythm, "premature_beats") == pytest.approx(1)
    assert rhythm.edited(["premature_beats"]).source[7] == NEW
    assert intervals_after(rhythm, "noise", "timing")[6:8] == pytest.approx([0.6, pause_s])


def test_bigeminy_becomes_regular():
    rhythm = rhythm_of([0.6, 1.2] * 8, **{PREMATURE: slice(1, None, 2)})
    assert intervals_after(rhythm, "premature_beats") == pytest.approx(0.9)


def test_only_the_noise_edit_mends_false_and_missed_beats():
    rhythm = rhythm_of([1] * 5 + [0.3, 0.7, 1, 1, 2, 1, 1, 1], **{FALSE: [6, 10]})
    assert intervals_after(rhythm, "noise") == pytest.approx(1)
    assert intervals_after(rhythm, "premature_beats", "timing") == pytest.approx(np.diff(rhythm.times_s))


def test_timing_evens_the_beats_around_one_that_stays():
    rhythm = rhythm_of(np.random.default_rng(0).uniform(0.5, 1.1, 60))
    beats = rhythm.edited(["timing"])
    assert np.ptp(np.diff(beats.times_s)) < 1e-9
    assert beats.times_s[beats.source == 2] == pytest.approx(rhythm.times_s[2])
    assert beats.times_s[-1] > rhythm.duration_s - 1.5


def test_the_changes_are_those_of_the_edits_that_are_made():
    excerpt = Excerpt(0, 0, pd.DataFrame(), rhythm_of([1] * 6 + [0.6, 1.4] + [1] * 6, **{PREMATURE: 7}))
    changes = changes_by(excerpt, ["premature_beats"])
    assert (*changes.taken_out_s, *changes.put_in_s) == pytest.approx((7.1, 7.5))
    assert not len(changes.moved_s)
    assert np.flatnonzero(changes.intervals).tolist() == [6, 7]
    assert idle_edits(excerpt) == ["noise", "timing"]


def test_shapley_values_share_an_interaction_and_give_an_idle_edit_nothing():
    sets = [frozenset(edit for bit, edit in enumerate(EDITS) if number >> bit & 1) for number in range(16)]
    scores = {edits: 0.9 - 0.2 * ("noise" in edits) - 0.6 * ({"timing", "p_waves"} <= edits) for edits in sets}
    assert [value.shap for value in shapley_values(scores, EDITS)] == pytest.approx([0.2, 0, 0.3, 0.3])


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    """Real ECG with hiss in its second minute, judged by a model that hears only that, and that keeps its strips."""
    folder, samples, given = tmp_path_factory.mktemp("noisy"), toy(360, 180).copy(), []
    samples[60 * 360 : 120 * 360] += np.random.default_rng(0).normal(0, 0.08, 60 * 360)

    def hiss(strips):
        given.extend(strips)
        return BENCHMARK["hiss"](strips)

    model = afscope.StripModel(hiss, name="hiss", seconds=10, fs_hz=360, version="1")
    file = write_wfdb(folder / "in", "a", samples, 360)
    return afscope.analyze(file, out=folder / "ws", detectors=["ecg", "gru", "textbook", model]).workspace, model, given


def test_a_model_runs_on_the_original_and_on_few_strips_and_only_once(noisy):
    workspace, model, given = noisy
    analysed = given[9]
    given.clear()
    found, _ = explain_by_edits(DetectorRunner.of(workspace, "a", "hiss", model), 95)
    assert np.array_equal(given[0], analysed)
    assert len(given) <= 16
    assert found.shap[0].edit == "noise"
    assert found.sentence.startswith("It called AF because of the noise. Without the noise, the score falls from")
    assert sum(value.shap for value in found.shap) == pytest.approx(found.score - found.score_after_all)
    assert explain_by_edits(DetectorRunner.of(workspace, "a", "hiss"), 95)[0] == found


def test_a_model_that_was_not_named_is_not_run(noisy):
    with pytest.raises(CannotEdit, match=r"FILE\.py:OBJECT"):
        explain_by_edits(DetectorRunner.of(noisy[0], "a", "hiss"), 15)


def test_code_of_another_name_does_not_stand_in(noisy):
    assert DetectorRunner.of(noisy[0], "a", "gru", noisy[1]).code is None


def test_the_stretch_that_lost_its_noise_is_marked(noisy):
    excerpt = cut_excerpt(noisy[0], "a", 65)
    quietened = changes_by(excerpt, ["noise"]).quietened.shift(excerpt.start_s)
    assert quietened.contains(np.arange(61, 119)).all()
    assert not len(changes_by(excerpt, ["timing"]).quietened)


def test_taking_an_ecg_apart_loses_nothing(noisy):
    excerpt = cut_excerpt(noisy[0], "a", 95)
    rebuilt = excerpt.waveform.edited([], excerpt.edited([]).beats)
    assert rebuilt == pytest.approx(excerpt.ecg.read(0, excerpt.ecg.length), abs=1e-6)


@pytest.mark.parametrize("detector", ["ecg", "gru", "textbook"])
def test_a_built_in_detector_starts_from_its_stored_score(noisy, detector):
    found, _ = explain_by_edits(DetectorRunner.of(noisy[0], "a", detector), 35)
    assert found.score == pytest.approx(afscope.export_table(noisy[0], "windows", detector)["score"][3], abs=0.02)
    assert found.score_after_all < 0.5


def test_a_call_that_no_edit_ends_says_so(noisy, tmp_path):
    model = afscope.StripModel(lambda strips: [0.9] * len(strips), name="stubborn", seconds=10, fs_hz=100)
    workspace = afscope.analyze(noisy[0].source("a").path, out=tmp_path, detectors=[model]).workspace
    assert (
        "survives all four edits"
        in explain_by_edits(DetectorRunner.of(workspace, "a", "stubborn", model), 35)[0].sentence
    )


def test_beats_that_noise_hides_are_not_edited(tmp_path):
    samples = toy(360, 120).copy()
    samples[40 * 360 : 80 * 360] = np.random.default_rng(0).normal(0, 1, 40 * 360)
    workspace = afscope.analyze(write_wfdb(tmp_path / "in", "a", samples, 360), out=tmp_path / "ws").workspace
    with pytest.raises(CannotEdit, match=r"too uncertain|too few beats"):
        cut_excerpt(workspace, "a", 55)


def test_intervals_have_three_edits(tmp_path):
    intervals = np.random.default_rng(0).uniform(420, 1100, 400)
    file = write(tmp_path / "a.csv", pd.Series(intervals.round(), name="rr_ms").to_csv(index=False))
    workspace = afscope.analyze(file, out=tmp_path / "ws", detectors=["rr"]).workspace
    found, _ = explain_by_edits(DetectorRunner.of(workspace, "a", "rr"), 150)
    assert found.shap[0].edit == "timing"
    assert len(found.shap) == 3
    assert found.score > 0.8 > 0.1 > found.score_after_all


def test_a_gap_in_intervals_is_lost_beats_and_does_not_slow_the_even_rhythm(data, tmp_path):
    workspace = afscope.analyze(data / "mmash" / "user_1", out=tmp_path, detectors=["textbook"], jobs=1).workspace
    excerpt = cut_excerpt(workspace, "user_1", 65_310)
    recorded_s = np.diff(excerpt.rhythm.times_s)
    assert recorded_s.max() > 5
    assert excerpt.rhythm.even_s == pytest.approx(np.median(recorded_s), rel=0.05)
    assert intervals_after(excerpt.rhythm, "noise").max() < 1.5


@pytest.mark.parametrize(
    ("reason", "record"), [("premature_beats", "mitdb/119.hea"), ("timing", "aftdb"), ("p_waves", "aftdb")]
)
def test_a_planted_reason_leads_on_real_ecg(data, tmp_path, reason, record):
    files = sorted((data / record).rglob("*.hea"))[:6] or data / record
    detector = BENCHMARK["Planted"](reason)
    workspace = afscope.analyze(files, out=tmp_path, detectors=[detector], jobs=1).workspace
    assert (BENCHMARK["explained"](workspace, detector, "af", 4)["leads"] == reason).all()

from concurrent.futures import ThreadPoolExecutor

import pytest
import wfdb

import afscope
from afscope.clinical.review_queue import agreement, review_queue
from afscope.export.annotations import export_annotations
from afscope.workspace.reviews import QueuedStrip

ONE, TWO = ["af", "af", "normal", "noise", "af"], ["af", "normal", "normal", "noise", "other"]


def strip(number, queue="doubtful", *stratum):
    return QueuedStrip("toy", 10 * number, 10 * number + 10, queue, *stratum)


@pytest.fixture
def reviewed(record, tmp_path):
    workspace = afscope.analyze(record, out=tmp_path / "ws").workspace
    for reader, labels in (("one", ONE), ("two'); DROP TABLE reviews;--", TWO)):
        for number, label in enumerate(labels):
            workspace.reviews.add(strip(number), reader, label)
    return workspace


def test_kappa_and_the_agreed_rule(reviewed):
    observed, by_chance = 3 / 5, (3 * 1 + 1 * 2 + 1 * 1) / 25
    assert agreement(reviewed.reviews.table())["kappa"].item() == pytest.approx(
        (observed - by_chance) / (1 - by_chance)
    )
    reviewed.reviews.add(strip(9), "one", "af")
    assert reviewed.reviews.consensus("agreed")["start_s"].tolist() == [0, 20, 30]
    assert reviewed.reviews.consensus("all")["start_s"].tolist() == [0, 20, 30, 90]
    result = afscope.evaluate(reviewed, reviews="agreed")
    assert result.counts.labelled_s == 30
    assert "doubtful" in result.warnings[0]


def test_undo_brings_back_the_earlier_label(reviewed):
    rows = reviewed.reviews.add(strip(0), "one", "noise")
    assert reviewed.reviews.latest("one", ["doubtful"]) == (rows[0], strip(0), "noise")
    assert reviewed.reviews.latest("one", ["live"]) is None
    reviewed.reviews.undo(rows)
    assert reviewed.reviews.table().query("reader == 'one'")["label"].tolist() == ONE


def test_reviews_outlast_concurrent_writers_and_reanalysis(reviewed, record):
    def label(number):
        afscope.Workspace(reviewed.path).reviews.add(strip(number % 30), f"reader {number // 30}", "af")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(label, range(60)))
    record.touch()
    assert afscope.analyze(record, out=reviewed.path).analysed == ["toy"]
    assert len(afscope.export_table(reviewed.path, "reviews")) == 70


def test_reviews_export_in_three_forms(reviewed, tmp_path):
    assert list(afscope.export_table(reviewed, "reviews", reviews="agreed")) == [
        "recording",
        "start_s",
        "end_s",
        "label",
    ]
    (cachet,) = export_annotations(reviewed, "reviews", "cachet", tmp_path / "out", None, "none", "agreed")
    assert cachet.read_text() == "Start,End,Class\n0,10240,1\n20480,30720,2\n30720,40960,3\n"
    export_annotations(reviewed, "reviews", "wfdb", tmp_path / "out", None, "none", "agreed")
    notes = wfdb.rdann(str(tmp_path / "out" / "toy"), "rev")
    assert (notes.sample.tolist(), notes.aux_note) == (
        [0, 3600, 7200, 10800, 14400],
        ["(AFIB", ")", "(N", "(NOISE", ")"],
    )


def test_a_random_sample_is_weighted_back_to_its_strata(record, tmp_path):
    workspace = afscope.analyze(record, out=tmp_path / "ws").workspace
    workspace.reviews.add(strip(0, "random", "rare", 10), "one", "normal")
    workspace.reviews.add(strip(1, "random", "common", 90), "one", "normal")
    cohort = workspace.load(reviews="all")
    assert cohort.windows["weight"][:2].tolist() == pytest.approx([0.2, 1.8])
    assert not cohort.caveats("ecg")
    assert "weighted" in afscope.find_errors(workspace, reviews="all").warnings[0]


def test_the_queues(mitdb):
    cohort = mitdb.load()
    scores = afscope.export_table(mitdb, "windows").set_index(["recording", "start_s"])["score"]
    doubtful = [scores[one.recording, one.start_s] for one in review_queue(cohort, "ecg", "doubtful")]
    assert doubtful[0] == min(doubtful) >= 0.5
    random = review_queue(cohort, "ecg", "random")
    assert {one.stratum for one in random[:2]} == {"unknown", "unknown, called AF"}
    assert random == review_queue(cohort, "ecg", "random")

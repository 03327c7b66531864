"""Scoring after ANSI/AAMI EC57: `epicmp`'s figures, and which time counts."""

import pandas as pd
import pytest

import afscope
from factories import from_tables, spans

LENGTH = "recording,duration_s\na,1000"


def test_every_row_of_epicmp_is_reproduced(oracle, tmp_path):
    rows = [line.split() for line in (oracle / "epicmp.txt").read_text().splitlines()[2:]]
    recordings = pd.DataFrame({"recording": [row[0] for row in rows], "duration_s": 36_000})
    tables = {name: (oracle / f"{name}.csv").read_text() for name in ("reference", "detections")}
    workspace = from_tables(tmp_path, recordings=recordings, **tables)
    assert len(rows) == 23
    for name, *figures in rows:
        result = afscope.evaluate(workspace, skip_s=300, recordings=[name])
        counts = result.counts
        found, true = counts.reference_episodes_found, counts.detected_episodes_true
        shares = (*result.episodes.values(), result.duration["sensitivity"], result.duration["ppv"])
        mine = [found, counts.reference_episodes - found, true, counts.detected_episodes - true]
        assert mine + [int(100 * share + 0.5) for share in shares] == list(map(int, figures[:8])), name


def test_unlabelled_time_and_flutter_are_not_scored_and_noise_is_counted_apart(tmp_path):
    reference = "start_s,end_s,label\n0,100,af\n100,200,flutter\n200,300,noise\n300,400,normal"
    detections = "start_s,end_s\n50,250.5\n600,700"
    workspace = from_tables(tmp_path, False, recordings=LENGTH, reference=reference, detections=detections)
    counts = afscope.evaluate(workspace).counts
    assert (counts.true_positive_s, counts.false_positive_s, counts.false_positive_on_noise_s) == (50, 50.5, 50.5)
    assert (counts.missed_s, counts.true_negative_s, counts.detected_episodes) == (50, 149.5, 1)
    assert afscope.evaluate(workspace, flutter="af").counts.true_positive_s == 150
    assert afscope.evaluate(workspace, noise="exclude").duration["ppv"] == 1


def test_without_labels_figures_are_undefined(tmp_path):
    result = afscope.evaluate(from_tables(tmp_path, False, detections="start_s,end_s\n5,25"))
    assert set(result.duration.values()) == set(result.episodes.values()) == {None}


def test_imported_intervals_stay_exact_and_scores_count_from_a_half(tmp_path):
    workspace = from_tables(
        tmp_path, recordings=LENGTH, detections="start_s,end_s,score\n3.25,17.5,\n40,50,0.5\n60,70,0.49"
    )
    assert spans(workspace) == [(3.25, 17.5), (40, 50)]


def test_af_that_could_not_be_analysed_is_missed(record, tmp_path):
    record.with_suffix(".dat").write_bytes(bytes(record.with_suffix(".dat").stat().st_size))
    (tmp_path / "r.csv").write_text("start_s,end_s,label\n0,300,af")
    result = afscope.evaluate(afscope.analyze(record, out=tmp_path / "ws", reference=tmp_path / "r.csv").workspace)
    assert (result.duration["sensitivity"], result.counts.missed_unanalysable_s, result.counts.analysable_s) == (
        0,
        300,
        0,
    )


def test_the_sample_tables(tables):
    assert afscope.evaluate(tables).duration["sensitivity"] == pytest.approx(885.5 / 930.5)
    assert afscope.evaluate(tables).episodes == {"sensitivity": 1, "ppv": 0.4}

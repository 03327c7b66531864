"""How labelled strips, and the edges of labels, calls and windows, are counted."""

import numpy as np
import pandas as pd
import pytest
import wfdb

import afscope
from afscope.cli.result_text import evaluation_lines
from factories import from_tables, read, write_wfdb

SPANS = ["recording", "start_s", "end_s"]


def days(*names):
    return pd.DataFrame({"recording": names, "duration_s": 86_400})


def labelled(folder, recordings, calls, labels, complete=False):
    tables = {
        "detections": pd.DataFrame(calls, columns=SPANS),
        "reference": pd.DataFrame(labels, columns=[*SPANS, "label"]),
    }
    return from_tables(folder, complete, recordings=recordings, **tables)


@pytest.mark.parametrize(("samples_left", "normal_s"), [(1, 0), (0, 0), (360, 1)])
def test_a_note_on_the_last_sample_opens_no_rhythm(tmp_path, samples_left, normal_s):
    header = write_wfdb(tmp_path, "a")
    samples = np.array([0, 300 * 360 - samples_left])
    wfdb.wrann("a", "atr", samples, symbol=["+"] * 2, aux_note=["(AFIB", "(N"], write_dir=str(tmp_path))
    seconds = {label: time.total for label, time in read(header).reference.items()}
    assert seconds == ({"af": 299, "normal": 1} if normal_s else {"af": 300})


def test_strips_give_no_figures_by_person_length_or_burden(tmp_path):
    labels = [
        (name, at, at + 10, label) for name, label in (("a", "normal"), ("b", "af")) for at in range(0, 3000, 300)
    ]
    labels += [("full", 0, 600, "af"), ("full", 600, 86_400, "normal")]
    calls = [("a", 40_000, 61_600), ("b", 0, 43_200), ("full", 0, 600)]
    workspace = labelled(tmp_path, days("a", "b", "full"), calls, labels)
    result = afscope.evaluate(workspace)
    assert (result.people["with_af"], result.people["without_af"], result.burden_error["subjects"]) == (1, 0, 1)
    assert [row["episodes"] for row in result.episodes_by_length] == [0, 0, 1, 0]
    assert [row["reference_burden"] is None for row in result.subjects] == [True, True, False]
    assert result.counts.true_positive_s == 700
    assert result.notes[-1].startswith("The labels of 2 recordings are scattered strips")
    assert "People" not in " ".join(evaluation_lines(afscope.evaluate(workspace, recordings=["a", "b"])))


def test_strips_are_counted_whatever_their_length_and_though_they_touch(tmp_path):
    starts = [*range(0, 18 * 3600, 3600), 30, 60]
    labels, calls = [("a", at, at + 30, "normal") for at in starts], [("a", 30, 60), ("a", 3610, 3613)]
    errors = afscope.find_errors(labelled(tmp_path, days("a"), calls, labels))
    assert errors.overview.startswith("2 of 20 labelled strips from 1 person have false positives in them.")
    assert errors.counts.strip_s == 30


@pytest.mark.parametrize(
    ("false_calls", "told"),
    [
        ([], "66 s of false positives in 0 false calls and 22 edges of true calls, over"),
        ([("a", 80_000, 80_020)], "86 s of false positives in 1 false call and 22 edges of true calls (66 s at edges)"),
    ],
)
def test_the_edge_of_a_true_call_is_no_false_call(tmp_path, false_calls, told):
    starts = range(1000, 79_000, 7200)
    calls, labels = [("a", at - 3, at + 603) for at in starts], [("a", at, at + 600, "af") for at in starts]
    errors = afscope.find_errors(labelled(tmp_path, days("a"), calls + false_calls, labels, complete=True))
    assert errors.overview.startswith(told)
    assert (errors.counts.totals["episodes"], errors.counts.unweighted.edges) == (len(false_calls), 22)


def test_an_exported_window_is_af_only_if_calls_cover_half_of_it(tmp_path):
    calls = "start_s,end_s\n9,21\n35,40\n50,54.9\n60,63\n66,69\n71.5,74"
    workspace = from_tables(tmp_path, recordings="recording,duration_s\na,74", detections=calls)
    windows = afscope.export_table(workspace, "windows")
    assert windows["af_s"].tolist() == pytest.approx([1, 10, 1, 5, 0, 4.9, 6, 2.5])
    assert windows["af"].tolist() == [False, True, False, True, False, False, True, True]

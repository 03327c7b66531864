"""A model's output as researchers save it. Unless a test says otherwise, it calls AF from 20 to 40 s of a minute."""

import io
import json
import re
import shlex
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import afscope
from afscope.cli import app
from afscope.core.clock import Clock
from afscope.core.intervals import Intervals
from afscope.io.predictions.detections import open_predictions
from afscope.io.tables.recording_ids import name_recordings
from afscope.io.tables.size_limits import SizeBudget
from afscope.io.tables.times import TimeAxis
from factories import SAMPLES, spans, toy, write, write_wfdb

START = np.arange(0, 60, 10)
P = np.array([0.1, 0.2, 0.9, 0.8, 0.1, 0.3])
IS_AF = (P > 0.5).astype(int)
WORDS = np.where(IS_AF, "AF", "N")
TRUTH = np.array([0, 0, 0, 1, 1, 0])
LOGIT = np.log(P / (1 - P))
BEGAN = pd.Timestamp("2025-05-01 08:00")
MOMENTS = BEGAN + pd.to_timedelta(START, unit="s")
TIMES = {"record": "a", "start": START, "end": START + 10}
MINUTE = {"a": TimeAxis(Clock(BEGAN.to_pydatetime()), 60, 360)}


def read(source, columns=None, window_s=None, time_axes=MINUTE):
    """The table and its parts, against recordings that are known."""
    table = open_predictions({"mine": source}, columns, window_s, None, SizeBudget())["mine"]
    if table.roles.doubt:
        raise afscope.AfscopeError(table.roles.doubt)
    name_recordings([table.sheet], time_axes.keys(), time_axes.keys(), {}, closed=True)
    return table, table.parse(time_axes)


def called(source, **options):
    rows = read(source, **options)[1].detections
    rows = rows[~(rows["score"] < 0.5)]
    return list(Intervals(rows["start_s"], rows["end_s"]))


def saved(folder, columns):
    pd.DataFrame(columns).to_csv(folder / "pred.csv", index=False)
    return folder / "pred.csv"


VALUES = [
    *({title: P} for title in ("y_prob", "proba", "AF probability (mean)", "pAF", "P(AF)", "pred", "mine_score", "AF")),
    *({title: IS_AF} for title in ("y_pred", "is_af", "label", "AF", "yhat", "af_detected")),
    {"prediction": IS_AF == 1},
    {"predicted_label": np.where(IS_AF, "(AFIB", "SVTA")},
    {"logit": LOGIT},
    {"output": [f"tensor([{share}], device='cuda:0')" for share in P]},
    {"logit_0": -LOGIT + 5, "logit_1": np.full(6, 5.0)},
    {"prob_0": 1 - P, "prob_1": P},
    {"0": 1 - P, "1": P},
    {"N": 0.95 - P, "AF": P, "O": 0.05},
    {"p_non_af": 1 - P, "p_af": P},
    {"AF %": P * 100},
    {"probability": P * 100},
    {"score": [f"{share:.0%}" for share in P]},
    {"pred": WORDS, "y_prob": np.maximum(P, 1 - P)},
    {"pred": WORDS, "pred_class": IS_AF, "confidence": 0.9},
    {"y_prob": np.where(START == 0, np.nan, P), "fold": 3, "quality_score": 0.9},
]


@pytest.mark.parametrize("values", VALUES, ids=",".join)
def test_each_way_to_say_af(tmp_path, values):
    assert called(saved(tmp_path, TIMES | values)) == [(20, 40)]


PLACES = [
    {"time_s": START},
    {"t0": START, "t1": START + 10},
    {"onset": START, "duration": 10},
    {"startMs": START * 1000, "endMs": START * 1000 + 9999},
    {"start_sample": START * 360, "end_sample": START * 360 + 3599},
    {"start_idx": START * 250, "end_idx": START * 250 + 2500, "fs": 250},
    {"start": START * 360, "end": START * 360 + 3600},
    {"start_min": START / 60, "duration_s": 10},
    {"timestamp": MOMENTS},
    {"timestamp": BEGAN.timestamp() + START},
    {"epoch": int(BEGAN.timestamp()) * 1000 + START * 1000},
    {"date": "2025-05-01", "time": MOMENTS.strftime("%H:%M:%S")},
    {"offset": MOMENTS - BEGAN},
    {"window": range(6)},
    {"start": START, "end": START + 9},
    {"segment_id": range(1, 7)},
    {"file": "data/a.dat", "window_idx": range(6), "start_s": START, "start_sample": START * 360},
    {"record": "a"},
]


@pytest.mark.parametrize("place", PLACES, ids=",".join)
def test_each_way_to_say_when(tmp_path, place):
    assert called(saved(tmp_path, place | {"p_af": P})) == [(20, 40)]
    assert called(pd.DataFrame(place | {"p_af": P})) == [(20, 40)]


FRAME = pd.DataFrame(TIMES | {"y_prob": P})
FILES = {
    "index.csv": FRAME.to_csv,
    "index twice.csv": lambda path: pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(path),
    "dated index.csv": pd.DataFrame({"y_prob": P}, index=MOMENTS).to_csv,
    "tabs.tsv": lambda path: FRAME.to_csv(path, sep="\t"),
    "german.csv": lambda path: FRAME.to_csv(path, sep=";", decimal=","),
    "book.xlsx": FRAME.to_excel,
    "pred.parquet": FRAME.set_index(["record", "start"]).to_parquet,
    "records.json": lambda path: FRAME.to_json(path, orient="records"),
    "columns.json": FRAME.to_json,
    "lines.jsonl": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "by recording.json": lambda path: path.write_text(json.dumps({"a": list(P)})),
    "a.json": lambda path: path.write_text('{"predict_endpoints": [[7200, 14400]]}'),
    "a.npy": lambda path: np.save(path, P.astype("float32")[:, None]),
    "classes.npy": lambda path: np.save(path, np.column_stack([1 - P, P])),
    "arrays.npz": lambda path: np.savez(path, start_s=START, probs=np.column_stack([1 - P, P])),
    "by recording.npz": lambda path: np.savez(path, a=P),
    "values.txt": lambda path: np.savetxt(path, P),
    "spaces.txt": lambda path: np.savetxt(path, np.column_stack([START, P]), header="start prob"),
    "wide.csv": lambda path: path.write_text("record,w0,w1,w2,w3,w4,w5\na," + ",".join(map(str, P))),
    "wide in seconds.csv": lambda path: path.write_text("id,0,10,20,30,40,50\na," + ",".join(WORDS)),
    "untitled.csv": lambda path: FRAME.to_csv(path, header=False, index=False),
    "shuffled.csv": FRAME[["record", "y_prob"]].iloc[[2, 0, 5, 3, 1, 4]].to_csv,
    "changes.csv": lambda path: path.write_text("time,rhythm\n0,N\n20,AF\n40,N"),
    "list.csv": lambda path: path.write_text("onset,duration,note,mean_hr\n20,20,fast,130"),
}


@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_file(tmp_path, name):
    FILES[name](tmp_path / name)
    assert called(tmp_path / name) == [(20, 40)]


def test_strips_and_folders_name_their_recordings(tmp_path):
    both = {"a": TimeAxis(duration_s=60), "b": TimeAxis(duration_s=30)}
    np.save(write(tmp_path / "out" / "a_pred.npy", ""), P)
    np.save(tmp_path / "out" / "b_pred.npy", [0.1, 0.1, 0.1])
    assert called(tmp_path / "out", time_axes=both) == [(20, 40)]
    assert called(write(tmp_path / "answers.csv", "a,~\nb,A"), time_axes=both) == [(0, 30)]
    for name, score in (("a", 0.1), ("b", 0.9)):
        write(tmp_path / "own" / f"{name}.csv", f"start,end,prob,strap\n0,10,{score},dry")
    assert called(tmp_path / "own", time_axes=both, columns={"context": "strap"}) == [(0, 10)]
    write(tmp_path / "tables" / "a.csv", "start,end,prob\n20,40,0.9")
    write(tmp_path / "tables" / "b.csv", "start,end,prob\n0,10,0.1\n20,10,0.1")
    with pytest.raises(afscope.AfscopeError, match=r'tables, line 3 of b\.csv: end is "10"'):
        read(tmp_path / "tables", time_axes=both)


def test_beats_hold_until_the_next_but_not_across_a_gap():
    times = np.array([0, 0.8, 1.7, 2.4, 3.3, 50, 50.9, 51.6])
    assert called(pd.DataFrame({"time_s": times, "label": ["N", "N", "AF", "AF", "AF", "N", "N", "N"]})) == [(1.7, 4.2)]


@pytest.mark.parametrize(("notes", "fs"), [(["N", "AFIB", "N"], 360), (["(N", "(AFIB", "(N"], None)])
def test_annotations_without_brackets_or_a_rate(tmp_path, notes, fs):
    wfdb.wrann("a", "pred", np.array([0, 7200, 14400]), ["+"] * 3, aux_note=notes, fs=fs, write_dir=str(tmp_path))
    assert called(tmp_path / "a.pred") == called(tmp_path) == [(20, 40)]
    assert afscope.inspect(tmp_path, fs=360).predictions[0].summary.endswith("it calls 20 s AF")


def test_sliding_windows_do_not_widen_an_episode():
    starts = np.arange(0, 42, 2)
    share = np.clip(np.minimum(starts + 20, 40) - np.maximum(starts, 20), 0, None) / 20
    windows = {"start": starts, "end": starts + 20}
    assert called(pd.DataFrame(windows | {"p_af": 0.01 + 0.98 * share})) == [(20, 40)]
    table, parts = read(pd.DataFrame(windows | {"y_pred": share > 0.5, "y_true": share > 0.5}))
    assert "its windows overlap" in table.sheet.notes[0]
    for rows in (parts.detections, parts.reference[parts.reference["label"] == "af"]):
        assert list(Intervals(rows["start_s"], rows["end_s"])) == [(21, 39)]


@pytest.mark.parametrize(
    ("values", "truth"),
    [
        ({"y_true": TRUTH, "y_pred": IS_AF, "y_prob": P}, "y_true"),
        ({"label": TRUTH, "pred": WORDS}, "label"),
        ({"label": TRUTH, "prob": P}, "label"),
        ({"label": WORDS, "reference": TRUTH}, "reference"),
        ({"is_af": TRUTH, "logit": LOGIT}, "is_af"),
        # The detector would be judged by its own labels, and score 100 %.
        ({"label": IS_AF, "y_prob": P}, None),
        ({"label": WORDS, "score": P}, None),
    ],
)
def test_the_truth_is_told_from_the_prediction(values, truth):
    table, parts = read(frame := pd.DataFrame(TIMES | values))
    assert (called(frame), table.roles.title("truth")) == ([(20, 40)], truth)
    if truth:
        assert (parts.reference["label"] == "af").tolist() == list(TRUTH == 1)


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        (TIMES | {"wert": P}, "--column probability=wert"),
        (TIMES | {"my value": LOGIT}, "--column 'logit=my value'"),
        (TIMES | {"urteil": IS_AF}, "--column prediction=urteil"),
        (TIMES | {"score": LOGIT}, "--column logit=score"),
        (TIMES | {"score": P * 100}, "--column percent=score"),
        (TIMES | {"cnn_prob": P, "lstm_prob": 1 - P}, "--column probability=cnn_prob"),
        (TIMES | {"label": np.where(TRUTH, "AF", "N"), "prob": P}, "--column truth=label"),
        (TIMES | {"label": TRUTH, "wert": P}, "--column probability=wert --column truth=label"),
        ({"start": [20], "end": [40], "wert": [0.3]}, "--column ignore=wert"),
        (TIMES | {"p_normal": 1 - P}, "--column not_af=p_normal"),
        (TIMES | {"label": TRUTH, "anomaly_score": P * 100}, "--column percent=anomaly_score --column truth=label"),
        ({"start": START, "a": P, "b": 1 - P}, "--column probability=a"),
        (pd.concat([FRAME.assign(model="x"), FRAME.assign(model="y")]), "--column ignore=model"),
        ({"zeit": START, "p_af": P}, "--column start=zeit"),
        ({"start": [7200], "end": [14400]}, "--column start_sample=start --column end_sample=end"),
        ({"start_ms": [20_000], "duration": [20]}, "--column duration_s=duration"),
    ],
)
def test_a_doubt_stops_with_the_options_that_settle_it(columns, advice):
    with pytest.raises(afscope.AfscopeError, match=re.escape(advice)):
        read(pd.DataFrame(columns))
    settled = dict(word.split("=") for word in shlex.split(advice)[1::2])
    assert called(pd.DataFrame(columns), columns=settled) == [(20, 40)]


@pytest.mark.parametrize(
    ("columns", "message", "options"),
    [
        (TIMES | {"y_pred": IS_AF + 1}, "af_class=VALUE", {"columns": {"af_class": "2"}}),
        (TIMES | {"p0": 0.05, "p1": 0.95 - P, "p2": P}, "which of p0, p1, p2", {"columns": {"probability": "p2"}}),
        ({"p_af": P[:5]}, "--window-s", {"window_s": 10}),
        ({"onset": [20]}, "--window-s", {"window_s": 20}),
        ({"centre_s": START + 5, "p_af": P}, "--window-s", {"window_s": 10}),
        (TIMES | {"y_true": IS_AF}, "it has no prediction", {"columns": {"mine:prediction": "y_true"}}),
    ],
)
def test_what_a_table_cannot_show_is_asked_for(columns, message, options):
    with pytest.raises(afscope.AfscopeError, match=message):
        read(pd.DataFrame(columns))
    assert called(pd.DataFrame(columns), **options) == [(20, 40)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"probability": "nope"}}, "names no column; the columns found are record, start"),
        ({"columns": {"colour": "y_prob"}}, 'no role "colour"'),
        ({"columns": {"start": ["start", "end"]}}, "clashes"),
        ({"window_s": -1}, "--window-s is -1"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(afscope.AfscopeError, match=message):
        read(FRAME, **options)


def test_one_table_holds_people_times_predictions_truth_and_context(tmp_path):
    columns = {"timestamp": MOMENTS, "true_label": TRUTH, "activity": ["sitting", "walking"] * 3, "sex": "F"}
    table = pd.concat(pd.DataFrame({"patient": name, "y_prob": P, "strap": list("xxxyyy")} | columns) for name in "AB")
    for _ in range(2):
        result = afscope.analyze(out=tmp_path / "ws", detections={"mine": table})
    rows = result.workspace.recordings[["recording", "subject", "start", "duration_s", "sex"]]
    assert rows.to_numpy().tolist() == [[name, name, BEGAN, 60, "female"] for name in "AB"]
    figures = afscope.evaluate(result.workspace).duration
    assert (figures["sensitivity"], figures["specificity"]) == (0.5, 0.75)
    windows = afscope.export_table(result.workspace, "windows")
    assert windows[["activity", "strap"]][2:4].to_numpy().tolist() == [["sedentary", "x"], ["walking", "y"]]
    assert result.roles["mine"]["true_label"] == "true label"


def test_recordings_are_never_merged(tmp_path):
    table = pd.concat(pd.DataFrame(TIMES | {"patient": name, "p_af": P}) for name in "AB")
    rows = afscope.analyze(out=tmp_path / "ws", detections={"mine": table}).workspace.recordings
    assert rows[["recording", "subject"]].to_numpy().tolist() == [["A/a", "A"], ["B/a", "B"]]
    with pytest.raises(afscope.AfscopeError, match="--column recording=proband"):
        afscope.analyze(out=tmp_path / "other", detections={"mine": table.rename(columns={"patient": "proband"})})


def test_labels_from_elsewhere_are_kept_unless_the_user_insists(tmp_path):
    reference = pd.DataFrame({"patient": "a", "onset": [0, 20, 40], "end": [20, 40, 60], "label": [0, 1, 0]})
    recordings = pd.DataFrame({"record": ["a"], "duration": [60]})
    afscope.analyze(out=tmp_path / "ws", reference=reference, recordings=recordings)
    detections = {"mine": FRAME.assign(y_true=TRUTH)}
    result = afscope.analyze(out=tmp_path / "ws", detections=detections)
    assert "y_true is not used for 1 recording whose reference is known already" in result.warnings[0]
    assert afscope.evaluate(result.workspace).duration["sensitivity"] == 1
    result = afscope.analyze(out=tmp_path / "ws", detections=detections, columns={"truth": "y_true"})
    assert afscope.evaluate(result.workspace).duration["sensitivity"] == 0.5


def test_a_corrected_role_takes_back_what_the_file_brought(tmp_path):
    options = {"out": tmp_path / "ws", "detections": {"mine": saved(tmp_path, FRAME.assign(label=TRUTH))}}
    assert afscope.evaluate(afscope.analyze(**options).workspace).duration["sensitivity"] == 0.5
    assert not afscope.analyze(**options, columns={"ignore": "label"}).workspace.load().reference["af"].total


@pytest.mark.parametrize("table", ["windows", "episodes"])
def test_what_afscope_exports_is_read_back(record, tmp_path, table):
    workspace = afscope.analyze(record, out=tmp_path / "ws", detectors=["textbook"], jobs=1).workspace
    again = afscope.analyze(out=tmp_path / "again", detections={"mine": afscope.export_table(workspace, table)})
    assert spans(workspace)
    assert spans(again.workspace) == spans(workspace)


def test_calls_beyond_all_labelled_time_are_warned_of(tmp_path):
    reference = pd.DataFrame({"start": [0], "end": [60], "label": ["af"]})
    calls = pd.DataFrame({"start": [7200], "end": [14400]})
    result = afscope.analyze(out=tmp_path / "ws", detections={"mine": calls}, reference=reference)
    assert "every call lies beyond all labelled time" in result.warnings[0]


def test_the_command_prints_roles_and_inspect_previews_them(tmp_path):
    record = write_wfdb(tmp_path, "a", toy(360, 60))
    file = saved(tmp_path, {"start_sample": START * 360, "wert": P, "fold": 1})

    def run(*arguments):
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)

    stopped = run("inspect", record, "--detections", f"mine={file}")
    assert (stopped.exit_code, "--column probability=wert" in stopped.output) == (1, True)
    options = ["--detections", f"mine={file}", "--column", "probability=wert"]
    assert "6 rows, 1 recording; it calls 20 s AF" in run("inspect", record, *options).output
    done = run("analyze", record, "--out", tmp_path / "ws", "--detector", "rr", "--jobs", 1, *options)
    assert "Columns of mine: start_sample = start in samples; wert = probability of AF; fold = not used" in done.output
    episodes = afscope.export_table(afscope.Workspace(tmp_path / "ws"), "episodes", "mine")
    assert episodes[["start_s", "end_s"]].to_numpy().tolist() == [[20, 40]]


def test_the_template_is_understood_whole(tmp_path):
    (preview,) = afscope.inspect(SAMPLES / "predictions.csv").predictions
    assert (preview.problem, preview.warnings, "ignore" in set(preview.columns["role"])) == ("", [], False)
    assert spans(afscope.analyze(out=tmp_path / "ws", detections={"mine": SAMPLES / "predictions.csv"}).workspace)


TITLES = [*sorted({title for columns in (*VALUES, *PLACES) for title in columns}), "y_true", "patient", "id", "", "x"]
CELLS = [
    "",
    "0",
    "1",
    "0.7",
    "20",
    "-3",
    "1e30",
    "AF",
    "a",
    "nan",
    "5%",
    "08:00:10",
    "2025-05-01 08:00:00",
    "1746086400",
]


@given(st.lists(st.sampled_from(TITLES), min_size=1, max_size=5, unique=True), st.data())
def test_any_table_gives_a_result_or_our_error(tmp_path, titles, draws):
    row = st.lists(st.sampled_from(CELLS), min_size=len(titles), max_size=len(titles))
    text = "\n".join(map(",".join, [titles, *draws.draw(st.lists(row, max_size=4))]))
    with suppress(afscope.AfscopeError):
        rows = read(write(tmp_path / "t.csv", text))[1].detections
        assert (rows["start_s"] <= rows["end_s"]).all()
        assert rows["score"].dropna().between(0, 1).all()

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import wfdb
import xlsxwriter

import afscope
from afscope.export.annotations import export_annotations
from factories import from_tables, spans, write

RECORDINGS = "recording,subject,start,duration_s\n04015,00,2025-03-26 08:00:00,7200"
CLEAN = "recording,start_s,end_s,label\n04015,60,1234.5,af\n04015,2000,2100,normal\n"
VARIANTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "legacy": ("Målinger på Ærø\n" + CLEAN).encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "grouped": CLEAN.replace(",", ";").replace("1234.5", "1.234,5").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "untidy": (
        b"My labels,,,\r\n\r\n LABEL , End (s),Onset,Record,\r\n,,,\r\n AFIB ,1234.5,"
        b" 60,04015 ,\r\nNSR,2100,2000,04015\r\n"
    ),
    "clock": b"start,end,label\n08:01,8:20:34.5 AM,af\n08:33:20,08:35,normal",
    "dates": (
        b"start,end,label\n26/03/2025 08:01,26.03.2025 08:20:34.5,af\n2025-03-26T08:33:20,26 Mar 2025 08:35,normal"
    ),
}


def reference_of(tmp_path, path):
    workspace = afscope.analyze(
        out=tmp_path / "ws", recordings=write(tmp_path / "r.csv", RECORDINGS), reference=path
    ).workspace
    assert workspace.recordings[["recording", "subject"]].to_numpy().tolist() == [["04015", "00"]]
    return {label: list(time) for label, time in workspace.load().reference.items() if len(time)}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_table_as_it_is_saved_and_typed(tmp_path, name):
    (tmp_path / "t.csv").write_bytes(VARIANTS[name])
    assert reference_of(tmp_path, tmp_path / "t.csv") == {"af": [(60, 1234.5)], "normal": [(2000, 2100)]}


def test_a_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx", {"default_date_format": "yyyy-mm-dd hh:mm"}) as workbook:
        sheet = workbook.add_worksheet()
        for line, row in enumerate(
            [
                ["Title"],
                [],
                ["recording", "start", "end", "label"],
                ["04015", dt.datetime(2025, 3, 26, 8, 1), 1234.5, "AF"],
            ]
        ):
            sheet.write_row(line, 1, row)
    assert reference_of(tmp_path, tmp_path / "t.xlsx") == {"af": [(60, 1234.5)]}


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        (
            "reference",
            "start_s,end_s,label\n\n0,5,wobbly",
            'reference.csv, line 3: label is "wobbly"; expected one of af',
        ),
        ("reference", "start_s,end_s,label\n9,5,af", 'line 2: end_s is "5"; that is before its start'),
        ("reference", "start_s,end_s,label\n0,9,af\n5,20,normal", "line 3: normal from 5 s contradicts af on line 2"),
        (
            "reference",
            "recording,start_s,end_s,label\n4015,0,9,af",
            'no recording has that id (the nearest is "04015")',
        ),
        ("reference", "start_s,end_s,label\n0,31536000000,af", "over 120 days"),
        ("reference", "start_s,end_s,label\n9000,9100,af", "its recording lasts only 7200 s"),
        ("reference", "start_s,label\n0,af", "no column end_s"),
        ("reference", "", "the file is empty"),
        ("detections", 'start_s,end_s\n0,"1,234"', "decimal mark or a thousands separator"),
        ("detections", "start_s,end_s,score\n0,5,80", "expected a number from 0 to 1"),
        ("detections", "start_s,end_s\n0,5,6", "line 2: it has more cells than the header"),
        ("detections", "start_s,end_s\n15:00,15:10", "the recording runs from 08:00:00 to 10:00:00"),
        ("context", "time_s,activity\n0,lying\n0,walking", "line 3"),
        ("detections", "timestamp,p_af\n45742.33333,0.1\n45742.33368,0.9", "a spreadsheet's count of days"),
        (
            "diary",
            "time,kind,value\n2025-03-26,stress,high",
            'diary.csv, line 2: stress is "high"; expected a number from 1 to 5',
        ),
        ("diary", "time,kind,value\n03/04/2025 08:00,meal,light", "which is the day and which the month"),
        ("diary", "time,kind,value\n2025-10-26 02:30,meal,light", "the hour of a clock change"),
        (
            "diary",
            "time,kind,value\n2025-03-26,stress,2\n26 Mar 2025,symptom,Dizzy",
            'diary.csv, line 3: time is "26 Mar 2025"; a symptom or a meal needs its time of day',
        ),
        ("diary", "time,kind,value\n2025-03-26,meal,heavy", 'line 2: time is "2025-03-26"; a symptom or a meal'),
        ("diary", "subject,time,kind,value\nbob,2025-03-26,stress,2", "no subject has that id"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named_and_nothing_is_stored(tmp_path, kind, text, message):
    with pytest.raises(afscope.AfscopeError) as caught:
        from_tables(tmp_path, timezone="Europe/Copenhagen", recordings=RECORDINGS, **{kind: text})
    assert message in str(caught.value)
    assert not list(tmp_path.glob("ws/**/*.parquet"))


def test_context_holds_until_the_next_row_and_sets_the_length(tmp_path):
    context = "time_s,activity,movement_g,weight,subject\n0,sitting,0.1,a,s\n15,jogging,0.3,b,s\n30,,,b,s"
    workspace = from_tables(tmp_path, context=context, detections="start_s,end_s\n0,5")
    windows = afscope.export_table(workspace, "windows")
    assert workspace.recordings[["subject", "duration_s"]].to_numpy().tolist() == [["s", 45]]
    assert windows["activity"].tolist() == ["sedentary", "running", "running", "unknown", "unknown"]
    assert windows["movement_g"][:3].tolist() == pytest.approx([0.1, 0.2, 0.3])
    assert windows["own_weight"].tolist() == list("abbbb")


def test_tables_given_later_replace_their_own_rows_and_keep_the_rest(record, tmp_path):
    workspace = afscope.analyze(record, out=tmp_path / "ws").workspace
    for name, text in (("a", "0,5"), ("b", "10,15"), ("a", "20,25")):
        file = write(tmp_path / f"{name}.csv", f"start_s,end_s\n{text}")
        workspace = afscope.analyze(out=workspace.path, detections={name: file}).workspace
    assert workspace.detectors == ("ecg", "rr", "gru", "a", "b")
    assert [afscope.export_table(workspace, "episodes", name)["start_s"].tolist() for name in "ab"] == [[20], [10]]


def test_a_detector_that_found_nothing_is_still_a_detector(tmp_path):
    assert spans(from_tables(tmp_path, recordings=RECORDINGS, detections="start_s,end_s\n")) == []


def test_episodes_go_out_and_come_back_as_wfdb_annotations(tmp_path):
    workspace = from_tables(tmp_path, recordings=RECORDINGS, detections="start_s,end_s\n10,20.5\n7000,7200")
    (file,) = export_annotations(workspace, "episodes", "wfdb", tmp_path / "out", None, "none", "all")
    again = afscope.analyze(out=workspace.path, detections={"file": file, "folder": file.parent}).workspace
    episodes = [afscope.export_table(again, "episodes", name).drop(columns="detector") for name in again.detectors]
    pd.testing.assert_frame_equal(episodes[0], episodes[1])
    pd.testing.assert_frame_equal(episodes[0], episodes[2])


def analysed(folder, detections, **tables):
    files = {kind: write(folder / f"{kind}.csv", text) for kind, text in tables.items()}
    return afscope.analyze(out=folder / "ws", detections={"mine": write(folder / "d.csv", detections)}, **files)


def lengths(workspace):
    return dict(workspace.recordings[["recording", "duration_s"]].to_numpy())


@pytest.mark.parametrize(
    ("detections", "tables", "length_s"),
    [
        ("start_s,end_s\n500,700", {"context": "time_s,activity\n0,lying\n100,walking"}, 700),
        ("start_s,end_s\n5,7", {"context": "time_s,stress\n0,1\n9,2", "reference": "start,end,label\n0,900,N"}, 900),
        ("start_s,end_s,label\n0,100,af\n100,800,normal", {}, 800),
    ],
)
def test_tables_alone_last_until_the_last_time_that_any_names(tmp_path, detections, tables, length_s):
    workspace = analysed(tmp_path, detections, **tables).workspace
    assert lengths(workspace) == {"recording": length_s}
    assert len(spans(workspace)) == 1


def test_annotations_name_a_recording_without_af_and_an_open_end_gives_no_length(tmp_path):
    folder = tmp_path / "notes"
    folder.mkdir()
    for name, notes in (("a", ["(AFIB", "(N", "(AFIB"]), ("b", ["(N", "(N", "(N"])):
        wfdb.wrann(name, "det", np.array([100, 200, 300]), ["+"] * 3, aux_note=notes, fs=10, write_dir=str(folder))
    with pytest.raises(afscope.AfscopeError, match='the length of "a" is unknown'):
        afscope.analyze(out=tmp_path / "ws", detections={"mine": folder})
    recordings = write(tmp_path / "r.csv", "recording,duration_s\na,60\nb,60")
    result = afscope.analyze(out=tmp_path / "ws", detections={"mine": folder}, recordings=recordings)
    assert (spans(result.workspace), result.warnings) == ([(10, 20), (30, 60)], [])


@pytest.mark.parametrize(
    ("column", "scores", "reading"),
    [
        ("confidence", [0.02, 0.02, 0.499, 0.91, 0.4], "a score is read as the confidence in its label"),
        ("score", [0.02, 0.02, 0.499, 0.91, 0.4], "a score is read as the confidence in its label"),
        ("AF probability", [0.98, 0.02, 0.5, 0.91, 0.4], "is AF, whatever its label (2 such rows)"),
    ],
)
def test_a_score_beside_a_label_is_the_confidence_in_that_label(tmp_path, column, scores, reading):
    rows = "0,10,normal,0.98\n10,20,normal,0.02\n20,30,noise,0.5\n30,40,af,0.91\n40,50,af,0.4"
    result = analysed(tmp_path, f"start_s,end_s,label,{column}\n{rows}")
    assert afscope.export_table(result.workspace, "windows")["score"].tolist() == pytest.approx(scores)
    unsure, read = result.warnings
    assert unsure == "d.csv, line 6: a row labelled af with a score below 0.5 is not AF (1 such row)"
    assert read.startswith("d.csv, line 2: ")
    assert reading in read


def test_a_daily_level_needs_no_time_and_a_symptom_may_be_at_midnight(tmp_path):
    diary = "time,kind,value\n2025-03-26,sleep_quality,2\n2025-03-26 00:00,symptom,Dizzy"
    assert len(from_tables(tmp_path, recordings=RECORDINGS, diary=diary).store.table("diary")) == 2


def test_a_recording_that_the_detections_never_name_is_warned_of(tmp_path):
    recordings = "recording,duration_s\na,60\nb,60\nc,60"
    result = analysed(tmp_path, "recording,start_s,end_s,label\na,0,9,af\nc,0,60,normal", recordings=recordings)
    assert result.warnings == ["d.csv: it never names 1 recording (b), where mine is taken to have run and found no AF"]


@pytest.mark.parametrize(
    ("detections", "tables", "expected", "warning"),
    [
        ("id,start,end\n1.0,10,40\n2.0,50,60", {}, {"recording": 60}, "column id only numbers the rows"),
        ("id,start,end\n0,10,40\n1,50,60", {"recordings": "id,duration\na,99"}, {"a": 99}, "only numbers the rows"),
        ("id,record,start,end\n1,a,10,40", {}, {"a": 40}, "column id is not used"),
        ("id,start,end\n1,0,30\n2,0,20", {}, {"1": 30, "2": 20}, "column id is taken as the recording"),
        (
            "id,start,end\n1,10,40\n2,50,60",
            {"reference": "id,start,end,label\n1,0,5,N\n1,5,9,N\n2,0,9,N"},
            {"1": 40, "2": 60},
            "column id is taken as the recording",
        ),
    ],
)
def test_a_column_named_id_may_only_number_the_rows(tmp_path, detections, tables, expected, warning):
    result = analysed(tmp_path, detections, **tables)
    assert lengths(result.workspace) == expected
    assert warning in result.warnings[-1]

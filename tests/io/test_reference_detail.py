from collections import Counter

import numpy as np
import pytest
import wfdb

import afscope
from factories import read, run, write, write_wfdb

HEADER = "\ufefftime_second,beat_type,rhythm_label,bad_signal_quality,bad_signal_quality_label\n"
ROWS = """4993.5,N,N,False,
4994.5,S,N,False,
4995,,,True,Start1
4995.5,U,N,True,
4996,,Noise,True,
4997,,,True,End1
4997.5,S,AFIB/AFL,False,
4998,P,AFIB/AFL,False,
4998.5,V,VT,False,
4999,N,Unclassifiable,False,
5000,N,,False,
5001,N,N,False,
5021,N,N,False,
5022,N,N,False,
"""


def listed(times):
    return {name: list(spans) for name, spans in times.items()}


def test_a_beat_table_gives_beats_labels_and_the_references_own_words(tmp_path):
    write(tmp_path / "case.csv", HEADER + ROWS)
    recording = read(tmp_path)
    assert recording.beats_s.tolist() == [0.5, 1.5, 2.5, 4.5, 5.5, 6, 7, 8, 28, 29]
    assert "".join(recording.detail.beat_types) == "NSUSVNNNNN"
    assert listed(recording.reference) == {
        "normal": [(0.5, 3), (28, 29)],
        "noise": [(3, 4.5)],
        "af": [(4.5, 5.5)],
        "other": [(5.5, 6)],
    }
    assert list(recording.detail.rhythms) == ["N", "Noise", "AFIB/AFL", "VT", "Unclassifiable"]
    assert list(recording.detail.poor_signal) == [(2, 4)]
    assert not recording.notes


def test_a_beat_table_names_the_rows_that_it_mends_or_leaves_out(tmp_path):
    recording = read(write(tmp_path / "case.csv", "time_s;beat_type\n1;N\n3;V\n2;N\n3;V\n3,5;Z\n4;N\n"))
    assert recording.beats_s.tolist() == [0, 1, 2, 3]
    backwards, unknown, twice = recording.notes
    assert "sorted" in backwards
    assert "line 6: unknown beat type Z" in unknown
    assert "line 5: a beat's time is given twice" in twice


def test_rhythms_without_beat_types_give_no_typed_beats(tmp_path):
    recording = read(write(tmp_path / "case.csv", "time_s,rhythm\n0,AF\n1,AF\n2,N\n3,N\n"))
    assert listed(recording.reference) == {"af": [(0, 2)], "normal": [(2, 3)]}
    assert (len(recording.beats_s), len(recording.detail.beats_s)) == (4, 0)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("time_s,beat_type\n", "no rows"),
        ("time_s,beat_type\n0,N\n800,N\n1600,N\n", "step by 800"),
        ("time_s,beat_type\n0,N\nsoon,N\n", 'line 3: time_s is "soon"'),
        ("time_s,beat_type\n0,1\n1,1\n", "fewer than two beats"),
        ("caseid,time_s,beat_type\n7,0,N\n8,1,N\n", "line 3: .* one case"),
    ],
)
def test_a_bad_beat_table_is_refused(tmp_path, table, cause):
    with pytest.raises(afscope.AfscopeError, match=f"case.csv.*{cause}"):
        read(write(tmp_path / "case.csv", table))


def test_vitaldb_in_both_of_its_layouts(data):
    usual, other = (read(data / "vitaldb" / f"Annotation_file_{case}.csv") for case in (103, 2453))
    assert Counter(usual.detail.beat_types) == {"N": 1029, "U": 102, "S": 12, "V": 9}
    assert usual.reference["noise"].total == pytest.approx(51.5, abs=0.1)
    assert (len(usual.detail.poor_signal), len(other.detail.poor_signal)) == (18, 6)
    assert set(other.detail.rhythms) == {"N", "SVTA", "VT", "Unclassifiable"}
    assert usual.origin != other.origin


def test_wfdb_marks_rhythm_names_and_noise_are_kept_beside_a_signal(tmp_path):
    header = write_wfdb(tmp_path, "r")
    seconds = np.array([0, 1, 2, 3, 4, 5, 6, 7, 8, 290, 299])
    subtypes = np.array([0, 0, 1, 0, 3, 0, 0, 0, 0, 2, 0])
    notes = ["(N", *[""] * 6, "(SVTA", *[""] * 3]
    wfdb.wrann("r", "atr", seconds * 360, list("+N~|~x~+A~V"), subtypes, aux_note=notes, write_dir=str(tmp_path))
    detail = read(header).detail
    assert (detail.beats_s.tolist(), "".join(detail.beat_types)) == ([1, 3, 5, 8, 299], "N|xAV")
    assert listed(detail.rhythms) == {"N": [(0, 7)], "SVTA": [(7, 300)]}
    assert list(detail.poor_signal) == [(2, 6), (290, 300)]


def test_only_audited_beats_are_a_reference(data):
    mitdb, nsr2db, afdb = (read(data / name) for name in ("mitdb/201.hea", "nsr2db/nsr001.hea", "afdb/04015.hea"))
    assert Counter(mitdb.detail.beat_types) == {"N": 1625, "V": 198, "a": 97, "x": 37, "A": 30, "j": 10, "F": 2, "J": 1}
    assert set(mitdb.detail.rhythms) == {"AFIB", "NOD", "N", "T", "SVTA"}
    assert Counter(nsr2db.detail.beat_types) == {"N": 106379, "V": 68, "A": 13}
    assert not len(afdb.detail.beats_s)
    assert set(afdb.detail.rhythms) == {"N", "AFIB"}


@pytest.mark.parametrize(
    ("rhythm", "options", "told"), [("", [], True), ("", ["--reference-complete"], False), ("N", [], False)]
)
def test_analyze_says_when_nothing_is_labelled(tmp_path, rhythm, options, told):
    table = write(tmp_path / "case.csv", "time_s,beat_type,rhythm\n" + "".join(f"{s},N,{rhythm}\n" for s in range(60)))
    result = run("analyze", table, "--detector", "rr", "--out", tmp_path / "ws", *options)
    assert result.returncode == 0, result.stderr
    assert ("all unlabelled time is free of AF" in result.stderr) == told

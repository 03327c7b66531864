from collections import Counter

import numpy as np
import pytest
import wfdb

from afscope.io.recordings.discovery import discover, read_source
from afscope.io.source import ReadOptions
from factories import read, toy, write_wfdb


def commented(folder, *comments, name="r"):
    return write_wfdb(folder, name, toy(seconds=10), comments=list(comments))


def labels(recording):
    return {label: list(time) for label, time in recording.reference.items()}


@pytest.mark.parametrize(
    ("codes", "label", "rhythms"),
    [
        ("59118001,164889003", "af", ["atrial fibrillation"]),
        ("164890007", "flutter", ["atrial flutter"]),
        ("427393009, 164934002", "normal", ["sinus arrhythmia"]),
        ("426783006,284470004", "other", ["premature atrial beats", "sinus rhythm"]),
        ("164934002", "other", []),
    ],
)
def test_diagnoses_label_the_whole_record(tmp_path, codes, label, rhythms):
    recording = read(commented(tmp_path, f"Dx: {codes}"))
    assert (labels(recording), list(recording.detail.rhythms)) == ({label: [(0, 10)]}, rhythms)


@pytest.mark.parametrize("comment", ["Dx: Unknown", "Dx: 282825002", "paroxysmal atrial fibrillation"])
def test_a_comment_that_settles_nothing_says_so(tmp_path, comment):
    recording = read(commented(tmp_path, comment))
    assert not recording.reference
    assert "stays unlabelled" in recording.notes[0]


@pytest.mark.parametrize(
    ("comments", "age", "sex"),
    [
        (["Age: 85", "Sex: Male"], 85, "male"),
        (["Age: 28.5 Sex: F"], 28.5, "female"),
        (["75 F 1011 1629 x1", "Diapres"], 75, "female"),
        (["-1 M 742 654 x1"], None, "male"),
        (["Age: NaN", "Sex: Unknown"], None, ""),
        (["Age: 300", "Stage: 2"], None, ""),
    ],
)
def test_age_and_sex(tmp_path, comments, age, sex):
    recording = read(commented(tmp_path, *comments))
    assert (recording.age, recording.sex) == (age, sex)


def test_cpsc_2021_is_not_af_outside_its_notes(tmp_path):
    header = commented(tmp_path, "paroxysmal atrial fibrillation", name="data_7_2")
    wfdb.wrann("data_7_2", "atr", np.array([720, 1800]), ["+", "+"], aux_note=["(AFIB", "(N"], write_dir=str(tmp_path))
    recording = read(header)
    assert (recording.subject, labels(recording)) == ("data_7", {"af": [(2, 5)], "normal": [(0, 2), (5, 10)]})
    assert labels(read(commented(tmp_path, "non atrial fibrillation"))) == {"normal": [(0, 10)]}


def test_real_comments(data):
    strips = [read_source(source, ReadOptions()) for source in discover([data / "strips" / "chapman"])]
    counts = Counter(label for strip in strips for label in strip.reference)
    assert (counts["af"], counts["flutter"], counts.total()) == (140, 37, 787)
    people = [read(data / name) for name in ("strips/chapman/JS00001.hea", "nsr2db/nsr001.hea", "mitdb/201.hea")]
    assert [(person.age, person.sex) for person in people] == [(85, "male"), (64, "female"), (68, "male")]

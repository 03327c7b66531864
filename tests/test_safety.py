"""Damaged and hostile input gets our own one-line error, and users' text stays text."""

import io
import zipfile
from contextlib import suppress

import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

import afscope
from afscope.core.recording import Recording
from afscope.core.text import for_plot, for_terminal
from afscope.export.annotations import export_annotations
from afscope.io.recordings.cachet import read_diary
from afscope.io.tables import input_tables, recording_ids
from afscope.io.tables.workbook import read_workbook
from afscope.io.tables.writing import csv_bytes
from afscope.io.uploads import unpack_uploads
from afscope.rules.file import parse_rules
from factories import SAMPLES, from_tables, read, toy, write, write_unisens


def refusal(path):
    with pytest.raises(afscope.AfscopeError) as caught:
        read(path)
    return str(caught.value)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("a 1 360 99999999999999\na.dat 16", "outside 0 to 120 days"),
        ("a 1 1e12 100\na.dat 16", "sampling rate"),
        ("a 999999999 360 100\na.dat 16", "fewer signals than it declares"),
        ("a 1 360 100\n../elsewhere.dat 16", "outside its folder"),
        ("a/1 1 360 100\n/etc/b 100", "outside its folder"),
        ("", "the file is empty"),
    ],
)
def test_absurd_wfdb_headers(tmp_path, header, message):
    assert message in refusal(write(tmp_path / "a.hea", header))


def test_a_month_at_two_kilohertz_is_within_the_limits(tmp_path):
    samples = 31 * 86_400 * 2000
    with (tmp_path / "a.dat").open("wb") as stream:
        stream.truncate(2 * samples)
    recording = read(write(tmp_path / "a.hea", f"a 1 2000 {samples}\na.dat 16 200/mV 16 0 0 0 0 ECG"))
    assert (recording.duration_s, len(recording.ecg.read(samples - 10, samples))) == (31 * 86_400, 10)


def test_unisens_cannot_leave_its_folder_or_expand_entities(tmp_path):
    assert "outside its folder" in refusal(write_unisens(tmp_path / "a", entry_id="../ecg.bin"))
    write(tmp_path / "b" / "unisens.xml", '<!DOCTYPE u [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><unisens comment="&b;"/>')
    assert "entities are not allowed" in refusal(tmp_path / "b")


def test_workbooks_and_uploads_that_inflate_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(150 * 2**20))
    with pytest.raises(afscope.AfscopeError, match="unpacks to 150 MB"):
        read_workbook(tmp_path / "a.zip")
    with pytest.raises(afscope.AfscopeError, match="unpacks to 150 MB"):
        unpack_uploads([("a.zip", io.BytesIO((tmp_path / "a.zip").read_bytes()))], tmp_path / "out")
    with xlsxwriter.Workbook(tmp_path / "far.xlsx") as workbook:
        workbook.add_worksheet().write("XFD1048576", 1)
    with pytest.raises(afscope.AfscopeError, match="spans more than"):
        read_workbook(tmp_path / "far.xlsx")


def test_names_cannot_write_outside_their_folder(tmp_path):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("../../up.txt", "x")
    (unpacked,) = unpack_uploads([("a.zip", content)], tmp_path / "out")
    workspace = from_tables(tmp_path, detections="recording,start_s,end_s\n../../up,0,10")
    (exported,) = export_annotations(workspace, "episodes", "wfdb", tmp_path / "out", None, "none", "all")
    assert all(path.resolve().is_relative_to(tmp_path / "out") for path in (unpacked, exported))


def test_text_stays_text():
    assert csv_bytes(pd.DataFrame({"=a": ["=1+1", "@x", "ok"], "n": -1})) == b"'=a,n\n'=1+1,-1\n'@x,-1\nok,-1\n"
    assert for_terminal("a\x1b[2J\n") == "a\\x1b[2J\\n"
    assert for_plot("<a href=x>%{y}") == "&lt;a href=x&gt;%&#123;y}"


@st.composite
def damaged(draw, original):
    """Any bytes, or a good file with some of its bytes replaced."""
    if draw(st.integers(0, 9)) == 0:
        return draw(st.binary(max_size=200))
    content = bytearray(original)
    pieces = st.binary(max_size=4) | st.sampled_from(
        [b",", b";", b'"', b"\n", b"-", b"e99", b":", b"nan", b"99999999999", b"[", b"/"]
    )
    for _ in range(draw(st.integers(1, 3))):
        place = draw(st.integers(0, min(len(content), 600)))
        content[place : place + draw(st.integers(0, 6))] = draw(pieces)
    return bytes(content)


PARSERS = {
    "reference": lambda sheet: input_tables.parse_reference(sheet, {}),
    "context": lambda sheet: input_tables.parse_context(sheet, {}, ()),
    "diary": lambda sheet: input_tables.parse_diary(sheet, "Europe/Copenhagen"),
    "recordings": lambda sheet: input_tables.parse_recordings(sheet, ""),
}


@pytest.mark.parametrize("kind", PARSERS)
@given(draws=st.data())
def test_any_table_gives_a_result_or_our_error(tmp_path, kind, draws):
    (tmp_path / "t.csv").write_bytes(draws.draw(damaged((SAMPLES / f"{kind}.csv").read_bytes())))
    with suppress(afscope.AfscopeError):
        sheet = input_tables.open_table(kind, tmp_path / "t.csv")
        recording_ids.name_rows(sheet, "subject" if kind == "diary" else "recording", ["a"], closed=False)
        assert len(PARSERS[kind](sheet)) <= len(sheet)


@given(damaged((SAMPLES / "rules.toml").read_bytes()))
def test_any_rule_file_gives_rules_or_our_error(content):
    with suppress(afscope.AfscopeError):
        assert parse_rules(content, "r.toml").format <= 1


@given(
    damaged(
        b'{"dailyInfo": [{"date_time": "2020-01-01", "stress_level": 3,'
        b' "lunch_time": "12:00", "lunch_weight": "light"}]}'
    )
)
def test_any_diary_gives_entries_or_our_error(tmp_path, content):
    (tmp_path / "d.json").write_bytes(content)
    with suppress(afscope.AfscopeError):
        read_diary(recording := Recording(1), tmp_path / "d.json", "")
        assert len(recording.diary) <= 2


@given(
    damaged(pd.DataFrame({"time_s": [n / 250 for n in range(500)], "ecg": toy(250, 2)}).to_csv(index=False).encode())
)
def test_any_text_signal_gives_a_recording_or_our_error(tmp_path, content):
    (tmp_path / "e.csv").write_bytes(content)
    with suppress(afscope.AfscopeError):
        assert read(tmp_path / "e.csv").duration_s >= 1

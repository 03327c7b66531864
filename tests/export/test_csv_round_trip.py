"""An exported CSV is safe in a spreadsheet, and reads back as it was."""

import csv
import io

import pandas as pd
import pytest

import afscope
from afscope.io.tables import input_tables, recording_ids
from afscope.io.tables.sheet import read_sheet
from afscope.io.tables.writing import csv_bytes, write_table
from factories import write

TEXTS = ["-5", "-1.5", "-1+1", "+45 20", "=1+1", "@home", "'-5", "''=x", "'quoted'", "007", "NA", 'a "b", c', "å"]


def test_text_reads_back_and_no_cell_is_a_formula(tmp_path):
    write_table(pd.DataFrame({"recording": TEXTS, "=own": TEXTS}), tmp_path / "t.csv")
    cells = read_sheet(tmp_path / "t.csv", {}, ["recording"]).cells
    assert cells.to_dict("list") == {"recording": TEXTS, "=own": TEXTS}
    written = pd.read_csv(tmp_path / "t.csv", dtype=str, keep_default_na=False)["recording"].tolist()
    assert [text for text in written if text[0] in "=+-@"] == ["-5", "-1.5"]


def test_a_carriage_return_cannot_begin_a_row():
    content = csv_bytes(pd.DataFrame({"note": ["ok\r=1+1"]})).decode()
    assert list(csv.reader(io.StringIO(content, newline=""))) == [["note"], ["ok\r=1+1"]]


def test_exported_tables_rebuild_the_same_workspace(tmp_path):
    detections = write(tmp_path / "d.csv", "recording,start_s,end_s\n-5,0.123456,30\n=a,10,20\n'-6,5,15")
    first = afscope.analyze(out=tmp_path / "first", detections={"mine": detections}).workspace
    assert first.recordings["recording"].tolist() == ["-5", "=a", "-6"]
    for table in ("recordings", "episodes"):
        write_table(afscope.export_table(first, table), tmp_path / f"{table}.csv")
    files = {"detections": {"mine": tmp_path / "episodes.csv"}, "recordings": tmp_path / "recordings.csv"}
    second = afscope.analyze(out=tmp_path / "second", **files).workspace
    for table in ("recordings", "episodes"):
        pd.testing.assert_frame_equal(afscope.export_table(second, table), afscope.export_table(first, table))


@pytest.mark.parametrize("name", [" a", "a "])
def test_an_id_with_a_space_at_its_edge_is_found_again(tmp_path, name):
    write_table(pd.DataFrame({"recording": [name], "start_s": 0, "end_s": 1}), tmp_path / "t.csv")
    sheet = input_tables.open_table("reference", tmp_path / "t.csv")
    recording_ids.name_rows(sheet, "recording", {name, "b"}, closed=True)
    assert sheet.cells["recording"].tolist() == [name]

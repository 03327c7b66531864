"""What would not fit in memory is refused in one line, before it is loaded."""

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.io.tables import cells, input_tables, sheet
from factories import from_tables, write


def test_a_cohort_too_long_for_memory_is_refused_and_a_subject_still_opens(tmp_path):
    recordings = pd.DataFrame({"recording": [f"r{n}" for n in range(61)], "duration_s": [60] + [115 * 86_400] * 60})
    workspace = from_tables(tmp_path, recordings=recordings, detections="recording,start_s,end_s\nr0,0,10")
    for work in (afscope.tune_rules, lambda opened: afscope.export_table(opened, "windows")):
        with pytest.raises(
            afscope.AfscopeError, match=r"6,900 days in all at once, and about 828 such days fit in 4 GB"
        ):
            work(workspace)
    assert len(workspace.load(workspace.select(subject="r0")).windows) == 6


def test_tables_count_together_and_the_limit_follows_the_memory(tmp_path, monkeypatch):
    rows = "start_s,end_s\n" + "".join(f"{start},{start + 1}\n" for start in range(600))
    files = {name: write(tmp_path / f"{name}.csv", rows) for name in "ab"}
    monkeypatch.setenv("AFSCOPE_MEMORY_GB", "0.0004")
    with pytest.raises(afscope.AfscopeError, match=r"b.csv: it takes the tables over 1,000 rows.*AFSCOPE_MEMORY_GB"):
        afscope.analyze(out=tmp_path / "ws", detections=files)
    monkeypatch.setenv("AFSCOPE_MEMORY_GB", "plenty")
    with pytest.raises(afscope.AfscopeError, match='is "plenty"; expected a number above 0'):
        afscope.analyze(out=tmp_path / "ws", detections=files)


@pytest.mark.parametrize(
    ("header", "message"),
    [("," * 2**20, "is it a table"), ("".join(f",c{n}" for n in range(1000)), "more than 1,000 columns")],
    ids=["one long line", "many columns"],
)
def test_a_table_that_is_too_wide_is_refused(tmp_path, header, message):
    with pytest.raises(afscope.AfscopeError, match=message):
        input_tables.open_table("context", write(tmp_path / "c.csv", f"time_s{header}\n0"))


def test_values_and_line_numbers_hold_across_pieces(tmp_path, monkeypatch):
    for module in (cells, sheet):
        monkeypatch.setattr(module, "CELLS_AT_ONCE", 4)
    text = "recording;start_s;end_s\n" + "".join(f"a;{n},5;0:01:{n:02}\n\n" for n in range(6))
    table = input_tables.parse_reference(input_tables.open_table("reference", write(tmp_path / "d.csv", text)), {})
    np.testing.assert_array_equal(table[["start_s", "end_s"]].T, [np.arange(6) + 0.5, np.arange(6) + 60])
    for last, message in (("a;1.234;2000", "line 14: start_s .* thousands"), ("a;1;soon", 'line 14: end_s is "soon"')):
        with pytest.raises(afscope.AfscopeError, match=message):
            input_tables.parse_reference(
                input_tables.open_table("reference", write(tmp_path / "d.csv", text + last)), {}
            )

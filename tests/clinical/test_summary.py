import pandas as pd
import pytest

import afscope
from afscope.clinical import sentences
from afscope.clinical.call_list import ranked_calls
from afscope.clinical.cohort_table import cohort_table
from afscope.clinical.diary_rhythm import diary_entries
from afscope.clinical.study import studies
from afscope.clinical.summary import summarise
from afscope.clinical.verdicts import classify_calls
from factories import from_tables, toy, write_wfdb


def study_of(workspace, rules="default"):
    calls = classify_calls(workspace, workspace.load(), None, afscope.load_rules(rules))
    return calls, next(studies(calls))


def test_an_episode_across_midnight_and_two_files_is_one(tmp_path):
    recordings = "recording,subject,start,duration_s\nb,s,2025-01-02 00:00,600\na,s,2025-01-01 23:00,3599"
    detections = "recording,start_s,end_s\na,100,120\na,3500,3599\nb,0,200"
    days = afscope.daily_summary(from_tables(tmp_path, recordings=recordings, detections=detections))
    columns = ["date", "af_s", "episodes", "longest_episode_s"]
    assert days[columns].to_numpy().tolist() == [["2025-01-01", 99, 1, 300], ["2025-01-02", 200, 0, 0]]
    assert days["brief_run_s"].tolist() == [20, 0]
    assert days["af_burden"][1] == pytest.approx(1 / 3)


def test_a_clock_change_keeps_the_true_length(tmp_path):
    recordings = "recording,start,duration_s\na,2025-10-25 12:00,172800"
    detections = "start_s,end_s\n2025-10-26 01:30,2025-10-26 03:30"
    days = afscope.daily_summary(
        from_tables(tmp_path, timezone="Europe/Copenhagen", recordings=recordings, detections=detections)
    )
    assert (days["analysable_s"] / 3600).tolist() == [12, 25, 11]
    assert days["af_s"][1] == 3 * 3600


def test_undated_time_falls_back_to_days_from_the_start(tmp_path):
    days = afscope.daily_summary(from_tables(tmp_path, detections="start_s,end_s\n86000,87000"))
    assert days[["date", "af_s"]].to_numpy().tolist() == [["day 1", 400], ["day 2", 600]]


def test_a_mostly_unreadable_day_never_reads_as_no_af(tmp_path):
    samples = toy()
    samples[360 * 30 :] = 0
    workspace = afscope.analyze(
        write_wfdb(tmp_path / "in", "flat", samples), out=tmp_path / "ws", detectors=["ecg"]
    ).workspace
    _, study = study_of(workspace)
    days = pd.DataFrame(summarise(study))
    assert days["verdict"].tolist() == ["mostly unreadable"]
    assert "cannot rule out AF" in sentences.headline(study, days)
    afscope.write_report(workspace, tmp_path / "report.html")
    assert "No AF was found" not in (tmp_path / "report.html").read_text()


def test_the_diary_has_the_rhythm_and_what_was_set_aside_has_its_reason(tables):
    calls, study = study_of(tables, "context")
    diary = diary_entries(calls.cohort, study).set_index("kind")
    assert diary.loc["symptom", ["value", "rhythm"]].tolist() == ["Palpitations", "AF"]
    aside = ranked_calls(calls, study).query("kind == 'set aside'").sort_values("t0")
    assert aside[["t0", "t1"]].to_numpy().tolist() == [[305, 340], [2400, 2425]]
    assert set(aside["rule"]) == {"Hold onsets around a context change"}


def test_heart_rates_in_and_out_of_af_and_the_cohort_table(mitdb):
    day = afscope.daily_summary(mitdb, subject="202").iloc[0]
    assert day["af_min_bpm"] < day["af_mean_bpm"] < day["af_max_bpm"]
    assert day["af_mean_bpm"] > day["non_af_mean_bpm"]
    row = cohort_table(mitdb, "ecg", afscope.load_rules("default")).set_index("subject").loc["202"]
    assert (row["days"], row["beats"], row["af_burden"]) == (
        1,
        len(mitdb.beats("202")),
        pytest.approx(day["af_burden"]),
    )


def test_the_report_names_what_made_it_and_keeps_text_as_text(tmp_path):
    recordings = "recording,subject,start,duration_s\na,<img src=x>,2025-01-01 00:00,1814400"
    diary = "time,kind,value\n2025-01-03 10:00,symptom,</script><b>"
    workspace = from_tables(tmp_path, recordings=recordings, detections="start_s,end_s\n500,9000", diary=diary)
    html = afscope.write_report(workspace, tmp_path / "r.html", research=True).path.read_text()
    assert f"afscope {afscope.__version__}, with detector mine and rules default" in html
    assert "<img src=x>" not in html
    assert "</script><b>" not in html
    assert html.index("Daily summary") < html.index("Performance against the reference")
    assert len(html.encode()) < 10e6

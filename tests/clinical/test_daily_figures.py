"""The figures and sentences of each day and each person, in cases small enough to work out on paper."""

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.clinical.cohort_table import cohort_table
from afscope.clinical.diary_rhythm import diary_by_day, diary_entries
from afscope.clinical.study import studies
from afscope.figures.daily_summary import day_note, study_layers
from factories import from_tables
from summary_helpers import (
    ARTEFACT,
    BY_RR,
    HOUR,
    NEEDS_ECG,
    NOISE,
    OFF_BODY,
    RATE,
    Summary,
    blank,
    call,
    case,
    listing,
    not_worn,
    rows,
    with_beats,
)


def test_the_burden_is_over_readable_time_everywhere(tmp_path):
    calls, context = "start_s,end_s\n600,1200\n1500,1650\n1700,1720\n3100,3200", not_worn((3000, 3500))
    summary = Summary(from_tables(tmp_path, detections=calls, recordings=HOUR, context=context))
    assert summary.headline == (
        "AF was found: 12 min, or 24.2 % of the readable time."
        " The longest episode lasted 10 min, from Mon 10 Mar, 00:10:00."
    )
    assert summary.caveats == [
        "86 % of the 1 h recorded could be read.",
        "The device was off the body for 8 min 20 s.",
        "Not counted as AF: 1 brief run under 30 s.",
        "No reader has reviewed this.",
        "Judged by the detector mine.",
    ]
    assert summary.figures == {
        "AF burden": "24.2 %",
        "Episodes": "2",
        "Longest": "10 min",
        "Worn": "52 min",
        "Readable": "52 min",
    }
    assert summary.rows.iloc[0].tolist()[:9] == [
        "Mon 10 Mar",
        "AF",
        "52 min",
        "52 min",
        "12 min",
        "24.2 %",
        "2",
        "10 min",
        "1",
    ]
    assert summary.days.loc[0, ["af_s", "analysable_s", "brief_run_s", "not_analysed_s"]].tolist() == [750, 3100, 20, 0]
    assert day_note(summary.days.iloc[0]) == "AF 12 min, 24 %"
    everyone = cohort_table(summary.workspace, None, afscope.load_rules("none"))
    assert everyone.loc[0, ["af_burden", "non_wear_h", "analysable_h"]].tolist() == pytest.approx(
        [750 / 3100, 500 / 3600, 3100 / 3600]
    )
    assert summary.days["af_burden"][0] == pytest.approx(750 / 3100)
    layers = {name: time.total for name, time, _, _ in study_layers(summary.study) if len(time)}
    assert layers == {"No AF": 3100, "Not worn": 500, "Brief or unlikely": 20, "AF": 750}


def test_time_off_the_body_is_never_readable(data, tmp_path):
    summary = case(data, tmp_path / "a", "not-worn-is-readable")
    assert summary.headline == "Mostly unreadable: this recording cannot rule out AF."
    assert summary.caveats[:2] == ["8 % of the 24 h recorded could be read.", "The device was off the body for 22 h."]
    assert (summary.rhythms, summary.figures["AF burden"], summary.rows["Burden"][0]) == (["Not worn"], "–", "–")
    diluted = case(data, tmp_path / "b", "not-worn-dilutes-burden")
    assert (diluted.figures["AF burden"], diluted.rows["Result"][0]) == ("50.0 %", "AF (mostly unreadable)")
    assert "Mon 10 Mar was mostly unreadable, so AF may have been missed." in diluted.caveats


def test_the_summary_and_the_report_warn_of_a_rule_that_never_fires(data, tmp_path):
    workspace = case(data, tmp_path, "summary-drops-warning").workspace
    rules = data / "cases" / "tables" / "summary-drops-warning" / "rules.toml"
    warning = 'rule "Dry" never fires: the workspace has no context column "electrod"'
    assert afscope.export_table(workspace, "summary", rules=rules).attrs["warnings"] == [warning]
    report = afscope.write_report(workspace, tmp_path / "r.html", rules=rules)
    assert report.warnings == [warning]
    assert "never fires" in report.path.read_text()


def test_each_person_of_a_cohort_has_their_own_row(tmp_path):
    recordings = (
        "recording,subject,start,duration_s\n"
        "a,long,2025-03-10 00:00,259200\nb,long,2025-03-10 01:00,60\nc,night,2025-03-10 23:00,7200\nd,none,,90000"
    )
    calls = "recording,start_s,end_s\na,200000,202592\nd,0,10"
    context = not_worn((10, 1810), until=7200).assign(recording="c")
    workspace = from_tables(tmp_path, recordings=recordings, detections=calls, context=context)
    table = cohort_table(workspace, None, afscope.load_rules("none")).set_index("subject")
    assert table[["verdict", "days", "hours", "non_wear_h", "analysable_h", "af_burden"]].to_numpy().tolist() == [
        ["AF", 3, 72, 0, 72, pytest.approx(0.01)],
        ["no AF found", 2, 2, 0.5, 1.5, 0],
        ["no AF found", 2, 25, 0, 25, 0],
    ]
    days = afscope.daily_summary(workspace)
    assert days["af_s"].tolist() == [0, 0, 2592, 0, 0, 0, 0]
    assert days["brief_runs"].tolist() == [0, 0, 0, 0, 0, 1, 0]
    assert days["date"].tolist()[3:] == ["2025-03-10", "2025-03-11", "day 1", "day 2"]


def test_poor_days_are_named_and_then_counted(tmp_path):
    def told(days_off):
        recordings = f"recording,start,duration_s\na,2025-03-10 00:00,{12 * 86_400}"
        context = not_worn((10, days_off * 86_400), until=12 * 86_400)
        calls = "start_s,end_s\n0,5"
        return Summary(from_tables(tmp_path / str(days_off), recordings=recordings, context=context, detections=calls))

    assert told(2).headline == "No AF was found in the readable time."
    assert told(2).caveats[2] == "Mon 10 Mar and Tue 11 Mar were mostly unreadable, so AF may have been missed."
    assert told(5).caveats[2] == "5 days were mostly unreadable, so AF may have been missed."


def test_the_rhythm_at_a_symptom_looks_30_s_each_way_and_says_why_there_is_none(tmp_path):
    clocks = ["00:09:20", "00:09:40", "00:12:00", "00:12:20", "00:34:00", "01:30:00"]
    diary = pd.DataFrame({"time": [f"2025-03-10 {clock}" for clock in clocks], "kind": "symptom", "value": "Dizzy"})
    recordings = f"{HOUR}\nb,S2,2025-03-10 00:00,60"
    workspace = from_tables(
        tmp_path,
        recordings=recordings,
        context=not_worn((2000, 2100)).assign(recording="a"),
        detections="recording,start_s,end_s\na,600,700",
        diary=diary.assign(subject="S1"),
    )
    summary = Summary(workspace)
    assert summary.rhythms == ["No AF", "AF", "AF", "No AF", "Not worn", "Not recorded"]
    assert diary_entries(summary.calls.cohort, list(studies(summary.calls))[1]).empty


def test_each_day_of_the_second_person_has_its_own_figures_and_verdict(tmp_path):
    recordings = "recording,subject,start,duration_s\na,S1,2025-03-10 00:00,600\nb,S2,2025-03-10 00:00,259200"
    calls = "recording,start_s,end_s\na,0,10\nb,1000,1100\nb,2000,2764\nb,200000,200020"
    context = not_worn((86_400, 160_000), until=259_200).assign(recording="b")
    workspace = from_tables(tmp_path, recordings=recordings, detections=calls, context=context)
    days = afscope.daily_summary(workspace)[1:]
    assert days[["verdict", "af_burden", "episodes", "longest_episode_s", "brief_runs"]].to_numpy().tolist() == [
        ["AF", 0.01, 2, 764, 0],
        ["mostly unreadable", 0, 0, 0, 0],
        ["no AF found", 0, 0, 0, 1],
    ]
    assert (
        days[["subject_verdict", "not_analysed_s", "continued", "detector"]].to_numpy().tolist()
        == [["AF", 0, False, "mine"]] * 3
    )
    calls = afscope.export_table(workspace, "spells")
    assert calls[["start_s", "length_s"]].to_numpy().tolist() == [[0, 10], [1000, 100], [2000, 764], [200_000, 20]]


def test_each_day_has_its_own_heart_rates_and_detectors(three_days):
    rates = [("a", 0, 1000, {RATE: 50}), ("d", 0, 1000, {RATE: 70}), ("d", 100, 400, call(0.95, {RATE: 120}))]
    summary = Summary(with_beats(three_days, *rates, ran=("ecg", "rr", "gru", "rr")))
    assert rows(summary.days, "non_af_min_bpm", "non_af_max_bpm", "detector") == [
        [50, 50, "ecg"],
        [60, 60, "rr, gru"],
        [70, 70, "rr"],
    ]
    assert summary.days["af_mean_bpm"].fillna(0).tolist() == [0, 0, 120]
    assert summary.headline == (
        "AF was found on 1 of 3 days: 5 min, or 10.0 % of the readable time."
        " The episode lasted 5 min, from Wed 12 Mar, 08:01:40."
    )
    assert summary.study.day_clock.text(3600) == "01:00:00"


def test_a_recording_across_midnight_names_its_detector_on_both_days(tmp_path):
    workspace = blank(tmp_path, listing(("a", "10 23:55", 600), ("b", "11 08:00", 600)))
    assert Summary(with_beats(workspace, ran=("ecg", "rr"))).days["detector"].tolist() == ["ecg", "ecg, rr"]


def test_a_day_that_was_not_analysed_is_not_called_unreadable(three_days):
    """The second day has 400 s not analysed, 200 s of noise and 400 s that could be read."""
    summary = Summary(with_beats(three_days, ("b", 0, 200, NOISE), ran=("rr", "rr", "", "")))
    assert summary.days["verdict"].tolist() == ["no AF found", "mostly unreadable", "not analysed"]
    assert [summary.headline, *summary.caveats] == [
        "Mostly unreadable: this recording cannot rule out AF.",
        "47 % of the 50 min recorded could be read.",
        "The detector did not run on 23 min.",
        "Tue 11 Mar was mostly unreadable, so AF may have been missed.",
        BY_RR,
    ]
    assert summary.rhythms == ["No AF", "No AF", "Not analysed", "Not analysed"]


def test_a_single_poor_day_is_named_unless_the_headline_says_so(hour):
    assert Summary(with_beats(hour, (0, 2160, NOISE))).caveats == ["40 % of the 1 h recorded could be read.", BY_RR]
    assert Summary(with_beats(hour, (0, 2160, NOISE), (3000, 3300, call(0.95)))).caveats == [
        "40 % of the 1 h recorded could be read.",
        "Mon 10 Mar was mostly unreadable, so AF may have been missed.",
        "No reader has reviewed this.",
        BY_RR,
        NEEDS_ECG,
    ]


def test_the_diary_has_the_clean_rate_at_each_entry_and_the_highest_stress_of_the_day(three_days):
    patches = [(100, 110, {RATE: 88, "stress": 2}), (310, 320, ARTEFACT | {"stress": 4}), ("d", 0, 100, NOISE)]
    summary = Summary(with_beats(three_days, *patches))
    entries = diary_entries(summary.calls.cohort, summary.study)
    assert rows(entries.fillna(0), "rhythm", RATE) == [["No AF", 88], ["No AF", 0], ["No AF", 60], ["Unreadable", 0]]
    assert diary_by_day(entries, summary.study)["stress"].to_dict() == {"2025-03-10": "4 of 5"}


def test_artefact_spoils_its_neighbours_only_within_its_own_recording(three_days):
    patches = [("a", 990, 1000, {RATE: 101}), ("b", 0, 10, ARTEFACT), ("c", 390, 400, ARTEFACT)]
    patches += [("b", 10, 20, {RATE: 200}), ("c", 380, 390, {RATE: 200}), ("d", 0, 10, {RATE: 103})]
    assert Summary(with_beats(three_days, *patches)).days["non_af_max_bpm"].tolist() == [101, 60, 103]


def test_the_rate_out_of_af_resumes_20_s_after_an_episode(hour):
    summary = Summary(with_beats(hour, (200, 500, call(0.95)), (510, 520, {RATE: 140}), (520, 530, {RATE: 90})))
    assert summary.days.loc[0, "non_af_max_bpm"] == 90


def test_time_off_the_body_has_no_af_and_no_heart_rate(hour, rules):
    patches = [(100, 400, call(0.95)), (300, 400, OFF_BODY), (1000, 1200, call(0.4, OFF_BODY | {RATE: 180}))]
    summary = Summary(with_beats(hour, *patches), rules)
    assert rows(summary.days, "analysable_s", "af_s", "added_s", "non_af_max_bpm") == [[3300, 200, 0, 60]]
    assert (summary.study.windows[RATE].max(), summary.study.windows["clean"].sum()) == (60, 330)


def test_noise_is_a_share_of_worn_time_whether_or_not_a_detector_ran(tmp_path):
    """`a` has 100 s of poor signal and 100 s more without a verdict, in 800 s worn."""
    workspace = blank(tmp_path, "recording,duration_s\na,1000\nb,1000")
    patches = [(0, 200, OFF_BODY | NOISE), (300, 400, NOISE), (500, 600, call(np.nan)), ("b", 0, 100, NOISE)]
    table = cohort_table(with_beats(workspace, *patches, ran=("rr", "")), None, afscope.load_rules("none"))
    assert rows(table, "verdict", "noise_share") == [["no AF found", 0.25], ["not analysed", 0.1]]


@pytest.mark.parametrize(("files", "clock"), [(["a"], "22:01:40"), (["b", "a"], "0:11:50")])
def test_a_time_of_day_without_a_date_is_told_only_of_a_lone_recording(tmp_path, files, clock):
    """Undated files follow one another 10 s apart, so the second starts at 0:10:10."""
    workspace = blank(tmp_path, pd.DataFrame({"recording": sorted(files), "subject": "S1", "duration_s": 600}))
    summary = Summary(with_beats(workspace, (max(files), 100, 250, call(0.95)), time_of_day_s=22 * 3600.0))
    assert summary.headline.endswith(f" The episode lasted 2 min 30 s, from Day 1, {clock}.")

"""Whole sentences and figures, against cases small enough to work out on paper."""

import numpy as np
import pytest

import afscope
from afscope.clinical import example_strips
from afscope.clinical.cohort_table import cohort_headline, cohort_table
from afscope.clinical.verdicts import Evidence, join_episodes, overall_verdict
from afscope.core.intervals import Intervals
from afscope.figures.study_days import day_note, study_layers
from afscope.report import summary_tables
from afscope.workspace.reviews import QueuedStrip
from factories import from_tables, write
from summary_helpers import HOUR, Told, not_worn


def case(data, tmp_path, name, rules="default"):
    folder = data / "cases" / "tables" / name
    files = {kind: file for kind in ("context", "diary", "recordings") if (file := folder / f"{kind}.csv").exists()}
    detections = {"mine": folder / "detections.csv"}
    return Told(afscope.analyze(out=tmp_path / "ws", detections=detections, **files).workspace, rules)


def test_the_burden_is_over_readable_time_everywhere(tmp_path):
    calls, context = "start_s,end_s\n600,1200\n1500,1650\n1700,1720\n3100,3200", not_worn((3000, 3500))
    told = Told(from_tables(tmp_path, detections=calls, recordings=HOUR, context=context))
    assert told.headline == (
        "AF was found: 12 min, or 24.2 % of the readable time."
        " The longest episode lasted 10 min, from Mon 10 Mar, 00:10:00."
    )
    assert told.caveats == [
        "86 % of the 1 h recorded could be read.",
        "The device was off the body for 8 min 20 s.",
        "Not counted as AF: 1 brief run under 30 s.",
        "No reader has reviewed this.",
        "Judged by the detector mine.",
    ]
    assert told.figures == {
        "AF burden": "24.2 %",
        "Episodes": "2",
        "Longest": "10 min",
        "Worn": "52 min",
        "Readable": "52 min",
    }
    assert told.rows.iloc[0].tolist()[:9] == [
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
    assert told.days.loc[0, ["af_s", "analysable_s", "brief_run_s", "not_analysed_s"]].tolist() == [750, 3100, 20, 0]
    assert day_note(told.days.iloc[0]) == "AF 12 min, 24 %"
    everyone = cohort_table(told.workspace, None, afscope.load_rules("none"))
    assert everyone.loc[0, ["af_burden", "non_wear_h", "analysable_h"]].tolist() == pytest.approx(
        [750 / 3100, 500 / 3600, 3100 / 3600]
    )
    assert told.days["af_burden"][0] == pytest.approx(750 / 3100)
    layers = {name: time.total for name, time, _, _ in study_layers(told.study) if len(time)}
    assert layers == {"No AF": 3100, "Not worn": 500, "Brief or unlikely": 20, "AF": 750}


def test_dropouts_do_not_cut_an_episode(tmp_path):
    context = not_worn(*((start, start + 20) for start in range(760, 2300, 160)))
    told = Told(from_tables(tmp_path, detections="start_s,end_s\n600,2400", recordings=HOUR, context=context))
    assert told.days.loc[0, ["episodes", "longest_episode_s", "af_s"]].tolist() == [1, 1800, 1600]
    assert summary_tables.calls_table(told.study, told.ranked).iloc[0].tolist() == [
        "Mon 10 Mar, 00:10:00",
        "30 min",
        "AF",
        "27 min of it seen",
    ]


@pytest.mark.parametrize(
    ("af", "gap_seen_s", "falters", "episodes"),
    [
        ([(0, 10), (130, 140)], 0, False, 1),
        ([(0, 10), (131, 141)], 0, False, 2),
        ([(0, 100), (300, 400)], 0, False, 1),
        ([(0, 100), (301, 401)], 0, False, 2),
        ([(0, 1000), (1200, 1229)], 0, False, 2),
        ([(0, 1000), (1200, 1230)], 0, False, 1),
        ([(0, 9000), (12_600, 20_000)], 0, False, 1),
        ([(0, 9000), (12_601, 20_000)], 0, False, 2),
        ([(0, 100), (160, 200)], 10, False, 2),
        ([(0, 100), (160, 200)], 20, True, 1),
        ([(0, 100), (160, 200)], 21, True, 2),
        ([(0, 100), (110, 200)], 10, True, 2),
    ],
)
def test_which_gaps_an_episode_continues_across(af, gap_seen_s, falters, episodes):
    time = Intervals(*np.transpose(af))
    readable = time | Intervals([af[0][1]], [af[0][1] + gap_seen_s])
    assert len(join_episodes(time, readable, Intervals(), Intervals([0], [1e6 * falters]))) == episodes


def test_undated_recordings_are_not_joined_and_a_strip_is_judged_whole(tmp_path):
    recordings = "recording,subject,duration_s\na,S1,10\nb,S1,10\nc,S1,59\nd,S1,60"
    told = Told(
        from_tables(
            tmp_path, detections="recording,start_s,end_s\na,0,10\nb,0,5\nc,0,29\nd,0,29", recordings=recordings
        )
    )
    assert told.study.calls[["seen_s", "kind"]].to_numpy().tolist() == [[10, "AF"], [10, "AF"], [29, "brief run"]]


def test_af_from_end_to_end_reads_as_continuous(tmp_path):
    recordings = "recording,subject,start,duration_s\na,S1,2025-03-10 22:00,7000\nb,S1,2025-03-11 00:00,3600"
    told = Told(from_tables(tmp_path, detections="recording,start_s,end_s\na,0,7000\nb,0,3600", recordings=recordings))
    assert told.headline == "AF was found throughout the readable time: 2 h 57 min, as one continuous episode."
    assert told.rows[["Result", "Episodes", "Longest"]].to_numpy().tolist() == [
        ["AF", "1", "3 h"],
        ["AF", "1 continued", "–"],
    ]
    assert [
        moment.title.split(" (")[0] for moment in example_strips.representative_moments(told.study, told.ranked)
    ] == ["Within the longest episode"]


@pytest.mark.parametrize(
    ("facts", "verdict"),
    [
        ((True, True, 100, 1, 1), "AF"),
        ((False, True, 100, 1, 1), "possible AF"),
        ((False, False, 100, 49, 49), "not analysed"),
        ((False, False, 100, 50, 49), "mostly unreadable"),
        ((False, False, 100, 50, 50), "no AF found"),
    ],
)
def test_the_order_of_verdicts(facts, verdict):
    assert overall_verdict(*facts) == verdict


@pytest.mark.parametrize(
    ("seen_s", "like_af_s", "strong_s", "verdict", "if_ruled"),
    [
        (300, 300, 120, "AF", "possible AF"),
        (300, 300, 110, "possible AF", "possible AF"),
        (300, 30, 0, "possible AF", "possible AF"),
        (300, 20, 0, "", ""),
        (360, 0, 0, "possible AF", "possible AF"),
        (120, 120, 0, "possible AF", "possible AF"),
        (110, 110, 110, "possible AF", ""),
    ],
)
def test_af_needs_sustained_strong_evidence(seen_s, like_af_s, strong_s, verdict, if_ruled):
    evidence = Evidence(Intervals([0], [strong_s]), Intervals([0], [like_af_s]), {120: Intervals([0], [1000])})
    episode = Intervals([0], [seen_s])
    assert (evidence.judge_episodes(episode, episode)[0], evidence.judge_ruled(episode, episode)[0]) == (
        verdict,
        if_ruled,
    )


def test_a_symptom_does_not_make_its_own_af(data, tmp_path):
    told = case(data, tmp_path, "symptom-makes-af", "context-and-diary")
    assert told.headline == "Possible AF: 30 min that only a rule made AF, and the detector did not."
    assert (told.rhythms, told.days["af_s"][0]) == (["No AF"], 0)
    assert told.rows["Result"].tolist() == ["Possible AF (30 min added by a rule)"]
    assert told.ranked["rule"].tolist() == ["More sensitive after a symptom"]
    assert Told(told.workspace, "default").headline == "No AF was found."


def test_time_off_the_body_is_never_readable(data, tmp_path):
    told = case(data, tmp_path / "a", "not-worn-is-readable")
    assert told.headline == "Mostly unreadable: this recording cannot rule out AF."
    assert told.caveats[:2] == ["8 % of the 24 h recorded could be read.", "The device was off the body for 22 h."]
    assert (told.rhythms, told.figures["AF burden"], told.rows["Burden"][0]) == (["Not worn"], "–", "–")
    diluted = case(data, tmp_path / "b", "not-worn-dilutes-burden")
    assert (diluted.figures["AF burden"], diluted.rows["Result"][0]) == ("50.0 %", "AF (mostly unreadable)")
    assert "Mon 10 Mar was mostly unreadable, so AF may have been missed." in diluted.caveats


def test_long_af_that_a_rule_set_aside_is_possible_af(data, tmp_path):
    told = case(data, tmp_path, "held-af-reads-no-af", "context")
    assert told.headline == "Possible AF: 2 h that the detector called AF and the rules set aside."
    assert told.rows["Result"].tolist() == ["Possible AF (2 h set aside)"]
    assert told.ranked[["t0", "t1", "rule"]].to_numpy().tolist() == [
        [36_000, 43_200, "Hold onsets around a context change"]
    ]


def test_blips_make_no_af_days(data, tmp_path):
    told = case(data, tmp_path, "blips-are-af-days")
    assert told.headline.startswith(
        "AF was found on 1 of 7 days: 40 s, or <0.1 % of the readable time. The episode lasted 40 s"
    )
    assert told.days["verdict"].tolist() == ["AF", *["no AF found"] * 6]
    assert set(told.days["subject_verdict"]) == {"AF"}
    assert "Not counted as AF: 6 brief runs under 30 s." in told.caveats
    assert told.rhythms == ["A brief run, under 30 s"]


def test_the_summary_and_the_report_warn_of_a_rule_that_never_fires(data, tmp_path):
    workspace = case(data, tmp_path, "summary-drops-warning").workspace
    rules = data / "cases" / "tables" / "summary-drops-warning" / "rules.toml"
    warning = 'rule "Dry" never fires: the workspace has no context column "electrod"'
    assert afscope.export_table(workspace, "summary", rules=rules).attrs["warnings"] == [warning]
    report = afscope.write_report(workspace, tmp_path / "r.html", rules=rules)
    assert report.warnings == [warning]
    assert "never fires" in report.path.read_text()


def test_a_reader_confirms_rejects_and_undoes(tmp_path):
    workspace = from_tables(tmp_path, detections="start_s,end_s\n600,1200\n1800,1860", recordings=HOUR)
    decisions = workspace.episode_reviews
    decisions.add([("a", 600, 1200)], "First reader", confirmed=False)
    decisions.add([("a", 1800, 1860)], "First reader", confirmed=True)
    told = Told(workspace)
    assert told.days["af_s"][0] == 60
    assert told.caveats[1:3] == [
        "Reviewed by First reader: 60 s of calls confirmed and 10 min of calls rejected.",
        "What was rejected is left out of the figures.",
    ]
    assert told.caveats[1] in afscope.write_report(workspace, tmp_path / "r.html").path.read_text()
    second = decisions.add([("a", 600, 1200)], "Second reader", confirmed=True)
    assert Told(workspace).study.calls["review"].tolist() == ["disputed", "confirmed"]
    decisions.undo(second)
    decisions.add([("a", 1800, 1860)], "First reader", confirmed=False)
    assert Told(workspace).headline == "No AF was found."
    assert afscope.evaluate(workspace).counts.false_positive_s == 660


def test_a_reader_takes_back_what_a_rule_set_aside(tmp_path):
    workspace = from_tables(tmp_path, detections="start_s,end_s\n600,700", recordings=HOUR)
    rules = write(tmp_path / "rules.toml", "[episodes]\nmin_duration_s = 200")
    assert Told(workspace, rules).caveats[1] == "Not counted as AF: 100 s that the rules set aside."
    workspace.episode_reviews.add([("a", 600, 700)], "A reader", confirmed=True)
    assert Told(workspace, rules).days.loc[0, ["verdict", "af_s", "set_aside_s"]].tolist() == ["AF", 100, 0]


def test_one_strip_does_not_reject_a_long_episode_but_half_of_them_do(tmp_path):
    workspace = from_tables(tmp_path, detections="start_s,end_s\n600,640", recordings=HOUR)

    def after(start_s, label):
        workspace.reviews.add(QueuedStrip("a", start_s, start_s + 10, "doubtful"), "A reader", label)
        return Told(workspace)

    assert after(600, "normal").study.verdict == "AF"
    assert after(610, "noise").study.verdict == "no AF found"
    assert after(2000, "af").headline == "Possible AF: 10 s in which a reader saw AF, outside any episode of 30 s."


def test_each_recording_has_its_best_detector_and_not_run_is_not_unreadable(record, tmp_path):
    chaos = np.random.default_rng(0).gamma(9, 0.06, 500) + 0.25
    write(record.parent / "strap.rr", "\n".join(f"{interval:.3f}" for interval in chaos))
    workspace = afscope.analyze(record.parent, out=tmp_path / "ws").workspace
    days = afscope.daily_summary(workspace).set_index("subject")
    assert days["detector"].to_dict() == {"strap": "rr", "toy": "ecg"}
    assert days.loc["strap", "verdict"] == "AF"
    assert Told(workspace).caveats[-3:-1] == [
        "Judged by the Interval detector from the intervals between beats.",
        "Intervals alone cannot prove AF: an ECG must confirm it.",
    ]
    assert Told(workspace, detector="ecg").headline == "Not analysed: the detector did not run on this recording."
    episodes = afscope.export_table(workspace, "episodes")
    assert episodes.loc[episodes["recording"] == "strap", "detector"].tolist() == ["rr"]
    spells = afscope.export_table(workspace, "spells").query("recording == 'strap'")
    assert spells[["start_s", "kind", "detector"]].to_numpy().tolist() == [[0, "AF", "rr"]]
    assert cohort_headline(cohort_table(workspace, "ecg", afscope.load_rules("none"))) == (
        "AF was found in 0 of 2 people; 1 has none found and 1 was not analysed."
    )


def test_a_veto_does_not_cut_an_episode_in_two(tmp_path):
    context = "time_s,activity\n0,sedentary\n900,running\n960,sedentary\n3599,sedentary"
    workspace = from_tables(tmp_path, detections="start_s,end_s\n600,1200", recordings=HOUR, context=context)
    rules = write(tmp_path / "rules.toml", '[[rule]]\nname = "No runs"\naction = "veto"\nwhen.activity = "running"')
    day = Told(workspace, rules).days.iloc[0]
    assert day[["episodes", "longest_episode_s", "af_s", "set_aside_s"]].tolist() == [1, 600, 540, 60]


def test_a_rejection_is_disputed_by_another_reader_who_saw_af(tmp_path):
    workspace = from_tables(tmp_path, detections="start_s,end_s\n600,1200", recordings=HOUR)
    workspace.reviews.add(QueuedStrip("a", 700, 710, "doubtful"), "First reader", "af")
    workspace.episode_reviews.add([("a", 600, 1200)], "Second reader", confirmed=False)
    assert Told(workspace).study.calls[["verdict", "review"]].to_numpy().tolist() == [["AF", "disputed"]]

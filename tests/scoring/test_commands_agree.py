"""Small random workspaces, on which every command must give the same answer."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import wfdb

import afscope
from afscope.core.text import percent_text
from afscope.findings.false_calls import list_false_calls
from afscope.rules.engine import apply_rules
from afscope.rules.schema import RuleSet
from afscope.tuning.controls import Baseline
from afscope.tuning.rule_effects import measure_effects
from afscope.workspace import workspace as workspace_module
from afscope.workspace.reviews import QueuedStrip
from afscope_dashboard.parts.cards import verdict_words
from factories import write_wfdb

SEEDS = (1, 2)
PEOPLE = 12
DAYS = [(person, day) for person in range(PEOPLE) for day in range(1 + (person % 3 == 0))]
SPANS = ["recording", "start_s", "end_s"]
SHAPED = RuleSet.model_validate(
    {
        "rule": [{"name": "walk", "action": "hold", "when": {"activity": "walking"}}],
        "episodes": {"k_of_n": (2, 3), "bridge_gap_s": 40},
    }
)


def near(value):
    return pytest.approx(value, abs=1e-3)


def draw_tables(seed, people=PEOPLE):
    """People with one recording or two, dated or not, and labelled in full, in strips or not at all."""
    random = np.random.default_rng(seed)
    rows = {name: [] for name in ("recordings", "reference", "context", "mine", "new")}
    for person, day in (pair for pair in DAYS if pair[0] < people):
        name, duration_s = f"r{person}-{day}", int(random.integers(3000, 5000))
        start = f"2025-03-0{day + 1} 23:30" if person % 2 else None
        rows["recordings"].append((name, f"p{person}", start, duration_s, "FM"[person // 2 % 2]))
        walk = int(random.integers(30, 100)) * 10
        steps = ((0, "lying"), (walk, "walking"), (walk + 700, "lying"), (duration_s - 10, "lying"))
        rows["context"] += [(name, *step) for step in steps]
        edges = np.sort(random.choice(np.arange(1, duration_s), 8, replace=False)).tolist()
        labels = ["normal", "af", "normal", "noise", "normal", "af", "other", "flutter", "normal"]
        rhythms = list(zip([0, *edges], [*edges, duration_s], labels, strict=True))
        if person == 5 or (person, day) == (3, 1):
            rows["reference"] += [(name, at, at + 30, random.choice(["af", "normal"])) for at in range(0, 2900, 400)]
        elif (person, day) != (6, 1):
            rows["reference"] += [(name, *rhythm) for rhythm in rhythms]
        for detector, false_calls in (("mine", 8), ("new", 2)):
            calls = [random.normal((a, b), 8) for a, b, label in rhythms if label == "af"]
            starts = [*random.uniform(walk, walk + 700, false_calls), *random.uniform(0, duration_s, 2)]
            calls += [(at, at + random.uniform(3, 50)) for at in starts]
            calls = np.clip(calls, 0, duration_s).round(1)
            rows[detector] += [(name, a, b, round(random.uniform(0.5, 1), 2)) for a, b in calls if b > a]
    columns = {
        "recordings": ["recording", "subject", "start", "duration_s", "sex"],
        "reference": [*SPANS, "label"],
        "context": ["recording", "time_s", "activity"],
    }
    return {name: pd.DataFrame(found, columns=columns.get(name, [*SPANS, "score"])) for name, found in rows.items()}


def analyse(folder, tables):
    folder.mkdir(exist_ok=True)
    files = {name: folder / f"{name}.csv" for name in tables}
    for name, table in tables.items():
        table.to_csv(files[name], index=False)
    detections = {name: files.pop(name) for name in ("mine", "new")}
    return afscope.analyze(out=folder / "ws", detections=detections, **files).workspace


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """The workspace of a seed, with a random sample of reviews and some picked strips beside it."""

    @cache
    def make(seed):
        workspace, random = analyse(tmp_path_factory.mktemp("drawn"), draw_tables(seed)), np.random.default_rng(seed)
        windows = afscope.export_table(workspace, "windows", "mine").query("end_s - start_s == 10")
        for called, stratum in windows.groupby("af"):
            for number, row in enumerate(stratum.sample(16, random_state=seed).itertuples()):
                how = ("random", str(called), len(stratum)) if number < 12 else ("doubtful",)
                strip = QueuedStrip(row.recording, row.start_s, row.end_s, *how)
                workspace.reviews.add(strip, "one", str(random.choice(["af", "normal"])))
        return workspace

    return make


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """An ECG, which `ecg` judges, beside beats that turn irregular, which only `rr` can. Each has labelled AF."""
    folder = tmp_path_factory.mktemp("mixed")
    write_wfdb(folder / "in", "ecg")
    beats = np.cumsum([*[200] * 133, *np.random.default_rng(0).uniform(100, 260, 700)]).astype(int)
    wfdb.wrann("beats", "qrs", beats, symbol=["N"] * len(beats), fs=250, write_dir=str(folder / "in"))
    (folder / "in/beats.hea").write_text(f"beats 0 250 {beats[-1] + 100}\n")
    (folder / "labels.csv").write_text("recording,start_s,end_s,label\necg,0,150,af\nbeats,100,250,af\n")
    options = {"reference": folder / "labels.csv", "reference_complete": True, "detectors": ["ecg", "rr"], "jobs": 1}
    return afscope.analyze(folder / "in", out=folder / "ws", **options).workspace


def check_totals(workspace, detector, rules):
    scores = afscope.evaluate(workspace, detector, rules)
    counts = scores.counts
    false, missed = (afscope.find_errors(workspace, detector, rules, missed=flag) for flag in (False, True))
    assert false.detector == missed.detector == scores.detector
    assert false.counts.totals["error_s"] == near(counts.false_positive_s)
    assert false.counts.totals["exposure_s"] == near(counts.false_positive_s + counts.true_negative_s)
    assert missed.counts.totals["error_s"] == near(counts.missed_s)
    assert false.counts.recorded_s == near(counts.recorded_s)

    listed = list_false_calls(workspace, workspace.select(), detector, afscope.load_rules(rules))
    assert false.counts.totals["episodes"] == len(listed) == counts.detected_episodes - counts.detected_episodes_true
    assert listed["error_s"].sum() + false.counts.unweighted.edge_s == near(counts.false_positive_s)

    calls, windows = (afscope.export_table(workspace, table, detector, rules) for table in ("episodes", "windows"))
    assert (calls["end_s"] - calls["start_s"]).sum() == near(counts.detected_s)
    assert windows["af_s"].sum() == near(counts.detected_s)

    cohort = workspace.load()
    decision = apply_rules(cohort, detector, afscope.load_rules(rules))
    effects = measure_effects(Baseline.of(cohort, detector), decision, cohort.extent.total, cohort)
    assert effects.after.duration == pytest.approx(scores.duration)
    return scores, false


@pytest.mark.parametrize(("seed", "rules"), [(1, "none"), (2, SHAPED)])
def test_totals_agree_across_commands(drawn, seed, rules):
    workspace = drawn(seed)
    counts = check_totals(workspace, "mine", rules)[0].counts
    compared = afscope.compare_detectors(workspace, "mine", "new", rules)
    assert compared.counts["first"] == counts
    assert compared.false_s["both"] + compared.false_s["first_only"] == near(counts.false_positive_s)
    assert compared.missed_s["both"] + compared.missed_s["first_only"] == near(counts.missed_s)


@pytest.mark.parametrize("detector", [None, "ecg", "rr"])
def test_totals_agree_where_recordings_differ_in_their_detector(mixed, detector):
    scores, false = check_totals(mixed, detector, "none")
    assert (
        scores.detectors == false.detectors == {None: {"ecg": 1, "rr": 1}, "ecg": {"ecg": 1}, "rr": {"rr": 2}}[detector]
    )
    assert (scores.counts.false_positive_s > 200) == (detector != "ecg")
    left_out = "ecg did not run on 1 of 2 recordings, which is left out"
    exported = afscope.export_table(mixed, "episodes", detector).attrs["warnings"]
    assert [left_out in told for told in (scores.warnings, false.warnings, exported)] == [detector == "ecg"] * 3


def test_explain_takes_the_detector_that_judges_the_recording(mixed):
    assert [afscope.explain_moment(mixed, name, 100).detector for name in ("ecg", "beats")] == ["ecg", "rr"]


def test_a_moment_beyond_an_edge_is_headed_and_explained_by_the_same_window(mixed):
    cohort = mixed.load(mixed.select("beats"))
    decision = apply_rules(cohort, "rr", afscope.load_rules("none"))
    track = decision.track
    piece = np.flatnonzero(track.borrowed)[0]
    at_s, score = track.t0[piece] + 1e-3, percent_text(track.score[piece], 0)
    why = afscope.explain_moment(mixed, "beats", 10 * track.scored_window(at_s))
    assert why.start_s != at_s // 10 * 10
    assert why.sentence.startswith("Called AF" if decision.af[piece] else "Not called AF")
    assert why.smoothing_text.endswith(f" {score}.")
    assert verdict_words(cohort, decision, at_s)[0][-1][0].startswith(f" (score {score}, from the ")


@pytest.mark.parametrize("seed", SEEDS)
def test_the_summary_accounts_for_all_called_time(tmp_path, seed):
    tables = draw_tables(seed)
    # The summary joins calls across short gaps, so these lie far apart.
    tables["mine"] = tables["mine"].groupby("recording").head(1)
    workspace = analyse(tmp_path, tables)
    days, counts = afscope.daily_summary(workspace, "mine", "none"), afscope.evaluate(workspace, "mine").counts
    assert days[["af_s", "brief_run_s", "unlikely_s"]].sum(axis=None) == near(counts.detected_s)
    assert days[["recorded_s", "analysable_s"]].sum().tolist() == near([counts.recorded_s, counts.analysable_s])


@pytest.mark.parametrize("seed", SEEDS)
def test_all_take_the_random_sample_of_reviews_alone_and_weigh_it_alike(drawn, seed):
    workspace = drawn(seed)
    scores = afscope.evaluate(workspace, "mine", reviews="all")
    false = afscope.find_errors(workspace, "mine", reviews="all")
    compared = afscope.compare_detectors(workspace, "mine", "new", reviews="all")
    cohort = workspace.load(reviews="all")
    decision = apply_rules(cohort, "mine", afscope.load_rules("none"))
    effects = measure_effects(Baseline.of(cohort, "mine"), decision, cohort.extent.total, cohort)

    totals, specificity = false.counts.totals, pytest.approx(scores.duration["specificity"], abs=1e-5)
    assert 1 - totals["error_s"] / totals["exposure_s"] == specificity
    assert compared.difference["specificity"].first == specificity
    assert effects.after.duration == pytest.approx(scores.duration, abs=1e-5)
    assert false.counts.unweighted.strips * 10 == scores.counts.false_positive_s + scores.counts.true_negative_s
    assert scores.warnings[-1] == false.warnings[-1] == compared.warnings[-1]


@pytest.mark.parametrize("seed", SEEDS)
def test_parts_add_up_to_the_whole(drawn, seed):
    workspace = drawn(seed)
    scores, false = afscope.evaluate(workspace, "mine"), afscope.find_errors(workspace, "mine")
    whole_s = near(scores.counts.false_positive_s)
    for parts in ([one.error_s for one in false.causes], false.by("activity")["error_s"]):
        assert sum(parts) == whole_s
    by_person = {row["subject"]: row["false_positive_s"] for row in scores.subjects if row["false_positive_s"]}
    assert {one.subject: one.error_s for one in false.subjects} == near(by_person)

    ids = workspace.recordings["recording"].sample(frac=1, random_state=seed)
    first, second = (afscope.evaluate(workspace, "mine", recordings=half) for half in (ids[:7], ids[7:]))
    assert first.counts + second.counts == scores.counts
    for one, other, both in zip(*(result.episodes_by_length for result in (first, second, scores)), strict=True):
        assert one["episodes"] + other["episodes"] == both["episodes"]


def figures(workspace):
    """Everything that names nobody, as text with six decimals."""
    scores, false = afscope.evaluate(workspace, "mine"), afscope.find_errors(workspace, "mine")
    compared, tuning = afscope.compare_detectors(workspace, "mine", "new"), afscope.tune_rules(workspace, "mine", 20)
    found = {
        "evaluate": scores.to_dict() | {"subjects": None},
        "compare": {name: vars(difference) for name, difference in compared.difference.items()},
        "errors": [
            false.overview,
            [(one.conditions, one.rate_ratio, one.ci, one.significant) for one in false.findings],
        ],
        "rates": [false.by(context).to_dict("records") for context in ("activity", "sex")],
        "context model": [false.shap.auc, false.shap.importance],
        "tune": [tuning.toml, tuning.verdict, tuning.table().to_dict("records")],
    }
    return {name: pd.Series([value]).to_json(double_precision=6) for name, value in found.items()}


@pytest.mark.parametrize(("seed", "people"), [(3, PEOPLE), (13, 3)])
def test_renaming_reordering_and_batching_people_changes_nothing(tmp_path, monkeypatch, seed, people):
    tables = draw_tables(seed, people)
    expected = figures(analyse(tmp_path / "before", tables))
    numbers = np.random.default_rng(seed).permutation(PEOPLE)
    for name, table in tables.items():
        for column in table.columns.intersection(["recording", "subject"]):
            table[column] = table[column].str.replace(
                r"^\D(\d+)", lambda found: f"x{numbers[int(found[1])]}", regex=True
            )
        tables[name] = table.sort_values("recording", ascending=False, kind="stable")
    monkeypatch.setattr(workspace_module, "_BATCH_S", 30_000)
    assert figures(analyse(tmp_path, tables)) == expected


@pytest.mark.parametrize("seed", SEEDS)
def test_a_duplicated_person_reverses_nothing(drawn, tmp_path, seed):
    def conclusions(workspace):
        leading = afscope.find_errors(workspace, "mine").leading_finding
        rate = afscope.compare_detectors(workspace, "mine", "new").difference["false_positive_rate"]
        return leading.conditions, leading.rate_ratio > 1, rate.value < 0, rate.is_clear

    heaviest, tables = afscope.find_errors(drawn(seed), "mine").subjects[0].subject, draw_tables(seed)
    theirs = tables["recordings"].loc[tables["recordings"]["subject"] == heaviest, "recording"]
    for name, table in tables.items():
        twin = table[table["recording"].isin(theirs)].copy()
        twin[twin.columns.intersection(["recording", "subject"])] += "twin"
        tables[name] = pd.concat([table, twin])
    expected = ({"activity": "walking"}, True, True, True)
    assert conclusions(analyse(tmp_path, tables)) == conclusions(drawn(seed)) == expected

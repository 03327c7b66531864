"""Findings and causes on real recordings, and the page that shows them."""

import runpy

import pytest
from playwright.sync_api import expect

import afscope
from afscope.figures.error_flow import flow_figure
from browsing import drag, launched, new_page, plot_area, serving, settle, visit
from factories import ROOT


def errors_in_case(data, tmp_path, name):
    folder = next((data / "cases").rglob(name))
    tables = {kind: folder / f"{kind}.csv" for kind in ("context", "recordings")}
    detections = {"mine": folder / "detections.csv"}
    analysis = afscope.analyze(out=tmp_path / name, detections=detections, reference_complete=True, **tables)
    return afscope.find_errors(analysis.workspace)


def test_stress_that_changes_within_a_day_is_tested_like_any_other_context(data, tmp_path):
    stress, mood = (
        errors_in_case(data, tmp_path, name).findings[0] for name in ("stress-within-day", "stress-control")
    )
    assert (stress.significant, stress.tested_by, list(stress.conditions)) == (True, "time", ["stress"])
    assert stress.rate_ratio == pytest.approx(mood.rate_ratio)


def test_longer_errors_are_not_called_more_frequent(data, tmp_path):
    sentence = errors_in_case(data, tmp_path, "longer-not-more-frequent").answer["when"]
    assert sentence.startswith("Lying prone, ")
    assert "of the time is falsely called AF" in sentence
    assert "10 times the rate" in sentence


@pytest.fixture(scope="module")
def mmash(data, tmp_path_factory):
    out, people = tmp_path_factory.mktemp("mmash"), [data / "mmash" / f"user_{number}" for number in (1, 4, 17)]
    return afscope.analyze(people, out=out, detectors=["rr", "textbook"], reference_complete=True, jobs=1).workspace


def test_healthy_days_are_explained_by_breathing_and_the_strap(mmash):
    printed = afscope.find_errors(mmash, "textbook").to_dict()
    shares = {one["cause"]: one["share"] for one in printed["causes"]}
    assert list(shares)[:2] == ["sinus_arrhythmia", "artefact"]
    assert shares["sinus_arrhythmia"] + shares["artefact"] > 0.85
    assert printed["subjects"][0]["subject"] == "user_4"
    assert printed["subjects"][0]["cause"] == "artefact"
    assert sum(one["share"] for one in printed["subjects"]) == pytest.approx(1)
    assert printed["answer"]["what"].startswith("As estimated from the intervals")


def test_the_context_with_the_higher_rate_has_the_higher_ratio(mmash):
    analysis = afscope.find_errors(mmash, "rr")
    for context in (*analysis.contexts, *analysis.signal_factors):
        table = analysis.by(context)
        baseline = table.loc[table["baseline"], "error_s_per_h"].item()
        assert table["pooled_ratio"].tolist() == pytest.approx((table["error_s_per_h"] / baseline).tolist())


def test_premature_beats_are_found_apart_from_context(mitdb):
    analysis = afscope.find_errors(mitdb, "gru")
    assert analysis.causes[0].cause == "premature_beats"
    assert "the reference" in analysis.answer["what"].lower()
    assert not any("premature_beats" in finding.conditions for finding in analysis.findings)
    assert {"premature_beats": "frequent"} in [finding.conditions for finding in analysis.signal_findings]


def test_calls_shifted_to_other_times_yield_no_finding(mmash):
    shifted = runpy.run_path(ROOT / "benchmarks" / "findings.py")["shifted"]
    assert shifted(mmash, "textbook", trials=5)["any"] == 0


def test_the_dashboard_opens_on_the_answer_and_each_part_leads_to_its_intervals(mmash, chromium, tmp_path):
    answer = afscope.find_errors(mmash).answer
    with serving("dashboard", mmash.path, home=tmp_path) as address, launched(chromium) as browser:
        visit(page := new_page(browser), address)
        for sentence in answer.values():
            expect(page.locator(".st-key-answer")).to_contain_text(sentence, timeout=60_000)
        drag(page, plot_area(page, "flow"), (0.42, 0.3))
        expect(page.get_by_role("dialog")).to_contain_text("artefact, estimated from the intervals")
        expect(page.locator(".st-key-gallery-0 .js-line").first).to_be_attached(timeout=60_000)
        page.keyboard.press("Escape")
        settle(page)
        drag(page, plot_area(page, "people"), (0.05, 0.1))
        expect(page.locator(".st-key-answer")).to_contain_text("Only one person (user_17)", timeout=60_000)


def test_every_table_and_picture_of_a_cohort_with_rhythm_names(data, tmp_path):
    files = sorted((data / "vitaldb").glob("Annotation_file_4*.csv"))
    workspace = afscope.analyze(files, out=tmp_path / "ws", detectors=["textbook"], jobs=1).workspace
    analysis = afscope.find_errors(workspace, then_rules="duration")
    assert {"premature_beats", "other_rhythm"} == {cause.cause for cause in analysis.causes[:2]}
    assert "SND" in analysis.by(":rhythm")["level"].tolist()
    assert len(analysis.to_dict()["by"]["subject"]) == 40
    for context in (None, "subject", ":rhythm"):
        _, parts = flow_figure(analysis.counts, context, "30 s minimum")
        assert all(len(analysis.counts.examples_among(part.values)) for part in parts)


def test_causes_that_offset_each_other_are_found_apart(data, tmp_path):
    people = [data / "mmash" / f"user_{number}" for number in (1, 2, 4, 5, 17, 20, 22)]
    workspace = afscope.analyze(people, out=tmp_path, detectors=["textbook"], reference_complete=True, jobs=1).workspace
    first = afscope.find_errors(workspace).cause_findings[0]
    assert first.cause == "sinus_arrhythmia"
    assert first.conditions in ({"activity": "lying"}, {"asleep": "asleep"}, {"time_of_day": "night"})
    assert "with sinus arrhythmia as the cause" in first.sentence

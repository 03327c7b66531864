"""The Day page opens on what matters, and leaves out what does not."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import expect

import afscope
from afscope.figures import style
from afscope.figures.timeline import timeline_data
from afscope.findings.false_calls import errors_to_visit
from afscope.rules.engine import apply_rules
from afscope.rules.file import load_rules
from browsing import launched, new_page, serving, visit
from factories import from_tables

# Machado, Oliveira and Fernandes's deuteranopia, on linear RGB.
DEUTERANOPIA = np.array([[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]])


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    calls = {
        "a<b": [(100, 140, 0.9), (1000, 1700, 0.9), (2000, 2030, 0.7), (2030, 2040, 0.95), (2040, 2060, 0.7)],
        "edge": [(1000, 1620, 0.9)],
        "right": [(1000, 1600, 0.9)],
        "quiet": [(500, 510, 0.3)],
        "brief": [(500, 510, 0.9)],
    }
    rows = [f"{name},{start},{end},{score}\n" for name in calls for start, end, score in calls[name]]
    return from_tables(
        tmp_path_factory.mktemp("day"),
        recordings="recording,duration_s\n" + "".join(f"{name},3000\n" for name in calls),
        detections="recording,start_s,end_s,score\n" + "".join(rows),
        reference="recording,start_s,end_s,label\n" + "".join(f"{name},1000,1600,af\n" for name in list(calls)[:3]),
    )


@pytest.mark.parametrize(
    ("recording", "errors", "edges", "opening_s", "why"),
    [
        ("a<b", [100, 2000], [1600], 2030, "This recording's longest false positive away from true AF (60 s)"),
        ("edge", [], [1600], 1610, "No false positive away from true AF. This is the longest at its edge (20 s)"),
        ("right", [], [], 1300, "No false positive. This is the longest call (10 min)"),
        ("quiet", [], [], 500, "No AF was called. This is the highest score"),
    ],
)
def test_a_day_opens_on_its_most_telling_moment(workspace, recording, errors, edges, opening_s, why):
    cohort = workspace.load(workspace.select(recording))
    stops = errors_to_visit(cohort, apply_rules(cohort, "mine", load_rules("none")), "false_positive")
    assert (list(stops.errors.starts), list(stops.edges.starts), *stops[2:]) == (errors, edges, opening_s, why)


def test_lanes_with_nothing_to_say_are_left_out(workspace):
    def lanes(recording, rules):
        return list(afscope.day_figure(workspace, recording, rules=rules).layout.yaxis.ticktext)[1:]

    assert lanes("right", "none") == ["calls", "<b>Reference</b>", "true positive"]
    assert lanes("quiet", "none") == ["<b>Reference</b>"]
    assert lanes("brief", "duration") == ["before rules", "after rules", "<b>Reference</b>"]


def test_the_overview_gives_calls_activity_and_posture_one_lane_each(tmp_path):
    steps = ["0,lying,left", "100,lying,prone", "200,walking,upright", "300,sedentary,upright"]
    day = from_tables(
        tmp_path,
        recordings="recording,duration_s\na,400\n",
        detections="recording,start_s,end_s\na,0,100\na,200,210\na,300,400\n",
        reference="recording,start_s,end_s,label\na,0,100,af\n",
        context="recording,time_s,activity,posture\n" + "".join(f"a,{step}\n" for step in steps),
    ).load()
    data = timeline_data(day, {"mine": apply_rules(day, "mine", load_rules("duration"))}, "mine", all_lanes=False)
    assert [lane["label"] for lane in data["lanes"]] == ["mine", "Reference", "false positive", "Activity", "Posture"]
    names = [item["name"] for item in data["items"] if "name" in item]
    assert names == ["lying", "sitting, standing", "walking", "upright", "left", "front"]


def test_af_stands_apart_from_the_context_lanes_under_deuteranopia():
    def distance(*colours):
        seen = [(DEUTERANOPIA @ (np.array([*bytes.fromhex(one[1:])]) / 255) ** 2.2) ** (1 / 2.2) for one in colours]
        return np.linalg.norm(seen[0] - seen[1])

    assert distance(style.AF, style.CONTEXT_LANE) > 0.2 > distance(style.AF, style.CONTEXT)
    assert distance(style.AF, style.MOVING) > 0.2


def test_the_timeline_is_stepped_by_keys_read_aloud_and_saved(workspace, chromium, tmp_path):
    with serving("dashboard", workspace.path, home=tmp_path) as address, launched(chromium) as browser:
        visit(page := new_page(browser), f"{address}day?recording=a%3Cb")
        close_up, timeline = page.locator(".af-close-up"), page.get_by_role("slider", name="Timeline of a<b, 50 min")
        expect(close_up).to_contain_text("This recording's longest false positive")
        expect(close_up).to_be_in_viewport(ratio=1)
        expect(timeline).to_be_in_viewport(ratio=1)
        expect(timeline).to_have_attribute("aria-valuetext", "0:33:50, AF score 95 %")
        for time_s in ("2000", "100"):
            timeline.press("Shift+ArrowLeft")
            expect(close_up).to_have_attribute("data-at", time_s)
        expect(timeline).to_be_focused()
        page.get_by_label("Edges too").check()
        page.keyboard.press("Shift+ArrowRight")
        expect(timeline).to_have_attribute("aria-valuenow", "1600")
        page.get_by_text("All lanes").click()
        expect(page).to_have_url(re.compile("(?=.*t=1600)(?=.*lanes=all)"))
        for kind in ("SVG", "PNG"):
            with page.expect_download() as download:
                page.get_by_role("button", name=f"timeline as {kind}").click()
            download.value.save_as(tmp_path / kind)
    assert {"false positive", "a<b · mine · Rules: default"} <= set(
        ElementTree.parse(tmp_path / "SVG").getroot().itertext()
    )
    assert (tmp_path / "PNG").read_bytes().startswith(b"\x89PNG")

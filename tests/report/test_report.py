"""A person's report is for the clinician, and a researcher's table tells the truth about the rules."""

import re

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import afscope
from afscope.core.clock import Clock
from afscope.ecg.strip import Strip
from afscope.figures.paper_strip import paper_rows, paper_text
from factories import from_tables

RESEARCH = "Performance against the reference"


def html_of(workspace, folder, **options):
    return afscope.write_report(workspace, folder / "report.html", **options).path.read_text()


def test_the_performance_table_has_a_row_without_the_rules_and_a_row_with_them(tmp_path):
    # The rule sets aside the two calls of 20 s: one false, and one that is the only call on an episode.
    workspace = from_tables(
        tmp_path,
        recordings="recording,duration_s\na,1000",
        reference="start_s,end_s,label\n100,160,af\n500,540,af",
        detections="start_s,end_s\n100,160\n300,320\n500,520",
    )
    table = html_of(workspace, tmp_path, rules="duration", research=True).split(RESEARCH)[1].split("</table>")[0]
    rows = [re.findall("<td[^>]*>(.*?)</td>", row) for row in table.split("<tr>")[2:]]
    assert [(rules, sensitivity, ppv, false, missed) for rules, sensitivity, _, ppv, *_, false, missed in rows] == [
        ("none", "80.0 %", "80.0 %", "20 s", "20 s"),
        ("duration", "60.0 %", "100.0 %", "0 s", "40 s"),
    ]


def test_a_person_has_research_statistics_only_on_request_and_a_cohort_always(tables, tmp_path):
    assert RESEARCH not in html_of(tables, tmp_path, subject="S1")
    assert RESEARCH in html_of(tables, tmp_path, subject="S1", research=True)
    assert RESEARCH in html_of(tables, tmp_path)


@pytest.mark.parametrize(("given", "shown"), [("F,71", "Age 71, female"), (",", "Age not given, sex not given")])
def test_age_and_sex(tmp_path, given, shown):
    recordings = f"recording,duration_s,sex,age\na,600,{given}"
    assert shown in html_of(from_tables(tmp_path, recordings=recordings, detections="start_s,end_s\n0,60"), tmp_path)


@pytest.mark.parametrize("height_mv", [1, 4])
def test_a_second_is_25_mm_and_a_millivolt_10_mm_however_tall_the_beat(height_mv):
    strip = Strip(0, 7, np.array([0, 1, 2.0]), np.array([0, height_mv, 0.0]), np.empty(0), True)
    (row,) = paper_rows(strip, Clock())
    points = np.array(re.findall(r"([\d.]+),([\d.]+)", re.search('class="trace" d="(.*?)"', row)[1]), dtype=float)
    assert (points[1] - points[0]).tolist() == [25, -10 * height_mv]
    assert re.search(r'width="(\d+)mm" height="(\d+)mm" viewBox="0 -4 \1 \2"', row)
    assert "v-10h5v10" in row


def test_an_uncalibrated_strip_has_no_pulse_and_says_so():
    strip = Strip(0, 7, np.array([0, 1.0]), np.array([0, 1.0]), np.empty(0), False)
    assert "pulse" not in paper_rows(strip, Clock())[0]
    assert paper_text(strip) == "25 mm/s, uncalibrated height, so no calibration pulse."


def test_nothing_is_wider_than_the_page_which_would_clip_it_or_shrink_the_strips(simulated, chromium, tmp_path):
    path = afscope.write_report(simulated, tmp_path / "report.html", subject="202").path
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.goto(path.as_uri())
        page.emulate_media(media="print")
        widths_mm = page.evaluate(
            "[...document.querySelectorAll('table, .paper')].map(e => e.getBoundingClientRect().width * 25.4 / 96)"
        )
    # A4 is 210 mm wide, less two margins of 12 mm.
    assert widths_mm == pytest.approx([185.1] * len(widths_mm), abs=0.9)
    assert len(widths_mm) > 4

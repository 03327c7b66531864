"""A moment up close, and galleries of moments."""

import json
import re
from xml.etree import ElementTree

import pandas as pd
import pytest
from playwright.sync_api import expect
from streamlit.testing.v1 import AppTest

import afscope
from browsing import launched, new_page, serving, visit

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def workspace(data, tmp_path_factory):
    """AF with an ECG, and a day of beats alone."""
    records = [data / "mitdb" / "203.hea", data / "nsr2db" / "nsr001.hea"]
    return afscope.analyze(records, out=tmp_path_factory.mktemp("moments"), detectors=["ecg", "rr"], jobs=1).workspace


@pytest.fixture(scope="module")
def opened(workspace, chromium, tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    with serving("dashboard", workspace.path, home=home) as address, launched(chromium) as browser:
        yield new_page(browser), address


def test_a_switch_redraws_the_strip_and_the_score_of_its_own_moment_only(opened):
    page, address = opened
    visit(page, f"{address}day?recording=203&t=1770")
    strip, score = page.locator(".af-close-up .af-ecg"), page.locator(".af-score")
    timing = page.get_by_role("switch", name="Uneven timing")

    def drawn():
        return strip.evaluate("canvas => canvas.toDataURL()")

    expect(score).to_contain_text(re.compile("%, AF · As recorded"))
    recorded = drawn()
    timing.click()
    expect(score).to_contain_text("not AF · With evenly spaced beats")
    expect(page.locator(".af-close-up")).to_contain_text(re.compile("not a recording.*↔ = beat moved"))
    assert drawn() != recorded
    timing.click()
    assert drawn() == recorded

    timing.click()
    page.keyboard.press("ArrowLeft")
    expect(strip).to_have_attribute("aria-label", "ECG from 0:29:20")
    expect(page.locator(".af-answer:not([inert])")).to_contain_text("As recorded")
    timing.click()
    expect(strip).to_have_attribute("aria-label", "Edited ECG from 0:29:20")
    page.get_by_role("button", name="Trees").click()
    expect(strip).to_have_attribute("aria-label", "ECG from 0:29:20")


def test_a_group_opens_into_its_features_and_beats_alone_get_a_tachogram(opened):
    page, address = opened
    visit(page, f"{address}day?recording=203&t=1770")
    page.get_by_role("button", name="Trees").click()
    sentence = "Called AF, mainly because of irregular beat intervals and a lack of consistent P waves."
    expect(page.get_by_text(sentence)).to_be_visible()
    group = page.get_by_role("button", name="Irregularity, +")
    feature = page.get_by_role("button", name="Distance from an AF pattern").first
    for is_open in (False, True, False):
        expect(feature).to_be_visible(visible=is_open)
        group.press("Enter")
    for chart, texts in {"reasons": {"Irregularity", "Here"}, "strip": {"0:29:30", "500 ms"}}.items():
        with page.expect_download() as download:
            page.get_by_role("button", name=f"{chart} as SVG").click()
        assert texts <= set(ElementTree.parse(download.value.path()).getroot().itertext())
    visit(page, f"{address}day?recording=nsr001&t=6000")
    expect(page.get_by_text("nsr001 has no ECG signal, so these are the intervals")).to_be_visible()
    page.get_by_role("button", name="Edits").click()
    page.get_by_role("switch", name="Uneven timing").click()
    expect(page.locator(".af-close-up .af-ecg")).to_have_attribute("aria-label", "Edited intervals between beats")
    expect(page.locator(".af-switch")).to_have_count(3)


def test_the_next_moment_is_drawn_with_its_reasons_before_the_server_hears_of_the_step(opened):
    page, address = opened
    visit(page, f"{address}day?recording=203&t=1700")
    page.keyboard.press("ArrowRight")
    page.wait_for_selector(".af-close-up[data-explained='1710']:not([data-fetching])")
    step = "() => (afscopeDay.stepTime(1), {...document.querySelector('.af-close-up').dataset})"
    assert page.evaluate(step).items() >= {"at": "1720", "explained": "1720"}.items()


def gallery(rows):
    from unittest.mock import patch

    import streamlit as st

    from afscope_dashboard import session
    from afscope_dashboard.parts.strips import moments_of, show_moments

    moments = moments_of(rows)
    st.session_state["titles"] = [moment.title for moment in moments]
    with patch.object(st, "page_link"), patch.object(session, "page"):
        show_moments(moments, "gallery")


def test_a_gallery_shows_notes_and_draws_intervals_where_there_is_no_ecg(workspace):
    rows = pd.DataFrame({"recording": ["203", "nsr001"], "start_s": [60, 60], "note": ["premature beats", None]})
    app = AppTest.from_function(gallery, args=(rows,), default_timeout=60)
    app.session_state["workspace"] = workspace.path
    app.run()
    assert not app.exception
    assert app.session_state["titles"] == ["203, 0:01:00 · premature beats", "nsr001, 0:01:00"]
    (strip,), (tachogram,) = app.get("bidi_component"), app.get("plotly_chart")
    assert json.loads(strip.proto.json)["strip"]["times"][0] == [0, "0:01:00"]
    assert "RR (ms)" in tachogram.proto.spec

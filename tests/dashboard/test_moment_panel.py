"""A moment up close, and galleries of moments."""

import json

import pandas as pd
import pytest
from playwright.sync_api import expect
from streamlit.testing.v1 import AppTest

import afscope
from browsing import drag, launched, new_page, plot_area, serving, visit

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def workspace(data, tmp_path_factory):
    """AF with an ECG, and a day of beats alone."""
    records = [data / "mitdb" / "203.hea", data / "nsr2db" / "nsr001.hea"]
    return afscope.analyze(records, out=tmp_path_factory.mktemp("moments"), detectors=["ecg", "rr"], jobs=1).workspace


def test_a_group_opens_into_its_features_and_beats_alone_get_a_tachogram(workspace, chromium, tmp_path):
    with serving("dashboard", workspace.path, home=tmp_path) as address, launched(chromium) as browser:
        page = new_page(browser)
        visit(page, f"{address}day?recording=203&t=1770")
        sentence = "Called AF, mainly because of irregular beat intervals and a lack of consistent P waves."
        expect(page.get_by_text(sentence)).to_be_visible()
        waterfall, feature = page.locator(".st-key-waterfall"), "Distance from an AF pattern"
        expect(waterfall).to_contain_text("Irregularity")
        expect(waterfall).not_to_contain_text(feature)
        for is_open in (True, False):
            first_group = 1.5 / waterfall.locator(".ytick").count()
            drag(page, plot_area(page, "waterfall"), (0.5, first_group))
            expect(waterfall.locator(".ytick", has_text=feature).first).to_be_visible(visible=is_open)
        visit(page, f"{address}day?recording=nsr001&t=6000")
        expect(page.locator(".st-key-strip")).to_contain_text("RR (ms)")
        expect(page.get_by_text("nsr001 has no ECG signal, so these are the intervals")).to_be_visible()


def gallery(rows):
    from unittest.mock import patch

    import streamlit as st

    from afscope_dashboard import state
    from afscope_dashboard.parts.strips import moments_of, show_moments

    moments = moments_of(rows)
    st.session_state["titles"] = [moment.title for moment in moments]
    with patch.object(st, "page_link"), patch.object(state, "page"):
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

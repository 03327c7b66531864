"""A table of predictions, from the Start page to the timeline."""

from playwright.sync_api import expect

import afscope
from browsing import launched, new_page, serving, visit
from factories import SAMPLES, spans, write


def test_a_role_in_doubt_is_corrected_before_analysing(chromium, tmp_path):
    table = write(tmp_path / "lstm.csv", "patient,start,wert,y_true\nA,0,0.1,0\nA,30,0.9,1\nA,60,0.2,0\nA,90,0.1,0")
    with launched(chromium) as browser, serving("dashboard", home=tmp_path) as address:
        page = new_page(browser)
        visit(page, address)
        with page.expect_download() as saved:
            page.get_by_role("button", name="Template").click()
        assert saved.value.path().read_text() == (SAMPLES / "predictions.csv").read_text()
        page.locator(".st-key-table-detections input").set_input_files(table)
        analyse = page.get_by_role("button", name="Analyse")
        expect(page.get_by_text("nothing shows what wert is")).to_be_visible(timeout=60_000)
        expect(analyse).to_be_disabled()
        page.get_by_role("combobox", name="wert").fill("Probability of AF")
        page.get_by_role("option", name="Probability of AF", exact=True).click()
        expect(page.get_by_text("it calls 30 s AF, and its truth has 30 s")).to_be_visible(timeout=60_000)
        analyse.click()
        expect(page.locator(".af-timeline canvas")).to_be_visible(timeout=60_000)
    (folder,) = tmp_path.glob("afscope/*/workspace")
    assert spans(afscope.Workspace(folder)) == [(30, 60)]
    assert not list(tmp_path.glob("afscope/**/*.csv"))

"""The Compare page and the table of false calls, in a browser."""

import re

from playwright.sync_api import expect

import afscope
from browsing import launched, new_page, pick, plot_area, serving, settle, visit
from factories import write

expect.set_options(timeout=60_000)


def close_strips(page, title, caption):
    dialog = page.get_by_role("dialog", name=re.compile(title))
    expect(dialog.locator(".st-key-gallery-0 canvas.af-ecg")).to_be_visible()
    expect(dialog).to_contain_text(caption)
    page.keyboard.press("Escape")
    expect(dialog).to_be_hidden()
    settle(page)


def test_from_the_answer_to_the_strips(record, chromium, tmp_path):
    calls = {"old": "20,40,0.7", "new": "30,60,0.6\n100,200,0.9"}
    files = {name: write(tmp_path / f"{name}.csv", f"start_s,end_s,score\n{rows}") for name, rows in calls.items()}
    options = {"detectors": ["rr"], "detections": files, "reference_complete": True}
    workspace = afscope.analyze(record, out=tmp_path / "ws", **options).workspace
    with serving("dashboard", workspace.path, home=tmp_path) as address, launched(chromium) as browser:
        page = new_page(browser)
        visit(page, f"{address.rstrip('/')}/compare?first=old&second=new")
        expect(page.locator(".headline")).to_contain_text("new calls AF falsely more often than old")
        page.get_by_role("button", name="Only old").click()
        close_strips(page, "only old", "old: AF, score 70 %; new: no AF")
        bars = plot_area(page, "overlap")
        page.mouse.click(bars["x"] + bars["width"] / 2, bars["y"] + bars["height"] / 2)
        close_strips(page, "in toy: only one of them", "new: AF, score 90 %")
        page.get_by_role("button", name="Swap").click()
        expect(page.locator(".headline")).to_contain_text("old calls AF falsely less often than new")
        expect(page).to_have_url(re.compile("first=new&second=old"))

        visit(page, f"{address.rstrip('/')}/errors")
        pick(page, "Detector", "new")
        page.get_by_role("button", name="Open the worst false calls").click()
        close_strips(page, "the longest first", "Lasts 100 s, mean score 90 %")
        page.get_by_role("tab", name="False calls").click()
        settle(page)
        table = page.get_by_test_id("stDataFrame").locator("canvas").first
        table.scroll_into_view_if_needed()
        box = table.bounding_box()
        # The grid is a canvas with rows of 35 pixels. Sorting by time brings the shorter call to the top.
        for x, row in ((0.45 * box["width"], 0), (80, 1)):
            page.mouse.move(box["x"] + x, box["y"] + (row + 0.5) * 35, steps=3)
            page.mouse.click(box["x"] + x, box["y"] + (row + 0.5) * 35, delay=50)
            settle(page)
        close_strips(page, "False calls in toy", "Lasts 30 s, mean score 60 %")

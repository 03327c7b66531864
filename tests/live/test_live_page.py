"""The Live page, with the real server behind it."""

from playwright.sync_api import expect

import afscope
from browsing import launched, new_page, serving, settle, visit
from wearing import ask, live_server, segment

expect.set_options(timeout=60_000)


def test_an_alarm_appears_by_itself_and_one_key_answers_it(chromium, tmp_path):
    ward = tmp_path / "ward"
    ann, bob = afscope.enrol(ward, "<i>ann</i>"), afscope.enrol(ward, "bob")
    with (
        live_server(ward, "motion-gate") as url,
        serving("dashboard", ward, home=tmp_path) as address,
        launched(chromium) as browser,
    ):
        visit(page := new_page(browser), address)
        expect(page.get_by_text("must not be relied on to raise an alarm")).to_be_visible()
        page.get_by_label("Your name").fill("A. Reader")
        page.keyboard.press("Enter")
        expect(page.locator(".headline")).to_have_text("0 alarms waiting")
        for number in range(2):
            ask(url, ann, segment(number, "af", moving=False))
        ask(url, bob, segment(0, "af", moving=True))
        alarm = page.locator(".st-key-alarm")
        expect(alarm).to_contain_text("<i>ann</i>")
        expect(alarm).to_contain_text("Called AF")
        expect(page.locator(".headline")).to_have_text("1 alarm waiting")
        page.get_by_placeholder("A note for the wearer").fill("Please ring the ward")
        page.keyboard.press("Tab")
        settle(page)
        page.keyboard.press("a")
        expect(page.locator(".headline")).to_have_text("0 alarms waiting")
        assert [(row["label"], row["note"]) for row in ask(url, ann, query="?labelled=true")[1]] == [
            ("af", "Please ring the ward")
        ]
        page.get_by_role("button", name="Held back by the rules (1)").click()
        expect(alarm).to_contain_text("Held back by the rule")
        page.get_by_role("button", name="Whole day").click()
        expect(page.locator(".af-close-up canvas.af-ecg")).to_be_visible()
        assert "recording=bob" in page.url

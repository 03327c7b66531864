"""The Live page, with the real server behind it."""

import re
from contextlib import ExitStack

from playwright.sync_api import expect

import afscope
from afscope.io.recordings.live_stream import DATABASE
from afscope.live import alarms
from afscope.live.database import transaction
from browsing import answer, launched, new_page, ready, serving, sign, visit
from live_helpers import ask, live_server, segment

expect.set_options(timeout=60_000)


def test_an_alarm_appears_by_itself_and_its_answer_note_and_undo_reach_nobody_else(chromium, tmp_path):
    ward = tmp_path / "ward"
    ann, bob, cy = (afscope.enrol(ward, name) for name in ("<i>ann</i>", "bob", "cy"))

    def labels(token):
        ready(page)
        return [(row["label"], row["note"]) for row in ask(url, token, query="?labelled=true")[1]]

    with (
        ExitStack() as server,
        serving("dashboard", ward, home=tmp_path) as address,
        launched(chromium) as browser,
    ):
        visit(page := new_page(browser), address)
        expect(page.get_by_text("The server is not running")).to_be_visible()
        url = server.enter_context(live_server(ward, "motion-gate"))
        expect(page.get_by_text("must not be relied on to raise an alarm")).to_be_visible()
        sign(page, "A. Reader")
        expect(page.locator(".headline")).to_have_text("0 alarms waiting")
        for number in range(2):
            ask(url, ann, segment(number, "af", moving=False))
        ask(url, bob, segment(0, "af", moving=True))
        alarm = page.locator(".st-key-alarm")
        expect(alarm).to_contain_text("<i>ann</i>")
        expect(alarm).to_contain_text("Called AF")
        expect(page.locator(".headline")).to_have_text("1 alarm waiting")
        expect(page.get_by_text("The server is not running")).to_be_hidden()
        expect(alarm).to_contain_text("26 Mar 2025, 12:00")
        with transaction(ward, writing=True) as database:
            database.execute("UPDATE wearers SET heard_s = heard_s - 600 WHERE subject = 'bob'")
            database.execute("UPDATE segments SET score = 0.6 WHERE subject != 'bob'")
        expect(page.get_by_text("and so not monitored")).to_contain_text("bob")
        ask(url, ann, segment(2, "af", moving=False))
        page.get_by_role("button", name="Show its clearest segment").click()
        expect(alarm).to_contain_text("26 Mar 2025, 12:01:00")
        page.get_by_label("Note").fill("Please ring the ward")
        ask(url, cy, segment(0, "af", moving=False))
        page.get_by_role("button", name="cy ·").click()
        expect(page.get_by_placeholder("A note for cy")).to_have_value("")
        answer(page, "x")
        expect(page.get_by_placeholder("A note for <i>ann</i>")).to_have_value("Please ring the ward")
        answer(page, "a")
        expect(page.locator(".headline")).to_have_text("0 alarms waiting")
        assert (labels(ann), labels(cy)) == ([("af", "Please ring the ward")], [("noise", None)])
        answer(page, "u")
        expect(page.locator(".headline")).to_have_text("1 alarm waiting")
        assert (labels(ann), labels(cy)) == ([], [("noise", None)])

        # A second reader gets there first: the alarm stays on view, and a key changes nothing.
        alarms.answer(ward, alarms.load_alarm(ward, 1), "Another reader", "other", "")
        expect(page.get_by_text("answered by Another reader: Other")).to_be_visible()
        answer(page, "a")
        expect(alarm).to_contain_text("That was not saved")
        assert labels(ann) == [("other", None)]
        page.get_by_role("button", name="Set aside by the rules (1)").click()
        expect(alarm).to_contain_text("Set aside by the rule")
        expect(page).to_have_url(re.compile(r"live\?alarm=\d+$"))
        visit(page, page.url)
        expect(page.locator(".headline")).to_have_text("1 call set aside")
        expect(alarm).to_contain_text("bob")
        page.get_by_role("button", name="Whole day").click()
        expect(page.locator(".af-close-up canvas.af-ecg")).to_be_visible()
        assert "recording=bob" in page.url

        server.close()
        with (ward / DATABASE).open("rb+") as file:
            file.truncate(5000)
        visit(page, f"{address.rstrip('/')}/summary")
        expect(page.get_by_text("The latest live segments are left out")).to_be_visible()
        expect(page.locator(".headline").first).to_be_visible()

"""What a researcher takes away from the dashboard, in a browser."""

import re
from urllib.parse import parse_qsl, urlparse

import pytest
from playwright.sync_api import expect

import afscope
from afscope.rules.saved import SavedRules
from browsing import new_page, pick, serving, settle, visit
from factories import SAMPLES

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    files = {kind: SAMPLES / f"{kind}.csv" for kind in ("reference", "context", "recordings")}
    detections = dict.fromkeys(("mine", "other"), SAMPLES / "detections.csv")
    workspace = afscope.analyze(out=home / "ws", detections=detections, **files).workspace
    SavedRules(workspace.path).save(afscope.load_rules("context"), "my walks")
    with serving("dashboard", workspace.path, home=home) as address:
        yield address


def test_a_link_shows_a_fresh_browser_the_same_view(browser, address):
    with new_page(browser) as page, new_page(browser) as colleague:
        visit(page, f"{address}errors?person=S2")
        pick(page, "Detector", "other")
        pick(page, "Rules", "Saved: my walks")
        page.get_by_role("radio", name="Missed AF").click()
        settle(page)
        page.get_by_role("tab", name="Around changes").click()
        expect(page).to_have_url(re.compile("tab=around-changes"))
        assert dict(parse_qsl(urlparse(page.url).query)) == {
            "over": "person",
            "person": "S2",
            "detector": "other",
            "rules": "my walks",
            "count": "before-rules",
            "errors": "missed-af",
            "tab": "around-changes",
        }
        visit(colleague, page.url)
        for label, value in {"Person": "S2", "Detector": "other", "Rules": "Saved: my walks"}.items():
            expect(colleague.get_by_role("combobox", name=label)).to_have_value(value)
        expect(colleague.get_by_role("tab", name="Around changes")).to_have_attribute("aria-selected", "true")
        assert colleague.locator(".st-key-answer").inner_text() == page.locator(".st-key-answer").inner_text()
        page.go_back()
        expect(page.get_by_role("tab", name="By context")).to_have_attribute("aria-selected", "true")


def test_a_link_holds_the_queue_and_the_lesson(browser, address):
    with new_page(browser) as page:
        visit(page, f"{address}review?queue=random")
        expect(page.get_by_role("combobox", name="Queue")).to_have_value("Random, by context")
        pick(page, "Queue", "Unexplained first")
        expect(page).to_have_url(re.compile("queue=doubtful"))
        visit(page, f"{address}learn?lesson=3")
        expect(page.get_by_text("Chance that an alarm is real")).to_be_visible()
        page.get_by_role("tab", name="What AF looks like").click()
        expect(page).to_have_url(re.compile(r"learn\?lesson=1&case=normal$"))


def test_a_link_says_what_it_cannot_show(browser, address):
    with new_page(browser) as page:
        visit(page, f"{address}errors?person=S9&detector=gone&rules=.unsaved-0&tab=none")
        notice = page.get_by_test_id("stAlertContentWarning")
        for lack in ("person “S9”", "detector “gone”", "tab “none”", "unsaved rules", "shows “default” instead"):
            expect(notice).to_contain_text(lack)
        pick(page, "Detector", "other")
        expect(notice).not_to_contain_text("gone")


def test_a_chart_on_a_dark_page_is_saved_dark_on_white(browser, address):
    with new_page(browser, dark=True) as page:
        visit(page, f"{address}errors")
        chart, files = page.locator("[class*='st-key-people'] .js-plotly-plot"), {}
        for kind in ("SVG", "PNG"):
            with page.expect_download() as download:
                chart.get_by_role("button", name=f"Chart as {kind}").click()
            assert download.value.suggested_filename == f"afscope-people.{kind.lower()}"
            files[kind] = download.value.path().read_bytes()
        svg = files["SVG"].decode()
        assert "fill: rgb(255, 255, 255); fill-opacity: 1" in re.search("<rect[^>]*>", svg)[0]
        assert re.search(r"<text[^>]*Arial[^>]*fill: rgb\(29, 39, 51\)[^>]*>S1", svg)
        assert 'class="legendtext"' in svg
        assert int.from_bytes(files["PNG"][16:20]) == 3 * int(re.search(r'width="(\d+)"', svg)[1])


def test_each_research_page_gives_its_methods(browser, address):
    commands = {
        "errors?count=after-rules&rules=context": "afscope errors ws --detector mine --rules context",
        "compare?first=other&second=mine&person=S1&rules=none": "compare ws other mine --rules none --subject S1",
        "rules?rules=my+walks": "afscope evaluate ws --detector mine --rules 'ws/rules/my walks.toml'",
    }
    for link, command in commands.items():
        with new_page(browser) as page:
            visit(page, address + link)
            page.get_by_role("button", name="Copy methods").click()
            expect(page.get_by_role("dialog", name="Methods")).to_contain_text(command)

"""Every page and the report, under axe-core and on narrow screens."""

import re
import shutil
from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

import afscope
from afscope_dashboard.parts.markup import explained
from browsing import new_page, serving, settle, sign, visit
from live_helpers import ask, live_server, segment

expect.set_options(timeout=60_000)
TABLET, PHONE = {"width": 768, "height": 1024}, {"width": 390, "height": 844}
# Each page, and what it draws last.
PAGES = {
    "start": "[data-testid=stFileUploader]",
    "day?recording=201&detector=rr": ".af-close-up canvas.af-ecg",
    "summary?person=201": ".js-plotly-plot",
    "cohort": "[data-testid=stDataFrame]",
    "live": ".af-review canvas.af-ecg",
    "review?queue=random": ".af-review canvas.af-ecg",
    "errors?detector=rr": ".js-plotly-plot",
    "compare": ".js-plotly-plot",
    "rules": ".af-rule-editor",
    "learn": ".js-plotly-plot",
}
# Streamlit's own markup, which no option changes: a rule of axe, and the elements that it is waived for.
NOT_OURS = {
    # The menu on a phone puts a <div> for each section between its <ul> and the <li>.
    "list": "[data-testid=stSidebarNavItems]",
    "listitem": "[data-testid=stSidebarNavItems] li",
}
CLIPPED = Path(__file__).with_name("clipped.js").read_text()


@pytest.fixture(scope="module")
def workspace(simulated, tmp_path_factory):
    """Two records with errors, and an alarm that waits."""
    path = shutil.copytree(simulated.path, tmp_path_factory.mktemp("everyone") / "ws")
    token = afscope.enrol(path, "ann")
    with live_server(path) as url:
        ask(url, token, segment(0, "af", moving=False))
    return afscope.Workspace(path)


@pytest.fixture(scope="module")
def address(workspace):
    with serving("dashboard", workspace.path, home=workspace.path.parent) as address:
        yield address


@pytest.fixture(scope="module")
def page(browser):
    """One for all the tests, so that Streamlit's scripts are compiled once."""
    with new_page(browser) as page:
        yield page


def serious_findings(page):
    """What axe finds serious or critical, in the light theme and in the dark."""
    found = []
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        # Colours fade from one theme to the other.
        page.wait_for_timeout(400)
        for rule in Axe().run(page).response["violations"]:
            for node in rule["nodes"] if rule["impact"] in ("serious", "critical") else ():
                waived = "([target, waiver]) => waiver && document.querySelector(target).matches(waiver)"
                if not page.evaluate(waived, [node["target"][0], NOT_OURS.get(rule["id"])]):
                    found.append(f"{rule['id']} ({scheme}): {node['html']} {node['failureSummary']}")
    return found


@pytest.mark.parametrize("link", PAGES)
def test_a_page_has_a_title_no_serious_finding_and_nothing_clipped(page, address, link):
    page.set_viewport_size(TABLET)
    visit(page, address + link)
    if link.startswith("review"):
        sign(page, "Ann")
    page.wait_for_selector(PAGES[link])
    settle(page)
    expect(page.get_by_role("heading", level=1)).to_have_count(1)
    if link.startswith("summary"):
        assert page.evaluate(CLIPPED) == []
        page.set_viewport_size(PHONE)
        settle(page)
    assert page.evaluate(CLIPPED) + serious_findings(page) == []


def test_a_word_of_the_field_is_explained_wherever_it_stands():
    words = re.findall('<abbr title="([^"]+)">([^<]+)', text := explained("2 calls <b> Set aside, recalled"))
    assert [(word, "rule" in meaning) for meaning, word in words] == [("calls", False), ("Set aside", True)]
    assert "&lt;b&gt;" in text


def test_the_report_reads_on_a_phone_and_planted_faults_are_caught(browser, workspace, tmp_path):
    afscope.write_report(workspace, file := tmp_path / "report.html", "rr", subject="201", research=True)
    with new_page(browser) as page:
        page.set_viewport_size(PHONE)
        page.goto(file.as_uri())
        expect(page.locator(".plot .main-svg").last).to_be_visible()
        assert page.evaluate(CLIPPED) + serious_findings(page) == []

        planted = '<p style="color: #ccc">Faint</p><button></button><p style="width: 9px; overflow: hidden">Long</p>'
        page.set_content(f'<html lang="en"><title>Faults</title>{planted}')
        assert {finding.split()[0] for finding in serious_findings(page)} == {"color-contrast", "button-name"}
        assert page.evaluate(CLIPPED) == ["cut off: Long"]

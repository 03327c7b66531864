"""Each kind of user is walked through their task."""

import re
from urllib.parse import parse_qs, urlparse

import pytest
from playwright.sync_api import expect

from browsing import (
    answer,
    drag,
    go_to,
    new_page,
    pick,
    plot_area,
    serving,
    settle,
    sign,
    timeline_area,
    visit,
)
from factories import SAMPLES, from_tables

expect.set_options(timeout=60_000)
PAGES = ("start", "day", "summary", "cohort", "review", "errors", "rules", "learn")
VIEWS = ("Two contexts", "Around changes", "Detector's reasons", "Context's part", "Look of the signal")


@pytest.fixture
def page(browser):
    page, hosts = new_page(browser), set()
    failures = []
    page.on("pageerror", lambda error: failures.append(error.message))
    page.on("request", lambda request: hosts.add(urlparse(request.url).hostname))
    yield page
    page.context.close()
    assert hosts <= {"127.0.0.1", None}, "the dashboard must load nothing from the network"
    assert not failures


@pytest.fixture(scope="module")
def demo(demo_workspace, browser, tmp_path_factory):
    with serving("demo", "--out", demo_workspace.path, home=tmp_path_factory.mktemp("home")) as address:
        # The demo checks its files after the first visit, and then draws the page again.
        visit(first := new_page(browser), address)
        expect(first.get_by_test_id("stProgress")).to_have_count(0)
        first.context.close()
        yield address


def query(page):
    return {name: values[0] for name, values in parse_qs(urlparse(page.url).query).items()}


def span(page):
    return [float(query(page)[name]) for name in ("from", "to")]


def button(page, name):
    return page.get_by_role("button", name=name).first


def close_gallery(page, title):
    dialog = page.get_by_role("dialog", name=re.compile(title))
    expect(dialog.locator(".st-key-gallery-0 canvas.af-ecg")).to_be_visible()
    page.keyboard.press("Escape")
    expect(dialog).to_be_hidden()
    settle(page)


def test_a_click_on_the_timeline_opens_the_ecg_and_a_drag_zooms(page, mitdb, tmp_path):
    with serving("dashboard", mitdb.path, home=tmp_path) as address:
        visit(page, f"{address}day?recording=202")
        expect(page.get_by_text("was trained on recordings")).to_be_visible()
        drag(page, timeline_area(page), (0.5, 0.5), (0.8, 0.5))
        assert span(page) == pytest.approx([903, 1444], abs=5)
        drag(page, timeline_area(page), (0.6, 0.5))
        assert float(query(page)["t"]) == pytest.approx(1228, abs=5)
        for _ in range(2):
            expect(page.locator(".af-close-up canvas.af-ecg")).to_be_in_viewport()
            expect(page.get_by_text("A box is 0.2 s by 0.5 mV")).to_be_visible()
            expect(page.locator(".af-reasons")).to_contain_text("It called AF because of")
            page.reload()


def test_the_day_is_zoomed_panned_and_read_without_the_server(page, demo):
    sent = []
    page.on("websocket", lambda socket: socket.on("framesent", lambda frame: sent.append(frame)))
    visit(page, f"{demo}day?detector=rr&from=3600&to=7200")
    expect(page.get_by_test_id("stProgress")).to_have_count(0)
    page.wait_for_selector(".af-close-up:not([data-fetching])")
    settle(page)
    sent.clear()
    drag(page, timeline_area(page), (0.25, 0.5), (0.75, 0.5))
    assert span(page) == pytest.approx([4500, 6300], abs=10)
    drag(page, timeline_area(page), (0.75, 0.99), (0.25, 0.99))
    assert span(page) == pytest.approx([5400, 7200], abs=10)
    page.keyboard.press("-")
    settle(page)
    assert span(page) == pytest.approx([4500, 8100], abs=20)
    box = timeline_area(page)
    page.mouse.move(box["x"] + 200, box["y"] + 100)
    expect(page.locator(".af-tip")).to_contain_text(re.compile(r"\d\d:\d\d:\d\d.*bpm"))
    assert not sent


def test_arrow_keys_step_through_time_and_errors(page, demo):
    visit(page, f"{demo}day?detector=textbook&t=100")
    close_up = page.locator(".af-close-up")
    for key, time_s in (("ArrowRight", "110"), ("ArrowRight", "120"), ("ArrowLeft", "110")):
        page.keyboard.press(key)
        expect(close_up).to_have_attribute("data-at", time_s)
    errors = []
    for key in ("Shift+ArrowRight", "Shift+ArrowRight", "Shift+ArrowLeft"):
        page.keyboard.press(key)
        errors.append(page.evaluate("new URLSearchParams(location.search).get('t')"))
        expect(close_up).to_have_attribute("data-at", errors[-1])
        expect(close_up).to_contain_text(re.compile("Textbook detector: AF.*Reference: (Normal|Other|Noise)"))
    assert 110 < float(errors[0]) == float(errors[2]) < float(errors[1])
    expect(page.locator(".af-reasons")).to_contain_text(re.compile("[Cc]alled AF|The call survives"))


def test_the_tour_leads_through_five_pages_and_ends(page, demo):
    visit(page, demo)
    button(page, "Take the tour").click()
    answers = {
        "day": "It called AF because of the noise",
        "errors": "of the false-positive time is artefact",
        "rules": "Hold onsets around a context change",
        "compare": "does better than",
        "summary": "AF was found on 3 of 3 days",
    }
    for number, (name, sentence) in enumerate(answers.items(), 1):
        expect(page.locator(".st-key-tour")).to_contain_text(f"{number} of 5")
        expect(page.get_by_text(sentence).first).to_be_in_viewport()
        assert urlparse(page.url).path == f"/{name}"
        settle(page)
        button(page, "Next step" if number < 5 else "End the tour").click()
    expect(button(page, "Take the tour")).to_be_visible()


def test_a_researcher_goes_from_a_finding_to_its_ecg_and_then_tries_a_rule(page, demo):
    visit(page, demo)
    expect(page.get_by_text("Synthetic data")).to_be_visible()
    button(page, "Next false positive").click()
    expect(page.locator(".st-key-moment")).to_contain_text(re.compile("AF.*Reference: Normal"))
    settle(page)
    pick(page, "Detector", "ECG detector")
    assert query(page)["detector"] == "ecg"
    pick(page, "Detector", "Textbook detector")
    go_to(page, "For researchers", "False positives")
    button(page, "times the rate").click()
    page.get_by_role("dialog").get_by_test_id("stPageLink").first.click()
    expect(page.locator(".st-key-moment")).to_contain_text("Textbook detector: AF")
    go_to(page, "For researchers", "Rules")
    pick(page, "Rules", "Context rules")
    before = page.locator(".figures").inner_text()
    page.get_by_text("Hold onsets around a context change").first.click()
    expect(page.locator(".figures")).not_to_have_text(before, use_inner_text=True)
    settle(page)
    go_to(page, "For clinicians", "Daily summary")
    expect(page.get_by_role("combobox", name="Rules")).to_have_value("Unsaved: context, edited")


def test_bars_cells_and_a_lasso_open_their_strips(page, demo):
    visit(page, f"{demo}day?detector=textbook")
    go_to(page, "For researchers", "False positives")
    expect(page.locator(".st-key-answer")).to_be_visible()
    assert not page.locator("[class*='st-key-bars']").count(), "a chart below the screen waits until it is in view"
    page.locator(".st-key-in-view-by-context").scroll_into_view_if_needed()
    for _ in range(2):
        drag(page, plot_area(page, "bars"), (0.9, 0.4))
        close_gallery(page, "^False positives ")
    clickable = {
        "heat": ("heat", "^False positives (with|while|in) .* and "),
        "profile": ("lengths", "^False calls of "),
    }
    for view, shows in zip(VIEWS, ("heat", "profile", "beeswarm", "importance", "map"), strict=True):
        page.get_by_role("tab", name=view).click()
        if shows == "beeswarm":
            pick(page, "Detector", "Interval detector")
            page.get_by_role("radio", name="Trees").click()
        if shows == "importance":
            pick(page, "Detector", "Textbook detector")
        expect(page.locator(f"[class*='st-key-{shows}'] .js-plotly-plot")).to_be_visible()
        settle(page)
        if shows in clickable:
            key, title = clickable[shows]
            mark = page.locator(f"[class*='st-key-{key}'] .point").nth(2)
            mark.scroll_into_view_if_needed()
            drag(page, mark.bounding_box(), (0.5, 0.5))
            close_gallery(page, title)
    pick(page, "Describe frames by", "FFT")
    assert query(page)["describe-frames-by"] == "fft"
    drag(page, plot_area(page, "map"), (0.1, 0.1), (0.9, 0.1), (0.9, 0.9), (0.1, 0.9))
    close_gallery(page, "frames picked")


def test_a_clinician_reads_the_summary_saves_the_report_and_reviews_strips(page, demo, demo_workspace, tmp_path):
    visit(page, f"{demo}summary")
    expect(page.locator(".headline")).to_contain_text("AF was found on 3 of 3 days")
    expect(page.get_by_role("row", name="Palpitations AF").first).to_be_visible()
    page.locator(".st-key-in-view-study-0-strips").scroll_into_view_if_needed()
    expect(page.locator(".af-strip canvas").first).to_be_visible()
    with page.expect_download() as download:
        button(page, "Report").click()
    download.value.save_as(tmp_path / "report.html")
    go_to(page, "For clinicians", "Review")
    sign(page, "first reader")
    expect(page.locator(".af-review canvas.af-ecg").first).to_be_visible()
    expect(page.locator(".af-review")).not_to_contain_text("score")
    for key, count in (("a", 1), ("n", 2), ("x", 3), ("u", 2)):
        answer(page, key)
        expect(page.get_by_text(f"You have labelled {count}")).to_be_visible()
    assert demo_workspace.reviews.table()["label"].tolist() == ["af", "normal"]
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator(".plot .main-svg").first).to_be_visible()
    assert page.locator(".plot").count() == page.locator(".js-plotly-plot").count() > 1
    assert page.locator("svg.paper").count() > 5


def test_a_learner_makes_a_false_positive(page, demo):
    visit(page, f"{demo}learn")
    page.get_by_role("radio", name="AF").click()
    expect(page.get_by_text("no P wave repeats")).to_be_visible()
    page.get_by_role("tab", name="Make a false positive").click()
    expect(page.locator(".figures", has_text="Not AF")).to_be_visible()
    for _ in range(3):
        page.get_by_role("slider", name="Shaking").press("ArrowRight")
    expect(page.locator(".figures", has_text="False alarm")).to_be_visible()
    page.get_by_role("tab", name="cries wolf").click()
    expect(page.locator(".figures", has_text="57")).to_be_visible()
    page.get_by_role("tab", name="gains and costs").click()
    page.get_by_role("radio", name="Veto").click()
    expect(page.locator(".figures", has_text="pieces")).to_be_visible()
    page.get_by_role("radio", name="Hold").click()
    expect(page.locator(".figures", has_text="whole")).to_be_visible()
    page.get_by_text("Question.").click()
    expect(page.get_by_text("People in AF turn over too")).to_be_visible()
    page.get_by_role("tab", name="with SHAP").click()
    edited = page.locator(".figures > div", has_text="With your edits")
    expect(edited).to_contain_text("False alarm")
    page.get_by_text("With evenly spaced beats", exact=True).click()
    page.get_by_text("Without the noise", exact=True).click()
    expect(edited).to_contain_text("Not AF")
    page.get_by_role("tab", name="Thresholds by activity").click()
    page.get_by_role("slider", name="Stricter while walking").press("ArrowRight")
    expect(page.get_by_text("these rules leave")).to_be_visible()


def test_every_page_works_on_tables_alone_and_keeps_text_as_text(page, tmp_path):
    hostile = "<b>x</b> ![i](http://127.0.0.1:1/i.png) **y** :smile: $z$"
    tables = {
        kind: (SAMPLES / f"{kind}.csv")
        .read_text()
        .replace("morning", hostile)
        .replace("S1", hostile)
        .replace("Palpitations", hostile)
        .replace("electrode", hostile[:8])
        for kind in ("recordings", "detections", "reference", "context", "diary")
    }
    with serving("dashboard", from_tables(tmp_path, False, **tables).path, home=tmp_path) as address:
        for name in (*(name for name in PAGES if name != "errors"), "day?t=310", "errors"):
            visit(page, address + name)
            assert not page.get_by_test_id("stAlertContentError").count(), name
            assert not page.locator(
                "img[alt=i], .katex, b:text-is('x'), strong:text-is('y'),"
                " [data-testid=stMain] a[href*='i.png']:not([href*=recording])"
            ).count(), name
        for view in VIEWS:
            page.get_by_role("tab", name=view).click()
            settle(page)
        visit(page, f"{address}summary")
        expect(page.get_by_role("cell", name=hostile)).to_be_visible()
        reject_an_episode_and_undo(page)


def reject_an_episode_and_undo(page):
    before = page.locator(".headline").first.inner_text()
    button(page, "Review the calls").click()
    sign(page, "A reader")
    assert not page.locator("img[alt=i], .katex, b:text-is('x'), strong:text-is('y')").count()
    answer(page, "n")
    page.keyboard.press("Escape")
    expect(page.get_by_text(re.compile(r"Reviewed by A reader: \d+ s of calls rejected"))).to_be_visible()
    expect(page.locator(".headline").first).not_to_have_text(before)
    button(page, "Review the calls").click()
    answer(page, "u")
    expect(page.locator(".headline").first).to_have_text(before)


def test_the_start_page_takes_uploads_and_folders(page, record, tmp_path):
    with serving("dashboard", home=tmp_path) as address:
        visit(page, address)
        page.get_by_label("Folder or file").fill(str(tmp_path / "typo"))
        page.get_by_role("button", name="Open", exact=True).click()
        expect(page.get_by_text("no such file or folder")).to_be_visible()
        page.locator("input[type=file][multiple]").set_input_files([record, record.with_suffix(".dat")])
        expect(page.get_by_text("toy.dat")).to_be_visible()
        expect(page.get_by_role("cell", name="MLII (mV), 360 Hz")).to_be_visible()
        button(page, "Analyse").click()
        expect(page.locator(".af-timeline canvas")).to_be_visible()
        assert query(page)["recording"] == "toy"
        (copy,) = tmp_path.glob("afscope/**/toy.dat")
        assert copy.parts[-3:-1] == ("workspace", "uploaded-copies")
        visit(page, f"{address}start")
        page.get_by_label("Folder or file").fill(str(record.parent))
        page.get_by_role("button", name="Open", exact=True).click()
        expect(page.get_by_role("cell", name="5 min")).to_be_visible()
        button(page, "Analyse").click()
        expect(page.locator(".af-timeline canvas")).to_be_visible()


def test_beyond_loopback_it_needs_the_token_and_opens_no_folders(page, tables, tmp_path):
    with serving("dashboard", tables.path, "--host", "0.0.0.0", home=tmp_path) as address:
        page.goto(address.partition("?")[0] + "day?token=wrong")
        expect(page.get_by_text("That is not the token")).to_be_visible()
        assert not page.locator("canvas").count()
        visit(page, address)
        expect(page.locator(".af-timeline canvas")).to_be_visible()
        assert "token" not in page.url
        page.get_by_role("link", name="Start").click()
        expect(page.get_by_text("Upload files").first).to_be_visible()
        assert not page.get_by_label("Folder or file").count()
        go_to(page, "For researchers", "Rules")
        button(page, "Tune").click()
        expect(page.get_by_role("dialog")).to_contain_text("Cannot tune")
        assert not page.get_by_role("dialog").get_by_role("textbox").count()

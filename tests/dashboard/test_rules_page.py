"""A researcher thinks with the Rules page."""

import re

import pytest
from playwright.sync_api import expect

import afscope
from afscope.core.text import percent_text
from browsing import go_to, new_page, pick, serving, settle, visit
from factories import cohort_like_deepaware, from_tables, write

expect.set_options(timeout=60_000)
VETO = '[[rule]]\naction = "veto"\nwhen.activity = "running"'


@pytest.fixture
def page(browser):
    page, failures = new_page(browser), []
    page.on("pageerror", lambda error: failures.append(error.message))
    yield page
    page.context.close()
    assert not failures


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def level(page, title):
    return page.locator(f"[data-level='{title}']")


def save_as(page, name):
    page.get_by_role("button", name="Save or open").click()
    page.get_by_role("textbox", name="Name").fill(name)
    button(page, "Save in the workspace").click()


def test_a_threshold_is_moved_credited_kept_over_a_reload_and_saved(page, browser, tmp_path):
    # Of 800 s without AF, 200 s are walked. False calls take 80 s of the walk, and 40 s of the rest.
    context = "time_s,activity,shoe\n0,lying,\n100,walking,red\n300,lying,\n990,lying,"
    workspace = afscope.analyze(
        out=tmp_path / "ws",
        detections={
            "mine": write(
                tmp_path / "mine.csv", "start_s,end_s,score\n110,130,.7\n200,260,.8\n500,540,.7\n800,1000,.9"
            ),
            "other": write(tmp_path / "other.csv", "start_s,end_s\n800,1000"),
        },
        reference=write(tmp_path / "labels.csv", "start_s,end_s,label\n0,800,normal\n800,1000,af"),
        context=write(tmp_path / "context.csv", context),
        recordings=write(tmp_path / "recordings.csv", "recording,subject,duration_s\na,s,1000"),
    ).workspace
    write(workspace.path / "rules" / "torn.toml", "[[rule")
    picker, last, total = (
        page.get_by_role("combobox", name="Rules"),
        page.locator(".af-last"),
        page.locator(".af-total"),
    )

    with serving("dashboard", workspace.path, home=tmp_path) as address:
        visit(page, f"{address}rules?detector=mine")
        expect(page.get_by_text(re.compile("Saved rules cannot be read: torn.toml"))).to_be_visible()
        expect(page.locator(".af-section", has_text="Posture")).to_contain_text("is unknown")
        expect(level(page, "Activity: running")).to_have_count(0)
        # Steps that come faster than the server answers must all count.
        walking = page.get_by_role("slider", name="Activity: walking")
        for _ in range(4):
            walking.press("ArrowRight")
        expect(page.get_by_text("Raise the threshold to 73 %")).to_be_visible()
        expect(level(page, "Activity: walking")).to_contain_text(re.compile("20 %50 % → 73 %.*40 % → 30 %"))

        page.get_by_role("combobox", name="Everywhere, calls").select_option(label="Ask other to agree")
        expect(level(page, "Everywhere").locator("+ .af-last")).to_contain_text("positives −100 s, true AF called 0 s")
        expect(total).to_contain_text("−2 min")
        page.get_by_role("checkbox", name="Everywhere (ask other)").uncheck()
        expect(last).to_contain_text("false positives +100 s")
        total.get_by_role("button", name="−20 s").click()
        expect(page.get_by_role("dialog").get_by_test_id("stPageLink")).to_have_count(1)

        page.reload()
        expect(level(page, "Activity: walking")).to_contain_text("50 % → 73 %")
        expect(picker).to_have_value("Unsaved: default, edited")
        settle(page)
        save_as(page, "walks")
        expect(picker).to_have_value("Saved: walks")
        file = workspace.path / "rules" / "walks.toml"
        assert afscope.evaluate(workspace, "mine", file).counts.false_positive_s == 100

        page.get_by_text("Shoe (yours)").click()
        page.get_by_role("combobox", name="Shoe (yours): red, calls").select_option(label="Call no AF")
        expect(picker).to_have_value("Unsaved: walks, edited")
        settle(page)
        save_as(page, "walks")
        expect(page.get_by_text("are saved already")).to_be_visible()
        assert len(afscope.load_rules(file).rules) == 2
        with page.expect_download() as download:
            page.get_by_role("button", name="Download").click()
        button(page, "Replace them").click()
        expect(picker).to_have_value("Saved: walks")
        assert afscope.load_rules(file).rules == afscope.load_rules(download.value.path()).rules

        page.get_by_role("button", name="Save or open").click()
        page.get_by_test_id("stPopoverButton").first.click()
        button(page, "Delete for good").click()
        expect(page.get_by_role("dialog", name="Save or open rules")).not_to_contain_text("torn")
        assert [found.name for found in file.parent.glob("*.toml")] == ["walks.toml"]

        with new_page(browser) as colleague:
            visit(colleague, f"{address}summary?detector=mine")
            expect(colleague.get_by_role("combobox", name="Rules")).to_have_value("Default rules")
            pick(colleague, "Rules", "Saved: walks")
            go_to(colleague, "For researchers", "Rules")
            expect(colleague.locator(".af-total")).to_contain_text("−80 s")


def test_without_af_or_scores_the_page_and_the_tuner_estimate_the_cost(page, tmp_path):
    patients = cohort_like_deepaware(tmp_path / "patients", seed=1, subjects=6)
    calls = "".join(f"{start},{start + 20}\n" for start in range(1000, 2000, 40))
    healthy = from_tables(
        tmp_path,
        recordings="recording,subject,duration_s\na,s,10000",
        context="time_s,activity\n0,lying\n1000,running\n2000,lying\n9990,lying",
        detections=f"start_s,end_s\n{calls}",
    )
    with serving("dashboard", healthy.path, home=tmp_path) as address:
        visit(page, f"{address}rules")
        expect(page.get_by_text("no threshold to move")).to_be_visible()
        expect(page.get_by_role("slider")).to_have_count(0)
        page.get_by_role("combobox", name="Activity: running, calls").select_option(label="Let none start")
        expect(page.locator(".figures")).to_contain_text(re.compile("True AF lostup to 10 %an estimate"))
        settle(page)
        page.get_by_role("button", name="Tune").click()
        dialog = page.get_by_role("dialog")
        expect(dialog).to_contain_text(re.compile("The cost is an estimate.*cover"))
        for path, answer in ((tmp_path / "typo", "not an afscope workspace"), (patients.path, "second workspace's AF")):
            dialog.get_by_role("textbox").fill(str(path))
            page.keyboard.press("Enter")
            expect(dialog).to_contain_text(answer)
        page.keyboard.press("Escape")
        expect(page.locator(".figures")).to_contain_text("an estimate, from the second workspace")
        page.get_by_role("combobox", name="Activity: running, calls").select_option(label="Call no AF")
        patients_lose = afscope.evaluate(patients, rules=write(tmp_path / "veto.toml", VETO)).counts.missed_s
        assert patients_lose > 0
        found_s = afscope.evaluate(patients).counts.true_positive_s
        expect(page.locator(".figures")).to_contain_text(f"True AF lost{percent_text(patients_lose / found_s)}")
        page.get_by_role("button", name="Tune").click()
        expect(dialog.get_by_role("textbox")).to_have_value(str(patients.path))
        button(page, "Use these rules").click()
        expect(page.get_by_role("combobox", name="Rules")).to_have_value("Unsaved: tuned")

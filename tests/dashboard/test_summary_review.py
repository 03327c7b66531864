"""A reader goes through a person's calls to the end, and tries to slip."""

from playwright.sync_api import expect

from browsing import answer, launched, new_page, ready, serving, sign, visit
from factories import from_tables
from summary_helpers import HOUR

expect.set_options(timeout=60_000)
EPISODES, BRIEF_RUNS = (100, 300, 500, 700), (2000, 2100, 2200)


def test_a_key_answers_only_what_is_on_the_screen(chromium, tmp_path):
    spans = [(start, start + 60) for start in EPISODES] + [(start, start + 10) for start in BRIEF_RUNS]
    detections = "start_s,end_s\n" + "\n".join(f"{start},{end}" for start, end in spans)
    workspace = from_tables(tmp_path, recordings=HOUR, detections=detections)

    def stored():
        ready(page)
        rows = workspace.episode_reviews.table().query("reader == 'Ann'")
        return dict(zip(rows["start_s"], rows["confirmed"], strict=True))

    with serving("dashboard", workspace.path, home=tmp_path) as address, launched(chromium) as browser:
        visit(page := new_page(browser), f"{address}summary")
        page.get_by_role("button", name="Review the calls").click()
        expect(page.get_by_role("button", name="Reject")).to_be_disabled()
        sign(page, "Ann")
        place = page.locator(".af-place")
        expect(place).to_have_text("1 of 4 clear episodes")

        # Sent from within the page, so that a busy machine cannot slow a burst down.
        burst = "(repeats) => repeats.forEach((repeat) => document.body.dispatchEvent("
        burst += "new KeyboardEvent('keydown', {key: 'n', repeat, bubbles: true})))"
        page.evaluate(burst, [False] * 3)
        assert stored() == {100: False}
        page.keyboard.down("n")
        for _ in range(2):
            ready(page)
            page.keyboard.down("n")
        page.keyboard.up("n")
        assert stored() == {100: False, 300: False}

        # A second reader's answer reorders the summary's list, and must not move this reader's.
        workspace.episode_reviews.add([("a", 500, 560)], "Bo", confirmed=False)
        expect(place).to_have_text("3 of 4 clear episodes")
        page.get_by_role("button", name="Confirm AF").evaluate("(button) => (button.click(), button.click())")
        assert stored() == {100: False, 300: False, 500: True}
        answer(page, "a")
        episodes = stored()

        answer(page, "g")
        expect(page.locator(".af-tile")).to_have_count(3)
        for key in "2n":
            answer(page, key)
        assert stored() == episodes | {2000: False, 2200: False}
        answer(page, "u")
        assert stored() == episodes
        expect(page.get_by_role("button", name="Reject")).to_be_in_viewport(ratio=1)
        answer(page, "n")
        # The last answer is still on its way when the review is closed.
        answer(page, "n")
        page.keyboard.press("Escape")
        expect(page.get_by_text("Every call has been reviewed.")).to_be_visible()
        page.keyboard.press("u")

        page.get_by_role("button", name="Review the calls").click()
        assert stored() == episodes | dict.fromkeys(BRIEF_RUNS, False)
        answer(page, "u")
        expect(place).to_have_text("1 of 1 call that is not counted")
        assert stored() == episodes | {2000: False, 2200: False}

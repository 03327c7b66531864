"""A real dashboard in a real browser."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@contextmanager
def serving(*arguments, home):
    """Run the command until the block ends, with its per-user folders in `home`. Yields the address that it prints."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "afscope", *map(str, arguments), "--port", str(port), "--no-browser"]
    environment = os.environ | {"XDG_DATA_HOME": str(home), "XDG_CACHE_HOME": str(home)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield process.stdout.readline().split()[3]
        finally:
            process.terminate()
            try:
                process.wait(20)
            finally:
                process.kill()


@contextmanager
def launched(chromium):
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=_QUIET)


def new_page(browser, dark=False):
    page = browser.new_page(viewport={"width": 1366, "height": 768}, color_scheme="dark" if dark else "light")
    page.set_default_timeout(60_000)
    return page


def settle(page):
    """Wait until the page is drawn, and fail if it raised."""
    for _ in range(2):
        page.wait_for_timeout(350)
        page.wait_for_selector("[data-test-script-state=notRunning]")
    assert not page.get_by_test_id("stException").count()


def visit(page, address):
    page.goto(address)
    page.wait_for_selector(':text("not a medical device"), [data-testid=stException]')
    settle(page)


def go_to(page, section, title):
    page.get_by_text(section).click()
    page.get_by_role("menuitem", name=title).click()
    settle(page)


def pick(page, label, option):
    box = page.get_by_role("combobox", name=label)
    box.scroll_into_view_if_needed()
    settle(page)
    box.click()
    page.get_by_role("option", name=option).click()
    settle(page)


def ready(page):
    """Wait until the review has saved its answers, and takes the next."""
    page.wait_for_selector(".af-review[data-ready]:not([data-behind], [data-waiting])")


def sign(page, reader):
    page.get_by_label("Your name").fill(reader)
    page.keyboard.press("Enter")
    page.wait_for_selector(".af-review:focus")
    ready(page)


def answer(page, key):
    ready(page)
    page.keyboard.press(key)


def plot_area(page, key):
    area = page.locator(f"[class*='st-key-{key}'] .nsewdrag").first
    area.scroll_into_view_if_needed()
    return area.bounding_box()


def timeline_area(page):
    """The timeline's lanes and time axis, without the labels to their left and right."""
    canvas = page.locator(".af-timeline canvas")
    canvas.scroll_into_view_if_needed()
    box = canvas.bounding_box()
    return box | {"x": box["x"] + 140, "width": box["width"] - 140 - 46}


def drag(page, box, *points):
    """Press, move through points given as shares of a box, and release."""
    places = [(box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in points]
    page.mouse.move(*places[0])
    page.mouse.down()
    for place in places[1:]:
        page.mouse.move(*place, steps=4)
    page.mouse.up()
    settle(page)

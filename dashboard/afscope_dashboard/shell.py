"""What surrounds every page: access, navigation, banners and errors."""

import secrets
from collections.abc import Callable
from typing import NamedTuple

import streamlit as st

from afscope.core.errors import AfscopeError
from afscope.core.text import NOT_A_DEVICE, SYNTHETIC
from afscope.detectors.textbook import TEXTBOOK
from afscope.detectors.weights_file import BUILT_IN
from afscope.io.recordings.live_stream import is_live
from afscope_dashboard import address, preload, results, session
from afscope_dashboard.address import SCOPE, SCORING
from afscope_dashboard.parts import charts, tour
from afscope_dashboard.parts.components import STATIC, stylesheet
from afscope_dashboard.parts.markup import page_title, plain
from afscope_dashboard.parts.progress import follow, stop_waiting
from afscope_dashboard.settings import SETTINGS


class _Page(NamedTuple):
    """A page: its address, its title and icon in the menu, its module in `views`, and the choices in its address."""

    address: str
    title: str
    icon: str
    view: str
    choices: tuple[str, ...] = ()


_MENU = {
    "": [_Page("start", "Start", "folder_open", "start"), _Page("day", "Day", "timeline", "day", SCORING)],
    "For clinicians": [
        _Page("summary", "Daily summary", "calendar_month", "summary", ("person", *SCORING)),
        _Page("cohort", "Cohort", "groups", "cohort", ("detector", "rules")),
        _Page("live", "Live", "monitor_heart", "live"),
        _Page("review", "Review", "fact_check", "review", ("queue", *SCOPE, "detector")),
    ],
    "For researchers": [
        _Page("errors", "False positives", "search_insights", "false_positives", (*SCOPE, *SCORING, "quality")),
        _Page("compare", "Compare", "compare_arrows", "compare", ("first", "second", *SCOPE, "rules", "reference")),
        _Page("rules", "Rules", "tune", "rules", (*SCOPE, *SCORING)),
    ],
    "For learners": [_Page("learn", "Learn", "school", "learn")],
}
# Start opens with a question, and Day and Learn need every line of a laptop's screen.
_TITLED_OUT_OF_VIEW = ("start", "day", "learn")
_WITHOUT_DATA = ("start", "learn", "live")


def run() -> None:
    """Draw the page that the address names."""
    st.set_page_config("afscope", str(STATIC / "icon.svg"), layout="wide")
    st.html(f"<style>{stylesheet()}</style>")
    menu = {
        section: [
            st.Page(_guarded(page), title=page.title, icon=f":material/{page.icon}:", url_path=page.address)
            for page in pages
        ]
        for section, pages in _MENU.items()
    }
    session.register_pages({page.url_path: page for pages in menu.values() for page in pages})
    menu[""].insert(0, st.Page(_home, title="afscope", default=True, visibility="hidden"))
    page = st.navigation(menu, position="top")
    if _admitted():
        st.logo(str(STATIC / "logo.svg"), size="large")
        preload.wait_for_imports()
        session.refresh()
        session.recognise_visitor()
        stop_waiting()
        _start_on_detector()
        charts.attend()
        tour.show()
        page.run()
        st.caption(NOT_A_DEVICE, text_alignment="center")
        # Until the demo has its first day, every core is needed for that.
        if session.has_data() or not session.demo_task():
            preload.start_imports()
        SETTINGS.first_page_drawn.set()
        if _data_is_settled():
            preload.prepare_pages()


def _start_on_detector() -> None:
    """Until a visitor picks one, the detector is that of the address, or else of the command line."""
    if wanted := st.query_params.get("detector") or SETTINGS.detector:
        st.session_state.setdefault("detector", wanted)


def _data_is_settled() -> bool:
    path, building = session.workspace_path(), session.demo_task()
    if path is None or is_live(path) or (building and building.running):
        return False
    return session.has_data()


def _admitted() -> bool:
    token = SETTINGS.token
    if token is None or st.session_state.get("admitted"):
        return True
    offered = st.query_params.get("token") or st.text_input(
        "This server needs the token that it printed when it started.", type="password"
    )
    st.query_params.pop("token", None)
    if offered and secrets.compare_digest(offered.encode(), token.encode()):
        st.session_state["admitted"] = True
        st.rerun()
    if offered:
        st.error("That is not the token.")
    return False


def _home() -> None:
    # The demo opens on the detector that daily life upsets most.
    query = {"detector": TEXTBOOK, "rules": "none"} if session.demo_task() else {}
    page = _first_page()
    # Whoever brought a detector came for its errors.
    if page == "errors" and (
        own := [name for name in results.workspace().detectors if name not in (*BUILT_IN, TEXTBOOK)]
    ):
        st.session_state.setdefault("detector", own[0])
    session.go(page, **query | st.query_params.to_dict())


def _first_page() -> str:
    path = session.workspace_path()
    if path is None:
        return "start"
    if is_live(path) and not session.demo_task() and not st.query_params:
        return "live"
    if session.demo_task() or st.query_params or not session.has_data():
        return "day"
    # A cohort declared free of AF has nothing to show but its false positives.
    rows = results.workspace().catalogue
    without_af = (rows["reference_complete"] & ~rows["labelled"] & (rows["beats"] > 0)).all()
    return "errors" if without_af and rows["subject"].nunique() > 1 else "day"


def _guarded(page: _Page) -> Callable[[], None]:
    def show() -> None:
        st.set_page_config(page_title=f"{page.title} · afscope")
        page_title(page.title, in_view=page.address not in _TITLED_OUT_OF_VIEW)
        try:
            if page.address in _WITHOUT_DATA or _data_is_ready():
                _show_as_addressed(page)
        except AfscopeError as error:
            st.error(plain(error))

    return show


def _show_as_addressed(page: _Page) -> None:
    notice, is_day = st.container(), page.address == "day"
    address.read(page.address, page.choices)
    # Once the timeline is drawn, the browser keeps its zoom in the address, and a later write would lose that.
    if is_day:
        address.write(page.choices, keep_others=True)
    try:
        preload.view(page.view).show()
    except AfscopeError as error:
        st.error(plain(error))
    address.write(page.choices, keep_others=is_day)
    if unmet := address.unmet_text():
        notice.warning(unmet, icon=":material/link_off:")


def _data_is_ready() -> bool:
    path, building = session.workspace_path(), session.demo_task()
    has_data = session.has_data()
    if building and building.running:
        if not has_data:
            st.title("Preparing the demo")
            st.write(
                "afscope is simulating six patient-days and analysing them. The first one opens as soon as it is ready."
            )
        follow(building, lambda: session.has_data() != has_data)
    elif building and building.error:
        st.error(plain(building.error))
    elif not has_data:
        st.info("No recordings are open yet.")
        st.page_link(session.page("start"), label="Open some on the start page", icon=":material/folder_open:")
    if path and is_live(path):
        preload.view("live").offer_catching_up(path)
    if has_data and results.workspace().catalogue["synthetic"].any():
        st.html(f'<div class="synthetic">{SYNTHETIC}</div>')
    return has_data

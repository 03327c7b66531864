"""The pages show the best kind of SHAP that applies, say why another does not, and draw no empty chart."""

import threading
import time

import numpy as np
import pytest
from streamlit.testing.v1 import AppTest

import afscope
from afscope.rules.engine import apply_rules
from afscope_dashboard.settings import SETTINGS
from afscope_dashboard.views.day import _with_doubtful_time
from factories import toy, write_wfdb

MAY_ANSWER = threading.Event()


def always(strips):
    assert MAY_ANSWER.wait(60)
    return [0.9] * len(strips)


STUBBORN = afscope.StripModel(always, name="stubborn", seconds=10, fs_hz=100)


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    """Real ECG, lost in noise from 120 to 160 s, that a model calls AF throughout."""
    folder, samples = tmp_path_factory.mktemp("reasons"), toy(360, 180).copy()
    samples[120 * 360 : 160 * 360] = np.random.default_rng(0).normal(0, 1, 40 * 360)
    MAY_ANSWER.set()
    file, options = write_wfdb(folder / "in", "a", samples, 360), {"reference_complete": True, "jobs": 1}
    return afscope.analyze(file, out=folder / "ws", detectors=["ecg", STUBBORN], **options).workspace


@pytest.fixture
def named(monkeypatch):
    monkeypatch.setattr(SETTINGS, "own_detector", STUBBORN)


def moment(name, time_s):
    from unittest.mock import patch

    import streamlit as st

    from afscope.io.source import digest
    from afscope_dashboard import cache, choices
    from afscope_dashboard.parts import day_close_up

    scope = choices.scope(choices.recording())
    day = day_close_up.Day(scope, name, choices.rules())
    asked = {"source": cache.name_of(day), "cards": [time_s], "reasons": [[time_s, "", False]]}
    st.session_state[f"close-up-{digest(scope.recording.encode())}"] = {"asked": asked}
    with patch.object(day_close_up, "component") as component:
        day_close_up.show_moment(day, 0)
    st.session_state["sent"] = component.call_args.args[2]


def all_errors(name):
    from afscope.rules.file import load_rules
    from afscope_dashboard import choices
    from afscope_dashboard.parts.errors_reasons import detector_reasons
    from afscope_dashboard.results import ErrorQuery

    detector_reasons(ErrorQuery(choices.scope(), name, load_rules("none")))


def started(workspace, view, *arguments):
    app = AppTest.from_function(view, args=arguments, default_timeout=60)
    app.session_state["workspace"] = workspace.path
    app.session_state["rules"] = afscope.load_rules("none")
    return app.run()


def finished(app):
    """Draw it again until its work is done, as the browser does."""
    deadline = time.monotonic() + 60
    while app.get("progress"):
        assert time.monotonic() < deadline
        app.run()
    assert not app.exception
    return app


def text(app):
    return " ".join(part.value for part in (*app.markdown, *app.caption, *app.info, *app.error)).replace("\\", "")


def reasons(app):
    """Ask again until they are there, as the browser does."""
    deadline = time.monotonic() + 60
    while not app.session_state["sent"]["reasons"]:
        assert time.monotonic() < deadline
        time.sleep(0.05)
        app.run()
    return app.session_state["sent"]["reasons"][0]


def test_the_strip_does_not_wait_for_a_slow_model_and_a_call_that_survives_says_so(workspace, named):
    MAY_ANSWER.clear()
    try:
        app = started(workspace, moment, "stubborn", 35)
        assert app.session_state["sent"]["cards"][0]["strip"]
        assert not app.session_state["sent"]["reasons"]
    finally:
        MAY_ANSWER.set()
    assert reasons(app)["title"] == "Why, by editing the signal"
    assert "The call survives all four edits" in reasons(app)["sentence"]


def test_uncertain_beats_and_a_poor_surrogate_are_said_and_not_drawn(workspace, named):
    found = reasons(started(workspace, moment, "stubborn", 135))
    assert "too uncertain to edit" in found["notes"][0] or "too few beats" in found["notes"][0]
    assert "There is no surrogate of stubborn" in found["notes"][1]
    assert not found.get("waterfall")
    assert "edits" not in found


def test_code_that_was_not_named_gets_the_command(workspace):
    _, command = reasons(started(workspace, moment, "stubborn", 65))["command"]
    assert command == f"afscope dashboard {workspace.path} --detector FILE.py:OBJECT"


def test_a_model_that_raises_is_reported(workspace, monkeypatch):
    broken = afscope.StripModel(lambda strips: 1 / 0, name="stubborn", seconds=10, fs_hz=100)
    monkeypatch.setattr(SETTINGS, "own_detector", broken)
    assert "raised ZeroDivisionError" in reasons(started(workspace, moment, "stubborn", 5))["error"]


def test_the_trees_lead_where_no_af_was_called(workspace):
    found = reasons(started(workspace, moment, "ecg", 35))
    assert found["title"] == "Why, from its own trees"
    assert found["waterfall"]["rows"][-1]["label"] == "Here"


def test_verdicts_on_an_unreadable_signal_are_told_apart_from_its_quality(workspace):
    cohort, notes = workspace.load(), ["none of it is readable"]
    ours, theirs = (apply_rules(cohort, name, afscope.load_rules("none")) for name in ("ecg", "stubborn"))
    assert _with_doubtful_time([], cohort, ours) == []
    (said,) = _with_doubtful_time(notes, cohort, theirs)
    assert "stubborn gave a verdict. 22 % of that time fails afscope's own check" in said


def test_a_table_is_offered_no_edits(tables):
    assert reasons(started(tables, moment, "mine", 310))["kinds"] == ["Surrogate", "Context"]


def test_the_false_positives_say_how_many_the_edits_end(workspace, named):
    app = finished(started(workspace, all_errors, "stubborn"))
    assert "sampled false strips, none goes with any one edit" in text(app)
    assert "could not be edited" in text(app)
    assert not app.get("plotly_chart")

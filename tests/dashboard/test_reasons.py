"""The pages show the best kind of SHAP that applies, say why another does not, and draw no empty chart."""

import threading
import time

import numpy as np
import pytest
from streamlit.testing.v1 import AppTest

import afscope
from afscope_dashboard.settings import SETTINGS
from made import toy, write_wfdb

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
    from afscope_dashboard import state
    from afscope_dashboard.parts.close_up import show_reasons

    scope = state.Scope(state.workspace().catalogue["recording"].iloc[0])
    show_reasons(state.cohort(scope), state.decision(scope, name), scope.recording, time_s, "day")


def all_errors(name):
    from afscope.rules.file import load_rules
    from afscope_dashboard import state
    from afscope_dashboard.parts.reasons import detector_reasons
    from afscope_dashboard.parts.why import Subject

    rules = load_rules("none")
    detector_reasons(Subject(state.errors(state.EVERYTHING, rules, name=name), state.EVERYTHING, rules))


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


def test_a_slow_model_shows_progress_and_a_call_that_survives_says_so(workspace, named):
    MAY_ANSWER.clear()
    try:
        app = started(workspace, moment, "stubborn", 35)
        assert app.get("progress")
        assert "Why, by editing the signal" in text(app)
    finally:
        MAY_ANSWER.set()
    assert "The call survives all four edits" in text(finished(app))


def test_uncertain_beats_and_a_poor_surrogate_are_said_and_not_drawn(workspace, named):
    app = finished(started(workspace, moment, "stubborn", 135))
    assert "too uncertain to edit" in text(app) or "too few beats" in text(app)
    assert "There is no surrogate of stubborn" in text(app)
    assert not app.get("plotly_chart")
    assert not app.get("bidi_component")


def test_code_that_was_not_named_gets_the_command(workspace):
    app = finished(started(workspace, moment, "stubborn", 65))
    assert app.code[0].value == f"afscope dashboard {workspace.path} --detector FILE.py:OBJECT"


def test_a_model_that_raises_is_reported(workspace, monkeypatch):
    broken = afscope.StripModel(lambda strips: 1 / 0, name="stubborn", seconds=10, fs_hz=100)
    monkeypatch.setattr(SETTINGS, "own_detector", broken)
    assert "raised ZeroDivisionError" in text(finished(started(workspace, moment, "stubborn", 5)))


def test_the_trees_lead_where_no_af_was_called(workspace):
    app = finished(started(workspace, moment, "ecg", 35))
    assert "Why, from its own trees" in text(app)
    assert len(app.get("plotly_chart")) == 1


def test_a_table_is_offered_no_edits(tables):
    app = finished(started(tables, moment, "mine", 310))
    assert app.button_group[0].options == ["Surrogate", "Context"]


def test_the_false_positives_say_how_many_the_edits_end(workspace, named):
    app = finished(started(workspace, all_errors, "stubborn"))
    assert "sampled false strips, none goes with any one edit" in text(app)
    assert "could not be edited" in text(app)
    assert not app.get("plotly_chart")

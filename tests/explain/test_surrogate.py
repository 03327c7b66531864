"""A surrogate finds the reason that was planted in a detector, and says when it cannot."""

import json

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.explain.surrogate import fit_surrogate
from made import from_tables

MINUTES = 120


def minutes(people=6, seed=0):
    """A row for each minute of each person, with an activity and a posture that have nothing to do with each other."""
    random, count = np.random.default_rng(seed), people * MINUTES
    return pd.DataFrame(
        {
            "recording": np.repeat([f"p{number}" for number in range(people)], MINUTES),
            "time_s": np.tile(np.arange(MINUTES) * 60, people),
            "activity": random.choice(["sedentary", "walking", "running"], count, p=[0.6, 0.25, 0.15]),
            "posture": random.choice(["upright", "supine"], count),
        }
    )


def table_workspace(folder, context, called=None, scores=None):
    """A workspace without a signal, whose detector calls some minutes, or gives each a score."""
    rows = context[["recording"]].assign(start_s=context["time_s"], end_s=context["time_s"] + 60)
    detections = rows[called] if scores is None else rows.assign(score=scores)
    return from_tables(folder, context=context, detections=detections)


def calls(workspace, detector="mine"):
    return afscope.export_table(workspace, "windows", detector).query("af")


def at_first(surrogate, context, marked):
    row = context[marked].iloc[0]
    return surrogate.at(row["recording"], range(row["time_s"] // 10, row["time_s"] // 10 + 1))


def test_a_table_without_a_signal_is_imitated_from_its_context(tmp_path):
    context = minutes()
    running = context["activity"] == "running"
    workspace = table_workspace(tmp_path, context, running)
    surrogate = fit_surrogate(workspace, "mine")
    assert surrogate.is_faithful
    assert "only the context" in surrogate.fidelity_text
    assert "held-out people" in surrogate.fidelity_text

    shares = surrogate.over(calls(workspace))
    assert (shares.groups[0].group, shares.agreement) == ("Activity", 1)
    assert sum(part.share for part in shares.groups) == pytest.approx(1)
    assert "cannot tell" not in shares.sentence
    assert set(shares.to_dict()["groups"][0]) == {"group", "share"}

    why = at_first(surrogate, context, running)
    assert why.sentence == "Called AF. The surrogate also leans towards AF, mainly because of activity (running)."
    assert why.members("Activity")[0].value == "running"
    printed = json.loads(json.dumps(why.to_dict(), allow_nan=False))
    assert printed["base_log_odds"] + sum(part["shap"] for part in printed["groups"]) == pytest.approx(why.log_odds)

"""The arithmetic of benchmarks/context_rules.py, on cohorts whose answers are known."""

import numpy as np
import pandas as pd
import pytest

from afscope.core.recording import Signal
from afscope.rules.schema import RuleSet
from factories import ROOT, beats_of, from_tables, matched, read, toy


@pytest.fixture(autouse=True)
def _benchmarks(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")


def test_a_control_is_matched_on_the_line_between_its_best_settings():
    from equal_cost import gain_at

    costs, gains = np.array([0.1, 0.1, 0.2, 0.3]), np.array([0.4, 0.2, 0.3, 0.8])
    assert gain_at(np.array([0, 0.05, 0.1, 0.2, 0.25]), costs, gains) == pytest.approx([0, 0.2, 0.4, 0.4, 0.6])


def test_gain_cost_and_lead_of_a_veto(tmp_path):
    from composites import Bench
    from equal_cost import Trial

    tables = {"context": "time_s,activity\n0,walking\n500,lying", "recordings": "recording,duration_s\na,1000"}
    people = pd.DataFrame({"patient": ["p"], "wearer": ["w"], "half": [0]})
    healthy = from_tables(tmp_path / "1", detections="start_s,end_s\n0,300\n600,700", **tables)
    af = "start_s,end_s\n0,100\n600,900"
    ill = from_tables(tmp_path / "2", detections=af, reference=af, **tables)
    veto = RuleSet.model_validate({"rule": [{"name": "r", "action": "veto", "when": {"activity": "walking"}}]})
    trial = Trial(Bench("healthy", healthy.load(), people), Bench("ill", ill.load(), people), "mine", {"veto": veto})
    figures = trial.table((0,), np.random.default_rng(0)).xs("value", axis=1, level=1).loc["veto"]
    assert figures[["false_s", "af_s", "episodes", "long_episodes"]].tolist() == [0.75, 0.25, 0.5, 0]
    # A minimum duration that drops the 100 s of AF drops the 100 false seconds too.
    assert figures["duration at af_s"] == 0.25
    assert figures["lead at af_s"] == 0.5


def test_a_mix_has_the_patients_beats_and_not_the_wearers(data):
    from composites import HEXOSKIN_HZ, artefact_of, mix

    heart = toy(HEXOSKIN_HZ, 60)
    artefact = artefact_of(read(data / "hexoskin" / "012").ecg)
    found = beats_of(mix(Signal.of(heart, HEXOSKIN_HZ), artefact, 300), HEXOSKIN_HZ)
    wanted = beats_of(heart, HEXOSKIN_HZ)
    assert matched(found, wanted) >= 0.9 * max(len(found), len(wanted))

"""Nothing that is called held out may have been learnt from. Each test fails if a fold trains on its own people."""

import json
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.core.intervals import Intervals
from afscope.ecg.measures import measure_beats
from afscope.findings import context_model
from afscope.training import gru, mimics, tree_detectors
from afscope.training.corpus import Corpus, Take
from afscope.training.folds import FOLDS
from factories import from_tables

# Two people in each fold.
FOLD_OF = {f"p{number}": number % FOLDS for number in range(2 * FOLDS)}


def outside(fold):
    return {person for person, theirs in FOLD_OF.items() if theirs != fold}


def test_the_tuner_cannot_learn_a_context_that_only_the_held_out_person_has(tmp_path):
    # Each of five people has false positives only in a place of their own, and AF at home.
    people = [f"p{number}" for number in range(5)]
    spans = ["recording", "start_s", "end_s"]
    af = [(person, 6000, 6300) for person in people]
    false = [(person, start, start + 100) for person in people for start in range(0, 3000, 200)]
    places = [
        (person, time_s, place)
        for person in people
        for time_s, place in ((0, f"{person}'s"), (3000, "home"), (19_990, "home"))
    ]
    workspace = from_tables(
        tmp_path,
        recordings=pd.DataFrame({"recording": people, "duration_s": 20_000}),
        context=pd.DataFrame(places, columns=["recording", "time_s", "place"]),
        reference=pd.DataFrame(af, columns=spans),
        detections=pd.DataFrame(af + false, columns=spans),
    )
    tuning = afscope.tune_rules(workspace, max_sensitivity_loss=100)
    assert afscope.evaluate(workspace, rules=tuning.rule_set).counts.false_positive_s == 0
    assert tuning.cross_validated.false_positive_reduction == 0
    assert not tuning.context_helps


@pytest.mark.parametrize(("shared", "auc"), [(True, 1), (False, 0.5)])
def test_the_context_model_cannot_learn_a_context_that_only_the_held_out_fold_has(shared, auc):
    rows = []
    for fold in range(5):
        whose = "everyone" if shared else fold
        rows.append({"fold": fold, "place": f"{whose}'s work", "wrong": 1000.0, "right": 0.0})
        rows.append({"fold": fold, "place": f"{whose}'s home", "wrong": 0.0, "right": 1000.0})
    rows = pd.DataFrame(rows)
    columns = [("place", place) for place in rows["place"].unique()]
    assert context_model._cross_validate(rows, ["place"], columns, burst_s=10) == pytest.approx(auc)


class Remembering:
    """Stands in for fitted trees. Its weights are the people it saw, and it refuses to score them."""

    def __init__(self, rows, *_, **__):
        self.people = set(rows["person"])

    def arrays(self, prefix):
        return {prefix: self.people}

    def predict(self, rows):
        assert not self.people & set(rows["person"])
        return np.zeros((len(rows), 1))


def made_up_corpus():
    """A minute of each person, whose number shows in their intervals, in a feature and in the shape of their beats."""
    takes = []
    for number, (person, fold) in enumerate(FOLD_OF.items()):
        beats_s = np.arange(0, 60, 0.5 + number / 100)
        heart = measure_beats(beats_s, 60)
        features = heart.features | {"person": np.full(6, number), "large_step_share_30s": np.full(6, 100.0)}
        heart = replace(heart, features=features, shapes=np.full((len(beats_s), 1), number, dtype=np.float16))
        labels = {"normal": Intervals([0], [60])}
        takes.append(Take("cinc2017", person, 0, "plain", True, 60, labels, heart, person, fold))
    return Corpus(takes, {})


def named(numbers):
    return {f"p{number:.0f}" for number in np.ravel(numbers)}


def test_no_part_of_a_folds_detector_saw_its_people(monkeypatch):
    def fit_trees(rows, *_, **__):
        return Remembering(pd.DataFrame({"person": list(named(rows["person"]))}))

    def fit_rhythm(stretches, fold):
        return {"rhythm": fold}

    def fit_waves(stretches, fold, rhythm):
        assert rhythm == {"rhythm": fold}
        return {"waves": named([batch.shapes.max(axis=1) for batch in stretches.batches(2, fold)])}

    def outputs(take, weights):
        assert take.person not in weights["af"]
        return pd.DataFrame(index=range(len(take.heart.readable)))

    networks = SimpleNamespace(fit_rhythm_network=fit_rhythm, fit_wave_network=fit_waves)
    monkeypatch.setitem(sys.modules, "afscope.training.beat_networks", networks)
    monkeypatch.setattr(tree_detectors, "fit_selected", fit_trees)
    monkeypatch.setattr(tree_detectors, "_outputs", outputs)
    monkeypatch.setattr(tree_detectors.Trees, "load", lambda *_: None)
    monkeypatch.setattr(tree_detectors, "_blend", lambda trees, windows, _: {"blend": set(windows["person"])})
    trained = tree_detectors.train_tree_detectors(made_up_corpus(), jobs=1)
    for name, parts in (("rr", ["af", "blend"]), ("ecg", ["af", "blend", "waves", "rest"])):
        # No one is in the last fold, whose weights are the shipped ones.
        assert trained[name] == [dict.fromkeys(parts, outside(fold)) | {"rhythm": fold} for fold in range(FOLDS + 1)]


def test_no_folds_gru_saw_its_people(monkeypatch):
    def fit(sequences, lengths, targets, draw):
        return named(100 * (sequences[draw > 0, 0] - 0.5)), None

    monkeypatch.setattr(gru, "fit_network", fit)
    assert gru.train_gru(made_up_corpus(), jobs=1) == [outside(fold) for fold in range(FOLDS + 1)]


def test_no_part_of_a_folds_mimic_model_saw_its_people(monkeypatch, tmp_path):
    def beat_rows(take):
        return pd.DataFrame({"person": [take.person]})

    def window_rows(take, typer):
        typer.predict(beat_rows(take))
        return beat_rows(take)

    saved = {}
    monkeypatch.setattr(mimics, "_beat_rows", beat_rows)
    monkeypatch.setattr(mimics, "window_rows", window_rows)
    monkeypatch.setattr(mimics, "fit_beats", Remembering)
    monkeypatch.setattr(mimics, "fit_windows", Remembering)
    monkeypatch.setattr(mimics, "save_weights", lambda weights, path: saved.update({path.stem: weights}))
    takes = [SimpleNamespace(person=person, record=f"{person}/{day}") for person in FOLD_OF for day in (1, 2)]
    mimics.retrain_mimics(takes, tmp_path, tmp_path)
    assert saved[mimics.WEIGHTS] == {"beat": set(FOLD_OF), "window": set(FOLD_OF)}
    for fold in range(FOLDS):
        assert saved[f"{mimics.WEIGHTS}-{fold}"] == {"beat": outside(fold), "window": outside(fold)}
    listed = json.loads((tmp_path / f"{mimics.WEIGHTS}.json").read_text())
    assert listed == {take.record: FOLD_OF[take.person] for take in takes}

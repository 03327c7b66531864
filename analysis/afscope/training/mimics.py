"""Training the estimate of causes: trees that type beats, and trees that type windows from the typed beats."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.files import write_text
from afscope.detectors.mimics import (
    BEAT_CLASSES,
    WEIGHTS,
    WINDOW_CLASSES,
    beat_features,
    cause_features,
    deviating,
    type_beats,
)
from afscope.detectors.trees import Trees
from afscope.detectors.weights_file import save_weights
from afscope.ecg.rr_series import RRSeries
from afscope.training.boosting import SEED, fit_model, to_trees
from afscope.training.folds import FOLDS
from afscope.training.mimic_corpus import MimicTake

# At most so many rows of each class come from one take, so that no person decides the model.
_BEATS_A_CLASS = 250
_WINDOWS_A_CLASS = 100
_UNCALLED_WINDOWS_A_CLASS = 25
# Causes are asked of the windows that detectors get wrong, and few people have another rhythm.
_CALLED_WEIGHT = 2
_OTHER_RHYTHM_WEIGHT = 2


def assign_folds(takes: Sequence[MimicTake]) -> dict[str, int]:
    """Each person's fold, dealt out in turn."""
    return {person: rank % FOLDS for rank, person in enumerate(sorted({take.person for take in takes}))}


def retrain_mimics(takes: Sequence[MimicTake], out: Path, folds: Path) -> None:
    """Write the weights to `out`, and to `folds` each fold's weights and the fold that holds out each record."""
    fold_of = assign_folds(takes)
    # No one is in fold number FOLDS, so that one is the model of all the data.
    beats = pd.concat([_beat_rows(take).assign(fold=fold_of[take.person]) for take in takes])
    typers = [fit_beats(beats[beats["fold"] != fold].drop(columns="fold")) for fold in range(FOLDS + 1)]
    # Windows are described by the typer that never saw their person, as a user's will be.
    rows = [window_rows(take, typers[fold_of[take.person]]) for take in takes]
    for fold in (FOLDS, *range(FOLDS)):
        seen = pd.concat([mine for take, mine in zip(takes, rows, strict=True) if fold_of[take.person] != fold])
        path = out / f"{WEIGHTS}.npz" if fold == FOLDS else folds / f"{WEIGHTS}-{fold}.npz"
        save_weights(typers[fold].arrays("beat") | fit_windows(seen).arrays("window"), path)
    write_text(folds / f"{WEIGHTS}.json", json.dumps({take.record: fold_of[take.person] for take in takes}))


def fit_beats(rows: pd.DataFrame) -> Trees:
    """The model of `BEAT_CLASSES`, on beats that deviate."""
    labels, weights = pd.Index(BEAT_CLASSES).get_indexer(rows.pop("class")), rows.pop("weight").to_numpy()
    model = fit_model(rows, list(rows), labels, weights, max_iter=50, learning_rate=0.2, max_leaf_nodes=40)
    return to_trees(model, list(rows))


def fit_windows(rows: pd.DataFrame) -> Trees:
    """The model of `WINDOW_CLASSES`."""
    labels, features = pd.Index(WINDOW_CLASSES).get_indexer(rows["class"]), list(rows.columns.drop(["class", "weight"]))
    settings = {"max_iter": 60, "learning_rate": 0.15, "max_leaf_nodes": 20, "max_features": 0.12}
    return to_trees(fit_model(rows, features, labels, rows["weight"].to_numpy(), **settings), features)


def window_rows(take: MimicTake, beats: Trees) -> pd.DataFrame:
    """A sample of a take's windows, with their features, `class` and `weight`."""
    series, called = RRSeries(take.heart.beats_s, take.duration_s), take.called.any(axis=1)
    features = pd.DataFrame(cause_features(series, take.heart, type_beats(beats, series, take.heart)))
    of_called, _ = _sample(np.where(called, take.window_classes, ""), _WINDOWS_A_CLASS)
    of_uncalled, _ = _sample(np.where(called, "", take.window_classes), _UNCALLED_WINDOWS_A_CLASS)
    chosen = of_called | of_uncalled
    weights = np.where(called & (take.window_classes != "af"), _CALLED_WEIGHT, 1)
    weights *= np.where(take.window_classes == "other_rhythm", _OTHER_RHYTHM_WEIGHT, 1)
    return features[chosen].astype(np.float32).assign(**{"class": take.window_classes[chosen]}, weight=weights[chosen])


def _beat_rows(take: MimicTake) -> pd.DataFrame:
    series = RRSeries(take.heart.beats_s, take.duration_s)
    chosen, stands_for = _sample(np.where(deviating(series, take.heart), take.beat_classes, ""), _BEATS_A_CLASS)
    rows = pd.concat(map(pd.DataFrame, beat_features(series, take.heart, chosen))).astype(np.float32)
    # The root is a middle way between counting every beat and counting every person.
    return rows.assign(**{"class": take.beat_classes[chosen]}, weight=np.sqrt(stands_for[chosen]))


def _sample(groups: Array, most: int) -> tuple[Array, Array]:
    """Up to `most` places of each group but "", and how many places each of them stands for."""
    random, stands_for = np.random.default_rng(SEED), np.zeros(len(groups))
    for group in sorted(set(groups) - {""}):
        places = np.flatnonzero(groups == group)
        picked = random.permutation(places)[:most]
        stands_for[picked] = len(places) / len(picked)
    return stands_for > 0, stands_for

"""Frames, the autoencoder, the probes and the tasks of the map of the signal."""

import numpy as np
import pandas as pd
import pytest
import scipy

from afscope.core.errors import AfscopeError
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording, ReferenceDetail, Signal
from afscope.detectors.weights_file import load_weights
from afscope.explain.signal_map import autoencoder, embeddings, mlp
from afscope.explain.signal_map.frames import (
    Frames,
    beat_labels,
    cut_frame,
    frame_centre,
    frame_samples,
    reference_beats,
)
from afscope.explain.signal_map.probes import Split, balanced_accuracies, draw_splits, score_task, set_task
from afscope.io.recordings.discovery import discover, read_source
from afscope.io.source import ReadOptions
from afscope.training.autoencoder_corpus import MOST_FRAMES, detect_beats, read_frames, with_room
from factories import toy


def frames_of(labels, subjects, start_s=0):
    """Frames of noise, with a slow wave in those labelled AF."""
    about = pd.DataFrame({"label": pd.Series(labels, dtype="str"), "subject": subjects, "start_s": start_s})
    samples = np.random.default_rng(0).normal(size=(len(about), 1024)).astype(np.float32)
    samples[about["label"] == "af"] += 3 * np.sin(np.arange(1024) / 8)
    return Frames(about.assign(recording=about["subject"], beat_label=None), samples, samples[:, :180])


def test_a_frame_is_centred_on_a_beat_and_stays_in_its_window():
    assert frame_centre(np.array([13.0, 14.6, 15.5]), 10, 20) == 14.6
    assert frame_centre(np.array([13.9, 16.1]), 10, 20) == 15
    assert frame_centre(np.empty(0), 10, 20) == 15
    spike = np.zeros(3600)
    spike[round(4.6 * 360)] = 1
    samples = frame_samples(Signal.of(spike, 360), 4.6)
    assert (samples.shape, samples.argmax(), samples.std()) == ((1024,), 512, pytest.approx(1))


@pytest.mark.parametrize("value", [0.0, 2048.0, np.nan, np.inf])
def test_a_frame_without_a_signal_is_flat(value):
    frame = cut_frame(Signal.of(np.full(2500, value), 250), np.empty(0), 5)
    assert not frame.samples.any()
    assert np.isfinite(autoencoder.encode(frame.samples[None])).all()


def test_a_gap_in_an_offset_signal_makes_no_step():
    whole = toy(seconds=10) + 500
    gapped = whole.copy()
    gapped[1500:1510] = np.nan
    assert np.corrcoef([frame_samples(Signal.of(samples, 360), 5) for samples in (whole, gapped)]).min() > 0.9


@pytest.mark.parametrize(
    ("symbols", "in_af", "label"),
    [
        ("NL|N", False, "normal"),
        ("NAN", False, "premature_atrial"),
        ("/V/", False, "premature_ventricular"),
        ("NVN", True, "premature_ventricular"),
        ("NNNNNNNV", False, "normal"),
        ("NaN", True, None),
        ("NAV", False, None),
        ("N/N", False, None),
        ("", False, None),
    ],
)
def test_a_frame_is_labelled_by_the_beats_in_it(symbols, in_af, label):
    detail = ReferenceDetail(1.5 + np.arange(len(symbols)), np.array(list(symbols), dtype=str))
    recording = Recording(10, detail=detail, reference={"af": Intervals([0], [10])} if in_af else {})
    assert beat_labels(reference_beats(recording), np.array([4.0])) == [label]


def test_the_shipped_autoencoder_rebuilds_an_ecg_that_it_never_saw():
    ecg = Signal.of(toy(seconds=60), 360)
    samples = np.array([frame_samples(ecg, centre_s) for centre_s in with_room(detect_beats(ecg), ecg)])
    codes = autoencoder.encode(samples)
    assert codes.shape == (len(samples), 100)
    assert autoencoder.variance_kept(samples, autoencoder.decode(codes)) > 0.5
    assert autoencoder.WEIGHTS.stat().st_size < 2e6


def test_the_autoencoder_learnt_from_nothing_that_is_scored(data):
    origins = load_weights(autoencoder.WEIGHTS)["origins"]
    assert set(MOST_FRAMES) == {"cinc2017", "hexoskin"}
    for record, learnt in (("cinc2017/A00002", True), ("mitdb/201", False), ("svdb/866", False)):
        (source,) = discover([data / f"{record}.hea"])
        assert (read_source(source, ReadOptions()).origin in origins) == learnt


def test_training_names_the_sets_that_it_lacks(tmp_path):
    with pytest.raises(AfscopeError, match="cinc2017, hexoskin are not there"):
        next(read_frames(tmp_path))


def test_back_propagation_agrees_with_finite_differences():
    random = np.random.default_rng(0)
    layers = [mlp.random_layer(*sizes, random) for sizes in ((3, 8), (8, 8), (8, 3))]
    layers = [mlp.Layer(layer.weight.astype(float), layer.bias.astype(float)) for layer in layers]
    gradients = [mlp.Layer(np.empty_like(layer.weight), np.empty_like(layer.bias)) for layer in layers]
    rows, targets, nudge = random.normal(size=(6, 3)), np.arange(6) % 3, 1e-6

    def activations():
        return mlp.activate(layers, rows, np.random.default_rng(1))

    def loss():
        *_, logits = activations()
        return -scipy.special.log_softmax(logits, axis=1)[np.arange(6), targets].mean()

    mlp.back_propagate(layers, activations(), targets, gradients)
    for layer, gradient in zip(layers, gradients, strict=True):
        for values, slopes in zip(layer, gradient, strict=True):
            before, direction = loss(), random.normal(size=values.shape)
            values += nudge * direction
            assert (loss() - before) / nudge == pytest.approx((slopes * direction).sum(), rel=1e-3)


def test_the_mlp_learns_what_no_line_can_part():
    points = np.random.default_rng(0).normal(size=(1500, 2))
    labels = np.where(points.prod(axis=1) > 0, "same", "opposite")
    predicted = mlp.predict_by_mlp(points[:1000] + 900, labels[:1000], points[1000:] + 900, widths=(128, 128))
    assert np.mean(predicted == labels[1000:]) > 0.9


def test_splits_keep_people_whole_and_every_label_on_both_sides():
    people = np.repeat(np.arange(12), 20)
    labels = np.where(people < 2, "af", "normal")
    splits = draw_splits(labels, people, most_frames=100)
    assert len(splits) == 10
    for seen, new in splits:
        assert (len(seen), len(new)) == (50, 50)
        assert set(people[seen]).isdisjoint(people[new])
        assert set(labels[seen]) == set(labels[new]) == {"af", "normal"}
    assert draw_splits(np.where(people < 1, "af", "normal"), people) == []


def test_always_giving_the_commonest_label_scores_chance():
    labels, rows = np.array(["af", *["normal"] * 9]), np.arange(10)
    scores = balanced_accuracies(rows, labels, [Split(rows, rows)], lambda seen, known, new: np.full(10, "normal"))
    assert scores.tolist() == [0.5]


def test_a_task_scores_every_embedding_and_names_what_it_leaves_out():
    labels = [None, *["af", "normal"] * 18, *["flutter"] * 10]
    frames = frames_of(labels, ["a", *np.repeat(list("abcdef"), 6), *["a"] * 10])
    task = set_task(frames, "rhythm")
    assert (task.split_by, task.left_out, task.chance) == ("subject", ["flutter"], 0.5)
    scores = score_task(frames, task, "KNN").set_index("embedding")["balanced_accuracy"]
    assert scores.index.tolist() == list(embeddings.EMBEDDINGS)
    assert scores["Autoencoder"] == 1


def test_one_subject_is_split_by_hour_and_no_split_counts_twice():
    task = set_task(frames_of(["af", "normal"] * 20, "a", np.arange(40) * 180), "rhythm")
    assert (task.split_by, len(task.splits)) == ("hour", 2)


@pytest.mark.parametrize(
    ("name", "labels", "reason"),
    [
        ("rhythm", [None] * 40, "None of these frames has a rhythm label"),
        ("beat", ["af", "normal"] * 20, "needs a reference that gives each beat's type"),
        ("rhythm", ["normal"] * 40, "All labelled frames are “Normal”"),
        ("rhythm", ["af", "normal"] * 20, "from one hour of one recording"),
    ],
)
def test_a_task_that_cannot_be_set_says_why(name, labels, reason):
    with pytest.raises(AfscopeError, match=reason):
        set_task(frames_of(labels, "a"), name)


def test_a_label_of_one_subject_cannot_be_scored():
    with pytest.raises(AfscopeError, match=r"in more than one subject\. There is too little of “AF”"):
        set_task(frames_of(["af"] * 10 + ["normal"] * 40, np.repeat(list("abcde"), 10)), "rhythm")

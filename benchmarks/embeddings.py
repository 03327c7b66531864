"""Table 3 of the Icentia11k paper (Tan et al. 2019) on our data: `python benchmarks/embeddings.py DATA`.

With `--mlp-splits 2` it takes about 10 min on one core. It needs no torch.

Method
- A frame is 8 s of ECG around a beat, at 128 Hz, filtered to 0.7 to 40 Hz and scaled to unit deviation.
- The beat task has three classes: all beats normal, some premature atrial, and some premature ventricular or fused.
  The rhythm task has normal, AF and flutter. So chance is 0.33 in both.
- As in the authors' code (github.com/shawntan/icentia-ecg), a frame of the beat task is centred on a reference beat
  that was drawn by its kind, here one of each kind from every 30 s. That puts a premature beat in a known place. The
  column "Map's beats" cuts its frames as the dashboard's map does, without that help.
- N frames are drawn, half to learn from and half to score; a side with fewer gives all that it has.
- KNN takes the vote of three neighbours. The MLP is the paper's, with the choices that explain/signal_map/mlp.py names.
- A cell has the balanced accuracy, its deviation over the splits, and in brackets the paper's figure. Over the MLP's
  few splits the deviation says little.

The figures are not like for like
- The paper splits frames at random, so a patient can be on both sides. Here each person is on one side, and each
  record of `strips` counts as a person.
- The paper's figure beside N = 4,000 is for N = 20,000, which our rhythm labels do not reach.
- It draws from 2,000 patients: 174,249 normal, 58,780 atrial and 44,835 ventricular frames, and 261,377 normal,
  13,056 AF and 3,330 flutter frames. Ours, from mitdb, svdb and strips, are counted in the output.
- It has one patch, in a modified lead I, at 250 Hz. Ours are Holter tapes and resting clinical strips in several leads.
- Its autoencoder and PCA learn from the same device. Ours learn from cinc2017 and hexoskin, where nobody is scored.
- Its mean beat rests on BioSPPy's beats, and ours on afscope's.
- Our rhythm figures rest on few people: half of the AF frames are from three. The mix of rhythms also differs between
  the sets, so a probe can gain by recognising the set.
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA

from afscope.core.arrays import Array
from afscope.core.grid import window_edges
from afscope.core.recording import Recording
from afscope.detectors.weights_file import Weights, load_weights
from afscope.explain.signal_map import autoencoder
from afscope.explain.signal_map.embeddings import EMBEDDINGS
from afscope.explain.signal_map.frames import (
    BEAT_LABELS,
    FRAME_S,
    FRAME_SAMPLES,
    Frame,
    Frames,
    beat_labels,
    cut_frame,
    frame_centre,
    reference_beats,
)
from afscope.explain.signal_map.mlp import random_layer
from afscope.explain.signal_map.probes import MLP_SPLITS, PROBES, SPLITS, balanced_accuracies, draw_splits
from afscope.io.recordings.discovery import discover, read_source
from afscope.io.source import ReadOptions
from afscope.training.autoencoder_corpus import MOST_FRAMES, detect_beats, in_memory, read_frames, with_room
from afscope.training.folds import SAME_PERSON

SETS = ("mitdb", "svdb", "strips")
RHYTHM_LABELS = ("normal", "af", "flutter")
# The beat task again, on frames cut as the map cuts them: without knowing where the premature beat is.
MAP_BEAT = "beat, the map's frames"
# The beat task takes one frame for each kind of beat from every stretch this long.
STRETCH_S = 30
# This gives about the 30,000 frames that the paper fits its PCA on.
PCA_FROM_EVERY = 3
PUBLISHED_COLUMNS = [(probe, size, task) for probe in PROBES for size in (1000, 20000) for task in ("beat", "rhythm")]
# The paper's means.
PUBLISHED = pd.DataFrame.from_dict(
    {
        "Random": (0.33, 0.33, 0.33, 0.33, 0.33, 0.33, 0.33, 0.33),
        "Raw sequence": (0.44, 0.33, 0.61, 0.34, 0.54, 0.38, 0.67, 0.33),
        "PCA 100": (0.50, 0.33, 0.65, 0.34, 0.55, 0.36, 0.67, 0.33),
        "PCA 50": (0.51, 0.33, 0.64, 0.34, 0.55, 0.34, 0.64, 0.33),
        "PCA 10": (0.46, 0.34, 0.52, 0.34, 0.47, 0.40, 0.50, 0.33),
        "FFT": (0.48, 0.37, 0.53, 0.36, 0.50, 0.41, 0.54, 0.33),
        "Periodogram": (0.43, 0.35, 0.47, 0.36, 0.49, 0.44, 0.53, 0.33),
        "Mean beat": (0.35, 0.34, 0.38, 0.39, 0.40, 0.34, 0.40, 0.33),
        "Autoencoder, untrained": (0.41, 0.33, 0.53, 0.34, 0.45, 0.36, 0.55, 0.33),
        "Autoencoder": (0.51, 0.34, 0.64, 0.34, 0.56, 0.38, 0.66, 0.33),
    },
    orient="index",
    columns=pd.MultiIndex.from_tuples(PUBLISHED_COLUMNS),
)
# Our numbers of frames, and the paper's that each stands beside.
PUBLISHED_SIZE = {1000: 1000, 4000: 20000}

Embedding = Callable[[Frames], Array]


class Pick(NamedTuple):
    """A frame to cut for a task. It is passed over if it has no label."""

    task: str
    centre_s: float
    label: str | None


def pick_frames(recording: Recording, beats_s: Array, random: np.random.Generator) -> Iterator[Pick]:
    """The frames of one record, for each task. `beats_s` are the detected beats."""
    windows = zip(*window_edges(recording.duration_s), strict=True)
    centres_s = with_room(np.array([frame_centre(beats_s, *window) for window in windows]), recording.ecg)
    for label in RHYTHM_LABELS:
        if label in recording.reference:
            covered_s = recording.reference[label].overlap(centres_s - FRAME_S / 2, centres_s + FRAME_S / 2)
            yield from (Pick("rhythm", centre_s, label) for centre_s in centres_s[np.isclose(covered_s, FRAME_S)])
    beats = reference_beats(recording)
    if beats.empty:
        return
    # As in the authors' code, a frame is centred on a beat that was drawn by its kind.
    candidates = beats[
        beats["kind"].isin(BEAT_LABELS) & beats["time_s"].isin(with_room(beats["time_s"], recording.ecg))
    ]
    drawn = candidates.groupby([candidates["time_s"] // STRETCH_S, "kind"]).sample(1, random_state=random)
    for task, times_s in (("beat", drawn["time_s"].to_numpy()), (MAP_BEAT, centres_s)):
        yield from (Pick(task, *pair) for pair in zip(times_s, beat_labels(beats, times_s), strict=True))


def read_tasks(data: Path) -> dict[str, Frames]:
    """The labelled frames of each task. Stops if the autoencoder learnt from any of the records."""
    learnt_from = set(load_weights(autoencoder.WEIGHTS)["origins"])
    random = np.random.default_rng(0)
    about: dict[str, list[dict]] = {"beat": [], "rhythm": [], MAP_BEAT: []}
    frames: dict[str, list[Frame]] = {task: [] for task in about}
    for name in SETS:
        for source in discover([data / name]):
            record, recording = f"{name}/{source.id}", read_source(source, ReadOptions())
            if recording.origin in learnt_from:
                raise SystemExit(f"error: the autoencoder learnt from {record}, so it cannot be scored on it")
            ecg = in_memory(recording.ecg)
            beats_s = detect_beats(ecg)
            for pick in pick_frames(recording, beats_s, random):
                if pick.label:
                    about[pick.task].append(
                        {"set": name, "person": SAME_PERSON.get(record, record), "label": pick.label}
                    )
                    frames[pick.task].append(cut_frame(ecg, beats_s, pick.centre_s))
    return {task: Frames.of(pd.DataFrame(about[task]), frames[task]) for task in about}


def untrained_encoder() -> Weights:
    """The encoder as it is before training."""
    random, weights = np.random.default_rng(0), {}
    sizes = {"first": (FRAME_SAMPLES, autoencoder.HIDDEN), "second": (autoencoder.HIDDEN, autoencoder.BOTTLENECK)}
    for name, (inputs, outputs) in sizes.items():
        layer = random_layer(inputs, outputs, random)
        weights |= {f"encoder.{name}.weight": layer.weight, f"encoder.{name}.bias": layer.bias}
    return weights


def paper_embeddings(pca: PCA) -> dict[str, Embedding]:
    """The rows of the paper's table."""
    return {
        "Random": lambda frames: np.random.default_rng(0).normal(size=(len(frames.about), autoencoder.BOTTLENECK)),
        "Raw sequence": lambda frames: frames.samples,
        "PCA 100": lambda frames: pca.transform(frames.samples),
        "PCA 50": lambda frames: pca.transform(frames.samples)[:, :50],
        "PCA 10": lambda frames: pca.transform(frames.samples)[:, :10],
        **{name: EMBEDDINGS[name] for name in ("FFT", "Periodogram", "Mean beat")},
        "Autoencoder, untrained": lambda frames: autoencoder.encode(frames.samples, untrained_encoder()),
        "Autoencoder": EMBEDDINGS["Autoencoder"],
    }


def score_column(frames: Frames, points: dict[str, Array], probe: str, size: int, count: int) -> pd.Series:
    """Each embedding's mean and deviation over `count` splits of `size` frames, as text."""
    labels = frames.about["label"].to_numpy(dtype=str)
    splits = draw_splits(labels, frames.about["person"].to_numpy(dtype=str), count, size)
    if len(splits) < count:
        raise SystemExit(f"error: only {len(splits)} splits by person have every label on both sides")
    if (fewest := min(len(split.seen) + len(split.new) for split in splits)) < size:
        print(f"note: a split of N = {size:,} has only {fewest:,} frames")
    scores = {name: balanced_accuracies(rows, labels, splits, PROBES[probe]) for name, rows in points.items()}
    return pd.Series({name: f"{values.mean():.2f} ± {values.std():.2f}" for name, values in scores.items()})


def print_table(title: str, table: pd.DataFrame) -> None:
    """A table in Markdown."""
    print(f"\n{title}\n")
    for cells in (["", *table.columns], ["---"] * (table.shape[1] + 1), *table.itertuples()):
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_data(tasks: dict[str, Frames], pca: PCA) -> None:
    """What each task is made of, and how much of its frames 100 numbers keep."""
    for task, frames in tasks.items():
        by_label = frames.about["person"].groupby(frames.about["label"] + " in " + frames.about["set"])
        print_table(f"Task: {task}", pd.DataFrame({"Frames": by_label.size(), "People": by_label.nunique()}))
        rebuilt = {
            "the autoencoder": autoencoder.decode(autoencoder.encode(frames.samples)),
            "PCA 100": pca.inverse_transform(pca.transform(frames.samples)),
        }
        kept = [f"{name} {autoencoder.variance_kept(frames.samples, rows):.0%}" for name, rows in rebuilt.items()]
        print(f"\n{frames.about['person'].nunique():,} people. Variance rebuilt by {', '.join(kept)}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--mlp-splits", type=int, default=MLP_SPLITS, help="The paper has 10; 0 leaves the MLP out.")
    arguments = parser.parse_args()
    if missing := [name for name in (*SETS, *MOST_FRAMES) if not (arguments.data / name).is_dir()]:
        raise SystemExit(f"error: {arguments.data}: the sets {', '.join(missing)} are not there")
    print(__doc__, flush=True)
    tasks = read_tasks(arguments.data)
    unlabelled = np.concatenate([record.samples for record in read_frames(arguments.data, PCA_FROM_EVERY)])
    pca = PCA(autoencoder.BOTTLENECK, svd_solver="covariance_eigh").fit(unlabelled)
    print_data(tasks, pca)
    embeddings = paper_embeddings(pca)
    points = {task: {name: embed(frames) for name, embed in embeddings.items()} for task, frames in tasks.items()}
    for probe, count in (("KNN", SPLITS), ("MLP", arguments.mlp_splits)):
        if count < 1:
            continue
        columns = {}
        for task in ("beat", "rhythm"):
            for size, published_size in PUBLISHED_SIZE.items():
                ours = score_column(tasks[task], points[task], probe, size, count)
                published = PUBLISHED[probe, published_size, task].map(" ({:.2f})".format)
                theirs = "" if size == published_size else f" ({published_size:,})"
                columns[f"{task.capitalize()}, N = {size:,}{theirs}"] = ours + published
        if probe == "KNN":
            size = max(PUBLISHED_SIZE)
            columns[f"Map's beats, N = {size:,}"] = score_column(tasks[MAP_BEAT], points[MAP_BEAT], probe, size, count)
        print_table(f"{probe}: balanced accuracy over {count} splits, and (the paper's)", pd.DataFrame(columns))


if __name__ == "__main__":
    main()

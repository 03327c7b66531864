"""Frames of each outcome, the ways to embed them, and their layout by t-SNE.

PCA is fitted on the map's own frames. The paper's mean beat rests on BioSPPy's beats, and this one on afscope's.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.vocabulary import LABELS
from afscope.ecg.conditioning import FS
from afscope.explain.shap_by_outcome import sample_windows
from afscope.explain.signal_map.autoencoder import encode
from afscope.explain.signal_map.frames import (
    FRAME_S,
    Frame,
    Frames,
    beat_labels,
    cut_frame,
    frame_centre,
    reference_beats,
)
from afscope.findings.factors import context_factors, own_edges
from afscope.rules.engine import Decision
from afscope.scoring.truth import window_outcomes
from afscope.workspace.cohort import Cohort
from afscope.workspace.columns import REFERENCE_PREMATURE_SHARE, off_body
from afscope.workspace.workspace import Workspace

FEWEST_FRAMES = 30
_COMPONENTS = 50
_MOST_RECORDINGS = 60
# A window takes the label that covers this much of it.
_LABELLED_FROM_S = 5
# Above this, the filter has left little.
_HIGHEST_HZ = 45
_WELCH_S = 2


def _pca(frames: Frames) -> Array:
    from sklearn.decomposition import PCA

    return np.asarray(PCA(min(_COMPONENTS, len(frames.samples) - 1), random_state=0).fit_transform(frames.samples))


def _fft(frames: Frames) -> Array:
    """The magnitudes from 1 Hz up."""
    hertz = np.fft.rfftfreq(frames.samples.shape[1], 1 / FS)
    return np.asarray(np.abs(np.fft.rfft(frames.samples))[:, hertz >= 1])


def _periodogram(frames: Frames) -> Array:
    """The logarithm of Welch's estimate of the power."""
    hertz, power = scipy.signal.welch(frames.samples, FS, nperseg=_WELCH_S * FS)
    return np.asarray(np.log(power[:, (hertz > 0) & (hertz < _HIGHEST_HZ)] + 1e-9))


EMBEDDINGS: dict[str, Callable[[Frames], Array]] = {
    "PCA": _pca,
    "FFT": _fft,
    "Periodogram": _periodogram,
    "Mean beat": lambda frames: frames.mean_beats,
    "Autoencoder": lambda frames: encode(frames.samples),
}


def sample_frames(workspace: Workspace, cohort: Cohort, decision: Decision, each: int = 200) -> Frames:
    """Up to `each` frames of every outcome. Recordings whose ECG cannot be opened are passed over."""
    windows = cohort.windows
    outcome = window_outcomes(cohort, decision).cat.add_categories("unlabelled").fillna("unlabelled")
    usable = (windows["quality"] > 0) & (windows["end_s"] - windows["start_s"] > FRAME_S + 1) & ~off_body(windows)
    found: dict[int, Frame] = {}
    beat_label: dict[int, str | None] = {}
    for recording, chosen in sample_windows(cohort, outcome[usable], each, _MOST_RECORDINGS).groupby("recording"):
        mine = windows.loc[chosen.index]
        try:
            ecg, beats_s = workspace.ecg(recording), workspace.beats(recording)
            typed_beats = reference_beats(workspace.read(recording)) if _has_typed_beats(mine) else None
        except AfscopeError:
            continue
        centres_s = np.array([frame_centre(beats_s, row.start_s, row.end_s) for row in mine.itertuples()])
        found |= {row: cut_frame(ecg, beats_s, centre_s) for row, centre_s in zip(mine.index, centres_s, strict=True)}
        if typed_beats is not None:
            beat_label |= dict(zip(mine.index, beat_labels(typed_beats, centres_s), strict=True))
    index = np.array(sorted(found), dtype=int)
    about = windows.loc[index, ["recording", "start_s"]].join([outcome, context_factors(cohort, own_edges(workspace))])
    about["label"] = _rhythm_labels(cohort, index)
    about["beat_label"] = pd.Series(beat_label, dtype="str")
    about["subject"] = cohort.recordings["subject"].to_numpy()[cohort.recording_index[index]]
    return Frames.of(about, [found[row] for row in index])


def lay_out(frames: Frames, embedding: str) -> Array:
    """Each frame's place on a t-SNE map."""
    from sklearn.manifold import TSNE

    points = EMBEDDINGS[embedding](frames)
    return np.asarray(TSNE(perplexity=min(30, len(points) / 4), max_iter=400, random_state=0).fit_transform(points))


def _has_typed_beats(windows: pd.DataFrame) -> bool:
    """Whether the reference types the beats here. Only then is it worth reading the source a second time."""
    return REFERENCE_PREMATURE_SHARE in windows and bool(windows[REFERENCE_PREMATURE_SHARE].notna().any())


def _rhythm_labels(cohort: Cohort, index: Array) -> pd.Series:
    seconds = np.array([cohort.within(cohort.reference[label])[index] for label in LABELS])
    commonest = pd.Series(np.array(LABELS)[seconds.argmax(axis=0)], index, dtype="str")
    return commonest.where(seconds.max(axis=0) >= _LABELLED_FROM_S)

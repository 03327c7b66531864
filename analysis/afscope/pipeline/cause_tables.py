"""What is stored of each recording so that its errors can be given a cause later, for any detector.

The pauses and rates of a Holter report rest on the same typed beats, and are stored with them.
"""

from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording
from afscope.detectors.mimics import CAUSE_SPAN_S, WEIGHTS, estimate_mimics
from afscope.detectors.weights_file import load_weights, shipped_path
from afscope.ecg.holter import STORED, holter_columns
from afscope.ecg.reduction import Reduction
from afscope.ecg.regular_rhythm import causes_on_ecg
from afscope.ecg.timing import Timing
from afscope.pipeline.reference_causes import kinds_of, view_reference
from afscope.workspace import columns

Table = dict[str, Any]


def cause_tables(recording: Recording, reduction: Reduction) -> tuple[Table, Table]:
    """More columns for the windows, and the `marks` table of premature and false beats."""
    timing, detail = Timing(reduction.beats_s, recording.duration_s), recording.detail
    estimate = estimate_mimics(load_weights(shipped_path(WEIGHTS)), reduction, timing)
    windows: Table = {
        columns.LOOKS_LIKE: estimate.causes,
        columns.PREMATURE_SHARE: estimate.premature_share.astype(np.float32),
        columns.USUAL_STEP: reduction.features[f"median_step_{CAUSE_SPAN_S}s"] / 100,
    }
    after_pauses_s = np.empty(0)
    if recording.ecg:
        windows[columns.CAUSE_ON_ECG] = causes_on_ecg(estimate.causes, reduction, timing)
        noisy = estimate.causes == "artefact"
        holter, after_pauses_s = holter_columns(recording.ecg, reduction, estimate.beat_classes, noisy)
        windows |= {STORED[name]: values.astype(np.float32) for name, values in holter._asdict().items()}
    matched_kinds = None
    if len(detail.beats_s) or detail.rhythms:
        view = view_reference(detail, timing, has_ecg=recording.ecg is not None)
        matched_kinds = view.beat_kinds
        windows |= {
            columns.REFERENCE_CAUSE: pd.array(view.causes, dtype="str"),
            columns.REFERENCE_RHYTHM: pd.array(view.rhythms, dtype="str"),
            columns.REFERENCE_PREMATURE_SHARE: view.premature_share.astype(np.float32),
            columns.REFERENCE_PACED_SHARE: view.paced_share.astype(np.float32),
        }
    if matched_kinds is not None:
        return windows, _reference_marks(recording, false_s=timing.beats_s[matched_kinds == "artefact"])
    # In what looks like AF, no beat has a due time to be early for.
    like_af = (estimate.causes == "unexplained") & (windows[columns.USUAL_STEP] >= columns.IRREGULAR_FROM_STEP)
    marked = (estimate.beat_classes != "normal") & (reduction.readable & ~like_af)[timing.windows]
    marked &= ~np.isin(reduction.beats_s, after_pauses_s)
    return windows, _marks(reduction.beats_s[marked], estimate.beat_classes[marked], "estimated")


def _reference_marks(recording: Recording, false_s: Array) -> Table:
    """The reference's premature beats, and ours that it shows to be false."""
    kinds = kinds_of(recording.detail.beat_types)
    # VitalDB types every beat of AF as supraventricular, which does not make it premature.
    in_af = recording.reference.get("af", Intervals()).contains(recording.detail.beats_s)
    premature = (kinds == "premature_ventricular") | ((kinds == "premature_atrial") & ~in_af)
    times_s = np.concatenate([recording.detail.beats_s[premature], false_s])
    marked_kinds = np.append(kinds[premature], ["artefact"] * len(false_s))
    order = np.argsort(times_s, kind="stable")
    return _marks(times_s[order], marked_kinds[order], "reference")


def _marks(times_s: Array, kinds: Array, basis: str) -> Table:
    return {"time_s": times_s, "kind": kinds.astype(str), "basis": np.full(len(times_s), basis)} if len(times_s) else {}

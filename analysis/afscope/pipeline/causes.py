"""What is stored of each recording so that its errors can be given a cause later, for any detector.

There are two views: the estimate from our own beats, and what a reference's beats and rhythms say, which no detector
sees. The pauses and rates of a Holter report rest on the same typed beats, and are stored with them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.grid import WINDOW_S, spans_around, window_edges
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording, ReferenceDetail
from afscope.core.rhythms import rhythm_cause
from afscope.core.tolerances import SAME_BEAT_S
from afscope.core.vocabulary import BEAT_KINDS
from afscope.detectors.mimics import CAUSE_SPAN_S, WEIGHTS, estimate_mimics
from afscope.detectors.weights_file import load_weights, shipped_path
from afscope.ecg.hidden_p_waves import causes_on_ecg
from afscope.ecg.holter import STORED, holter_columns
from afscope.ecg.measures import HeartMeasures
from afscope.ecg.rr_series import RRSeries, shifted
from afscope.workspace import columns

Table = dict[str, Any]

_WIDER_SPAN_S = 60
# Steps between intervals up to this share of the usual interval are found in any steady rhythm.
_STEADY_STEP = 0.02
_LARGEST_STEP = 0.5
# Less than this, summed over a span, is a regular rhythm. One premature beat adds about 1.
_IRREGULAR_FROM = 0.4
# Every sinus rhythm varies. It counts as a cause from this mean step between intervals.
_SWINGS_FROM = 0.04
# Breathing barely moves a heart that beats faster than 120 a minute.
_SWINGS_SLOWER_THAN_S = 0.5
_FREQUENT_FROM_SHARE = 0.1
_MISSED_FROM = 1.5
_RHYTHM_FROM_SHARE = 1 / 3
# In the order in which they claim a step.
_KINDS_OF_CAUSE = {
    "artefact": ("artefact",),
    "premature_beats": ("premature_atrial", "premature_ventricular", "blocked"),
    "other_rhythm": ("escape", "paced"),
    "unexplained": ("unknown",),
}


def derive_causes(recording: Recording, heart: HeartMeasures) -> tuple[Table, Table]:
    """More columns for the windows, and the `marks` table of premature and false beats."""
    series, detail = RRSeries(heart.beats_s, recording.duration_s), recording.detail
    estimate = estimate_mimics(load_weights(shipped_path(WEIGHTS)), heart, series)
    windows: Table = {
        columns.LOOKS_LIKE: estimate.causes,
        columns.PREMATURE_SHARE: estimate.premature_share.astype(np.float32),
        columns.USUAL_STEP: heart.features[f"median_step_{CAUSE_SPAN_S}s"] / 100,
    }
    after_pauses_s = np.empty(0)
    if recording.ecg:
        windows[columns.CAUSE_ON_ECG] = causes_on_ecg(estimate.causes, heart, series)
        noisy = estimate.causes == "artefact"
        holter, after_pauses_s = holter_columns(recording.ecg, heart, estimate.beat_classes, noisy)
        windows |= {STORED[name]: values.astype(np.float32) for name, values in holter._asdict().items()}
    matched_kinds = None
    if len(detail.beats_s) or detail.rhythms:
        view = view_reference(detail, series, has_ecg=recording.ecg is not None)
        matched_kinds = view.beat_kinds
        windows |= {
            columns.REFERENCE_CAUSE: pd.array(view.causes, dtype="str"),
            columns.REFERENCE_RHYTHM: pd.array(view.rhythms, dtype="str"),
            columns.REFERENCE_PREMATURE_SHARE: view.premature_share.astype(np.float32),
            columns.REFERENCE_PACED_SHARE: view.paced_share.astype(np.float32),
        }
    if matched_kinds is not None:
        return windows, _reference_marks(recording, false_s=series.beats_s[matched_kinds == "artefact"])
    # In what looks like AF, no beat has a due time to be early for.
    like_af = (estimate.causes == "unexplained") & (windows[columns.USUAL_STEP] >= columns.IRREGULAR_FROM_STEP)
    marked = (estimate.beat_classes != "normal") & (heart.readable & ~like_af)[series.windows]
    marked &= ~np.isin(heart.beats_s, after_pauses_s)
    return windows, _marks(heart.beats_s[marked], estimate.beat_classes[marked], "estimated")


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


@dataclass(frozen=True)
class ReferenceView:
    """For each window: the cause, the rhythm's own name, and shares of the beats around. Missing where untold.

    `beat_kinds` has the reference's kind for each of our beats, or is None where either has no beats.
    """

    causes: Array
    rhythms: Array
    premature_share: Array
    paced_share: Array
    beat_kinds: Array | None


def view_reference(detail: ReferenceDetail, series: RRSeries, has_ecg: bool) -> ReferenceView:
    """Set the beats that the detectors were given against the reference's."""
    starts, ends = window_edges(series.duration_s)
    causes = np.full(len(starts), None, dtype=object)
    annotated, their_kinds = RRSeries(detail.beats_s, series.duration_s), kinds_of(detail.beat_types)
    kinds = None
    if len(detail.beats_s) and len(series.beats_s):
        kinds = beat_kinds(detail, series)
        has_beats = annotated.total(np.ones(len(detail.beats_s)), CAUSE_SPAN_S) > 0
        steps = _steps_by_cause(series, kinds)
        near, wider = _main_cause(series, steps, CAUSE_SPAN_S), _main_cause(series, steps, _WIDER_SPAN_S)
        causes[has_beats] = np.where(near == "unexplained", wider, near)[has_beats]
        causes = check_sinus(causes, series, _is_premature(kinds))
    # With an ECG, false and missed beats show whether noise did harm. Without, the reference's word is all there is.
    misdetected = causes == "artefact"
    first_s, last_s = spans_around(starts, CAUSE_SPAN_S, series.duration_s)
    for cause in ("sinus_arrhythmia", "premature_beats", "other_rhythm", "artefact"):
        time = _time_of(cause, detail, has_ecg)
        fills_window = time.overlap(starts, ends) >= (ends - starts) / 2
        fills_span = time.overlap(first_s, last_s) >= _RHYTHM_FROM_SHARE * (last_s - first_s)
        causes[(fills_window | fills_span) & ~misdetected] = cause
    return ReferenceView(
        causes,
        _main_rhythm(detail.rhythms, starts, ends),
        premature_share=annotated.mean(_is_premature(their_kinds), CAUSE_SPAN_S),
        paced_share=annotated.mean(their_kinds == "paced", CAUSE_SPAN_S),
        beat_kinds=kinds,
    )


def check_sinus(causes: Array, series: RRSeries, premature: Array) -> Array:
    """Take back "sinus_arrhythmia" where normal beats vary, but not as a sinus node makes them."""
    sinus = causes == "sinus_arrhythmia"
    # Annotators often type only the first beat of a run as premature.
    among_premature = series.mean(premature, CAUSE_SPAN_S) >= _FREQUENT_FROM_SHARE
    slight = series.mean(series.steps, CAUSE_SPAN_S) < _SWINGS_FROM
    too_fast = series.mean(series.intervals, CAUSE_SPAN_S) < _SWINGS_SLOWER_THAN_S
    return np.select([sinus & among_premature, sinus & (slight | too_fast)], ["premature_beats", "unexplained"], causes)


def kinds_of(beat_types: Array) -> Array:
    """A reference's own symbols as the values of `BEAT_KINDS`."""
    symbols, symbol_of_beat = np.unique(np.asarray(beat_types, dtype=str), return_inverse=True)
    kinds = np.array([BEAT_KINDS.get(symbol, "unknown") for symbol in symbols.tolist()], dtype=object)
    return np.asarray(kinds[symbol_of_beat])


def beat_kinds(detail: ReferenceDetail, series: RRSeries) -> Array:
    """The reference's kind for each of our beats; "artefact" for a false beat, and for the one after a missed beat."""
    ours, all_kinds = series.beats_s, kinds_of(detail.beat_types)
    is_beat = ~np.isin(all_kinds, ("artefact", "blocked"))
    theirs = detail.beats_s[is_beat]
    if not len(theirs):
        return np.full(len(ours), "unknown", dtype=object)
    their_nearest, our_nearest = _nearest(theirs, ours), _nearest(ours, theirs)
    confirmed = np.abs(theirs[their_nearest] - ours) <= SAME_BEAT_S
    kinds = np.where(confirmed, all_kinds[is_beat][their_nearest], "artefact")
    missed = np.abs(ours[our_nearest] - theirs) > SAME_BEAT_S
    kinds[_follows(ours, theirs[missed])] = "artefact"
    # An artefact may hide a beat that the annotator could not place either.
    too_long = series.intervals > _MISSED_FROM * series.usual
    kinds[_follows(ours, detail.beats_s[all_kinds == "artefact"]) & too_long] = "artefact"
    kinds[_follows(ours, detail.beats_s[all_kinds == "blocked"]) & (kinds == "normal")] = "blocked"
    outside = (ours < theirs[0] - SAME_BEAT_S) | (ours > theirs[-1] + SAME_BEAT_S)
    return np.where(outside, "unknown", kinds)


def _is_premature(kinds: Array) -> Array:
    return np.isin(kinds, ("premature_atrial", "premature_ventricular"))


def _nearest(times: Array, targets: Array) -> Array:
    """For each target, the index of the nearest of the sorted `times`."""
    after = np.minimum(np.searchsorted(times, targets), len(times) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(np.abs(times[before] - targets) <= np.abs(times[after] - targets), before, after)


def _follows(beats_s: Array, events_s: Array) -> Array:
    """Whether an event falls in the interval that each beat ends."""
    return np.diff(np.searchsorted(events_s, beats_s), prepend=0) > 0


def _steps_by_cause(series: RRSeries, kinds: Array) -> dict[str, Array]:
    """Each beat's step beyond a steady rhythm's, under the first cause that has a beat in it, and 0 under the rest."""
    unclaimed = np.clip(np.nan_to_num(series.steps) - _STEADY_STEP, 0, _LARGEST_STEP)
    steps = {}
    for cause, its_kinds in _KINDS_OF_CAUSE.items():
        marked = np.isin(kinds, its_kinds)
        # A step compares two intervals, and so rests on three beats.
        involved = marked | (shifted(marked, -1) == 1) | (shifted(marked, -2) == 1)
        steps[cause] = np.where(involved, unclaimed, 0)
        unclaimed = np.where(involved, 0, unclaimed)
    return steps | {"sinus_arrhythmia": unclaimed}


def _main_cause(series: RRSeries, steps: dict[str, Array], span_s: float) -> Array:
    """The cause behind most of the change from one interval to the next, in a span around each window."""
    amounts = np.array([series.total(its_steps, span_s) for its_steps in steps.values()])
    largest = np.array(list(steps))[amounts.argmax(axis=0)]
    return np.where(amounts.max(axis=0) >= _IRREGULAR_FROM, largest, "unexplained")


def _time_of(cause: str, detail: ReferenceDetail, has_ecg: bool) -> Intervals:
    time = detail.poor_signal if cause == "artefact" and not has_ecg else Intervals()
    for name, spans in detail.rhythms.items():
        if rhythm_cause(name) == cause:
            time |= spans
    return time


def _main_rhythm(rhythms: dict[str, Intervals], starts: Array, ends: Array) -> Array:
    """The name that covers most of each window. Of several that cover it all, one that could be a cause."""
    if not rhythms:
        return np.full(len(starts), None, dtype=object)
    names = sorted(rhythms, key=lambda name: rhythm_cause(name) is None)
    seconds = np.array([rhythms[name].overlap(starts, ends) for name in names])
    named = seconds.sum(axis=0) >= np.minimum(ends - starts, WINDOW_S) / 2
    return np.where(named, np.array(names, dtype=object)[seconds.argmax(axis=0)], np.array(None))

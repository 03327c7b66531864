"""What was on the trace: a cause for every second of false AF, and a reason for every second of missed AF."""

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, ranges
from afscope.core.intervals import Intervals
from afscope.rules.engine import Decision
from afscope.workspace import columns
from afscope.workspace.cohort import Cohort

# Detectors read a minute or two around a window, so this much beside an episode still has it in view.
EDGE_S = 30
SHORT_BELOW_S = 60
_FEW_P_WAVES_BELOW = 0.4
_PACED_FROM_SHARE = 0.5


def split_by_cause(cohort: Cohort, decision: Decision, errors: Intervals, kind: str) -> pd.DataFrame:
    """Error time as pieces of one window and one cause each: `t0, t1, window, cause, basis`.

    Labelled noise comes first, then the edge of a true episode, and then what the beats of the window show. The `basis`
    is what a cause rests on: the "reference", or an estimate from the "signal" or the "intervals". It is "none" in a
    recording without beats, and in one that an earlier release analysed.

    Args:
        cohort: The recordings.
        decision: The calls that made the errors.
        errors: The time to split, on the cohort's axis.
        kind: "false_positive", "missed", or "detection" where there are no labels.
    """
    if kind == "missed":
        return _split_misses(cohort, decision, errors)
    beside, noise = _in_view_of(cohort, ("af", "flutter")), cohort.reference["noise"]
    other = cohort.reference["other"]
    pieces = _cut(cohort, errors, [beside, noise, other])
    by_window = window_causes(cohort, pieces["window"].to_numpy())
    starts, causes = pieces["t0"].to_numpy(), by_window["cause"].to_numpy()
    by_label = {
        "artefact": noise.contains(starts),
        "episode_edge": beside.contains(starts),
        # The label covers all that is neither AF nor normal, so a cause that the beats show says more.
        "other_rhythm": other.contains(starts) & (causes == "unexplained"),
    }
    return pieces.assign(
        cause=np.select(list(by_label.values()), list(by_label), causes),
        basis=np.where(np.any(list(by_label.values()), axis=0), "reference", by_window["basis"]),
    )


def causes_of_calls(cohort: Cohort, decision: Decision) -> pd.DataFrame:
    """The pieces of every call, made before or after the rules, that is not on labelled AF or flutter."""
    calls = (decision.raw_episodes | decision.episodes) - cohort.label_time(("af", "flutter"))
    return split_by_cause(cohort, decision, calls, "detection")


def window_causes(cohort: Cohort, rows: Array) -> pd.DataFrame:
    """`cause` and `basis` of some windows: the reference's where it has beats or rhythms, else the estimate."""
    told = _words(cohort, columns.REFERENCE_CAUSE, rows)
    on_ecg = _words(cohort, columns.CAUSE_ON_ECG, rows)
    estimated = np.where(on_ecg != "", on_ecg, _words(cohort, columns.LOOKS_LIKE, rows))
    # Annotators type the beats of AF as normal, so without a rhythm's name, normal beats do not rule AF out.
    irregular = _numbers(cohort, columns.USUAL_STEP, rows) >= columns.IRREGULAR_FROM_STEP
    no_p_waves = _numbers(cohort, "p_wave_share", rows) < _FEW_P_WAVES_BELOW
    like_af = irregular & ((estimated == "unexplained") | no_p_waves)
    undecided = (told == "sinus_arrhythmia") & (_words(cohort, columns.REFERENCE_RHYTHM, rows) == "") & like_af
    estimated = np.where(undecided, "unexplained", estimated)
    # A reference says that the beats are normal and regular, but not whether their P waves can be seen.
    undecided |= (told == "unexplained") & (estimated == "hidden_p_waves")
    sources = [(told != "") & ~undecided, estimated != ""]
    return pd.DataFrame(
        {
            "cause": np.select(sources, [told, estimated], "unexplained"),
            "basis": np.select(sources, ["reference", _estimate_basis(cohort, rows)], "none"),
        }
    )


def _split_misses(cohort: Cohort, decision: Decision, missed: Intervals) -> pd.DataFrame:
    af = cohort.reference["af"]
    found = af.where(af.touches(decision.episodes))
    ends = Intervals(found.starts, found.starts + EDGE_S) | Intervals(found.ends - EDGE_S, found.ends)
    # Where a labelled stretch merely ends, as a strip or a recording does, AF has no edge and is no short episode.
    by_other_rhythm = _in_view_of(cohort, ("normal", "other", "flutter"))
    # Of the reasons that apply to a piece, the first is given.
    reasons = {
        "set_aside": decision.raw_episodes,
        "unreadable": cohort.extent - decision.track.analysable_time,
        "short": af.where((af.lengths < SHORT_BELOW_S) & af.touches(by_other_rhythm)),
        "episode_edge": ends & by_other_rhythm,
    }
    pieces = _cut(cohort, missed, list(reasons.values()))
    rows, starts = pieces["window"].to_numpy(), pieces["t0"].to_numpy()
    applies = {reason: time.contains(starts) for reason, time in reasons.items()}

    paced = _numbers(cohort, columns.REFERENCE_PACED_SHARE, rows) >= _PACED_FROM_SHARE
    step = _numbers(cohort, columns.USUAL_STEP, rows)
    by_reference = np.any([*applies.values(), paced], axis=0)
    applies["regular_or_paced"] = paced | (step < columns.IRREGULAR_FROM_STEP)
    return pieces.assign(
        cause=np.select(list(applies.values()), list(applies), "unexplained"),
        basis=np.select([by_reference, np.isnan(step)], ["reference", "none"], _estimate_basis(cohort, rows)),
    )


def _in_view_of(cohort: Cohort, labels: tuple[str, ...]) -> Intervals:
    """The time under some labels, and `EDGE_S` on either side."""
    time = cohort.label_time(labels)
    return Intervals(time.starts - EDGE_S, time.ends + EDGE_S)


def _cut(cohort: Cohort, time: Intervals, at: list[Intervals]) -> pd.DataFrame:
    """`time` in pieces, cut at each window's start and at the ends of other sets of time."""
    starts = cohort.windows["t0"].to_numpy()
    firsts, lasts = np.searchsorted(starts, time.starts), np.searchsorted(starts, time.ends)
    others = [edges for other in at for edges in (other.starts, other.ends)]
    edges = np.unique(np.concatenate([time.starts, time.ends, starts[ranges(firsts, lasts - firsts)], *others]))
    inside = time.contains(edges[:-1])
    t0, t1 = edges[:-1][inside], edges[1:][inside]
    return pd.DataFrame({"t0": t0, "t1": t1, "window": cohort.window_at(t0)})


def _estimate_basis(cohort: Cohort, rows: Array) -> Array:
    has_ecg = cohort.has_ecg[cohort.recording_index[rows]]
    return np.where(has_ecg, "signal", "intervals")


def _words(cohort: Cohort, column: str, rows: Array) -> Array:
    if column not in cohort.windows:
        return np.full(len(rows), "")
    words = pd.Categorical(cohort.windows[column].array[rows])
    # A missing word's code is -1, which picks the last entry.
    return np.asarray(np.array([*words.categories, ""], dtype=str)[words.codes])


def _numbers(cohort: Cohort, column: str, rows: Array) -> Array:
    if column not in cohort.windows:
        return np.full(len(rows), np.nan)
    return np.asarray(cohort.windows[column].to_numpy()[rows])

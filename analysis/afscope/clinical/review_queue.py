"""The Review page's queue of strips to label, and how well readers agree. Only a random queue gives fair rates."""

from itertools import combinations

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, logit
from afscope.core.grid import WINDOW_S
from afscope.core.vocabulary import CHANGES
from afscope.detectors.protocol import THRESHOLD
from afscope.findings.causes import causes_of_calls
from afscope.rules.engine import decide
from afscope.rules.schema import RuleSet
from afscope.workspace.change_window import AROUND_A_CHANGE
from afscope.workspace.cohort import Cohort
from afscope.workspace.reviews import STRIP, QueuedStrip
from afscope.workspace.track import Track

QUEUE_LENGTH = 3000


def review_queue(cohort: Cohort, detector: str | None, queue: str) -> list[QueuedStrip]:
    """Strips that have an ECG, in an order that is the same for every reader.

    "doubtful" starts with the calls that nothing explains, since they may be unlabelled AF. There and in the rest, it
    takes the detection nearest the threshold from each episode, and then the next. "random" draws in turn from each mix
    of activity, context change and the detector's call.

    Args:
        cohort: The recordings.
        detector: Whose calls decide the order.
        queue: "doubtful" or "random".
    """
    track, windows = cohort.track(detector), cohort.windows
    score = track.window_score
    has_ecg = cohort.has_ecg[cohort.recording_index]
    long_enough = (windows["end_s"] - windows["start_s"] >= WINDOW_S / 2).to_numpy()
    usable = has_ecg & long_enough & ~np.isnan(score)
    picks = _doubtful(cohort, track, score, usable) if queue == "doubtful" else _stratified(cohort, score, usable)
    rows = windows.loc[picks.index[:QUEUE_LENGTH], STRIP].join(picks)
    return [
        QueuedStrip(r.recording, r.start_s, r.end_s, queue, r.stratum, r.stratum_windows) for r in rows.itertuples()
    ]


def agreement(reviews: pd.DataFrame) -> pd.DataFrame:
    """For each pair of readers: the strips that both labelled, the share on which they agree, and Cohen's kappa."""
    labels, rows = reviews.pivot(index=STRIP, columns="reader", values="label"), []
    for reader, other in combinations(labels.columns, 2):
        if len(both := labels[[reader, other]].dropna()):
            agreed = float((both[reader] == both[other]).mean())
            rows.append((reader, other, len(both), agreed, _kappa(both[reader].tolist(), both[other].tolist())))
    return pd.DataFrame(rows, columns=["reader", "other_reader", "strips", "agreement", "kappa"])


def _kappa(labels: list[str], other_labels: list[str]) -> float:
    """NaN where both readers only ever gave one and the same label, since chance alone would then agree as well."""
    if len({*labels, *other_labels}) < 2:
        return np.nan
    # scikit-learn takes over a second to import, and most workspaces have one reader.
    from sklearn.metrics import cohen_kappa_score

    return float(cohen_kappa_score(labels, other_labels))


def _doubtful(cohort: Cohort, track: Track, score: Array, usable: Array) -> pd.DataFrame:
    index = np.flatnonzero(usable & (score >= THRESHOLD))
    episodes = track.episodes
    episode = np.searchsorted(episodes.starts, cohort.windows["t1"].to_numpy()[index]) - 1
    # Without scores, the shortest episodes are the most doubtful.
    rows = pd.DataFrame(
        {"episode": episode, "margin": logit(score[index]), "length": episodes.lengths[episode]}, index=index
    )
    rows = rows.sort_values(["margin", "length"], kind="stable")
    unconfirmed = causes_of_calls(cohort, decide(track, RuleSet(), []))
    rows["explained"] = ~rows.index.isin(unconfirmed.loc[unconfirmed["cause"] == "unexplained", "window"])
    rows["turn"] = rows.groupby(["explained", "episode"]).cumcount()
    order = rows.sort_values(["explained", "turn"], kind="stable").index
    return pd.DataFrame({"stratum": "", "stratum_windows": 0}, index=order)


def _stratified(cohort: Cohort, score: Array, usable: Array) -> pd.DataFrame:
    index = np.random.default_rng(0).permutation(np.flatnonzero(usable))
    changing = cohort.near(CHANGES, AROUND_A_CHANGE)
    keys = pd.DataFrame(
        {"activity": cohort.windows["activity"], "changing": changing, "called": score >= THRESHOLD}
    ).iloc[index]
    groups = keys.groupby(list(keys), observed=True)
    keys = keys.assign(stratum_windows=groups["called"].transform("size"), turn=groups.cumcount())
    keys = keys.sort_values("turn", kind="stable")[:QUEUE_LENGTH]
    names = [_stratum_name(row.activity, row.changing, row.called) for row in keys.itertuples()]
    return keys[["stratum_windows"]].assign(stratum=names)


def _stratum_name(activity: str, near_a_change: bool, called: bool) -> str:
    """The name is stored with each review, and strips of one name are weighted together, so its spelling must stay."""
    parts = [activity]
    if near_a_change:
        parts.append("at a change")
    if called:
        parts.append("called AF")
    return ", ".join(parts)

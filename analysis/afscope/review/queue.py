"""Which strips to put before a reader, and how well readers agree."""

from itertools import combinations

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, logit
from afscope.core.grid import WINDOW_S
from afscope.core.vocabulary import CHANGES
from afscope.detectors.protocol import THRESHOLD
from afscope.findings.causes import causes_of_calls
from afscope.rules.engine import decide
from afscope.rules.model import RuleSet
from afscope.workspace.cohort import Cohort
from afscope.workspace.reviews import STRIP, QueuedStrip
from afscope.workspace.track import Track

QUEUE_LENGTH = 3000


def review_queue(cohort: Cohort, detector: str, queue: str) -> list[QueuedStrip]:
    """Strips that have an ECG, in an order that is the same for every reader.

    "doubtful" starts with the calls that nothing explains, since they may be unlabelled AF. There and in the rest, it
    takes the detection nearest the threshold from each episode, and then the next. "random" draws in turn from each mix
    of activity, context change and the detector's call.
    """
    track, windows = cohort.track(detector), cohort.windows
    score = track.window_score
    has_ecg = (cohort.recordings["channel"] != "").to_numpy()[cohort.recording_index]
    usable = has_ecg & ~np.isnan(score) & (windows["end_s"] - windows["start_s"] >= WINDOW_S / 2).to_numpy()
    picks = _doubtful(cohort, track, score, usable) if queue == "doubtful" else _stratified(cohort, score, usable)
    rows = windows.loc[picks.index[:QUEUE_LENGTH], STRIP].join(picks)
    return [
        QueuedStrip(r.recording, r.start_s, r.end_s, queue, r.stratum, r.stratum_windows) for r in rows.itertuples()
    ]


def agreement(reviews: pd.DataFrame) -> pd.DataFrame:
    """For each pair of readers: the strips that both labelled, the share on which they agree, and Cohen's kappa."""
    labels, rows = reviews.pivot(index=STRIP, columns="reader", values="label"), []
    for first, second in combinations(labels.columns, 2):
        if len(both := labels[[first, second]].dropna()):
            observed = float((both[first] == both[second]).mean())
            chance = float((both[first].value_counts(normalize=True) * both[second].value_counts(normalize=True)).sum())
            rows.append(
                (first, second, len(both), observed, (observed - chance) / (1 - chance) if chance < 1 else np.nan)
            )
    return pd.DataFrame(rows, columns=["reader", "other_reader", "strips", "agreement", "kappa"])


def _doubtful(cohort: Cohort, track: Track, score: Array, usable: Array) -> pd.DataFrame:
    index = np.flatnonzero(usable & (score >= THRESHOLD))
    episodes = track.time(track.score >= THRESHOLD)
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
    changing = np.any([cohort.near(change, 30, 30) for change in CHANGES], axis=0)
    keys = pd.DataFrame(
        {"activity": cohort.windows["activity"], "changing": changing, "called": score >= THRESHOLD}
    ).iloc[index]
    groups = keys.groupby(list(keys), observed=True)
    keys = keys.assign(stratum_windows=groups["called"].transform("size"), turn=groups.cumcount())
    keys = keys.sort_values("turn", kind="stable")[:QUEUE_LENGTH]
    names = [f"{row.activity}{', at a change' * row.changing}{', called AF' * row.called}" for row in keys.itertuples()]
    return keys[["stratum_windows"]].assign(stratum=names)

"""A row for each person, after Table 8 of the CACHET-CADB paper, with the verdict and the AF burden."""

import numpy as np
import pandas as pd

from afscope.clinical.verdicts import (
    AF,
    MOSTLY_UNREADABLE,
    NO_AF,
    NOT_ANALYSED,
    POSSIBLE_AF,
    Calls,
    classify_calls,
    seconds_by_subject,
    verdicts_by_subject,
)
from afscope.core.clock import DAY_S
from afscope.core.text import list_text, people_text
from afscope.core.tolerances import SAME_TIME_S
from afscope.ecg.holter import LONG_PAUSE_FROM_S, STORED
from afscope.rules.schema import RuleSet
from afscope.workspace.cohort import names_in, names_text
from afscope.workspace.columns import off_body
from afscope.workspace.workspace import Workspace


def cohort_table(workspace: Workspace, detector: str | None, rules: RuleSet) -> pd.DataFrame:
    """Noise is a share of the worn time of recordings with beats, and the burden a share of the readable time."""
    tables = [_subjects(classify_calls(workspace, cohort, detector, rules)) for cohort in workspace.batches()]
    return pd.concat(tables).reset_index(names="subject")


def cohort_headline(table: pd.DataFrame) -> str:
    """Such as "AF was found in 2 of 9 people; 1 has possible AF and 6 have none found."."""
    counts = table["verdict"].value_counts()
    others = {
        POSSIBLE_AF: ("has possible AF", "have possible AF"),
        NO_AF: ("has none found", "have none found"),
        MOSTLY_UNREADABLE: ("is mostly unreadable", "are mostly unreadable"),
        NOT_ANALYSED: ("was not analysed", "were not analysed"),
    }
    rest = [
        f"{counts[name]:,} {one if counts[name] == 1 else many}"
        for name, (one, many) in others.items()
        if name in counts
    ]
    found = f"AF was found in {counts.get(AF, 0):,} of {people_text(len(table))}"
    sentence = f"{found}; {list_text(rest)}." if rest else f"{found}."
    if paused := int((table["longest_pause_s"] >= LONG_PAUSE_FROM_S).sum()):
        sentence += f" {people_text(paused)} had a pause of {LONG_PAUSE_FROM_S} s or more."
    return sentence


def _subjects(calls: Calls) -> pd.DataFrame:
    cohort, recordings = calls.cohort, calls.cohort.recordings
    with_beats = calls.axis.onto(cohort.extent.where((recordings["beats"] > 0).to_numpy())) & calls.coverage.worn
    times = calls.coverage._asdict() | {"af": calls.time[AF] | calls.time[POSSIBLE_AF], "with_beats": with_beats}
    # An imported detector gives a verdict on noise too, and a built-in one may refuse more than poor quality.
    good_signal = calls.axis.onto(cohort.time_of(cohort.windows["readable"].to_numpy()))
    times["noisy"] = (with_beats - good_signal) | ((with_beats & calls.coverage.analysed) - calls.coverage.readable)
    sums = seconds_by_subject(calls, times)
    by_subject = recordings.assign(judge=calls.judges).groupby("subject", sort=False)
    columns = {
        "verdict": pd.Series(verdicts_by_subject(calls)),
        "days": _day_counts(recordings),
        "beats": by_subject["beats"].sum(min_count=1),
        "hours": sums["recorded"] / 3600,
        "noise_share": sums["noisy"] / sums["with_beats"],
        "non_wear_h": (sums["recorded"] - sums["worn"]) / 3600,
        "analysable_h": sums["readable"] / 3600,
        "af_burden": sums["af"] / sums["readable"],
        "longest_pause_s": _longest_pauses_s(calls),
        "detector": by_subject["judge"].agg(lambda judges: names_text(names_in(judges))),
    }
    table = pd.DataFrame(columns, index=sums.index)
    return table.assign(af_burden=table["af_burden"].mask(table["verdict"].isin([MOSTLY_UNREADABLE, NOT_ANALYSED])))


def _longest_pauses_s(calls: Calls) -> pd.Series:
    """For each person: 0 where their clean ECG has no pause, and NaN where they have none to assess."""
    cohort, stored = calls.cohort, calls.cohort.windows.reindex(columns=[STORED["pause_s"], STORED["rate_bpm"]])
    pause_s, rate_bpm = (column.astype(float).where(~off_body(cohort.windows)) for _, column in stored.items())
    assessed_s = pause_s.fillna(0).where(pause_s.notna() | rate_bpm.notna())
    return assessed_s.groupby(cohort.recordings["subject"].to_numpy()[cohort.recording_index]).max()


def _day_counts(recordings: pd.DataFrame) -> pd.Series:
    """Calendar days touched, and for undated recordings each 24 h begun."""
    starts = (recordings["start"] - pd.Timestamp(0)).dt.total_seconds()
    dated: dict[str, set[int]] = {}
    for subject, start, length in zip(recordings["subject"], starts, recordings["duration_s"], strict=True):
        if pd.notna(start):
            dated.setdefault(subject, set()).update(
                range(int(start // DAY_S), int((start + length - SAME_TIME_S) // DAY_S) + 1)
            )
    undated = np.ceil(recordings["duration_s"].where(starts.isna(), 0).groupby(recordings["subject"]).sum() / DAY_S)
    return undated.astype(int) + [len(dated.get(subject, ())) for subject in undated.index]

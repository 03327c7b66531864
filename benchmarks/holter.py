"""Pauses, rates and premature beats against the references: `python benchmarks/holter.py DATA SCRATCH`.

`motion` and `hexoskin` are healthy volunteers in movement, so any pause there is false. SCRATCH keeps the workspaces.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import afscope
from afscope.clinical.holter import SUSTAINED_S, assess
from afscope.clinical.study import Study, studies
from afscope.clinical.verdicts import classify_calls
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording
from afscope.core.tolerances import SAME_BEAT_S
from afscope.ecg.holter import LONG_PAUSE_FROM_S, PAUSE_FROM_S
from afscope.pipeline.causes import kinds_of

LABELLED, MOVING = ("mitdb", "svdb"), ("motion", "hexoskin")


def found(study: Study) -> dict[str, float]:
    """What a study's report says."""
    holter = assess(study)
    return {
        "hours": study.coverage.recorded.total / 3600,
        "clean_hours": study.holter["length_s"][study.holter["rate_bpm"].notna()].sum() / 3600,
        "pauses": holter.pause_count or 0,
        "slowest": holter.slowest.value if holter.slowest else np.nan,
        "fastest": holter.fastest.value if holter.fastest else np.nan,
        "premature": 100 * holter.premature_share,
    }


def reference(study: Study, recording: Recording) -> dict[str, float]:
    """The same from the reference's beats, over the whole record, clean or not."""
    kinds = kinds_of(recording.detail.beat_types)
    is_beat = ~np.isin(kinds, ["artefact", "blocked"])
    beats_s, kinds = recording.detail.beats_s[is_beat], kinds[is_beat]
    opens, lengths = beats_s[:-1], np.diff(beats_s)
    # A reference marks no beats where the signal is lost, so a pause in what it calls poor signal is false too.
    ours = study.holter.dropna(subset="pause_s")
    starts = (ours["start_s"] + ours["pause_after_s"]).to_numpy()
    inner = Intervals(starts + SAME_BEAT_S, starts + ours["pause_s"].to_numpy() - SAME_BEAT_S)
    holds_a_beat = np.searchsorted(beats_s, inner.ends) > np.searchsorted(beats_s, inner.starts)
    matched = inner.where(~holds_a_beat).overlap(opens, beats_s[1:]) > lengths - 4 * SAME_BEAT_S
    edges = np.arange(0, recording.duration_s, 10)
    so_far = np.interp(edges, beats_s, np.arange(len(beats_s)))
    rates = 60 * (so_far[3:] - so_far[:-3]) / SUSTAINED_S
    outside_af = ~recording.reference.get("af", Intervals()).contains(beats_s)
    premature = np.isin(kinds, ["premature_atrial", "premature_ventricular"])[outside_af]
    long = lengths >= LONG_PAUSE_FROM_S
    return {
        "false_pauses": (holds_a_beat | inner.touches(recording.detail.poor_signal)).sum(),
        "true_pauses": (lengths >= PAUSE_FROM_S).sum(),
        "true_long": long.sum(),
        "long_found": (matched & long).sum(),
        "true_slowest": rates[1:].min(),
        "true_fastest": rates.max(),
        "true_premature": 100 * premature.mean() if len(premature) else np.nan,
    }


def figures(people: pd.DataFrame) -> dict[str, object]:
    """Counts in all, and the errors' median, 90th percentile and largest over the records."""
    counts = ["hours", "clean_hours", "pauses", "false_pauses", "true_pauses", "true_long", "long_found"]
    row: dict[str, object] = {"people": len(people), **people.filter(counts).sum().round(1)}
    for name in ("slowest", "fastest", "premature") if "true_fastest" in people else ():
        errors = (people[name] - people[f"true_{name}"]).abs().dropna()
        sizes = " / ".join(f"{size:.1f}" for size in errors.quantile([0.5, 0.9, 1]))
        row[f"{name} error"] = f"{sizes} ({errors.idxmax()}; n={len(errors)})"
    return row | {"highest rate": round(people["fastest"].max()), "lowest rate": round(people["slowest"].min())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--set", action="append", choices=[*LABELLED, *MOVING])
    given, rows = parser.parse_args(), {}
    for name in given.set or (*LABELLED, *MOVING):
        workspace = afscope.analyze(given.data / name, out=given.scratch / name, detectors=["ecg"], jobs=1).workspace
        people = {}
        for study in studies(classify_calls(workspace, workspace.load(), None, afscope.load_rules("default"))):
            people[study.subject] = found(study)
            if name in LABELLED:
                people[study.subject] |= reference(study, workspace.read(study.recordings["recording"].iloc[0]))
        table = pd.DataFrame.from_dict(people, "index")
        table.to_csv(given.scratch / f"{name}.csv")
        rows[name] = figures(table)
    print(pd.DataFrame(rows).to_string(na_rep=""))


if __name__ == "__main__":
    main()

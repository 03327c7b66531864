"""Simulated files in the layout of the public databases, for tests that need no real heart."""

import numpy as np
import wfdb

from factories import write, write_wfdb
from live_helpers import FS, drawn_ecg

_RHYTHM_NOTES = {"normal": "(N", "af": "(AFIB"}
_MMASH_FROM_S = 10 * 3600


def write_mitdb(folder):
    """Records 201 and 202, labelled: 202 has 15 min of sinus rhythm and then 10 min of AF, and 201 the reverse."""
    pieces = {"201": [("af", 300), ("normal", 300)], "202": [("normal", 600), ("normal", 300), ("af", 600)]}
    for name, rhythms in pieces.items():
        signals = [drawn_ecg(rhythm)[: seconds * FS] for rhythm, seconds in rhythms]
        write_wfdb(folder, name, np.concatenate(signals), FS)
        starts = np.cumsum([1, *map(len, signals[:-1])])
        notes = [_RHYTHM_NOTES[rhythm] for rhythm, _ in rhythms]
        wfdb.wrann(name, "atr", starts, ["+"] * len(notes), aux_note=notes, write_dir=str(folder))
    return folder


def write_mmash(folder):
    """Two people with two hours of intervals each, which turn to artefact for 5 min while they move."""
    for number in (1, 2):
        random, person = np.random.default_rng(number), folder / f"user_{number}"
        intervals = 0.8 + 0.03 * np.sin(np.arange(9000))
        intervals[5000:5600] = random.uniform(0.3, 0.7, 600)
        rows = [
            f"0,{interval:.3f},1,{int(time_s) // 3600}:{int(time_s) // 60 % 60:02}:{int(time_s) % 60:02}\n"
            for interval, time_s in zip(intervals, _MMASH_FROM_S + np.cumsum(intervals), strict=True)
        ]
        write(person / "RR.csv", ",ibi_s,day,time\n" + "".join(rows))
        write(person / "Activity.csv", ",Activity,Start,End,Day\n0,2,10:00,11:00,1\n1,4,11:00,11:20,1\n")
    return folder


def write_motion(folder):
    """Two people with half a minute of rest and of running, as a clock and a converter's counts."""
    counts = 2000 + 500 * drawn_ecg("normal")[: 30 * FS]
    for person in ("01", "02"):
        for activity, noise in (("klud", 1), ("beh", 12)):
            noisy = counts + np.random.default_rng(0).normal(0, noise, len(counts))
            rows = "".join(f"{row / FS:.4f};{value:.0f}\n" for row, value in enumerate(noisy))
            write(folder / person / f"{person}_01_{activity}.csv", rows)
    return folder

"""Signals and text for the tests of readers."""

import numpy as np
import pandas as pd

from factories import beats_of, matched, toy, whole

START = pd.Timestamp("2021-05-04 10:00:00")
UNIX_START = 1_620_122_400


def intervals_ms(count=300, spread=25, seed=0):
    """Whole milliseconds that swing with breathing, with `spread` of chance on top."""
    random = np.random.default_rng(seed)
    return np.round(850 + 40 * np.sin(np.arange(count) * 1.3) + random.normal(0, spread, count)).astype(int)


def walking_g(fs, seconds):
    """Three axes of someone who walks upright, with x pointing down."""
    step = 0.35 * np.sin(2 * np.pi * 1.8 * np.arange(fs * seconds) / fs)
    return np.column_stack([-0.98 + step, 0.2 * step, 0.2 + 0.3 * step])


def stamps(seconds, layout="%Y-%m-%dT%H:%M:%S.%f", start=START):
    return (start + pd.to_timedelta(seconds, "s")).strftime(layout).str[:-3]


def lines(*columns, header="", sep=","):
    return header + pd.DataFrame(dict(enumerate(columns))).to_csv(index=False, header=False, sep=sep)


def has_the_beats_of_toy(ecg, seconds, but=1):
    wanted = beats_of(toy(round(ecg.fs), seconds), round(ecg.fs))
    return matched(beats_of(whole(ecg), ecg.fs), wanted, 0.02) >= len(wanted) - but

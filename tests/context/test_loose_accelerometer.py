import numpy as np
import pandas as pd
import pytest
from scipy.io import wavfile

from afscope.context.activity import derive_context
from afscope.core.recording import Signal
from afscope.io.recordings.channels import LOOSE_ACCELEROMETER
from factories import read

FS = 64


def minute(gravity, swing_g=0.0):
    """A minute at one angle, with steps along gravity at 2 Hz."""
    steps = 1 + swing_g * np.sin(4 * np.pi * np.arange(60 * FS) / FS)
    return np.outer(steps, gravity / np.linalg.norm(gravity))


def middles(*minutes):
    signal = Signal.of(np.vstack(minutes), FS, "g", LOOSE_ACCELEROMETER)
    windows = derive_context(signal, signal.duration_s).windows
    return list(windows[["activity", "posture"]].iloc[3::6].itertuples(index=False, name=None))


@pytest.mark.parametrize("up", [(0, 1, 0), (0, -0.9, -0.45), (-0.9, -0.2, 0.45), (-0.4, -0.8, -0.5)])
def test_a_loose_sensor_learns_up_from_a_walk_and_names_no_side(up):
    across = np.cross(up, (1, 0, 1))
    assert middles(minute(up, 0.3), minute(up), minute(across)) == [
        ("walking", "upright"),
        ("sedentary", "upright"),
        ("lying", "unknown"),
    ]


def test_without_a_walk_a_loose_sensor_cannot_tell_sitting_from_lying():
    assert middles(minute((0, -1, 0))) == [("unknown", "unknown")]


def test_hexoskin_agrees_with_the_shirts_own_cadence(data):
    parts = []
    for folder in sorted((data / "hexoskin").iterdir()):
        recording, cadence = read(folder), wavfile.read(folder / "cadence.wav")[1]
        unreadable = np.zeros(int(np.ceil(recording.duration_s / 10)), dtype=bool)
        windows = derive_context(recording.acceleration, recording.duration_s, unreadable).windows
        parts.append(windows.assign(cadence=pd.Series(cadence).groupby(np.arange(len(cadence)) // 10).median()))
    windows = pd.concat(parts)
    stepping = windows[windows["cadence"] > 60]
    assert stepping["activity"].isin(["walking", "running"]).mean() > 0.96
    assert (windows.loc[windows["cadence"] > 135, "activity"] == "running").mean() > 0.9
    assert not (stepping["activity"] == "not_worn").any()
    assert (windows["activity"] == "lying").mean() < 0.01
    assert set(windows["posture"]) == {"upright", "unknown", "not_worn"}

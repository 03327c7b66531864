import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.context.activity import derive_context
from afscope.context.changes import derive_changes
from afscope.core.recording import Signal
from factories import from_tables


def test_activities_on_dsads(data):
    torso = np.load(data / "dsads" / "torso_acc_ms2.npy") / 9.80665
    for word, rows in {"sedentary": [0, 1], "lying": [2, 3], "walking": [8, 9, 10], "running": [11]}.items():
        found = [derive_context(Signal.of(one, 25, "g"), 300).windows["activity"] for row in rows for one in torso[row]]
        assert np.mean(np.concatenate(found) == word) >= 0.9, word


def test_a_real_chest_sensor_rests_and_then_walks(data, tmp_path):
    workspace = afscope.analyze(data / "unisens" / "ecgmove4" / "bin", out=tmp_path).workspace
    windows = afscope.export_table(workspace, "windows", "gru")
    assert set(windows["activity"][:5]) == {"sedentary"}
    assert (windows["activity"][6:26] == "walking").mean() >= 0.9
    assert set(windows["posture"][:26]) == {"upright"}
    assert windows["activity_change"][6]
    device = np.fromfile(data / "unisens" / "ecgmove4" / "bin" / "movementacceleration_live.bin", "<i2") / 256
    assert windows["movement_g"][12:18].mean() == pytest.approx(device[2], abs=0.01)
    assert "motion" not in set(windows["class"][:3]), "a resting EcgMove 4 must pass the motion gate"
    assert set(windows["class"][9:24]) == {"motion"}


def test_a_wrong_baseline_yields_a_warning_and_no_postures(data, tmp_path):
    result = afscope.analyze(data / "unisens" / "Example_003", out=tmp_path)
    assert "not 1 g" in result.warnings[-1]
    assert set(afscope.export_table(result.workspace, "windows")["posture"]) == {"unknown"}


def test_stillness_without_ecg_is_non_wear_but_sleep_is_not():
    still = Signal.of(np.tile([0.0, 0.0, 1.0], (25 * 200, 1)), 25, "g")
    readable = (np.arange(20) < 8) | (np.arange(20) > 15)
    assert (
        derive_context(still, 200, readable).windows["activity"].tolist()
        == ["lying"] * 8 + ["not_worn"] * 8 + ["lying"] * 4
    )


def test_changes_need_two_known_values_in_one_recording(tmp_path):
    context = "recording,time_s,activity,posture,movement_g\n" + "\n".join(
        [
            *("a,0,,,", "a,20,lying,supine,0.01", "a,100,lying,left,0.01", "a,200,walking,upright,0.3"),
            "b,0,lying,prone,0.01",
        ]
    )
    workspace = from_tables(tmp_path, context=context, recordings="recording,duration_s\na,280\nb,100")
    windows = afscope.export_table(workspace, "windows")
    assert np.flatnonzero(windows["posture_change"]).tolist() == [10, 20]
    assert np.flatnonzero(windows["activity_change"]).tolist() == [20]
    assert np.flatnonzero(windows["sudden_movement"]).tolist() == [20]


POSTURE_LETTERS = {"b": "supine", "s": "side", "u": "upright", "?": "unknown"}


def posture_changes(*recordings):
    """A letter for each window's posture; a capital marks a turn of 90 degrees."""
    letters = "".join(recordings)
    windows = pd.DataFrame(
        {
            "start_s": [10.0 * index for one in recordings for index in range(len(one))],
            "posture": pd.Categorical([POSTURE_LETTERS[letter.lower()] for letter in letters]),
            "activity": pd.Categorical(["unknown"] * len(letters)),
            "turn_deg": [90 if letter.isupper() else 0 for letter in letters],
            "movement_g": np.nan,
        }
    )
    return np.flatnonzero(derive_changes(windows)["posture_change"]).tolist()


@pytest.mark.parametrize(
    ("recordings", "expected"),
    [
        pytest.param(["uuuuuu" + "bbbbbb" + "uuuuuu"], [6, 12], id="60 s lasts"),
        pytest.param(["uuuuuu" + "bbbbb" + "uuuuuu"], [], id="50 s and back is flicker"),
        pytest.param(["ub" * 20], [], id="flicker throughout"),
        pytest.param(["uuuuuu" + "bsbb" + "ssssss"], [10], id="one change, where it settles"),
        pytest.param(["uuuuuu" + "bsbbbb"], [6], id="one stray window does not delay it"),
        pytest.param(["uu" + "bbbbbb"], [2], id="the first state is settled"),
        pytest.param(["uuuuuu" + "bbb", "bbbbbb"], [], id="the next recording does not make it last"),
        pytest.param(["uuuuuu" + "??" + "bbb?bbb"], [8], id="across short gaps"),
        pytest.param(["uuuuuu" + "?" * 7 + "bbbbbb"], [], id="not across a long gap"),
        pytest.param(["??"], [], id="nothing known"),
        pytest.param(["ssssss" + "Ssssss"], [6], id="a roll to the other side"),
        pytest.param(["ssssss" + "BSsssss"], [6], id="a roll over the back"),
        pytest.param(["ssssss" + "Sss" + "Ssssss"], [], id="a roll and back"),
        pytest.param(["bbbbbb" + "SBbbbbb"], [], id="a glance to the side"),
        pytest.param(["uuuuuu" + "BUuuuuu"], [], id="bending down"),
        pytest.param(["bbbbbb" + "BSsssss"], [7], id="a turn with a new label counts once"),
    ],
)
def test_a_change_is_one_that_lasts(recordings, expected):
    assert posture_changes(*recordings) == expected

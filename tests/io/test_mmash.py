import numpy as np
import pandas as pd
import pytest

import afscope
from afscope.io.recordings.discovery import discover, locate
from afscope.io.recordings.mmash import place_beats
from factories import read, write

HOUR = 3600
SLEEP = ",In Bed Date,In Bed Time,Out Bed Date,Out Bed Time,Onset Date,Onset Time\n"


def stamp(second):
    return f"{1 if second < 24 * HOUR else -29},{second // HOUR % 24:02}:{second // 60 % 60:02}:{second % 60:02}"


@pytest.fixture
def person(tmp_path):
    """From 22:00 to 06:00, with a beat every 2 s, a walk at 22:50 and a run at 22:55."""
    folder, start = tmp_path / "DataPaper" / "user_3", 22 * HOUR
    beats = "".join(f"0,2.0,{stamp(second)}\n" for second in range(start + 2, 30 * HOUR + 1, 2))
    steps = "".join(f"0,{1 if second < 300 else 3},{stamp(start + 3000 + second)}\n" for second in range(600))
    diary = "0,2,22:00,22:40,1\n1,10,22:10,22:15,1\n2,4,22:20,22:25,1\n3,12,22:00,22:05,1\n4,7,23:10,24:00,1\n"
    write(folder / "RR.csv", ",ibi_s,day,time\n" + beats)
    write(folder / "Actigraph.csv", ",Steps,day,time\n" + steps)
    write(folder / "Activity.csv", ",Activity,Start,End,Day\n" + diary + "5,0,23:50,05:30,1\n")
    write(folder / "sleep.csv", SLEEP + "0,1,23:55,1,05:00,1,00:10\n")
    write(folder / "questionnaire.csv", ",MEQ,Daily_stress\n0,47,23\n")
    write(folder / "user_info.csv", ",Gender,Age\n0,M,29\n")
    write(folder / "saliva.csv", "0.5,0.6\n" * 20)
    return folder


def at(recording, clock):
    hours, minutes = map(int, clock.split(":"))
    row = recording.context[0].iloc[((hours - 22) % 24 * 60 + minutes) * 6]
    return tuple(None if pd.isna(value) else value for value in row[["activity", "activity_detail", "asleep"]])


def test_a_folder_is_one_recording_of_one_person(person, tmp_path):
    (source,) = discover([tmp_path])
    assert source.id == "DataPaper/user_3"
    assert [found.path for found in (*discover([person / "RR.csv"]), locate("mmash", person))] == [person, person]
    recording = read(person)
    assert (recording.subject, recording.sex, recording.age) == ("user_3", "male", 29)
    assert (recording.clock.start, recording.clock.text(0), recording.duration_s) == (None, "22:00:00", 8 * HOUR + 0.5)
    assert set(recording.context[0]["stress_score"]) == {23}
    assert not {"stress", "posture", "movement_g"} & set(recording.context[0])
    assert not recording.notes


def test_the_diary_the_watch_and_the_steps_each_have_their_say(person):
    recording = read(person)
    assert at(recording, "22:02") == ("sedentary", "sitting", 0)
    assert at(recording, "22:12") == ("sedentary", "smoking", 0)
    assert at(recording, "22:22") == ("other", "medium movement", 0)
    assert at(recording, "22:45") == ("unknown", None, 0)
    assert (at(recording, "22:52")[0], at(recording, "22:57")[0]) == ("walking", "running")
    assert at(recording, "23:30") == ("sedentary", "small screen", 0)
    assert at(recording, "03:00") == ("lying", "sleeping", 1)
    assert at(recording, "00:05") == at(recording, "05:15") == ("lying", "sleeping", None)
    assert at(recording, "05:45") == ("unknown", None, 0)


def test_bad_rows_and_side_files_cost_a_note(person):
    rows = "0,2,22:10,20:35,1\n1,0,00:30,,2\n2,x,22:00,23:00,1\n3,2,12:00,13:00,1\n"
    write(person / "Activity.csv", ",Activity,Start,End,Day\n" + rows)
    write(person / "sleep.csv", SLEEP)
    write(person / "Actigraph.csv", "\0\1\2")
    write(person / "user_info.csv", ",Gender,Age\n0,M,0\n")
    (person / "questionnaire.csv").unlink()
    recording = read(person)
    assert [note.split(":")[0] for note in recording.notes] == [
        *(f"Activity.csv, line {line}" for line in (4, 2, 5)),
        *("sleep.csv", "Actigraph.csv", "questionnaire.csv"),
    ]
    assert recording.context[0]["asleep"].isna().all()
    assert (recording.sex, recording.age) == ("male", None)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("", "no rows"),
        ("0,x,1,10:00:00\n", "fewer than two"),
        ("0,800,1,10:00:00\n1,800,1,10:00:01\n", "expected seconds"),
        ("0,1,1,10:00:00\n1,1,1,09:00:01\n", "line 3.*earlier"),
    ],
)
def test_unusable_intervals_are_refused(person, rows, cause):
    write(person / "RR.csv", ",ibi_s,day,time\n" + rows)
    with pytest.raises(afscope.AfscopeError, match=f"RR.csv.*{cause}"):
        read(person)


@pytest.mark.parametrize("lost", [1, 3, 4, 9])
def test_dropouts_make_no_interval_and_alter_none(lost):
    intervals = np.random.default_rng(lost).uniform(0.6, 1, 4000)
    times, kept = np.cumsum(intervals), np.arange(4000) % 40 >= lost
    beats = place_beats(intervals[kept], np.floor(times[kept]))
    steps = np.diff(beats)
    assert steps[steps <= 3] == pytest.approx(intervals[kept])
    assert beats[-1] == pytest.approx(times[-1], abs=5)


def test_a_real_day(data):
    recording = read(data / "mmash" / "user_8")
    given, steps = pd.read_csv(data / "mmash" / "user_8" / "RR.csv")["ibi_s"], np.diff(recording.beats_s).round(6)
    assert np.allclose(steps[steps <= 3], given[given <= 3], rtol=0, atol=1e-6)
    assert (recording.clock.text(0), round(recording.duration_s)) == ("09:53:07", 83703)
    assert (recording.context[0]["asleep"] == 1).sum() == 2766
    assert recording.context[0]["stress_score"][0] == 74
    assert recording.origin

"""One person under two names, in the real sets."""

import pandas as pd

from afscope.core.intervals import Intervals
from afscope.ecg.measures import measure_ecg
from afscope.pipeline.worker import measure_heart
from afscope.training import afpdb
from afscope.training.corpus import Take, place_in_folds
from afscope.training.folds import NEVER_HELD_OUT, assign_folds
from factories import read


def take_of(data, record):
    if record.startswith("afpdb"):
        heart, duration_s = measure_ecg(afpdb.joined_leads(data / record)[0]), 2100
    else:
        recording = read(data / f"{record}.hea")
        heart, duration_s = measure_heart(recording), recording.duration_s
    return Take(record.split("/")[0], record, 0, "plain", True, duration_s, {"af": Intervals()}, heart)


def test_no_person_is_on_both_sides_of_a_fold(data):
    same = [("ltafdb/06", "aftdb/b08", "aftdb/s02", "aftdb/t02"), ("svdb/866", "afpdb/p08"), ("mitdb/201", "mitdb/202")]
    others = ["svdb/868", "afpdb/p04", "aftdb/a13"]
    records = [record for group in same for record in group] + others
    placed = {take.record: take for take in place_in_folds([take_of(data, record) for record in records])}
    for first, *rest in same:
        assert {(placed[record].person, placed[record].fold) for record in rest} == {(first, placed[first].fold)}
    assert [placed[record].person for record in others] == ["svdb/868", "afpdb/p04", "aftdb"]
    assert placed[others[-1]].fold == NEVER_HELD_OUT
    assert [record for record, take in placed.items() if not take.trusted] == ["svdb/866"]


def test_every_fold_gets_some_of_a_sets_af():
    shares = pd.Series({f"a/{number}": float(number % 4 == 0) for number in range(20)} | {"b/0": 1.0, "b": 1.0})
    folds = pd.Series(assign_folds(shares))
    assert sorted(folds[shares[:20][shares[:20] > 0].index]) == [0, 1, 2, 3, 4]
    assert folds["b"] == NEVER_HELD_OUT

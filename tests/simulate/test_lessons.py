"""What the Learn page says is true at every position of its controls, and with other seeds than its own."""

from itertools import permutations, product

import numpy as np
import pytest

from afscope.detectors.protocol import THRESHOLD
from afscope.explain.edits.rhythm import subsets
from afscope.simulate import heart, lessons

SEEDS = (0, 1, 2)


def alarms(minute, detector="textbook"):
    return minute.scores[detector] >= THRESHOLD


@pytest.mark.parametrize("rhythm", lessons.RHYTHMS)
def test_only_af_lacks_a_repeating_p_wave_and_a_core_of_like_intervals(rhythm):
    minute = lessons.simulate_minute(*lessons.RHYTHMS[rhythm], 0)
    assert (minute.p_wave_share > 0.5) == (rhythm != "AF")
    intervals = np.diff(minute.beats_s)
    assert (np.mean(np.abs(intervals / np.median(intervals) - 1) < 0.1) > 0.5) == (rhythm != "AF")


def test_the_ecg_detector_is_fooled_less_often_than_the_textbook_one():
    positions = product(lessons.PREMATURE_PERCENT, lessons.KNOCKS_A_MINUTE)
    minutes = [lessons.simulate_minute(False, percent / 100, knocks) for percent, knocks in positions]
    assert all(alarms(minute) for minute in minutes if alarms(minute, "ecg"))
    assert sum(alarms(minute, "ecg") for minute in minutes) < sum(map(alarms, minutes)) / 2
    assert not any(alarms(minutes[0], detector) for detector in minutes[0].scores)


@pytest.mark.parametrize("seed", SEEDS)
def test_either_slider_raises_a_false_alarm_from_its_middle_on(seed):
    assert not alarms(lessons.simulate_minute(False, 0, 0, seed))
    for knocks in lessons.KNOCKS_A_MINUTE[3:]:
        assert alarms(lessons.simulate_minute(False, 0, knocks, seed))
    for percent in lessons.PREMATURE_PERCENT[3:]:
        assert alarms(lessons.simulate_minute(False, percent / 100, 0, seed))


def test_shaking_leaves_the_heartbeat_alone(monkeypatch):
    made, record = [], heart.simulate_ecg

    def recording(scenario, person, beats, *rest):
        made.append(beats)
        return record(scenario, person, beats, *rest)

    monkeypatch.setattr(heart, "simulate_ecg", recording)
    for knocks in (0, max(lessons.KNOCKS_A_MINUTE)):
        lessons.simulate_minute(False, 0.2, knocks)
    calm, shaken = made
    assert np.array_equal(calm.times_s, shaken.times_s)
    assert np.array_equal(calm.kinds, shaken.kinds)


def test_the_specificity_that_the_question_asks_for_is_on_the_slider():
    def ppv(percent):
        return lessons.alarms_in_a_day(1, percent / 100, 10).counts.duration["ppv"]

    assert min(percent for percent in lessons.SPECIFICITY_PERCENT if ppv(percent) >= 0.9) == 99.93
    assert max(lessons.SPECIFICITY_PERCENT) > 99.93
    assert lessons.alarms_in_a_day(1, 0.9993, 10).counts.false_positive_s == 2 * 30


@pytest.mark.parametrize("af_minutes", lessons.AF_MINUTES)
def test_98_percent_is_wrong_dozens_of_times_and_every_day_has_an_alarm(af_minutes):
    assert lessons.alarms_in_a_day(0.8, 0.98, af_minutes).counts.false_positive_s >= 24 * 30
    best = lessons.alarms_in_a_day(0.8, max(lessons.SPECIFICITY_PERCENT) / 100, af_minutes).counts
    assert best.true_positive_s + best.false_positive_s > 0


@pytest.mark.parametrize("seed", SEEDS[:2])
def test_a_veto_and_a_hold_gain_alike_and_only_the_veto_cuts_the_episode(seed):
    night = lessons.simulate_night(seed)
    plain, veto, hold = (night.around_changes(action)[1].after for action in lessons.ACTIONS)
    assert max(veto.false_positive_s, hold.false_positive_s) < 0.1 * plain.false_positive_s
    assert plain.detected_episodes_true == hold.detected_episodes_true == 1 < veto.detected_episodes_true
    assert veto.true_positive_s < hold.true_positive_s == plain.true_positive_s


@pytest.mark.parametrize(("title", "seed"), list(product(lessons.CASES, SEEDS[:2])))
def test_the_switches_end_each_call_and_shap_is_their_average_over_every_order(title, seed):
    case = lessons.CASES[title]
    call = lessons.simulate_call(case, seed)
    found, edits = call.explanation, call.excerpt.edits
    assert len(edits) == 4
    assert found.score >= THRESHOLD > found.score_after_all
    shap = {value.edit: value.shap for value in found.shap}
    for edit, value in shap.items():
        earlier = [frozenset(order[: order.index(edit)]) for order in permutations(edits)]
        assert value == pytest.approx(np.mean([found.scores[on] - found.scores[on | {edit}] for on in earlier]))
    assert sum(shap.values()) == pytest.approx(found.score - found.score_after_all)
    assert abs(shap["p_waves"]) < 0.05
    true_cause = "timing" if case.af else "noise" if case.artefact else "premature_beats"
    assert shap[true_cause] > 0.1
    if seed == 0:
        # This is the one that a learner sees. With other seeds, another edit can share the credit or lead.
        assert max(shap, key=shap.get) == true_cause
        assert found.scores[frozenset([true_cause])] < THRESHOLD
    strips = {on: call.strip(on).millivolts for on in subsets(edits)}
    assert all(np.isfinite(millivolts).all() for millivolts in strips.values())
    assert not np.allclose(strips[frozenset()], strips[frozenset([true_cause])], atol=0.1)


@pytest.mark.parametrize("seed", SEEDS)
def test_each_threshold_has_a_gain_and_a_cost(seed):
    afternoon = lessons.simulate_afternoon(seed)
    tallies = [
        [afternoon.with_thresholds(stricter, sensitive)[1].after for sensitive in lessons.MORE_SENSITIVE]
        for stricter in lessons.STRICTER
    ]
    false_s = np.array([[one.false_positive_s for one in row] for row in tallies])
    missed_s = np.array([[one.missed_s for one in row] for row in tallies])
    # Rows grow stricter and columns more sensitive: as one kind of error falls, the other rises.
    for falling in (false_s, -missed_s, missed_s.T, -false_s.T):
        assert (np.diff(falling, axis=0) <= 0).all()
        assert (falling[-1] < falling[0]).all()

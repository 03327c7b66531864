import numpy as np

from afscope.core.intervals import Intervals
from afscope.ecg.conditioning import FS
from afscope.ecg.measures import measure_ecg
from afscope.training.augmentation import splice_beats, splice_ecg

# Beats a second apart, and then AF that is told by its intervals of half a second.
BEATS_S = np.append(np.arange(1, 300.0), np.arange(300, 400, 0.5))
REFERENCE = {"normal": Intervals([0], [300]), "af": Intervals([300], [400])}


def assert_labels_follow_the_intervals(beats_s, af):
    intervals = np.diff(beats_s)
    assert len(af) > 3
    np.testing.assert_allclose(intervals, np.where(af.contains(beats_s[1:] - intervals / 2), 0.5, 1), atol=0.02)


def test_spliced_beats_keep_real_intervals_under_the_right_labels():
    spliced = splice_beats(BEATS_S, REFERENCE, 600, np.random.default_rng(0))
    assert_labels_follow_the_intervals(spliced.beats_s, spliced.reference["af"])


def test_a_spliced_ecg_has_no_jump_that_could_pass_for_a_beat():
    times = np.arange(401 * FS) / FS
    since = times - BEATS_S[np.clip(np.searchsorted(BEATS_S, times - 0.2), 0, len(BEATS_S) - 1)]
    drifting = np.exp(-0.5 * (since / 0.012) ** 2) + times / 20
    spliced = splice_ecg(drifting, BEATS_S, REFERENCE, 600, np.random.default_rng(0))
    assert_labels_follow_the_intervals(measure_ecg(spliced.ecg).beats_s, spliced.reference["af"])


def test_a_person_without_af_gives_no_splice():
    assert splice_beats(BEATS_S, {"normal": REFERENCE["normal"]}, 600, np.random.default_rng(0)) is None

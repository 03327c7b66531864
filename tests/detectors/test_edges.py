"""Episodes begin and end at beats."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from afscope.core.grid import window_edges
from afscope.detectors.tree_detectors import place_edges
from afscope.workspace.track import Track, cut_at_edges

BEATS_S = np.arange(0.5, 60)


def track_of(scores, beat_log_odds, duration_s=60, beats_s=BEATS_S):
    scores = np.array(scores, dtype=float)
    whole = Track("rr", *window_edges(duration_s), np.arange(len(scores)), scores)
    return cut_at_edges(whole, place_edges(scores, beats_s, beat_log_odds, duration_s))


def episodes(scores, af_from_s, af_until_s):
    track = track_of(scores, np.where((af_from_s < BEATS_S) & (af_until_s >= BEATS_S), 5.0, -5.0))
    return list(track.time(track.score >= 0.5))


@pytest.mark.parametrize("span", [(17.5, 43.5), (23.5, 36.5), (16.5, 37.5)])
def test_edges_move_to_the_beats_where_the_rhythm_changes(span):
    assert episodes([0, 0, 1, 1, 0, 0], *span) == [span]


def test_an_edge_moves_less_than_half_a_window():
    assert episodes([0, 0, 1, 1, 0, 0], 12.5, 31.5) == [(15.5, 35.5)]


def test_an_edge_beside_time_without_a_verdict_stays():
    assert episodes([0, np.nan, 1, 1, 0, 0], 17.5, 43.5) == [(20, 43.5)]


def test_an_edge_is_dropped_when_its_window_turns_out_to_be_off_the_body():
    whole = Track("rr", *window_edges(30), np.arange(3), np.array([np.nan, 1, 0]))
    track = cut_at_edges(whole, np.array([np.nan, -3, 2]))
    assert list(track.time(track.score >= 0.5)) == [(10, 22)]


@given(st.lists(st.sampled_from([0.1, 0.3, 0.6, 0.9, np.nan]), min_size=1, max_size=9), st.integers(0, 99))
def test_pieces_tile_the_recording_and_most_of_each_window_keeps_its_call(scores, seed):
    random = np.random.default_rng(seed)
    duration_s = 10 * len(scores) - random.uniform(0, 9.9)
    beats_s = np.sort(random.uniform(0, duration_s, 12 * len(scores)))
    track = track_of(scores, random.normal(0, 4, len(beats_s)), duration_s, beats_s)
    starts, ends = window_edges(duration_s)
    assert (track.t0[0], track.t1[-1]) == (0, duration_s)
    assert track.joined[1:].all()
    assert np.all((starts[track.window] <= track.t0) & (track.t0 < track.t1) & (track.t1 <= ends[track.window]))
    np.testing.assert_array_equal(track.window_score, scores)
    mostly_af = track.time(track.score >= 0.5).overlap(starts, ends) > (ends - starts) / 2
    assert mostly_af.tolist() == [score >= 0.5 for score in scores]

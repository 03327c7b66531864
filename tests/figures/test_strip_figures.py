import numpy as np
import pandas as pd
import pytest

from afscope.core.clock import Clock
from afscope.ecg.strip import Strip, cut_strip
from afscope.figures.ecg import intervals_data, intervals_figure, marks_text, scale_text, strip_data, strip_gain

BEATS_S = np.arange(100.5, 110)


def strip_with(fifth_beat_mv, beats_s=BEATS_S):
    """Ten beats, all 1 mV high but the fifth."""
    times = np.arange(100, 110, 0.004)
    heights = np.where(np.arange(10) == 4, fifth_beat_mv, 1)
    millivolts = np.exp(-((np.subtract.outer(times, BEATS_S) / 0.02) ** 2)) @ heights
    return Strip(100, 110, times, millivolts, beats_s, True)


def marks_at(basis="reference", **kinds):
    return pd.DataFrame({"time_s": list(kinds.values()), "kind": list(kinds), "basis": basis})


def letters(figure):
    trace = next(trace for trace in figure.data if trace.name == "Marks")
    return list(zip(trace.text, np.round(trace.x, 2), np.round(trace.y), strict=True))


@pytest.mark.parametrize(
    ("fifth_beat_mv", "text"),
    [
        (1, "A box is 0.2 s by 0.5 mV"),
        (4, "A box is 0.2 s by 1 mV (reduced gain)"),
        (-3, "A box is 0.2 s by 1 mV (reduced gain)"),
        (40, "A box is 0.2 s by 0.5 mV; the largest swings run off the paper"),
    ],
)
def test_a_tall_beat_reduces_the_gain_and_a_huge_artefact_does_not(fifth_beat_mv, text):
    assert scale_text(strip_with(fifth_beat_mv), 6) == text


def test_a_tall_beat_that_was_not_found_fits_too():
    gain = strip_gain(strip_with(4, np.delete(BEATS_S, 4)), 6)
    assert (gain.box_mv, gain.clipped) == (1, False)


def test_a_strip_without_signal_is_blank_paper():
    strip = Strip(0, 10, np.arange(10.0), np.full(10, np.nan), np.empty(0), True)
    assert scale_text(strip, 6) == "A box is 0.2 s by 0.5 mV"


@pytest.mark.parametrize("recording", ["106", "119", "203", "208"])
def test_real_ventricular_beats_stay_on_the_paper(mitdb, recording):
    ecg, beats_s = mitdb.ecg(recording), mitdb.beats(recording)
    for start_s in range(0, 1800, 50):
        strip = cut_strip(ecg, beats_s, start_s, start_s + 10)
        assert not strip_gain(strip, 6).clipped


def test_a_letter_takes_the_place_of_a_marked_beats_triangle():
    marks = marks_at(premature_atrial=101.58, premature_ventricular=104.5, artefact=107, premature=200)
    data = strip_data(strip_with(1), Clock(), 8, marks)
    assert [(letter, round(x, 2)) for x, letter in data["letters"]] == [("A", 1.58), ("V", 4.5), ("×", 7)]
    assert data["triangles"] == [0.5, 2.5, 3.5, 5.5, 6.5, 7.5, 8.5, 9.5]


def test_the_key_names_the_marks_in_view_and_where_they_come_from():
    marks = marks_at(premature_ventricular=5, premature_atrial=8, artefact=30)
    assert (
        marks_text(marks, (0, 10)) == "From the reference: A = premature atrial beat, V = premature ventricular beat."
    )
    assert marks_text(marks, (10, 20)) == ""
    assert marks_text(marks_at("estimated", premature=5), (0, 10)) == "Estimated: E = early beat."


def test_a_mark_sits_on_the_interval_that_its_beat_ends_or_else_on_the_axis():
    marks = marks_at(premature_atrial=2.68, artefact=4.5)
    figure = intervals_figure(np.array([0, 1, 2, 2.6, 4, 5]), Clock(), (0, 10), marks=marks)
    assert letters(figure) == [("A", 2.6, 600), ("×", 4.5, 200)]


def test_plotly_and_the_browser_get_the_same_axis_and_marks():
    beats_s, marks = np.array([0, 1, 2, 2.6, 4, 5]), marks_at(premature_atrial=2.68, artefact=4.5)
    data = intervals_data([beats_s], Clock(), (0, 10), (0, 10), marks=marks)
    assert data["range"] == intervals_figure(beats_s, Clock(), (0, 10)).layout.yaxis.range == pytest.approx((200, 1512))
    assert data["letters"] == [(2.68, "A", pytest.approx(600)), (4.5, "×", None)]


def test_intervals_leave_gaps_open_and_are_never_cut_off():
    figure = intervals_figure(np.array([0, 0.15, 3.05, 6.55, 7.55]), Clock(), (0, 10))
    assert list(figure.data[0].y) == pytest.approx([150, 2900, np.nan, 1000], nan_ok=True)
    low, high = figure.layout.yaxis.range
    assert low < 150 < 2900 < high


@pytest.mark.parametrize(("span", "at"), [((0, 10), 7.2), ((6, 10), 7.2), ((3, 6), 6)])
def test_an_interval_above_three_seconds_stands_at_the_top_with_its_length(span, at):
    figure = intervals_figure(np.array([0, 1, 2, 7.2, 8.2]), Clock(), span)
    long = next(trace for trace in figure.data if trace.name == "Long intervals")
    assert (list(long.x), list(long.text)) == ([at], ["5.2 s"])
    assert 1300 < long.y[0] < figure.layout.yaxis.range[1]

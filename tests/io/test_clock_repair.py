"""Gaps stay gaps, and a bad stamp costs its stretch and a warning."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import afscope
from afscope.io.recordings.columns import text_file
from factories import read, toy, whole, write
from signals import UNIX_START, has_the_beats_of_toy, intervals_ms, lines, stamps

FS, PACKET = 130, 73
TIMES = np.arange(FS * 40) / FS
ECG = toy(FS, 40).round(3)


def timed(tmp_path, times, values=ECG, header="time_s,ecg\n", **options):
    return read(write(tmp_path / "e.csv", lines(times, values, header=header)), **options)


@pytest.mark.parametrize("wrong", [np.linspace(-420, 5, PACKET), np.full(PACKET, 9e8), TIMES[:PACKET] - 3000])
def test_a_mis_stamped_packet_keeps_its_samples(tmp_path, wrong):
    times = TIMES.copy()
    times[2000 : 2000 + PACKET] = wrong
    recording = timed(tmp_path, times)
    np.testing.assert_allclose(whole(recording.ecg), ECG, atol=1e-3)
    assert recording.notes == ["e.csv: 73 samples with wrong times were placed between their neighbours"]


def test_packets_out_of_order_are_sorted_and_repeated_ones_dropped(tmp_path):
    rows = np.r_[:1000, 1073:1146, 1000:1073, 1146:3000, 2927 : len(TIMES)]
    recording = timed(tmp_path, TIMES[rows], ECG[rows])
    np.testing.assert_allclose(whole(recording.ecg), ECG, atol=1e-3)
    assert recording.notes == [
        "e.csv: 73 samples came out of order, and were sorted",
        "e.csv: 73 samples with wrong or repeated times were left out",
    ]


@pytest.mark.parametrize("blank", [False, True])
def test_a_stamp_for_each_packet_still_shows_a_lost_one(tmp_path, blank):
    rows = np.arange(len(TIMES))
    times = pd.array((UNIX_START + TIMES[rows // PACKET * PACKET]) * 1000 // 1, "Int64")
    if blank:
        times[rows % PACKET > 0] = pd.NA
    keep = rows // PACKET != 30
    recording = timed(tmp_path, times[keep], ECG[keep], "timestamp,ecg\n")
    assert (recording.ecg.fs, recording.clock.start) == (FS, datetime(2021, 5, 4, 10))
    assert np.isnan(whole(recording.ecg)).sum() == pytest.approx(PACKET, abs=2)
    assert has_the_beats_of_toy(recording.ecg, 40, but=3)


def test_a_late_burst_is_no_gap(tmp_path):
    times = TIMES.copy()
    times[2000:2100] = TIMES[2100]
    recording = timed(tmp_path, times)
    assert (recording.notes, has_the_beats_of_toy(recording.ecg, 40)) == ([], True)


def test_a_reset_clock_is_bridged_by_the_other_or_else_named(tmp_path):
    sensor, phone = np.where(TIMES < 20, TIMES + 500, TIMES - 18), np.where(TIMES < 20, TIMES, TIMES + 60)
    both = read(write(tmp_path / "a.csv", lines(stamps(phone), sensor, ECG, header="phone time,time_s,ecg\n")))
    assert both.duration_s == pytest.approx(100, abs=0.02)
    assert np.isnan(both.ecg.read(20 * FS, 80 * FS - 1)).all()
    alone = timed(tmp_path, sensor)
    assert alone.duration_s == pytest.approx(41, abs=0.02)
    assert alone.notes[0].endswith("jumps by -518 s; the rest follows on, so its times of day may be wrong")


@pytest.mark.parametrize("zone", ["Europe/Copenhagen", ""])
@pytest.mark.parametrize("start", ["2024-03-31 00:59:40Z", "2024-10-27 00:59:40Z"])
def test_a_change_of_the_clocks_is_no_gap(tmp_path, start, zone):
    local = pd.Timestamp(start).tz_convert("Europe/Copenhagen")
    ecg = timed(tmp_path, stamps(TIMES, start=local), header="time,ecg\n", timezone=zone)
    beats = timed(tmp_path, stamps(np.arange(50) * 0.8, start=local), np.full(50, 800), "time,rr\n", timezone=zone)
    for recording in (ecg, beats):
        assert recording.duration_s == pytest.approx(40, abs=0.02)
        assert recording.clock.start == local.tz_localize(None)
        assert ["a change of the clocks" in note for note in recording.notes] == ([] if zone else [True])


def test_a_gap_across_a_change_of_the_clocks_has_its_true_length(tmp_path):
    local = pd.Timestamp("2024-03-31 01:55", tz="Europe/Copenhagen")
    times = stamps(np.where(TIMES < 20, TIMES, TIMES + 600), start=local)
    assert timed(tmp_path, times, header="time,ecg\n", timezone="Europe/Copenhagen").duration_s == pytest.approx(
        640, abs=0.02
    )


@pytest.mark.parametrize(
    ("layout", "start"),
    [
        ("%Y/%m/%d %H:%M:%S.%f", "2021-05-14 10:00:00"),
        ("%d.%m.%Y %H:%M:%S.%f", "2021-05-04 10:00:00"),
        ("%m/%d/%Y %H:%M:%S.%f", "2021-05-14 10:00:00"),
        ("%Y-%m-%d,%H:%M:%S.%f", "2021-05-04 23:59:50"),
    ],
)
def test_spellings_of_dates(tmp_path, layout, start):
    header = "date,time,ecg\n" if "," in layout else "time,ecg\n"
    text = lines(stamps(TIMES, layout, pd.Timestamp(start)), ECG, header=header).replace('"', "")
    recording = read(write(tmp_path / "e.csv", text))
    assert (recording.clock.start, round(recording.duration_s)) == (pd.Timestamp(start), 40)


def test_a_date_that_could_be_either_way_round_is_not_guessed(tmp_path):
    recording = timed(tmp_path, stamps(TIMES, "%d/%m/%Y %H:%M:%S.%f"), header="time,ecg\n")
    assert (recording.clock.start, recording.clock.time_of_day_s) == (None, 36_000)
    assert recording.decisions == ['"04/05/2021" does not show which is the day, so only the time of day is kept']


@pytest.mark.parametrize("row", ["0.85,n/a", "#VALUE!,850", "0.85,"])
def test_a_bad_first_row_does_not_cost_the_header(tmp_path, row):
    text = f"time_s,rr\n{row}\n" + lines(0.85 + BEATS_S, RR)
    np.testing.assert_allclose(np.diff(read(write(tmp_path / "a.csv", text)).beats_s)[-len(RR) :], RR / 1000)


def test_what_a_sample_counter_skips_is_a_gap(tmp_path):
    rows = np.r_[:1000, 1500 : len(ECG)]
    samples = whole(timed(tmp_path, rows, ECG[rows], "index,ecg\n", fs=FS).ecg)
    assert (len(samples), np.isnan(samples[1000:1500]).all()) == (len(ECG), True)


@settings(max_examples=12)
@given(st.lists(st.tuples(st.integers(5, 65), st.integers(1, 4)), max_size=4), st.integers(15_000, 70_000))
def test_lost_packets_never_move_the_others_wherever_a_block_ends(tmp_path, monkeypatch, losses, block_bytes):
    monkeypatch.setattr(text_file, "_BLOCK_BYTES", block_bytes)
    keep = np.ones(len(TIMES), dtype=bool)
    for first, count in losses:
        keep[first * PACKET : (first + count) * PACKET] = False
    samples = whole(timed(tmp_path, TIMES[keep], ECG[keep]).ecg)
    np.testing.assert_allclose(samples, np.where(keep, ECG, np.nan), atol=1e-3)


RR = intervals_ms(400)
BEATS_S = np.cumsum(RR) / 1000
KEPT = (BEATS_S < 100) | (BEATS_S > 200)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("Timestamp,RR\n", (UNIX_START + np.ceil(BEATS_S)).astype(int) * 1000),
        ("", BEATS_S),
        ("", np.cumsum(RR)),
        ("time,rr\n", stamps(BEATS_S, "%H:%M:%S.%f", pd.Timestamp("2021-05-04 23:57:30"))),
    ],
    ids=["whole unix seconds", "seconds", "ms", "across midnight"],
)
def test_a_dropout_in_an_interval_log_leaves_later_beats_at_their_times(tmp_path, header, times):
    recording = timed(tmp_path, times[KEPT], RR[KEPT], header)
    np.testing.assert_allclose(recording.beats_s[1:], BEATS_S[KEPT], atol=1)
    assert (np.diff(recording.beats_s) > 3).sum() == 1
    assert recording.notes[0].endswith("of beats are missing, in 1 gap")


def test_single_lost_beats_never_pass_for_long_intervals(tmp_path):
    keep = np.arange(len(RR)) % 7 != 3
    recording = timed(tmp_path, BEATS_S[keep], RR[keep], "time_s,rr\n")
    steps_s = np.diff(recording.beats_s)
    assert not np.any((steps_s > RR.max() / 1000 + 1e-6) & (steps_s <= 3))
    assert recording.duration_s == pytest.approx(BEATS_S[-1], abs=3)


def test_one_wild_stamp_or_interval_changes_nothing_else(tmp_path):
    times = BEATS_S.copy()
    times[[100, 200]] = [-5000, 70_000]
    assert timed(tmp_path, times, RR, "time_s,rr\n").duration_s == pytest.approx(BEATS_S[-1])
    recording = read(write(tmp_path / "rr.txt", lines(np.insert(RR, [50, 60, 70], [1_878_949_389, 0, 28]))))
    np.testing.assert_allclose(recording.beats_s[1:], BEATS_S)
    assert recording.notes[0].startswith("rr.txt, line 51: 1878949389 is no RR interval; 3 such values left out")


def test_an_interval_repeated_at_a_steady_rate_is_refused(tmp_path):
    with pytest.raises(afscope.AfscopeError, match="expected one row for each beat"):
        timed(tmp_path, np.arange(1600) / 4, np.repeat(RR, 4), "time_s,rr\n")


@pytest.mark.parametrize(
    "text",
    [
        " ".join(map(str, RR)),
        ",".join(map(str, RR / 1000)),
        "# Device:\tnone\n# Comment:\tECG at rest, seated.\n" + lines(RR),
        lines(RR * 0.256, header="NN_interval [s/256](/api/datatype/318/)\n"),
        "hr;rr\n" + "".join(f"70;[{one}, {other}]\n" for one, other in RR.reshape(-1, 2)),
        lines(np.append(0, BEATS_S)),
    ],
    ids=["one line", "one line in seconds", "comments", "256ths", "lists", "times of beats"],
)
def test_layouts_of_intervals(tmp_path, text):
    np.testing.assert_allclose(read(write(tmp_path / "export.txt", text)).beats_s[1:], BEATS_S)


@pytest.mark.parametrize("row", [1, 2, len(RR) - 1])
def test_a_gap_beside_the_first_or_last_interval_is_kept(tmp_path, row):
    times = BEATS_S + 60 * (np.arange(len(RR)) >= row)
    np.testing.assert_allclose(timed(tmp_path, times, RR, "time_s,rr\n").beats_s[1:], times)


@pytest.mark.parametrize("titles", ["rr", "rr1,rr2,rr3", "RR,RR,RR"])
@pytest.mark.parametrize("scale", [0.8, 0.45])
def test_further_intervals_in_a_row_are_beats_too(tmp_path, titles, scale):
    intervals = np.round(RR * scale).astype(int)
    seconds = np.ceil(np.cumsum(intervals) / 1000).astype(int)
    rows = [f"{UNIX_START + at},70,{','.join(map(str, intervals[seconds == at]))}\n" for at in np.unique(seconds)]
    recording = read(write(tmp_path / "a.csv", f"timestamp,hr,{titles}\n{''.join(rows)}"))
    np.testing.assert_allclose(np.diff(recording.beats_s), intervals / 1000)
    assert (recording.notes, recording.unused) == ([], ["hr"])


@pytest.mark.parametrize(
    ("header", "second"),
    [
        ("rr1,rr2", RR[::-1]),
        ("rr,nn", np.where(RR > 850, RR, np.nan)),
        ("rr", np.where(RR > 850, 1, np.nan)),
        ("rr,Rpeaks", np.round(BEATS_S * 360)),
    ],
    ids=["another series", "a cleaned copy", "a flag", "sample numbers"],
)
def test_a_second_column_of_another_kind_adds_no_beats(tmp_path, header, second):
    recording = read(write(tmp_path / "a.csv", lines(BEATS_S, RR, second, header=f"time_s,{header}\n")))
    np.testing.assert_allclose(recording.beats_s[1:], BEATS_S)
    assert len(recording.unused) == 1


def test_intervals_that_outrun_their_clock(tmp_path):
    seconds = UNIX_START + np.ceil(BEATS_S).astype(int)
    for keep in (np.ones(len(RR), dtype=bool), KEPT):
        recording = timed(tmp_path, seconds[keep], np.round(RR * 1.024)[keep], "timestamp,rr\n")
        assert recording.duration_s == pytest.approx(BEATS_S[-1], abs=0.05 if keep.all() else 1)
        assert "%, so they are read in 1/1024 s" in recording.notes[0]
    assert "some may be repeated" in timed(tmp_path, seconds, RR * 1.1, "timestamp,rr\n").notes[0]
    assert timed(tmp_path, seconds[:40], RR[:40], "timestamp,rr\n").notes == []


@pytest.mark.parametrize(
    ("header", "per_second", "fs"),
    [
        ("Rpeaks\n", 360, 360),
        ("ECG_R_Peaks\n", 1000, 1000),
        ("", 360, 360),
        ("sample\n", 360, 360),
        ("r_peak_time_ms\n", 1000, 360),
        ("beat_time\n", None, None),
        ("time_s\n", None, None),
    ],
)
def test_a_list_of_beats_keeps_its_place_in_the_signal(tmp_path, header, per_second, fs):
    values = np.round((BEATS_S + 5) * per_second).astype(int) if per_second else BEATS_S + 5
    recording = read(write(tmp_path / "a.csv", lines(values, header=header)), fs=fs)
    np.testing.assert_allclose(recording.beats_s, BEATS_S + 5, atol=2e-3)


def test_sample_numbers_need_a_rate_and_are_no_second_recording_beside_their_ecg(tmp_path):
    peaks = write(tmp_path / "a_rpeaks.csv", lines(np.round(BEATS_S[:40] * FS), header="Rpeaks\n"))
    with pytest.raises(afscope.AfscopeError, match="Rpeaks may count samples; give their rate with --fs"):
        read(peaks)
    grouped = write(tmp_path / "b.csv", "Rpeaks\n" + "".join(f'"{round(at * FS):,}"\n' for at in BEATS_S))
    with pytest.raises(afscope.AfscopeError, match="does not rise as beats do"):
        read(grouped, fs=FS)
    write(tmp_path / "a.csv", lines(ECG, header="ecg\n"))
    assert afscope.inspect(tmp_path, fs=FS).recordings["recording"].tolist() == ["a"]


@pytest.mark.parametrize(("layout", "start"), [("%d-%m-%y/", None), ("%Y-%m-%d_", datetime(2021, 5, 4, 10))])
def test_a_date_that_is_joined_to_its_time(tmp_path, layout, start):
    clock = timed(tmp_path, stamps(BEATS_S - BEATS_S[0], f"{layout}%H:%M:%S.%f"), RR, "R-peak time,ibi\n").clock
    assert (clock.start, clock.text(0)) == (start, "10:00:00")

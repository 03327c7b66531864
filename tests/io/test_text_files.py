"""ECG and RR intervals as plain text."""

import numpy as np
import pandas as pd
import pytest

import afscope
from factories import beats_of, matched, read, toy, whole, write


@pytest.mark.parametrize("form", ["plain", "header", "seconds", "commas", "jitter", "polar", "index", "units"])
def test_ecg_as_text(tmp_path, form):
    fs = 130 if form == "polar" else 250
    samples, times = toy(fs, 60), np.arange(60 * fs) / fs
    jittered = pd.Timestamp("2024-03-26 14:58") + pd.to_timedelta(
        times + np.random.default_rng(0).uniform(0, 0.003, len(times)), "s"
    )
    text = {
        "plain": lambda: "\n".join(f"{x:.4f}" for x in samples),
        "header": lambda: "Recorded at home\nECG (mV)\n" + "\n".join(f"{x:.4f}" for x in samples),
        "seconds": lambda: pd.DataFrame({"time": times, "V1": 0, "II": samples}).to_csv(index=False),
        "commas": lambda: pd.DataFrame({"t [ms]": 1000 * times, "ecg": samples}).to_csv(
            index=False, sep=";", decimal=","
        ),
        "jitter": lambda: "\n".join(f"{t} ; {2048 + 300 * x:.0f}" for t, x in zip(jittered, samples, strict=True)),
        "units": lambda: (
            "'time','MLII','remark'\n'seconds','mV','-'\n"
            + "".join(f"{t},{x},ok\n" for t, x in zip(times, samples, strict=True))
        ),
        "index": lambda: pd.DataFrame({"ecg": samples}).to_csv(),
        "polar": lambda: (
            "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n"
            + "\n".join(
                f"{p.isoformat()};{599616000 * 10**9 + round(t * 1e9)};{1000 * t:.3f};{1000 * x:.0f}"
                for p, t, x in zip(jittered, times, samples, strict=True)
            )
        ),
    }[form]()
    write(tmp_path / "ecg.txt", text)
    ecg = read(tmp_path, fs=fs if form in ("plain", "header", "index") else None).ecg
    wanted = beats_of(samples, fs)
    assert ecg.fs == fs
    assert matched(beats_of(whole(ecg), fs), wanted, 0.01) >= len(wanted) - 1
    assert form != "polar" or np.ptp(whole(ecg)) == pytest.approx(np.ptp(samples), rel=0.05)


def test_a_gap_in_timestamps_stays_a_gap_and_bad_text_names_its_line(tmp_path):
    table = pd.DataFrame({"time_s": np.arange(15_000) / 250, "ecg": toy(250, 60)}).drop(range(5000, 7500))
    samples = whole(read(write(tmp_path / "a.csv", table.to_csv(index=False))).ecg)
    assert (len(samples), np.isnan(samples).sum()) == (15_000, 2500)
    with pytest.raises(afscope.AfscopeError, match="give its sampling rate with --fs"):
        read(write(tmp_path / "b.csv", table["ecg"].to_csv(index=False)))
    damaged = read(write(tmp_path / "c.csv", "ecg\n" + "0.1\n" * 50 + "\noops\n" + "0.2\n" * 449), fs=250)
    assert damaged.notes == ['c.csv, line 53: "oops" is neither a number nor a time; 1 such cell left out']
    assert (damaged.duration_s, np.flatnonzero(np.isnan(whole(damaged.ecg))).tolist()) == (2, [50])


@pytest.mark.parametrize(
    "text", ["812\n790\n" * 50, "0.812\n0.790\n" * 50, "0,812\n0,790\n" * 50, "RR-interval [ms]\n" + "812\n790\n" * 50]
)
def test_rr_intervals_in_seconds_or_milliseconds(tmp_path, text):
    write(tmp_path / "rr.txt", text)
    np.testing.assert_allclose(np.diff(read(tmp_path).beats_s), [0.812, 0.79] * 50)


def test_rr_logs_keep_their_dropouts_and_lose_only_a_value_in_another_unit(tmp_path):
    rows = "".join(
        f"2025-03-26T08:{second // 60:02}:{second % 60:02};1000\n" for second in (*range(20), *range(80, 100))
    )
    assert read(write(tmp_path / "a.txt", "Phone timestamp;RR-interval [ms]\n" + rows)).duration_s == 100
    mixed = read(write(tmp_path / "b.txt", "rr\n" + "900\n" * 20 + "1.005\n"))
    assert mixed.notes == ["b.txt, line 22: 1.005 is no RR interval; 1 such value left out"]


def test_a_table_of_one_row_is_no_recording_and_raises_no_numpy_warning(tmp_path, recwarn):
    with pytest.raises(afscope.AfscopeError, match="neither ECG samples nor RR intervals"):
        read(write(tmp_path / "scores.csv", "a,b,c\n3,61,47.9\n"))
    assert not recwarn.list

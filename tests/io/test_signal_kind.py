"""What a file holds is decided by how it behaves, said aloud, and asked where it is unclear."""

import json

import numpy as np
import pytest
import wfdb
from typer.testing import CliRunner

import afscope
from afscope.cli import app
from afscope.core.errors import reading
from factories import read, toy, write
from signals import intervals_ms, lines

RANDOM = np.random.default_rng(1)
SECONDS = np.arange(250 * 40) / 250
BREATHING = np.round(512 + 80 * np.sin(2 * np.pi * 0.25 * SECONDS) + RANDOM.normal(0, 1, len(SECONDS)))
PULSE = np.round(512 + 200 * np.exp(-(((SECONDS % 0.8) - 0.25) ** 2) / 0.01))
COUNTER = np.arange(len(SECONDS)) % 256


@pytest.mark.parametrize(("fs", "noise"), [(100, 0), (128, 8), (250, 20), (500, 20), (1000, 10)])
def test_counts_in_the_range_of_intervals_are_an_ecg(tmp_path, fs, noise):
    file = write(tmp_path / "a.txt", lines(np.round(900 + 200 * toy(fs, 60) + RANDOM.normal(0, noise, 60 * fs))))
    with pytest.raises(afscope.AfscopeError, match=r"--fs|--kind"):
        read(file)
    recording = read(file, fs=fs)
    assert (recording.duration_s, recording.decisions) == (60, ["read as ECG, since it behaves like one"])


def _with_premature_beats(every):
    values = intervals_ms(3000, 8)
    values[::every] -= 350
    values[1::every] += 350
    return values


@pytest.mark.parametrize(
    "values",
    [
        intervals_ms(3000),
        RANDOM.gamma(16, 45, 3000).round(),
        np.round(np.linspace(700, 340, 3000) + RANDOM.normal(0, 3, 3000)),
        _with_premature_beats(2),
        _with_premature_beats(100),
    ],
    ids=["sinus", "af", "exercise", "bigeminy", "a premature beat in a hundred"],
)
def test_intervals_stay_intervals_whatever_fs_says(tmp_path, values):
    file = write(tmp_path / "a.txt", lines(values))
    np.testing.assert_allclose(np.diff(read(file).beats_s), values / 1000)
    assert read(file, fs=360).notes == [
        "a.txt: --fs is not used, since it behaves like RR intervals; --kind ecg overrides"
    ]
    assert read(file, fs=360, kind="ecg").ecg.length == 3000


@pytest.mark.parametrize("values", [BREATHING, PULSE, COUNTER + 300], ids=["breathing", "pulse", "counter"])
def test_other_signals_are_neither(tmp_path, values):
    for text, options in ((lines(values), {}), (lines(values), {"fs": 250}), (lines(SECONDS, values), {})):
        with pytest.raises(afscope.AfscopeError, match=r"--kind ecg|give its sampling rate"):
            read(write(tmp_path / "a.txt", text), **options)


def test_the_ecg_is_found_among_untitled_and_mistitled_columns(tmp_path):
    columns = (COUNTER, BREATHING, PULSE, toy(250, 40))
    recording = read(write(tmp_path / "a.txt", lines(*columns)), fs=250)
    assert recording.decisions == ["read as ECG, since column 4 behaves like one"]
    assert recording.unused == ["column 2", "column 3"]
    assert read(write(tmp_path / "b.csv", lines(*columns, header="V1,V2,V3,V4\n")), fs=250).ecg.name == "V4"


def test_a_voltage_without_an_ecgs_name_must_behave_like_one(tmp_path):
    signals = np.column_stack([BREATHING / 100, toy(250, 40)])
    wfdb.wrsamp("a", 250, ["mV"] * 2, ["Belt", "Chest"], signals, fmt=["16"] * 2, write_dir=str(tmp_path))
    recording = read(tmp_path / "a.hea")
    assert (recording.ecg.name, recording.unused) == ("Chest", ["Belt"])


def test_noise_is_asked_about_and_a_titled_number_is_no_interval(tmp_path):
    noise = write(tmp_path / "a.csv", lines(SECONDS, RANDOM.normal(0, 1, len(SECONDS))))
    with pytest.raises(
        afscope.AfscopeError, match="no beats stand out in it; if it is a noisy ECG, say so with --kind"
    ):
        read(noise)
    assert read(noise, kind="ecg").duration_s == 40
    with pytest.raises(afscope.AfscopeError, match=r"no ECG among its channels \(score\)"):
        read(write(tmp_path / "b.csv", lines(intervals_ms() / 1000, header="score\n")))


def test_a_unit_that_no_ecg_could_have_is_not_believed(tmp_path):
    recording = read(write(tmp_path / "a.csv", lines(1000 * toy(250, 10), header="ecg [V]\n")), fs=250)
    assert (recording.ecg.unit, "left uncalibrated" in recording.notes[0]) == ("", True)


@pytest.fixture
def mixed(tmp_path):
    folder = tmp_path / "in"
    write(folder / "rr.txt", lines([800, 900] * 20 + [0], header="RR\n"))
    write(folder / "walk.csv", lines(SECONDS, toy(250, 40), BREATHING, header="time,ecg [mV],resp\n"))
    write(folder / "untimed.csv", lines(toy(250, 40)))
    write(folder / "breath.csv", lines(SECONDS, BREATHING))
    write(folder / "ride.fit", "x")
    return folder


def test_inspect_says_what_would_be_read_and_skipped(mixed, monkeypatch):
    monkeypatch.chdir(mixed)
    result = CliRunner().invoke(app, ["inspect", "."])
    assert result.stdout.splitlines() == [
        "rr: Text, RR intervals, 41 beats",
        "  start unknown; length 34 s",
        "  context: none; labels: none",
        "  warning: rr.txt, line 42: 0 is no RR interval; 1 such value left out",
        "walk: Text, ECG, channel ecg (mV) at 250 Hz",
        "  start unknown; length 40 s",
        "  context: none; labels: none",
        "  not used: resp",
        "skipped breath.csv: it behaves like neither an ECG nor RR intervals; if it is one, say which with --kind ecg"
        " or --kind rr",
        "skipped ride.fit: Garmin FIT is not read; export its RR intervals as text",
        "2 recordings would be read, 1 would fail, 2 other files skipped.",
    ]
    assert (result.exit_code, "give its sampling rate with --fs" in result.stderr) == (1, True)
    as_json = json.loads(CliRunner().invoke(app, ["inspect", "walk.csv", "--json"]).stdout)
    assert (as_json["recordings"][0]["fs_hz"], as_json["recordings"][0]["beats"]) == (250, None)
    assert len(list(mixed.parent.rglob("*"))) == 6


def test_analyze_names_what_it_decided_and_left(mixed, monkeypatch):
    monkeypatch.chdir(mixed)
    result = CliRunner().invoke(
        app, ["analyze", ".", "--fs", "250", "--out", "../ws", "--detector", "rr", "--jobs", "1"]
    )
    assert result.exit_code == 0
    for line in (
        "untimed: read as ECG, since it behaves like one",
        "Not used: resp (1)",
        "Skipped ride.fit: Garmin FIT",
    ):
        assert line in result.stderr
    assert afscope.Workspace("../ws").ecg("untimed").length == 10_000


def test_an_unsupported_file_is_refused_by_name(mixed):
    with pytest.raises(afscope.AfscopeError, match="Garmin FIT is not read"):
        afscope.inspect(mixed / "ride.fit")


def test_an_unclear_file_is_read_like_its_neighbours_if_they_all_agree(tmp_path):
    def two_columns(values):
        return "".join(f"{time:.3f};{value:.0f}\n" for time, value in zip(SECONDS, values, strict=True))

    noise = write(tmp_path / "noise.csv", two_columns(RANDOM.normal(2000, 300, len(SECONDS))))
    for name in "abc":
        assert "no beats stand out" in afscope.inspect(noise).failed["noise"]
        write(tmp_path / f"{name}.csv", two_columns(2000 + 300 * toy(250, 40)))
    assert read(noise).decisions[0].startswith("read as ECG, like the files of the same layout in its folder")
    assert not afscope.inspect(tmp_path).failed


def test_a_day_of_intervals_that_is_unclear_by_itself_is_read_like_its_neighbours(tmp_path):
    smooth = write(tmp_path / "000.txt", lines(np.round(800 + 200 * np.sin(np.arange(3000) / 40))))
    assert "--kind rr" in afscope.inspect(smooth).failed["000"]
    for seed in range(1, 4):
        write(tmp_path / f"00{seed}.txt", lines(intervals_ms(seed=seed)))
    assert afscope.inspect(tmp_path).recordings["kind"].tolist() == ["RR intervals"] * 4


def test_a_thermometer_is_no_heart(tmp_path):
    text = lines(np.arange(200.0), np.round(RANDOM.normal(2198, 3, 200)))
    with pytest.raises(afscope.AfscopeError, match="could be RR intervals or a sampled signal"):
        read(write(tmp_path / "a.csv", text))
    with pytest.raises(afscope.AfscopeError, match="its name says temperature"):
        read(write(tmp_path / "temperature.csv", text))
    assert len(read(tmp_path / "temperature.csv", kind="rr").beats_s) == 201


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (KeyError("column"), 'it has no entry "column"'),
        (ValueError("cannot parse '/home/zed/upload-1x/a.mat' here"), "cannot parse 'a.mat' here"),
        (ValueError(r"bad magic b'\x89P'"), "it is damaged, or not laid out as its format requires"),
        (IndexError("list index out of range"), "it is damaged, or not laid out as its format requires"),
    ],
)
def test_a_parsers_complaint_shows_no_bare_key_bytes_or_folder(tmp_path, error, cause):
    with pytest.raises(afscope.AfscopeError) as raised, reading(tmp_path / "a.mat"):
        raise error
    assert str(raised.value) == f"a.mat: cannot be read ({cause})"


@pytest.mark.parametrize("usual_ms", [930, 1060])
def test_intervals_with_a_mark_between_thousands_are_all_read(tmp_path, usual_ms):
    intervals_ms = np.random.default_rng(0).normal(usual_ms, 60, 400).round()
    cells = "\n".join(f'"{value:,.0f}"' if value >= 1000 else f"{value:.0f}" for value in intervals_ms)
    recording = read(write(tmp_path / "strap.csv", f"RR (ms)\n{cells}"))
    np.testing.assert_allclose(np.diff(recording.beats_s), intervals_ms / 1000)

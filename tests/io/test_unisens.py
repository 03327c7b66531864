"""Unisens folders, binary and CSV."""

import datetime as dt

import numpy as np
import pytest

import afscope
from factories import read, toy, whole, write, write_unisens
from signals import walking_g

ECG = toy(360, 10)


@pytest.mark.parametrize("order", ["LITTLE", "BIG"])
def test_unisens_in_either_byte_order(tmp_path, order):
    recording = read(write_unisens(tmp_path / "u", order=order))
    np.testing.assert_allclose(whole(recording.ecg), toy(256, 60), atol=0.002)
    assert (recording.sex, recording.age, recording.clock.start) == ("female", 70, dt.datetime(2019, 11, 20))


def test_unisens_csv_is_scaled_and_may_have_decimal_commas_and_absent_entries(tmp_path):
    write(tmp_path / "e.csv", "\n".join(f"{1000 * x + 50:.2f}".replace(".", ",") for x in toy(200, 20)))
    entry = '<signalEntry id="e.csv" contentClass="ECG" dataType="double" sampleRate="200" baseline="50" unit="uV">'
    layout = (
        '<csvFileFormat separator=";" decimalSeparator=","/><channel name="A"/></signalEntry><customEntry id="p.jpg"/>'
    )
    write(
        tmp_path / "unisens.xml",
        f'<unisens xmlns="http://www.unisens.org/unisens2.0">{entry}{layout}</unisens>',
        "utf-8-sig",
    )
    np.testing.assert_allclose(whole(read(tmp_path).ecg), toy(200, 20), atol=1e-4)


def test_real_unisens_files(data):
    binary, text = (read(data / "unisens" / "ecgmove4" / form) for form in ("bin", "csv"))
    assert binary.taps_s == [17121 / 64]
    assert 0.2 < np.median(np.abs(whole(text.acceleration)[:, 2])) < 0.3
    assert text.ecg.unit == "mV"
    analysed = read(data / "unisens" / "dataanalyzer")
    assert analysed.ecg is None
    assert len(analysed.beats_s) > 20_000
    assert {"posture", "baevsky_index"} <= {name for rows in analysed.context for name in rows}


def test_a_unisens_file_for_each_axis(tmp_path):
    entry = '<signalEntry id="{0}.bin" dataType="int16" sampleRate="32" unit="m/s^2" lsbValue="0.01">'
    entry += '<channel name="I"/></signalEntry>'
    write_unisens(tmp_path, 30, extra="".join(map(entry.format, ["X", "Y", "Z", "temp"])))
    for name, values in zip(["X", "Y", "Z", "temp"], [*walking_g(32, 30).T, np.ones(9)], strict=True):
        np.round(980.665 * values).astype("<i2").tofile(tmp_path / f"{name}.bin")
    recording = read(tmp_path)
    np.testing.assert_allclose(whole(recording.acceleration), walking_g(32, 30), atol=1e-3)
    assert recording.unused == ["temp.bin"]


def test_a_unisens_signal_as_xml_is_refused_by_name(tmp_path):
    header = write_unisens(tmp_path, 10) / "unisens.xml"
    write(header, header.read_text().replace("binFileFormat", "xmlFileFormat"))
    with pytest.raises(afscope.AfscopeError, match="xmlFileFormat is not read"):
        read(tmp_path)


def test_a_unisens_event_that_names_a_marker_is_a_tap(tmp_path):
    write_unisens(tmp_path, 30, extra='<eventEntry id="notes.csv" contentClass="TRIGGER" sampleRate="2"/>')
    write(tmp_path / "notes.csv", "3;N\n24;PM;Patientenmarker\n30;V;\n")
    assert read(tmp_path).taps_s == [12]

"""Full-size CACHET-CADB days for the speed benchmarks: real ECG, tiled."""

import shutil
from pathlib import Path

import numpy as np
import wfdb
import xlsxwriter
from scipy.signal import resample_poly

STEP_MV = 0.0026858184230029595
HEADER = """<unisens xmlns="http://www.unisens.org/unisens2.0"
duration="{seconds}" timestampStart="2019-11-{day}T00:00:00.000">
<signalEntry id="ecg.bin" dataType="int16" sampleRate="1024" lsbValue="{step}" baseline="2048" unit="mV">
<binFileFormat endianess="LITTLE"/><channel name="ECG I"/></signalEntry>
<signalEntry id="acc.bin" dataType="int16" sampleRate="64" lsbValue="0.00048828125" unit="g">
<binFileFormat endianess="LITTLE"/><channel name="accX"/><channel name="accY"/><channel name="accZ"/></signalEntry>
</unisens>"""
NAMED = ["Time rel [s]", "ActivityClass []", "BodyPosition []", "MovementAcceleration [g]", "NonWearTime []"]


def write_day(data: Path, root: Path, number: int, days: int = 1) -> Path:
    """One recording of `days` days, from mitdb's ECG and the EcgMove 4's acceleration. It is kept if it is there."""
    place = Path("P1", "bench@cachet.dk", str(number))
    signal, annotations = root / "signal" / place, root / "annotations" / place
    if (signal / "unisens.xml").exists():
        return signal
    for folder in (signal, annotations):
        folder.mkdir(parents=True, exist_ok=True)
    first = signal.with_name("0")
    if number and (first / "unisens.xml").exists():
        for name in ("ecg.bin", "acc.bin"):
            (signal / name).hardlink_to(first / name)
        shutil.copy(annotations.with_name("0") / "context.xlsx", annotations)
    else:
        _write_signals(data, signal, days)
        _write_context(annotations / "context.xlsx", days)
    (signal / "unisens.xml").write_text(HEADER.format(seconds=86_400 * days, day=10 + number, step=STEP_MV))
    return signal


def _write_signals(data: Path, folder: Path, days: int) -> None:
    records = [
        wfdb.rdrecord(str(data / "mitdb" / name), channels=[0]).p_signal[:648_000, 0]
        for name in ("101", "202", "119", "201")
    ]
    two_hours = np.round(resample_poly(np.concatenate(records), 128, 45) / STEP_MV + 2048).astype("<i2")
    with (folder / "ecg.bin").open("wb") as stream:
        for _ in range(12 * days):
            two_hours.tofile(stream)
    walk = np.fromfile(data / "unisens" / "ecgmove4" / "bin" / "acc.bin", "<i2")[: 3 * 64 * 240]
    np.tile(walk, 360 * days).tofile(folder / "acc.bin")


def _write_context(path: Path, days: int) -> None:
    random = np.random.default_rng(0)
    with xlsxwriter.Workbook(path, {"constant_memory": True}) as workbook:
        sheet = workbook.add_worksheet("movisens DataAnalyzer Results")
        sheet.write_row(0, 0, NAMED + [f"Other {n} []" for n in range(27)])
        for row in range(8640 * days):
            walking = row % 360 < 30
            sheet.write_row(
                row + 1, 0, [10 * row, 7 if walking else 2, 5, 0.2 if walking else 0.01, 0, *random.random(27).round(6)]
            )

"""Writing simulated days in CACHET-CADB's layout."""

import json
from datetime import datetime, time, timedelta
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import xlsxwriter

from afscope.context.movement import measure_movement
from afscope.core.arrays import Array
from afscope.core.clock import DAY_S
from afscope.core.recording import Signal
from afscope.io.recordings.cachet import ANNOTATION_HZ
from afscope.io.recordings.unisens import HEADER, SYNTHETIC_SENSOR
from afscope.simulate import heart
from afscope.simulate.behaviour import (
    ACCELERATION_HZ,
    NOT_WORN,
    Behaviour,
    during,
    simulate_acceleration,
    simulate_behaviour,
)
from afscope.simulate.scenario import Scenario

_ECG_STEP_MV = 0.0026858184230029595
_ECG_BASELINE = 2048
_ACCELERATION_STEP_G = 1 / 2048
_WRITTEN_AT_ONCE_S = 1800
_ECG_HIGHEST = 4095
# The middle second of each 10 s window, which speaks for it.
_MIDDLES = slice(5, None, 10)
# The person taps the sensor a little before the time in the diary. Its markers count at this rate.
_TAP_EARLIER_S, _MARKER_HZ = 20, 64
# The codes of movisens's `NonWearSleepWake`, and of CACHET-CADB's classes.
_OFF_BODY_CODE = 2
_AF_CLASS, _NORMAL_CLASS = 1, 2


def write_day(root: Path, scenario: Scenario, number: int) -> Path:
    """Simulate one day into `root`, and return its signal folder. The same scenario always gives the same signals."""
    day, random = scenario.days[number], np.random.default_rng([scenario.seed, number])
    place = Path(scenario.subject, "demo", f"{number}-last" if number == len(scenario.days) - 1 else str(number))
    signals, annotations = root / "signal" / place, root / "annotations" / place
    for folder in (signals, annotations):
        folder.mkdir(parents=True, exist_ok=True)
    behaviour = simulate_behaviour(day, random)
    beats = heart.simulate_beats(scenario, behaviour, day.stress, random)
    with (signals / "ecg.bin").open("wb") as stream:
        for start in range(0, DAY_S, _WRITTEN_AT_ONCE_S):
            millivolts = heart.simulate_ecg(
                scenario, behaviour, beats, slice(start, start + _WRITTEN_AT_ONCE_S), random
            )
            np.clip(np.round(millivolts / _ECG_STEP_MV) + _ECG_BASELINE, 0, _ECG_HIGHEST).astype("<i2").tofile(stream)
    acceleration = simulate_acceleration(behaviour, day.fall, random)
    np.round(acceleration / _ACCELERATION_STEP_G).astype("<i2").tofile(signals / "acc.bin")
    taps = [(second - _TAP_EARLIER_S) * _MARKER_HZ for second, _ in day.symptoms]
    (signals / "marker.csv").write_text("".join(f"{tap};M\n" for tap in taps))
    _write_context(annotations / "context.xlsx", behaviour, acceleration)
    _write_labels(annotations / "annotation.csv", behaviour, during(day.unlabelled))
    _write_header(signals / HEADER, scenario, _midnight(scenario, number))
    return signals


def write_diary(root: Path, scenario: Scenario) -> None:
    """The patient's JSON for all days."""
    days, events = [], []
    for number, day in enumerate(scenario.days):
        midnight = _midnight(scenario, number)
        entry = {"date_time": midnight.isoformat(), "stress_level": day.stress, "sleep_quality": day.sleep_quality}
        for meal, (second, weight) in day.meals.items():
            entry |= {f"{meal}_time": (midnight + timedelta(seconds=second)).isoformat(), f"{meal}_weight": weight}
        days.append(entry)
        events += [
            {"date_time": (midnight + timedelta(seconds=second)).isoformat(), "symptom": symptom, "deleted": False}
            for second, symptom in day.symptoms
        ]
    file = root / "annotations" / scenario.subject / "diary.json"
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(json.dumps({"dailyInfo": days, "event": events}, indent=1))


def _midnight(scenario: Scenario, number: int) -> datetime:
    return datetime.combine(scenario.first_date + timedelta(days=number), time())


def _write_header(path: Path, scenario: Scenario, start: datetime) -> None:
    root = ElementTree.Element("unisens", version="2.0", duration=str(DAY_S), timestampStart=start.isoformat())
    custom = ElementTree.SubElement(root, "customAttributes")
    for key, value in {"sensorType": SYNTHETIC_SENSOR, "gender": scenario.sex, "age": scenario.age}.items():
        ElementTree.SubElement(custom, "customAttribute", key=key, value=str(value))
    for name, fs, step, baseline, unit, channels in (
        ("ecg", heart.ECG_HZ, _ECG_STEP_MV, _ECG_BASELINE, "mV", ["ECG I"]),
        ("acc", ACCELERATION_HZ, _ACCELERATION_STEP_G, 0, "g", ["accX", "accY", "accZ"]),
    ):
        scale = {"sampleRate": str(fs), "lsbValue": str(step), "baseline": str(baseline), "unit": unit}
        entry = ElementTree.SubElement(
            root, "signalEntry", scale, id=f"{name}.bin", contentClass=name, dataType="int16"
        )
        ElementTree.SubElement(entry, "binFileFormat", endianess="LITTLE")
        for channel in channels:
            ElementTree.SubElement(entry, "channel", name=channel)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _write_context(path: Path, behaviour: Behaviour, acceleration: Array) -> None:
    measured, _ = measure_movement(Signal.of(acceleration, ACCELERATION_HZ, "g"), DAY_S)
    off_body = behaviour.activity[_MIDDLES] == NOT_WORN
    columns = {
        "Time rel [s]": np.arange(0, DAY_S, 10),
        "ActivityClass []": behaviour.activity[_MIDDLES],
        "BodyPosition []": behaviour.posture[_MIDDLES],
        "MovementAcceleration [g]": measured["movement_g"].round(5),
        "NonWearSleepWake []": np.where(off_body, _OFF_BODY_CODE, behaviour.asleep[_MIDDLES]),
        "NonWearTime []": off_body.astype(int),
    }
    with xlsxwriter.Workbook(path) as workbook:
        sheet = workbook.add_worksheet("movisens DataAnalyzer Results")
        for position, (name, values) in enumerate(columns.items()):
            sheet.write_column(0, position, [name, *values.tolist()])


def _write_labels(path: Path, behaviour: Behaviour, unlabelled: Array) -> None:
    """The simulated rhythm as 10 s strips. Unlike the real database, nearly the whole day has one."""
    strip = 10 * ANNOTATION_HZ
    labelled = np.flatnonzero(~unlabelled[_MIDDLES] & (behaviour.activity[_MIDDLES] != NOT_WORN))
    classes = np.where(behaviour.af[_MIDDLES], _AF_CLASS, _NORMAL_CLASS)
    rows = [f"{index * strip},{(index + 1) * strip},{classes[index]}\n" for index in labelled]
    path.write_text("Start,End,Class\n" + "".join(rows))

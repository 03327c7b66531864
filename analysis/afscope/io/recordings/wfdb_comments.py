"""What a WFDB header's comments say about the patient, and about the rhythm of the whole record."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from afscope.core import limits
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording
from afscope.core.vocabulary import SEX_SYNONYMS, fold


class _Rhythm(NamedTuple):
    name: str
    label: str
    codes: tuple[int, ...]


# SNOMED CT codes, as the PhysioNet/CinC Challenges of 2020 and 2021 use them. Of several, the first here gives the
# label. Codes for the shape of a beat, such as a bundle branch block, say nothing about rhythm and are not listed.
_RHYTHMS = (
    _Rhythm("atrial fibrillation", "af", (164889003, 314208002, 426749004, 195080001)),
    _Rhythm("atrial flutter", "flutter", (164890007,)),
    _Rhythm("paced", "other", (10370003, 251268003, 251266004)),
    _Rhythm("premature atrial beats", "other", (284470004, 63593006, 251173003)),
    _Rhythm("premature ventricular beats", "other", (427172004, 17338001, 164884008, 11157007, 251180001, 251182009)),
    _Rhythm("supraventricular tachycardia", "other", (426761007, 67198005, 713422000, 713423005)),
    _Rhythm("second or third degree AV block", "other", (195042002, 54016002, 28189009, 164903001, 27885002)),
    _Rhythm("sinus arrhythmia", "normal", (427393009,)),
    _Rhythm("sinus bradycardia", "normal", (426177001,)),
    _Rhythm("sinus tachycardia", "normal", (427084000,)),
    _Rhythm("sinus rhythm", "normal", (426783006,)),
)
_PAROXYSMAL_AF = 282825002
_DIAGNOSES = re.compile(r"(?im)^dx\s*:[ \t]*(.*)$")
_AGE = re.compile(r"(?i)\bage>?[ \t]*:[ \t]*(\d+(?:\.\d+)?)\b")
_SEX = re.compile(r"(?i)\bsex>?[ \t]*:[ \t]*(\w+)")
# MIT-BIH's first comment, such as "75 F 1011 1629 x1", with -1 or ? for an unknown age.
_AGE_AND_SEX = re.compile(r"(?:(\d{1,3})|-1|\?+) +([MF])(?:\s|$)")
_CPSC_RECORD = re.compile(r"(data_\d+)_\d+")
_CPSC_CLASS = re.compile(r"(?im)^(non|paroxysmal|persistent) atrial fibrillation$")


def add_comments(recording: Recording, header: Path, comments: Sequence[str]) -> None:
    """Add sex, age, subject and labels. Rhythm notes that the recording already has come first."""
    text = "\n".join(comment.strip("# \t") for comment in comments)
    _add_patient(recording, text, header.name)
    if kind := _CPSC_CLASS.search(text):
        if patient := _CPSC_RECORD.fullmatch(header.stem):
            recording.subject = patient[1]
        _add_cpsc_labels(recording, kind[1].lower(), header.name)
    elif (diagnoses := _DIAGNOSES.search(text)) and not recording.reference:
        _add_diagnoses(recording, diagnoses[1], header.name)


def is_of_a_challenge(comments: Sequence[str]) -> bool:
    """Whether the comments are those of the PhysioNet/CinC Challenges of 2020 and 2021."""
    return any(_DIAGNOSES.match(comment.strip("# \t")) for comment in comments)


def _add_patient(recording: Recording, text: str, where: str) -> None:
    age, sex = (found[1] if (found := pattern.search(text)) else "" for pattern in (_AGE, _SEX))
    if not (age or sex) and (found := _AGE_AND_SEX.match(text)):
        age, sex = found.groups("")
    recording.sex = SEX_SYNONYMS.get(fold(sex), "")
    if age and float(age) > limits.OLDEST_YEARS:
        recording.notes.append(f"{where}: an age of {age} is left out")
    elif age:
        recording.age = float(age)


def _add_diagnoses(recording: Recording, listed: str, where: str) -> None:
    words = re.findall(r"[^\s,;]+", listed)
    if not words or not all(word.isdecimal() for word in words):
        recording.notes.append(f'{where}: Dx is "{listed[:60]}"; expected SNOMED codes, so it stays unlabelled')
        return
    codes, whole = set(map(int, words)), Intervals([0], [recording.duration_s])
    if _PAROXYSMAL_AF in codes:
        recording.notes.append(f"{where}: Dx names paroxysmal AF and not its times, so it stays unlabelled")
        return
    rhythms = [rhythm for rhythm in _RHYTHMS if codes.intersection(rhythm.codes)]
    recording.reference = {rhythms[0].label if rhythms else "other": whole}
    recording.detail.rhythms = {rhythm.name: whole for rhythm in rhythms}


def _add_cpsc_labels(recording: Recording, kind: str, where: str) -> None:
    """CPSC 2021 notes where AF and flutter begin and end. The time before the first note is not AF."""
    annotated = recording.reference or len(recording.detail.beats_s)
    if annotated or kind == "non":
        starts = [start for time in recording.reference.values() for start, _ in time]
        before = Intervals([0], [min(starts, default=recording.duration_s)])
        recording.reference["normal"] = recording.reference.get("normal", Intervals()) | before
    elif kind == "persistent":
        recording.reference = {"af": Intervals([0], [recording.duration_s])}
    else:
        recording.notes.append(f"{where}: no .atr file gives the times of its paroxysmal AF, so it stays unlabelled")
